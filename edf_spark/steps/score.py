"""Score the fits of a past origin against the weeks that followed."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from edf_spark.demand.assess import cleaned_history
from edf_spark.demand.fitting.empirical_bayes import Priors
from edf_spark.demand.forecasting.backtest import score_weeks
from edf_spark.demand.history import history_of
from edf_spark.records.convert import to_record, to_records
from edf_spark.records.key import key_of
from edf_spark.settings.loading import Settings
from edf_spark.steps.context import RunContext
from edf_spark.steps.group_covariates import CovariateLookup, has_covariates
from edf_spark.steps.judge import judge


def through_the_horizon(settings: Settings) -> Settings:
    """Settings whose history has the fit's days and the weeks after them."""
    days = settings.model.history_days + 7 * settings.backtest.horizon_weeks
    return replace(settings, model=replace(settings.model, history_days=days))


def score_batch(
    priors: Priors | None, context: RunContext, settings: Settings, items: pd.DataFrame, totals: pd.DataFrame
) -> Iterator[dict[str, Any]]:
    """Rows of `backtest_weeks`, from fits beside their histories through the horizon."""
    lookup = CovariateLookup(totals, context)
    for record in to_records(items):
        history, model = history_of(record), judge(record, priors, settings).model
        if model and (cleaned := cleaned_history(history, context.calendar, settings.model)):
            covariates = lookup.covariates(record, cleaned) if has_covariates(settings) else None
            for week in score_weeks(
                model, history, context.calendar, settings.backtest.horizon_weeks, covariates
            ):
                yield key_of(record)._asdict() | to_record(week)
