"""Pool each fit, judge it, forecast it and plan its prices; then split the result into tables."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from edf_spark.demand.assess import FIT_FAILED, NO_SALES
from edf_spark.demand.calendar import Calendar
from edf_spark.demand.eligibility import Reason, review_model
from edf_spark.demand.fitting.pooling import Priors, apply_prior
from edf_spark.demand.model import Model
from edf_spark.prepare.product_facts import product_facts
from edf_spark.pricing.product import Product
from edf_spark.records.convert import from_record, is_null, to_record, to_records
from edf_spark.settings.loading import Settings
from edf_spark.stages.batches import Batching
from edf_spark.stages.fit import reason_columns
from edf_spark.steps.recommend import recommend
from edf_spark.warehouse import result_tables as tables
from edf_spark.warehouse.runs import Run
from edf_spark.warehouse.store import Warehouse

_STALE_STOCK_DAYS = 7


def judged_models(warehouse: Warehouse, run: Run) -> DataFrame:
    """Each product's verdict in `run`, with the pooled model that it was given, if any."""
    verdicts = (
        warehouse.read(tables.ELIGIBILITY)
        .where(F.col("run_id") == run.run_id)
        .drop("run_id", "model_version")
    )
    models = warehouse.read(tables.MODELS).where(F.col("run_id") == F.lit(run.model_run_id)).drop("run_id")
    return verdicts.join(models, "product_id", "left")


def stored_fits(warehouse: Warehouse, run: Run) -> DataFrame:
    """What `plan_products` reads, from the models of `run` and the products and stock now held."""
    assert run.as_of is not None
    return (
        judged_models(warehouse, run)
        .drop("eligible")
        .join(product_facts(warehouse, run.as_of), "product_id", "full")
    )


def plan_products(
    fits: DataFrame, priors: Priors | None, calendar: Calendar, settings: Settings, batching: Batching
) -> DataFrame:
    """Rows of `staged_plans`, from fits joined to `product_facts`."""
    step = partial(_plan_batch, priors, calendar, settings)
    return batching.apply(fits.drop("evidence"), step, tables.STAGED_PLANS.columns)


def product_of(record: Mapping[str, Any]) -> Product:
    days, units = record["delivery_days"], record["delivery_units"]
    deliveries = () if is_null(days) else tuple(zip(map(int, days), map(float, units), strict=True))
    return from_record(Product, {**record, "deliveries": deliveries})


def _plan_batch(
    priors: Priors | None, calendar: Calendar, settings: Settings, fits: pd.DataFrame
) -> Iterator[dict[str, Any]]:
    for record in to_records(fits):
        kept = ("selling_days", "distinct_prices", "model_version")
        result = {name: int(record[name]) for name in kept if not is_null(record[name])}
        if is_null(record["kind"]):
            known = not is_null(record["reasons"])
            verdict = (
                {name: record[name] for name in ("reasons", "reason_codes")}
                if known
                else reason_columns([NO_SALES])
            )
            yield {"product_id": record["product_id"], "eligible": False, **verdict, **result}
        else:
            yield {
                "product_id": record["product_id"],
                **result,
                **_plan_product(record, priors, calendar, settings),
            }


def _plan_product(
    record: Mapping[str, Any], priors: Priors | None, calendar: Calendar, settings: Settings
) -> dict[str, Any]:
    product = product_of(record)
    try:
        model = from_record(Model, record)
        model = apply_prior(model, priors.of(product.category)) if priors else model
    except Exception as error:
        return {
            "eligible": False,
            "model_version": None,
            **reason_columns([Reason(FIT_FAILED, f"pooling failed: {error}")]),
        }
    reasons = review_model(model, settings.eligibility, settings.model)
    if not is_null(record["problem"]):
        reasons.append(Reason("bad_product_row", f"its row in products was rejected ({record['problem']})"))
    found = recommend(model, not reasons, product, calendar, settings.pricing)
    plan = found.plan
    if plan and not is_null(record["stock_age"]) and record["stock_age"] > _STALE_STOCK_DAYS:
        plan = replace(plan, notes=(*plan.notes, f"the stock count is {int(record['stock_age'])} days old"))
    return {
        "eligible": not reasons,
        **reason_columns(reasons),
        **to_record(model),
        **to_record(found.forecast),
        **to_record(plan, "plan_"),
        **to_record(found.schedule),
        **to_record(found.curves),
    }
