"""What each item sold during a test, and what that adds to its cluster."""

import json
from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from edf_spark.demand.cleaning.nudges import charged
from edf_spark.demand.history import History, day_number
from edf_spark.price_tests.assignment import CONTROL
from edf_spark.price_tests.evaluation import Key, product_sums
from edf_spark.price_tests.price_test import PriceTest
from edf_spark.pricing.item import PlanningItem
from edf_spark.pricing.timeline import NO_PRICE, Timeline
from edf_spark.records.convert import from_record, to_records
from edf_spark.settings.pricing import PricingSettings
from edf_spark.steps.fitted_item import unfitted_item
from edf_spark.steps.rows import add_up
from edf_spark.steps.state import STATE, Enrolment, Outcome, State


def outcome_of(state: State, history: History, test: PriceTest | None, as_of: date) -> Outcome:
    if test is None or state.enrolment.test_id != test.id or not (weeks := test.whole_weeks(as_of)):
        return Outcome()
    start = day_number(test.start)
    history = history.between(start, start + 7 * weeks - 1)
    published = state.timeline.at(history.day)
    if state.enrolment.arm == CONTROL:  # the feed follows a shop that leaves its price far behind
        published = np.where(published == NO_PRICE, NO_PRICE, state.timeline.at(start))
    elif history.nudges is not None:
        drawn = Timeline(history.nudges[:, 0], history.nudges[:, 2]).at(history.day)
        published = np.where(drawn == NO_PRICE, published, drawn)
    seen, matches = charged(history, published)
    by_day = (
        history.units,
        np.nan_to_num(history.units * history.retail_price),
        seen & (published != NO_PRICE),
        matches,
    )
    units, revenue, days_seen, days_applied = (
        np.bincount((history.day - start) // 7, days, weeks) for days in by_day
    )
    return Outcome(np.column_stack([units, revenue, days_seen > 0, 2 * days_applied > days_seen]).ravel())


def outcome_sums(
    test: PriceTest, rounds: list[range], pricing: PricingSettings, as_of: date, items: pd.DataFrame
) -> Iterator[dict[str, Any]]:
    """Rows of `SUMS_COLUMNS` for `by_round`, from items with their `Outcome`, `Enrolment`, category and cost."""

    def parts() -> Iterator[tuple[str, np.ndarray]]:
        for row in to_records(items):
            own, sold = from_record(Enrolment, row, STATE), from_record(Outcome, row).test_weeks
            if own.test_id == test.id and own.frozen_units is not None and sold is not None:
                item = unfitted_item(row, pricing, as_of)
                key = json.dumps([own.arm, own.cluster, item.product.category or ""])
                yield key, np.concatenate([_sums(item, own, sold.reshape(-1, 4), weeks) for weeks in rounds])

    return ({"key": key, "sums": sums} for key, sums in add_up(parts()).items())


def by_round(totals: Mapping[str, np.ndarray], rounds: int) -> list[dict[Key, np.ndarray]]:
    return [
        {tuple(json.loads(key)): sums.reshape(rounds, -1)[index] for key, sums in totals.items()}
        for index in range(rounds)
    ]


def _sums(item: PlanningItem, own: Enrolment, by_week: np.ndarray, weeks: range) -> np.ndarray:
    assert own.frozen_units is not None
    sold = by_week[weeks.start : weeks.stop].sum(axis=0)
    frozen = own.frozen_units.take(weeks, mode="wrap").sum() * np.array([1, own.frozen_price])
    units, revenue = np.array([sold[:2], frozen, frozen * [own.claimed_units, own.claimed_revenue]]).T
    profit = np.nan_to_num(item.profit_on(revenue, units))
    return product_sums(
        np.array([profit if item.counts_profit else revenue, profit, revenue, units]), sold[2:]
    )
