"""Score the fits of one past origin against the weeks that followed."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd
from pyspark.sql import DataFrame

from edf_spark.demand.calendar import Calendar
from edf_spark.demand.fitting.pooling import Priors, apply_prior
from edf_spark.demand.forecasting.backtest import score_weeks
from edf_spark.demand.history import split_histories
from edf_spark.demand.model import Model
from edf_spark.records.convert import from_record, to_record, to_records
from edf_spark.records.item import item_of
from edf_spark.stages.batches import Batching
from edf_spark.warehouse.result_tables import BACKTEST_WEEKS


def score_fits(
    daily: DataFrame,
    fits: DataFrame,
    priors: Priors | None,
    calendar: Calendar,
    weeks: int,
    batching: Batching,
) -> DataFrame:
    """Rows of `backtest_weeks`."""
    step = partial(_score_batch, priors, calendar, weeks)
    return batching.apply_to_pairs(daily, fits.where("kind IS NOT NULL"), step, BACKTEST_WEEKS.columns)


def _score_batch(
    priors: Priors | None, calendar: Calendar, weeks: int, daily: pd.DataFrame, fits: pd.DataFrame
) -> Iterator[dict[str, Any]]:
    known = {item_of(record): record for record in to_records(fits)}
    for item, history in split_histories(daily):
        if record := known.get(item):
            model = from_record(Model, record)
            model = apply_prior(model, priors.of(record["category"])) if priors else model
            yield from (
                {**item._asdict(), **to_record(week)} for week in score_weeks(model, history, calendar, weeks)
            )
