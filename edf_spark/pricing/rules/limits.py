"""Rules that bound an item's price."""

from collections.abc import Iterator
from math import isfinite, isnan

from edf_spark.pricing.item import PlanningItem
from edf_spark.pricing.rules.rule import Bounds, Rule
from edf_spark.settings.pricing import PricingSettings

_MOST_BEYOND = 0.1  # the prices ever charged, that borrowing may go without a `sell_by`


class Lock(Rule):
    name, words, strength = "locked_price", "the price lock", 130
    is_limit = counts_on_path = True

    def is_set(self, settings: PricingSettings) -> bool:
        return settings.locked or settings.locked_price is not None

    def bounds(self, item: PlanningItem) -> Bounds:
        """`locked` keeps what the shop charges, and not a published price that it has yet to apply."""
        price = item.settings.locked_price or item.today
        return Bounds(price, price)


class KeptForTest(Rule):
    """A control keeps its price, and so does an item that is only nudged."""

    name, words, strength, binds_nudges = "price_test", "the price test", 120, False

    def bounds(self, item: PlanningItem) -> Bounds | None:
        return Bounds(item.kept_price, item.kept_price) if item.kept_price else None


class Floor(Rule):
    name, words, strength, is_limit = "min_price", "the price floor", 110, True

    def bounds(self, item: PlanningItem) -> Bounds:
        return Bounds(low=item.settings.min_price or 0.0)


class Ceiling(Rule):
    name, words, strength, is_limit = "max_price", "the price ceiling", 100, True

    def bounds(self, item: PlanningItem) -> Bounds | None:
        return None if item.settings.max_price is None else Bounds(high=item.settings.max_price)


class MinMargin(Rule):
    name, words, strength, is_limit = "min_margin", "the minimum margin", 90, True

    def bounds(self, item: PlanningItem) -> Bounds | None:
        low = float(item.price_at_margin(item.settings.min_margin or 0.0)[0])
        return Bounds(low) if isfinite(low) and item.product.unit_cost is not None else None

    def later_bounds(self, item: PlanningItem) -> Bounds | None:
        low = item.price_at_margin(item.settings.min_margin or 0.0)
        return Bounds(low) if (low > low[0]).any() else None

    def notes(self, item: PlanningItem) -> Iterator[str]:
        if item.product.unit_cost is None:
            yield "no unit_cost, so min_margin is not applied"
        elif self.bounds(item) is None:
            yield "its fees leave less than min_margin at any price, so that is not applied"


class TotalChange(Rule):
    """Past moves count too, so what is left of it is in the item's `total_change`."""

    name, words, strength = "max_total_change", "the cap on its total change", 85

    def bounds(self, item: PlanningItem) -> Bounds | None:
        if item.total_change is None:
            return None
        low, high = item.total_change
        return Bounds(0.0 if item.is_clearing else low, high)


class TestedRange(Rule):
    name, words, strength, binds_nudges = "tested_range", "the range of prices ever charged", 80, False

    def bounds(self, item: PlanningItem) -> Bounds | None:
        tested = _tested(item)
        if item.rule_price:  # no demand is estimated, so only the way there counts
            ends = item.rule_price, item.allowed_changes.published_price
            return Bounds(min(ends), max(ends))
        return tested if _borrowed(item) == tested else None


class BorrowedRange(Rule):
    """In place of the tested range, where similar products allow a wider one."""

    name = "borrowed_range"
    words = "the range that similar products support"
    strength = 79
    binds_nudges = False

    def bounds(self, item: PlanningItem) -> Bounds | None:
        borrowed = _borrowed(item)
        return None if item.rule_price or borrowed == _tested(item) else borrowed


def _tested(item: PlanningItem) -> Bounds:
    seen = item.price_context
    beyond = item.settings.untested_range
    start = item.allowed_changes.published_price
    ends = (start, *item.needed_prices)
    return Bounds(min(seen.lowest * (1 - beyond), *ends), max(seen.highest * (1 + beyond), *ends))


def _borrowed(item: PlanningItem) -> Bounds:
    """Up is counted from its lowest price and down from its highest, so that a new price does not move the limit."""
    seen, tested = item.price_context, _tested(item)
    low = max(seen.highest * (1 - seen.reach), seen.lowest * (1 - _MOST_BEYOND))
    high = min(seen.lowest * (1 + seen.reach), seen.highest * (1 + _MOST_BEYOND))
    if item.settings.sell_by and seen.markdown_depth > 0:
        low = min(low, seen.highest * (1 - seen.markdown_depth))
    return Bounds(min(low, tested.low), max(high, tested.high))


class Fallback(Rule):
    """An item with no usable model steps toward its `rule_price`."""

    name, words, strength = "fallback", "its fallback price", 25

    def bounds(self, item: PlanningItem) -> Bounds | None:
        return Bounds(item.rule_price, item.rule_price) if item.rule_price else None


class CompetitorGap(Rule):
    name, words, strength = "max_competitor_gap", "the largest gap to the cheapest competitor", 30

    def bounds(self, item: PlanningItem) -> Bounds | None:
        high = item.price_context.competitor * (1 + (item.settings.max_competitor_gap or 0.0))
        return None if isnan(high) else Bounds(high=high)

    def notes(self, item: PlanningItem) -> Iterator[str]:
        if isnan(item.price_context.competitor):
            yield "no competitor price, so max_competitor_gap is not applied"
