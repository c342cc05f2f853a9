"""Rules on how an item's price may change from one period to the next."""

from collections.abc import Iterator

import numpy as np

from edf_spark.pricing.endings import ANY_ENDING, Endings
from edf_spark.pricing.item import PlanningItem
from edf_spark.pricing.rules.limits import Lock
from edf_spark.pricing.rules.rule import Bounds, Rule


class MarkdownOnly(Rule):
    name, words, strength, counts_on_path = "markdown_only", "the markdown-only rule", 70, True

    def bounds(self, item: PlanningItem) -> Bounds:
        return Bounds(high=item.allowed_changes.published_price)

    def moves(self, item: PlanningItem, prices: np.ndarray) -> np.ndarray:
        return prices <= prices[:, None]


class MaxStep(Rule):
    name, words, strength = "max_step", "the largest step", 60

    def moves(self, item: PlanningItem, prices: np.ndarray) -> np.ndarray:
        return np.abs(prices - prices[:, None]) <= (item.settings.max_step or 0.0) * prices[:, None] + 1e-6


class OneWay(Rule):
    """With no stock or cost to explain a turn, a price only moves away from the published one."""

    name, words, strength = "one_way", "the rule that a price moves one way", 55

    def moves(self, item: PlanningItem, prices: np.ndarray) -> np.ndarray | bool:
        if item.fading is None or np.ptp(item.opportunity_cost):
            return True
        side = np.sign((prices - item.allowed_changes.published_price * item.price_context.scale).round(6))
        return (prices - prices[:, None]) * side[:, None] >= 0


class BookedDeal(Rule):
    """A price that was raised just before would make the cut look deeper than it is."""

    name, words, strength = "booked_deal", "the rule that no price rises ahead of a booked deal", 57

    def later_bounds(self, item: PlanningItem) -> Bounds | None:
        if item.booked is None:
            return None
        return Bounds(high=np.where(item.booked.is_ahead, item.allowed_changes.published_price, np.inf))


class DealDepth(Rule):
    """A cut just before would eat into the deal, and lower the "was" price that it may be announced against."""

    name, words, strength = "deal_depth", "the rule that no price is cut ahead of a booked deal", 22

    def later_bounds(self, item: PlanningItem) -> Bounds | None:
        if item.booked is None or item.is_clearing:
            return None
        return Bounds(low=item.booked.is_ahead * item.allowed_changes.published_price)


class MaxChanges(Rule):
    """Past changes count too, so what is left of it is in the item's `allowed_changes`."""

    name, words, strength, counts_on_path = "max_changes", "the limit on price changes", 50, True


class ChangeBudget(Rule):
    """`budget.py` shares it out, and leaves each item's part in its `allowed_changes`."""

    name, words, strength, counts_on_path = "change_budget", "the budget of changes", 45, True

    @staticmethod
    def open_periods(item: PlanningItem) -> np.ndarray | None:
        periods = item.allowed_changes.open_periods
        return None if periods is None else np.isin(np.arange(len(item.lengths)), periods)


class Accepted(Rule):
    name, words, strength = "review", "the plan that was accepted", 35

    def later_bounds(self, item: PlanningItem) -> Bounds | None:
        if (prices := item.allowed_changes.accepted) is None:
            return None
        free = len(item.lengths) - len(prices)
        return Bounds(np.append(prices, [0.0] * free), np.append(prices, [np.inf] * free))


class PriceEndings(Rule):
    name, words, strength = "price_endings", "the allowed price endings", 40

    @staticmethod
    def of(item: PlanningItem) -> Endings:
        settings, scale = item.settings, item.price_context.scale
        if settings.price_endings:
            return Endings(tuple(round(ending * scale) for ending in settings.price_endings), scale)
        return (
            item.price_context.endings if settings.own_endings and not Lock().is_set(settings) else ANY_ENDING
        )

    def notes(self, item: PlanningItem) -> Iterator[str]:
        if (
            item.settings.own_endings
            and not item.settings.price_endings
            and item.price_context.endings == ANY_ENDING
        ):
            yield "the shop's prices have no usual endings, so own_endings is not applied"
