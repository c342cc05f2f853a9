"""Eligibility and the unpooled fit of each item of a batch."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from edf_spark.demand.assess import assess
from edf_spark.demand.eligibility import Reason
from edf_spark.demand.fitting import pooling
from edf_spark.demand.history import split_histories
from edf_spark.demand.model import Model
from edf_spark.records.convert import from_record, is_null, to_record, to_records
from edf_spark.records.item import item_of
from edf_spark.settings.loading import Settings
from edf_spark.steps.rows import reason_columns
from edf_spark.steps.survey import Survey

_EXCLUDED = Reason("excluded", "is listed in transactions.exclude_products")


def fit_batch(
    survey: Survey, settings: Settings, daily: pd.DataFrame, previous: pd.DataFrame
) -> Iterator[dict[str, Any]]:
    known = {item_of(record): record for record in to_records(previous)}
    for item, history in split_histories(daily):
        if item.product_id in settings.transactions.exclude_products:
            yield {**item._asdict(), **reason_columns([_EXCLUDED])}
            continue
        before = known.get(item, {})
        model = None if is_null(before.get("kind")) else from_record(Model, before)
        found = assess(history, survey.calendar, settings.eligibility, settings.model, model)
        record = {**item._asdict(), **to_record(found.activity), **reason_columns(found.reasons)}
        if found.model:
            version = int(before.get("last_version", 0)) + 1
            record |= {
                **to_record(found.model),
                "model_version": version,
                "evidence": pooling.evidence(found.model),
            }
        yield record
