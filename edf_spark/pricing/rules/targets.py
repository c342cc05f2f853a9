"""Rules on what plans must achieve: one price for a line, a sell-through, and a category's targets."""

from collections.abc import Iterator
from math import inf

import numpy as np

from edf_spark.pricing.item import PlanningItem
from edf_spark.pricing.rules.rule import Rule
from edf_spark.settings.pricing import PricingSettings


class OnePrice(Rule):
    """Its items share one ladder: see `line_ladder.py`."""

    name, words, strength, links_by = "price_line", "the one price of its line", 20, "price_line"


class SellThrough(Rule):
    """The search meets it, through the item's `shelf`."""

    name, words, strength, counts_on_path = "min_sell_through", "the sell-through target", 10, True

    def is_set(self, settings: PricingSettings) -> bool:
        return bool(settings.min_sell_through or settings.sell_by)

    def notes(self, item: PlanningItem) -> Iterator[str]:
        if not item.settings.min_sell_through:
            return
        if item.settings.restocked is True:
            yield "it is restocked, so min_sell_through is not applied"
        elif item.product.on_hand is None:
            yield "no stock count, so min_sell_through is not applied"
        if item.product.on_hand is not None and item.settings.sell_by is None:
            yield "min_sell_through has no sell_by, so the target rolls forward with every run"


def revenue_today(item: PlanningItem) -> float:
    """Over the horizon, with every price as today."""
    return item.baseline_sales * item.on_average(item.takings(item.today))


class Goal(Rule):
    """Bounds on the sum of some quantity over many items. A goal says what each adds to that sum."""

    is_relative = False  # whether it is a share of what the baseline prices would give

    def per_unit(self, item: PlanningItem, prices: np.ndarray) -> np.ndarray | float:
        """What each unit that is sold at these prices adds. Periods are the last axis."""
        return 0.0

    def per_period(self, item: PlanningItem, prices: np.ndarray) -> np.ndarray | float:
        """What a period at each of these prices adds, whatever is sold."""
        return 0.0

    def baseline(self, item: PlanningItem, units: float) -> float:
        """The item's part of what the sum is stated as a share of. It sells `units` at its `baseline_price`."""
        return (
            units * item.on_average(self.per_unit(item, np.array(item.baseline_price)))
            if self.is_relative
            else revenue_today(item)
        )

    def shares(self, limit: float) -> tuple[float, float]:
        """The least and the most that its setting allows."""
        return limit, inf


class Units(Goal):
    is_relative = True

    def per_unit(self, item: PlanningItem, prices: np.ndarray) -> float:
        return 1.0


class Revenue(Goal):
    is_relative = True

    def per_unit(self, item: PlanningItem, prices: np.ndarray) -> np.ndarray:
        return item.takings(prices)


class CategoryTarget(Goal):
    strength, counts_on_path, links_by = 0, True, "category"

    def links(self, value: str, settings: PricingSettings) -> bool:
        return settings.categories.get(value, {}).get(self.name, getattr(settings, self.name)) is not None


class CategoryRevenue(CategoryTarget, Revenue):
    name, words = "category_min_revenue", "its category's least revenue"


class CategoryUnits(CategoryTarget, Units):
    name, words = "category_min_units", "its category's least units"


class CategoryMargin(CategoryTarget):
    """A margin is a ratio, so the sum is of the profit beyond that margin."""

    name, words = "category_min_margin", "its category's least margin"

    def per_unit(self, item: PlanningItem, prices: np.ndarray) -> np.ndarray | float:
        if item.product.unit_cost is None:
            return 0.0
        return item.profit(prices) - getattr(item.settings, self.name) * item.net_sales(item.takings(prices))

    def shares(self, limit: float) -> tuple[float, float]:
        return 0.0, inf

    def notes(self, item: PlanningItem) -> Iterator[str]:
        if item.product.unit_cost is None:
            yield f"no unit_cost, so it does not count toward {self.name}"


class CategoryChange(CategoryTarget):
    name, words = "category_max_mean_change", "the limit on its category's average price change"

    def per_period(self, item: PlanningItem, prices: np.ndarray) -> np.ndarray:
        return revenue_today(item) * (prices / item.today - 1) / len(item.lengths)

    def shares(self, limit: float) -> tuple[float, float]:
        return -limit, limit
