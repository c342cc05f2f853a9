"""Eligibility and the unpooled fit of every product, and the category priors that follow from them."""

from collections.abc import Iterator
from datetime import date, timedelta
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from edf_spark.demand.assess import assess
from edf_spark.demand.calendar import Calendar
from edf_spark.demand.eligibility import Reason
from edf_spark.demand.fitting import pooling
from edf_spark.demand.fitting.pooling import Priors
from edf_spark.demand.history import MEASURES, split_histories
from edf_spark.demand.model import Model
from edf_spark.prepare.product_facts import product_facts
from edf_spark.records.convert import from_record, is_null, to_record, to_records
from edf_spark.settings.loading import Settings
from edf_spark.stages.batches import Batching
from edf_spark.warehouse.daily_table import DAILY_SALES
from edf_spark.warehouse.result_tables import MODELS, STAGED_FITS
from edf_spark.warehouse.runs import Run
from edf_spark.warehouse.sql import is_in
from edf_spark.warehouse.store import Warehouse

_EXCLUDED = Reason("excluded", "is listed in transactions.exclude_products")


def fit_catalog(
    warehouse: Warehouse,
    earlier: list[Run],
    as_of: date,
    calendar: Calendar,
    batching: Batching,
    settings: Settings,
) -> tuple[DataFrame, Priors | None]:
    """Every product's unpooled fit beside its facts, and the priors that the fits give."""
    daily = histories(warehouse, as_of, settings.model.history_days)
    previous = previous_models(warehouse, earlier, as_of)
    warehouse.overwrite(STAGED_FITS, fit_products(daily, previous, calendar, settings, batching))
    fits = warehouse.read(STAGED_FITS).join(product_facts(warehouse, as_of), "product_id", "full")
    return fits, category_priors(fits, settings)


def histories(warehouse: Warehouse, as_of: date, days: int) -> DataFrame:
    """What `split_histories` reads. Days go as integers, because dates reach pandas as Python objects."""
    return (
        warehouse.read(DAILY_SALES)
        .where(F.col("date").between(as_of - timedelta(days - 1), as_of))
        .select(
            "product_id", F.unix_date("date").alias("day"), *(F.col(name).cast("double") for name in MEASURES)
        )
    )


def previous_models(warehouse: Warehouse, earlier: list[Run], as_of: date) -> DataFrame:
    """Each product's highest version so far, and its latest finished model that saw no day after `as_of`."""
    complete = [run for run in earlier if run.complete]
    if not complete:
        return warehouse.empty(MODELS).withColumn("last_version", F.col("model_version"))
    models = warehouse.read(MODELS).where(is_in("run_id", (run.run_id for run in complete)))
    usable = F.expr(is_in("run_id", (run.run_id for run in complete if run.status == "succeeded"))) & (
        F.col("as_of") <= as_of
    )
    latest = models.groupBy("product_id").agg(
        F.max("model_version").alias("last_version"),
        F.max_by("model_version", F.when(usable, F.unix_date("as_of") * 1e9 + F.col("model_version"))).alias(
            "model_version"
        ),
    )
    return latest.join(models, ["product_id", "model_version"], "left")


def fit_products(
    daily: DataFrame, previous: DataFrame, calendar: Calendar, settings: Settings, batching: Batching
) -> DataFrame:
    """Rows of `staged_fits`, one for every product with a history."""
    return batching.apply_to_pairs(
        daily, previous, partial(_fit_batch, calendar, settings), STAGED_FITS.columns
    )


def reason_columns(reasons: tuple[Reason, ...] | list[Reason]) -> dict[str, list[str]]:
    return {
        "reasons": [reason.text for reason in reasons],
        "reason_codes": [reason.code for reason in reasons],
    }


def _fit_batch(
    calendar: Calendar, settings: Settings, daily: pd.DataFrame, previous: pd.DataFrame
) -> Iterator[dict[str, Any]]:
    known = {record["product_id"]: record for record in to_records(previous)}
    for product_id, history in split_histories(daily):
        if product_id in settings.transactions.exclude_products:
            yield {"product_id": product_id, **reason_columns([_EXCLUDED])}
            continue
        before = known.get(product_id, {})
        model = None if is_null(before.get("kind")) else from_record(Model, before)
        found = assess(history, calendar, settings.eligibility, settings.model, model)
        record = {"product_id": product_id, **to_record(found.activity), **reason_columns(found.reasons)}
        if found.model:
            version = int(before.get("last_version", 0)) + 1
            record |= {
                **to_record(found.model),
                "model_version": version,
                "evidence": pooling.evidence(found.model),
            }
        yield record


def category_priors(fits: DataFrame, settings: Settings) -> pooling.Priors | None:
    """`fits` has `category` and `evidence`. Decimal sums are exact, so partitioning cannot change a prior."""
    if not settings.model.pooling:
        return None
    sums = (
        fits.select("category", F.posexplode("evidence").alias("position", "value"))
        .groupBy("category", "position")
        .agg(F.sum(F.col("value").cast("decimal(30, 14)")).cast("double").alias("total"))
        .groupBy("category")
        .agg(F.sort_array(F.collect_list(F.struct("position", "total")))["total"])
        .collect()
    )
    return (
        pooling.estimate_priors({category: np.array(totals) for category, totals in sums}) if sums else None
    )
