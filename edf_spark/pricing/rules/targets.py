"""Rules on what plans must achieve: one price for a line, a sell-through, and a category's targets."""

from collections.abc import Iterator
from typing import NamedTuple

from edf_spark.pricing.item import PlanningItem
from edf_spark.pricing.rules.rule import Rule
from edf_spark.settings.pricing import PricingSettings


class PriceLine(Rule):
    """Its items share one ladder: see `lines.py`."""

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


class Slack(NamedTuple):
    """A target is met while this weighted sum of a category's totals is not negative."""

    revenue: float = 0.0
    profit: float = 0.0
    costed_revenue: float = 0.0  # net of tax and refunds, of the items that have a cost
    price_change: float = 0.0  # each item's mean change as a fraction, times its revenue at today's prices
    baseline_revenue: float = 0.0


class CategoryTarget(Rule):
    strength, counts_on_path, links_by = 0, True, "category"

    def links(self, value: str, settings: PricingSettings) -> bool:
        return settings.categories.get(value, {}).get(self.name, getattr(settings, self.name)) is not None

    def slacks(self, limit: float) -> list[Slack]:
        raise NotImplementedError


class CategoryRevenue(CategoryTarget):
    name, words = "category_min_revenue", "its category's least revenue"

    def slacks(self, limit: float) -> list[Slack]:
        return [Slack(revenue=1, baseline_revenue=-limit)]


class CategoryMargin(CategoryTarget):
    name, words = "category_min_margin", "its category's least margin"

    def slacks(self, limit: float) -> list[Slack]:
        return [Slack(profit=1, costed_revenue=-limit)]

    def notes(self, item: PlanningItem) -> Iterator[str]:
        if item.product.unit_cost is None:
            yield f"no unit_cost, so it does not count toward {self.name}"


class CategoryChange(CategoryTarget):
    name, words = "category_max_mean_change", "the limit on its category's average price change"

    def slacks(self, limit: float) -> list[Slack]:
        return [Slack(price_change=way, baseline_revenue=limit) for way in (-1, 1)]
