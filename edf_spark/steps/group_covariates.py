"""Add up what each group and the whole shop did, and hand the sums back to each item."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from edf_spark.demand.assess import cleaned_history
from edf_spark.demand.cleaning.days import CleanHistory
from edf_spark.demand.group_covariates import SERIES, GroupCovariates, contribution, group_covariates
from edf_spark.demand.history import History, day_number, history_of
from edf_spark.records.convert import from_record, is_null, to_records
from edf_spark.steps.context import RunContext
from edf_spark.steps.state import STATE, State

SHOP = "shop"  # ends the key of the sums over a whole zone; a group's has GROUP and its name
GROUP = "group "
APART = "\x1f"  # stands between a key's zone and the rest


def group_key(zone: str, substitute_group: str | None, category: str | None) -> str:
    """Substitutes act within a zone. Products with neither a group nor a category are all one group."""
    return (
        zone
        + APART
        + GROUP
        + next(name or "" for name in (substitute_group, category, "") if not is_null(name))
    )


def history_with_prices(row: Mapping[str, Any], context: RunContext) -> History:
    """With what was published for it."""
    state = from_record(State, row, STATE)
    history = history_of(row, float(state.timeline.at(day_number(context.as_of))))
    return history if state.nudges is None else replace(history, nudges=state.nudge_rows)


def add_up_batch(context: RunContext, items: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """A row of `key` and `sums` for the shop and for each group, from items with their histories."""
    sums, settings = dict[str, np.ndarray](), context.settings
    for row in to_records(items[~items["product_id"].isin(settings.transactions.exclude_products)]):
        with suppress(Exception):  # its fit meets the same problem, and reports it
            if cleaned := cleaned_history(
                history_with_prices(row, context), context.calendar, settings.model
            ):
                own = _contribution(cleaned, context).ravel()
                for key in _keys(row):
                    sums[key] = sums.get(key, 0) + own
    return ({"key": key, "sums": values} for key, values in sums.items())


class CovariateLookup:
    """Gives each item of a batch its covariates, from the totals of `add_up_batch`."""

    def __init__(self, totals: pd.DataFrame, context: RunContext) -> None:
        self._context = context
        self._totals = {row["key"]: np.reshape(row["sums"], (len(SERIES), -1)) for row in to_records(totals)}

    def of(self, row: Mapping[str, Any], cleaned: CleanHistory) -> GroupCovariates | None:
        """None for the paper's model, which has no totals."""
        if not self._totals:
            return None
        group, shop = (self._totals[key] for key in _keys(row))
        return group_covariates(_contribution(cleaned, self._context), group, shop, len(cleaned.history))


def _keys(row: Mapping[str, Any]) -> tuple[str, str]:
    return group_key(row["zone"], row["substitute_group"], row["category"]), row["zone"] + APART + SHOP


def _contribution(cleaned: CleanHistory, context: RunContext) -> np.ndarray:
    """A backtest's history goes on after `as_of`, and its shares must not see those days."""
    days = int(cleaned.history.day[-1]) - context.first_day + 1
    return contribution(cleaned, day_number(context.as_of), days)
