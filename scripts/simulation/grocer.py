"""A grocer that runs deals, and whose shoppers do not follow the model.

A deal's further units are worked out first, and grow in a straight line with its depth. A share of them is then taken
from the category's other products in step with their sales, and a share from its own next three weeks.
"""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

import numpy as np
import pandas as pd

from edf_spark.cli.demo.sales import WEEK, drift

LAST_DAY = date(2025, 9, 28)
WEEKS, WEEKS_AHEAD = 104, 12
DEPTHS = (0.1, 0.2, 0.3)
_DIP = np.array([0.55, 0.3, 0.15])
_FIXED_COST = 10.0


@dataclass(frozen=True)
class Grocer:
    """A calendar is [week, product] of depths, over the past weeks and those ahead."""

    seed: int = 0
    categories: int = 7
    each: int = 10
    units_per_day: float = 12.0

    @cached_property
    def _drawn(self) -> dict[str, np.ndarray]:
        random, count = np.random.default_rng([self.seed, 5]), self.categories * self.each
        days = 7 * (WEEKS + WEEKS_AHEAD)

        def by_category(values: np.ndarray) -> np.ndarray:
            return values.repeat(self.each, axis=-1)

        price = (
            by_category(random.lognormal(1.2, 0.4, self.categories)) * random.lognormal(0, 0.25, count)
        ).round(1)
        turns = np.arange(days)[:, None] / 365.25 - random.random(self.categories)
        wander = np.array(
            [drift(random, days, 0.995, 0.1) + drift(random, days, 0.6, 0.08) for _ in range(count)]
        ).T
        log_level = by_category(0.15 * np.cos(2 * np.pi * turns)) + wander + WEEK[np.arange(days) % 7, None]
        return {
            "price": (price + 0.49).round(2),
            "cost": ((price + 0.49) * random.uniform(0.5, 0.72, count)).round(2),
            "base": self.units_per_day * random.lognormal(-0.18, 0.6, count) * np.exp(log_level),
            "slope": by_category(random.uniform(3, 9, self.categories)) * random.lognormal(0, 0.2, count),
            "display": random.uniform(0.1, 0.5, count),
            "luck": random.lognormal(-0.005, 0.1, (WEEKS + WEEKS_AHEAD, count)),
            "from_neighbours": by_category(random.uniform(0, 0.5, self.categories)),
            "from_later": by_category(random.uniform(0, 0.4, self.categories)),
            "funding_share": random.permutation(np.arange(count) % 2)
            * random.uniform(0.4, 0.9, count).round(2),
        }

    def __getitem__(self, name: str) -> np.ndarray:
        return self._drawn[name]

    @cached_property
    def ids(self) -> pd.Index:
        return pd.Index([f"G{index:05d}" for index in range(self.categories * self.each)])

    @cached_property
    def past(self) -> np.ndarray:
        """A deal every five to fourteen weeks, whatever it earns."""
        random, calendar = np.random.default_rng([self.seed, 6]), np.zeros(self["luck"].shape)
        for own in calendar.T:
            weeks = random.integers(5, 15, WEEKS).cumsum() - random.integers(0, 5)
            own[weeks[weeks < WEEKS]] = random.choice(DEPTHS, (weeks < WEEKS).sum())
        return calendar

    def prices(self, calendar: np.ndarray) -> np.ndarray:
        return (self["price"] * (1 - calendar)).round(2)

    def units(self, calendar: np.ndarray) -> np.ndarray:
        """Expected, by week."""
        base = self["base"].reshape(len(calendar), 7, -1).sum(axis=1)
        further = base * (self["slope"] * calendar + self["display"] * (calendar > 0)) * self["luck"]

        def of_category(values: np.ndarray) -> np.ndarray:
            return values.reshape(len(calendar), -1, self.each).sum(axis=2).repeat(self.each, axis=1)

        taken = self["from_neighbours"] * further / (of_category(base) - base)
        dip = sum(
            np.roll(further, late, axis=0) * (np.arange(len(base)) >= late)[:, None] * share
            for late, share in enumerate(_DIP, 1)
        )
        return np.maximum(
            base + further - base * (of_category(taken) - taken) - self["from_later"] * dip, 0.1 * base
        )

    def profit(self, calendar: np.ndarray) -> float:
        prices = self.prices(calendar)
        earns = prices - self["cost"] + self["funding_share"] * (self["price"] - prices)
        return float((self.units(calendar) * earns).sum() - _FIXED_COST * np.count_nonzero(calendar))

    def with_deals(self, deals: pd.DataFrame) -> np.ndarray:
        """The past calendar with these rows of `product_id`, `start` and `price`."""
        calendar, product = self.past.copy(), self.ids.get_indexer(deals["product_id"])
        calendar[self.weeks_of(deals), product] = 1 - deals["price"].to_numpy(float) / self["price"][product]
        return calendar

    def weeks_of(self, deals: pd.DataFrame) -> np.ndarray:
        return WEEKS + np.array([((start - LAST_DAY).days - 1) // 7 for start in deals["start"]], int)

    def listed(self, calendar: np.ndarray) -> pd.DataFrame:
        week, product = np.nonzero(calendar)
        starts = [LAST_DAY + timedelta(1 + 7 * (own - WEEKS)) for own in week.tolist()]
        ends = [start + timedelta(6) for start in starts]
        price = self.prices(calendar)[week, product]
        return pd.DataFrame(
            {
                "product_id": self.ids[product],
                "start": starts,
                "end": ends,
                "price": price,
                "fixed_cost": _FIXED_COST,
            }
        )

    @cached_property
    def inputs(self) -> dict[str, pd.DataFrame]:
        """Daily totals from the till, with no listed prices and no flags."""
        base = self["base"].reshape(-1, 7, len(self.ids))
        daily = (base * (self.units(self.past) / base.sum(axis=1))[:, None]).reshape(-1, len(self.ids))[
            : 7 * WEEKS
        ]
        sold = np.random.default_rng([self.seed, 7]).negative_binomial(daily / 0.5, 1 / 1.5)
        day, product = np.nonzero(sold)
        sales = {
            "product_id": self.ids[product],
            "timestamp": pd.date_range(end=LAST_DAY, periods=7 * WEEKS)[day],
            "quantity": sold[day, product],
            "unit_price": self.prices(self.past)[day // 7, product],
        }
        products = {
            "product_id": self.ids,
            "category": [f"Aisle {index // self.each + 1}" for index in range(len(self.ids))],
            "unit_cost": self["cost"],
            "funding_share": self["funding_share"],
        }
        return {
            "transactions": pd.DataFrame(sales),
            "products": pd.DataFrame(products),
            "promotions": self.listed(self.past),
        }
