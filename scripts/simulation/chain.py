"""A chain of stores with known elasticities, as totals by store or as one till log with no store column.

Its stores change prices together and meet the same shocks, which is what makes them less than independent evidence.
"""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from edf_spark.cli.demo.sales import WEEK, drift

_LAST_DAY = date(2025, 9, 28)
_CATEGORIES = {"Coffee": -2.6, "Garden": -1.9, "Pet food": -1.4}
_BASKET = 1.4


@dataclass(frozen=True)
class ChainDesign:
    products: int = 30
    stores: int = 12
    weeks: int = 104
    units_per_day: float = 0.5  # in the median store
    premiums: tuple[float, ...] = (1.0, 1.0, 1.1)  # of each store in turn
    elasticity_spread: float = 0.1  # between a product's stores, in logs
    deal_weeks: float = 0.0  # the share of weeks with a cut of 20 or 33%, which every fourth store leaves out
    seed: int = 0


@dataclass(frozen=True)
class SimulatedChain:
    """`elasticity` is [product, store]; `price` and expected `demand` are [day, product, store]."""

    design: ChainDesign
    products: pd.DataFrame
    elasticity: np.ndarray
    price: np.ndarray
    demand: np.ndarray

    @property
    def stores(self) -> np.ndarray:
        return np.array([f"S{index:02d}" for index in range(self.design.stores)])

    def store_totals(self, days_per_row: int = 1) -> pd.DataFrame:
        """Prices only change between weeks."""
        random = np.random.default_rng([self.design.seed, 4])
        orders = random.poisson(self.demand / _BASKET)
        units = orders + (orders > 0) * random.negative_binomial(np.maximum(orders, 1), 1 / _BASKET)
        units = units.reshape(-1, days_per_row, *units.shape[1:]).sum(axis=1)
        row, product, store = np.nonzero(units)
        lines = self._lines(
            row * days_per_row,
            product,
            units[row, product, store],
            self.price[row * days_per_row, product, store],
        )
        return lines.assign(store=self.stores[store])

    def till_log(self) -> pd.DataFrame:
        """With loyalty prices, coupons and multi-buys; every third product is sold by weight."""
        random = np.random.default_rng([self.design.seed, 5])
        orders = random.poisson(self.demand / _BASKET)
        day, product, store = (np.repeat(index, orders[orders > 0]) for index in np.nonzero(orders))
        weighed, count = product % 3 == 2, len(day)
        quantity = np.where(
            weighed, random.gamma(4, _BASKET / 4, count), random.geometric(1 / _BASKET, count)
        )
        # Members shop on the busy days.
        has_card = random.random(count) < np.where(WEEK[day % 7] > 0, 0.3, 0.15)
        price = self.price[day, product, store] * np.where(has_card, 0.95, 1)
        price *= np.where(random.random(count) < 0.08, 0.85, 1) * np.where((quantity >= 3) & ~weighed, 0.8, 1)
        paid = (price.round(2) * quantity).round(2) / quantity.round(3)
        lines = self._lines(day, product, quantity.round(3), paid)
        return lines.assign(
            timestamp=lines["timestamp"] + pd.to_timedelta(random.integers(28_800, 79_200, count), unit="s")
        )

    def _lines(
        self, day: np.ndarray, product: np.ndarray, quantity: np.ndarray, price: np.ndarray
    ) -> pd.DataFrame:
        dates, ids = (
            pd.date_range(end=_LAST_DAY, periods=len(self.price)),
            self.products["product_id"].to_numpy(),
        )
        return pd.DataFrame(
            {"product_id": ids[product], "timestamp": dates[day], "quantity": quantity, "unit_price": price}
        )


def simulate_chain(design: ChainDesign) -> SimulatedChain:
    random = np.random.default_rng([design.seed, 3])
    days, count, stores = 7 * design.weeks, design.products, design.stores
    categories = np.resize(list(_CATEGORIES), count)[random.permutation(count)]
    elasticity = np.array([_CATEGORIES[name] for name in categories]) * random.lognormal(0, 0.25, count)
    elasticity = elasticity[:, None] * random.lognormal(0, design.elasticity_spread, (count, stores))
    list_price = random.lognormal(1.8, 0.5, count).round() + 1.99
    lasting = [
        np.repeat(
            random.choice([0.85, 0.92, 1.0, 1.0, 1.08, 1.15], design.weeks),
            random.integers(5, 16, design.weeks),
        )[: design.weeks]
        for _ in range(count)
    ]
    cut = random.choice([0.2, 1 / 3], (design.weeks, count)) * (
        random.random((design.weeks, count)) < design.deal_weeks
    )
    level = np.transpose(lasting)[:, :, None] * (1 - cut[:, :, None] * (np.arange(stores) % 4 < 3))
    level = level.repeat(7, axis=0)

    def wandering(series: int, slow: float, quick: float) -> np.ndarray:
        return np.array(
            [drift(random, days, 0.995, slow) + drift(random, days, 0.7, quick) for _ in range(series)]
        ).T

    shocks = wandering(count, 0.12, 0.15)[:, :, None] + wandering(stores, 0.08, 0.05)[:, None]
    shocks += wandering(count * stores, 0.08, 0.08).reshape(days, count, stores)
    size = design.units_per_day * random.lognormal(0, 0.3, stores)
    demand = size * level**elasticity * np.exp(shocks + np.resize(WEEK, days)[:, None, None])
    price = (list_price[:, None] * level * np.resize(design.premiums, stores)).round(2)
    ids = [f"P{index:05d}" for index in range(count)]
    products = pd.DataFrame(
        {"product_id": ids, "category": categories, "unit_cost": (list_price * 0.5).round(2)}
    )
    return SimulatedChain(design, products, elasticity, price, demand)
