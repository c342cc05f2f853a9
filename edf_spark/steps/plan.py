"""Judge, forecast and plan each item of a batch."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from edf_spark.demand.fitting.pooling import Priors
from edf_spark.demand.model import Model
from edf_spark.pricing.product import Product
from edf_spark.records.convert import from_record, is_null, to_record, to_records
from edf_spark.records.item import item_of
from edf_spark.settings.loading import Settings
from edf_spark.steps.judge import judge
from edf_spark.steps.recommend import recommend
from edf_spark.steps.rows import reason_columns
from edf_spark.steps.survey import Survey

_STALE_STOCK_DAYS = 7


def plan_batch(
    priors: Priors | None, survey: Survey, settings: Settings, fits: pd.DataFrame
) -> Iterator[dict[str, Any]]:
    """Rows of `PLAN_COLUMNS`, from fits beside each item's facts."""
    for record in to_records(fits):
        judged = judge(record, priors, settings)
        kept = ("selling_days", "distinct_prices", *["model_version"] * bool(judged.model))
        yield {
            **item_of(record)._asdict(),
            **{name: int(record[name]) for name in kept if not is_null(record[name])},
            "eligible": not judged.reasons,
            **reason_columns(judged.reasons),
            **(
                _plan_item(record, judged.model, not judged.reasons, survey, settings) if judged.model else {}
            ),
        }


def product_of(record: Mapping[str, Any]) -> Product:
    days, units = record["delivery_days"], record["delivery_units"]
    deliveries = () if is_null(days) else tuple(zip(map(int, days), map(float, units), strict=True))
    return from_record(Product, {**record, "deliveries": deliveries})


def _plan_item(
    record: Mapping[str, Any], model: Model, eligible: bool, survey: Survey, settings: Settings
) -> dict[str, Any]:
    found = recommend(model, eligible, product_of(record), survey, settings.pricing)
    plan = found.plan
    if plan and not is_null(record["stock_age"]) and record["stock_age"] > _STALE_STOCK_DAYS:
        plan = replace(plan, notes=(*plan.notes, f"the stock count is {int(record['stock_age'])} days old"))
    return {
        **to_record(model),
        **to_record(found.forecast),
        **to_record(plan, "plan_"),
        **to_record(found.schedule),
        **to_record(found.curves),
    }
