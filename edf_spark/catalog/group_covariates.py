"""Add up what each group and the whole shop did, and hand the sums back to each item."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from edf_spark.catalog.checkpoint import stored_contribution
from edf_spark.catalog.context import RunContext
from edf_spark.catalog.costs import past_costs
from edf_spark.catalog.state import STATE, State
from edf_spark.demand.cleaning.days import CleanHistory
from edf_spark.demand.cleaning.listed_deals import with_listed_deals
from edf_spark.demand.deal import DEALS, deals_of
from edf_spark.demand.group_covariates import (
    SERIES,
    GroupCovariates,
    contribution,
    group_covariates,
    peaks_of,
    price_level_of,
)
from edf_spark.demand.history import History, day_number, history_of
from edf_spark.demand.life_cycle import launch_day
from edf_spark.demand.peaks import Peaks
from edf_spark.demand.scales import QUARTER
from edf_spark.pricing.product import Product
from edf_spark.records.convert import from_record, is_null, to_records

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


def history_with_prices(row: Mapping[str, Any], context: RunContext, since: int | None = None) -> History:
    """With what was published for it, its launch, its costs, and whether it is being cleared."""
    state = from_record(State, row, STATE)
    history = history_of(row, float(state.timeline.at(day_number(context.as_of))))
    history = history if since is None else history.between(since, history.day[-1])
    history = with_listed_deals(history, deals_of(row.get(DEALS)))
    category, sell_by, launch = (
        None if is_null(row[name]) else row[name] for name in ("category", "sell_by", "launch_date")
    )
    own = Product(row["product_id"], category=category, sell_by=sell_by).own_settings(
        context.settings.pricing
    )
    return replace(
        history,
        nudges=None if state.nudges is None else state.nudge_rows,
        launch_day=launch_day(history, launch and day_number(launch), context.first_day),
        is_clearing=own.sell_by is not None,
        costs=past_costs(row, history) if context.settings.model.spec.further_terms else None,
        priced_since=state.timeline.days.min(initial=np.inf),
    )


class GroupSums:
    """What the items of a batch add to the sums of their groups and their shops."""

    def __init__(self, context: RunContext) -> None:
        self._sums, self._excluded = dict[str, np.ndarray](), context.settings.transactions.exclude_products

    def add(self, row: Mapping[str, Any], part: np.ndarray) -> None:
        for key in _keys(row) if row["product_id"] not in self._excluded else ():
            self._sums[key] = self._sums.get(key, 0) + part.ravel()

    def rows(self) -> Iterator[dict[str, Any]]:
        return ({"key": key, "sums": values} for key, values in self._sums.items())


class CovariateLookup:
    """Gives each item of a batch its covariates, from the totals of `GroupSums`."""

    def __init__(self, totals: pd.DataFrame, context: RunContext) -> None:
        self._context, self._peaks, self._levels = context, dict[str, Peaks](), dict[str, np.ndarray]()
        self._totals = {row["key"]: np.reshape(row["sums"], (len(SERIES), -1)) for row in to_records(totals)}

    def of(self, row: Mapping[str, Any], part: np.ndarray, days: int) -> GroupCovariates:
        """For its last `days`, from its own `part` of the totals."""
        context, (group, shop) = self._context, (self._totals[key] for key in _keys(row))
        if (key := _keys(row)[0]) not in self._peaks:
            self._peaks[key] = peaks_of(group, shop, context.first_day, context.calendar)
        return group_covariates(part, group, shop, self._peaks[key], self._price_level(row), days)

    def of_last_days(self, rows: Sequence[Mapping[str, Any]]) -> GroupCovariates:
        """[product, day], for items that are only updated. Their models have the peaks to come."""
        sums = ([stored_part(row, self._context), *(self._totals[key] for key in _keys(row))] for row in rows)
        own, group, shop = np.stack([[each[:, -QUARTER:] for each in three] for three in sums], axis=2)
        money = np.array([self._price_level(row)[-QUARTER:] for row in rows])
        return group_covariates(own, group, shop, Peaks(np.zeros(0), 0.0), money, own.shape[-1])

    def _price_level(self, row: Mapping[str, Any]) -> np.ndarray:
        if (key := _keys(row)[1]) not in self._levels:
            self._levels[key] = price_level_of(self._totals[key], self._context.settings.model.inflation)
        return self._levels[key]


def stored_part(row: Mapping[str, Any], context: RunContext) -> np.ndarray:
    return stored_contribution(row, day_number(context.as_of) - context.first_day + 1)


def _keys(row: Mapping[str, Any]) -> tuple[str, str]:
    return group_key(row["zone"], row["substitute_group"], row["category"]), row["zone"] + APART + SHOP


def part_of(cleaned: CleanHistory, context: RunContext) -> np.ndarray:
    return contribution(cleaned, int(cleaned.history.day[-1]) - context.first_day + 1)
