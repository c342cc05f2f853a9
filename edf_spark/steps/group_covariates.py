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
from edf_spark.records.convert import is_null, to_records
from edf_spark.settings.loading import Settings
from edf_spark.steps.carry_over import nudges_of, published_price_on
from edf_spark.steps.context import RunContext

SHOP = "shop"  # ends the key of the sums over a whole zone; a group's has GROUP and its name
GROUP = "group "
APART = "\x1f"  # stands between a key's zone and the rest


def group_of(record: Mapping[str, Any]) -> str:
    """Substitutes act within a zone. Products with neither a group nor a category are all one group."""
    names = (record["substitute_group"], record["category"], "")
    return record["zone"] + APART + GROUP + next(name for name in names if not is_null(name))


def shop_of(record: Mapping[str, Any]) -> str:
    return record["zone"] + APART + SHOP


def history_with_price(record: Mapping[str, Any], context: RunContext) -> History:
    return replace(
        history_of(record, published_price_on(record, day_number(context.as_of))), nudges=nudges_of(record)
    )


def has_covariates(settings: Settings) -> bool:
    return settings.model.kind != "paper"


def add_up_batch(context: RunContext, settings: Settings, items: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """A row of `key` and `sums` for the shop and for each group, from items with their histories."""
    sums: dict[str, np.ndarray] = {}
    for record in to_records(items):
        if record["product_id"] in settings.transactions.exclude_products:
            continue
        with suppress(Exception):  # its fit meets the same problem, and reports it
            if cleaned := cleaned_history(
                history_with_price(record, context), context.calendar, settings.model
            ):
                own = _contribution(cleaned, context).ravel()
                for key in (shop_of(record), group_of(record)):
                    sums[key] = sums.get(key, 0) + own
    return ({"key": key, "sums": values} for key, values in sums.items())


class CovariateLookup:
    """Gives each item of a batch its surroundings, from the totals of `add_up_batch`."""

    def __init__(self, totals: pd.DataFrame, context: RunContext) -> None:
        self._survey = context
        self._totals = {row["key"]: np.reshape(row["sums"], (len(SERIES), -1)) for row in to_records(totals)}

    def covariates(self, record: Mapping[str, Any], cleaned: CleanHistory) -> GroupCovariates:
        own, group = _contribution(cleaned, self._survey), self._totals[group_of(record)]
        return group_covariates(own, group, self._totals[shop_of(record)], len(cleaned.history))


def _contribution(cleaned: CleanHistory, context: RunContext) -> np.ndarray:
    """A backtest's history goes on after `as_of`, and its shares must not see those days."""
    days = int(cleaned.history.day[-1]) - context.first_day + 1
    return contribution(cleaned, day_number(context.as_of), days)
