"""Eligibility and the unpooled fit of each item of a batch, and its score in a backtest."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from edf_spark.demand.assess import assess, cleaned_history
from edf_spark.demand.eligibility import Reason
from edf_spark.demand.fitting.empirical_bayes import Priors
from edf_spark.demand.fitting.zones import as_one_product
from edf_spark.demand.forecasting.backtest import score_weeks
from edf_spark.demand.history import day_number, history_of
from edf_spark.demand.model import Model
from edf_spark.demand.priors import USUAL_VARIANCE, ZONE_VARIANCE
from edf_spark.demand.stock import stock_history
from edf_spark.records.convert import from_record, is_null, to_record, to_records
from edf_spark.records.key import key_of
from edf_spark.steps.baskets import AddOn
from edf_spark.steps.context import RunContext
from edf_spark.steps.costs import sales_show
from edf_spark.steps.fitted_item import fitted_item
from edf_spark.steps.group_covariates import CovariateLookup, history_with_prices
from edf_spark.steps.outcomes import outcome_of
from edf_spark.steps.rows import reason_columns
from edf_spark.steps.state import STATE, State

PREVIOUS = "previous_"

_EXCLUDED = Reason("excluded", "is listed in transactions.exclude_products")


def fit_batch(context: RunContext, items: pd.DataFrame, totals: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """Rows of `FIT_COLUMNS`. Each item has its history, its group, and any previous model under `PREVIOUS`."""
    lookup, settings = CovariateLookup(totals, context), context.settings
    spread = ZONE_VARIANCE if context.chain.is_zoned else USUAL_VARIANCE
    for row in to_records(items):
        result = key_of(row)._asdict()
        if row["product_id"] in settings.transactions.exclude_products:
            yield result | reason_columns([_EXCLUDED])
            continue
        previous = None if is_null(row.get(f"{PREVIOUS}kind")) else from_record(Model, row, PREVIOUS)
        history, state, covariates = (
            history_with_prices(row, context),
            from_record(State, row, STATE),
            partial(lookup.of, row),
        )
        found = assess(
            history, context.calendar, settings.eligibility, settings.model, previous, covariates, spread
        )
        counted_on = np.nan if is_null(row["stock_age"]) else history.day[-1] - row["stock_age"]
        stock = stock_history(
            history, counted_on, day_number(state.target_set_on) if state.target_set_on else np.nan
        )
        for part in (
            found.activity,
            stock,
            outcome_of(state, history, context.test, context.as_of),
            found.model,
            from_record(AddOn, row) if "brought_by" in row else None,
            None if settings.model.kind == "paper" else sales_show(row, history),
        ):
            result |= to_record(part)
        if found.model:
            version = 1 if is_null(last := row.get(f"{PREVIOUS}last_version")) else int(last or 0) + 1
            result |= {"model_version": version, "evidence": found.evidence}
        yield result | reason_columns(found.reasons)


def score_batch(
    priors: Priors, context: RunContext, items: pd.DataFrame, totals: pd.DataFrame
) -> Iterator[dict[str, Any]]:
    """Rows of `backtest_weeks`, from fits beside their histories through the horizon."""
    lookup, settings = CovariateLookup(totals, context), context.settings
    for row in to_records(items):
        history, model = history_of(row), fitted_item(row, priors, context).model
        if model and (cleaned := cleaned_history(history, context.calendar, settings.model)):
            weeks = score_weeks(
                model, history, context.calendar, settings.backtest.horizon_weeks, lookup.of(row, cleaned)
            )
            yield from (key_of(row)._asdict() | to_record(week) for week in weeks)


def pool_zones(fits: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """Rows of `PRODUCT_COLUMNS`, from the `evidence` of every zone of some products."""
    for product_id, zones in fits.groupby("product_id")["evidence"]:
        # Sorted first, so that the order in which rows arrive cannot show in the last digits.
        evidence, of_all_zones = as_one_product(np.sort(np.stack(list(zones)), axis=0).sum(axis=0))
        yield {"product_id": product_id, "evidence": evidence, "of_all_zones": of_all_zones}
