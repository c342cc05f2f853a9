"""Goals for the whole shop, or for each zone. `planning/steering/` meets them, and leaves each item its ceilings."""

from math import inf

import numpy as np

from edf_spark.pricing.item import PlanningItem
from edf_spark.pricing.rules.rule import Bounds
from edf_spark.pricing.rules.targets import Goal, Revenue, Units
from edf_spark.settings.pricing import PricingSettings

LEAST_COVERED = 0.25  # of the revenue behind an index, that needs a competitor's price


class ShopGoal(Goal):
    def later_bounds(self, item: PlanningItem) -> Bounds | None:
        ceilings, goal = item.steering.ceilings, item.steering.steered_by or ShopRise.name
        return Bounds(high=ceilings) if ceilings is not None and goal == self.name else None


class ShopRevenue(ShopGoal, Revenue):
    name, words, strength = "shop_min_revenue", "the shop's goal for revenue", -4


class ShopUnits(ShopGoal, Units):
    name, words, strength = "shop_min_units", "the shop's goal for units", -3


class ShopIndex(ShopGoal):
    """It holds in each period, and not only over the horizon."""

    name, words, strength = "shop_max_price_index", "the shop's goal for its price index", -2

    def covers(self, item: PlanningItem) -> bool:
        return True

    def shares(self, limit: float) -> tuple[float, float]:
        return -inf, limit

    def weight(self, item: PlanningItem, revenue: float, competitor: float) -> tuple[float, float]:
        """The item's part of the divisor, and what its price is multiplied by."""
        return (revenue, revenue / competitor) if self.covers(item) and not np.isnan(competitor) else (0, 0)


class KeyIndex(ShopIndex):
    name, words, strength = "key_max_price_index", "the shop's goal for its key items' price index", -1

    def covers(self, item: PlanningItem) -> bool:
        return item.key_item is not None


class ShopRise(ShopGoal):
    """It also has the ceilings of the items that no goal moves, whose cuts the others count on."""

    name, words, strength = "shop_max_mean_rise", "the cap on the shop's mean rise", 58

    def is_set(self, settings: PricingSettings) -> bool:
        return True


# Each gives way before the next.
SHOP_GOALS = (ShopRevenue(), ShopUnits(), ShopIndex(), KeyIndex())
GOAL_NAMES = tuple(goal.name for goal in SHOP_GOALS)


def shop_goals(settings: PricingSettings) -> list[ShopGoal]:
    """Those that are set, apart from the cap."""
    return [goal for goal in SHOP_GOALS if goal.is_set(settings)]


def is_steered(settings: PricingSettings) -> bool:
    return settings.shop_max_mean_rise is not None or bool(shop_goals(settings))
