"""Score the fits of a past day against the weeks that followed."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from edf_spark.catalog.context import RunContext
from edf_spark.catalog.group_covariates import CovariateLookup
from edf_spark.demand.assess import cleaned_history
from edf_spark.demand.fitting.empirical_bayes import Priors
from edf_spark.demand.forecasting.backtest import score_weeks
from edf_spark.demand.history import history_of
from edf_spark.planning.pool import pool
from edf_spark.records.convert import to_record, to_records
from edf_spark.records.key import key_of


def score_batch(
    priors: Priors, context: RunContext, items: pd.DataFrame, totals: pd.DataFrame
) -> Iterator[dict[str, Any]]:
    """Rows of `backtest_weeks`, from fits beside their histories through the horizon."""
    lookup, settings = CovariateLookup(totals, context), context.settings
    for pooled in pool(to_records(items), priors, context):
        row, history, model = pooled.row, history_of(pooled.row), pooled.model
        if model and (cleaned := cleaned_history(history, context.calendar, settings.model)):
            weeks = score_weeks(
                model, history, context.calendar, settings.backtest.horizon_weeks, lookup.of(row, cleaned)
            )
            yield from (key_of(row)._asdict() | to_record(week) for week in weeks)
