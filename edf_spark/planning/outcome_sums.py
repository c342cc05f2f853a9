"""What each item's sales during a test add to its cluster."""

import json
from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from edf_spark.catalog.fit_columns import add_up
from edf_spark.catalog.state import STATE, Enrolment, Outcome
from edf_spark.planning.sound_inputs import unfitted_item
from edf_spark.pricing.item import PlanningItem
from edf_spark.pricing.price_tests.evaluation import Key, product_sums
from edf_spark.pricing.price_tests.price_test import PriceTest
from edf_spark.records.convert import from_record, to_records
from edf_spark.settings.pricing import PricingSettings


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
