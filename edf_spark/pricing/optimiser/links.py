"""The bounds that rules put on one item's price by the prices of others."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, floor, inf

import numpy as np

from edf_spark.pricing.item import Item, PlanningItem, Prices
from edf_spark.pricing.ladder import price_range
from edf_spark.pricing.periods import stretched
from edf_spark.pricing.rules import RULES
from edf_spark.pricing.rules.changes import MaxStep, PriceEndings
from edf_spark.pricing.rules.rule import Bounds, Rule

_LONGEST_CHAIN = 3  # of relations, that mending one may push beyond their tested ranges


@dataclass(frozen=True, eq=False)
class Link:
    """`ratio` bounds the item's price over the other's. The other has the same link, turned round."""

    rule: str
    item: PlanningItem
    other: PlanningItem
    ratio: Bounds

    def bounds(self, prices: Prices) -> Bounds:
        other = stretched(prices[self.other], len(self.item.lengths))
        return Bounds(self.ratio.low * other, self.ratio.high * other)

    def excess(self, prices: Prices) -> np.ndarray:
        """By period, as a share of the item's price."""
        own = prices[self.item]
        return self.bounds(prices).excess(own) / own

    @cached_property
    def is_broken_today(self) -> bool:
        return bool(self.excess({item: item.todays_prices for item in (self.item, self.other)}).any())


class Links:
    """Each item's links. The other item need not be priced."""

    def __init__(self, items: list[PlanningItem]) -> None:
        self._of: dict[PlanningItem, list[Link]] = defaultdict(list)
        self.notes: dict[PlanningItem, set[str]] = defaultdict(set)
        for rule in (rule for rule in RULES.values() if type(rule).ratios is not Rule.ratios):
            for item, linked in _linked_by(rule, items):
                self.notes[item].update(rule.link_notes(item, linked))
                for other, (low, high) in rule.ratios(item, linked):
                    if other is not item:
                        back = Bounds(1 / high, 1 / low if low else inf)
                        self._of[item].append(Link(rule.name, item, other, Bounds(low, high)))
                        self._of[other].append(Link(rule.name, other, item, back))

    @property
    def items(self) -> list[PlanningItem]:
        """Those that have a link."""
        return list(self._of)

    def __bool__(self) -> bool:
        return bool(self._of)

    def of(self, *items: PlanningItem) -> list[Link]:
        return [link for item in items for link in self._of.get(item, ())]

    def across(self, items: list[PlanningItem]) -> list[Link]:
        """From items that share one price, to others."""
        return [link for link in self.of(*items) if link.other not in items]

    def room_to_nudge(self, items: list[PlanningItem], prices: Prices) -> Bounds:
        """Factors on their planned prices that keep every link, even if the other item moves as far toward them."""
        low, high = 0.0, inf
        for link in self.across(items):
            bounds, own = link.bounds(prices), prices[link.item]
            low, high = max(low, (bounds.low / own).max()), min(high, (bounds.high / own).min())
        return Bounds(min(low, 1.0) ** 0.5, max(high, 1.0) ** 0.5)


def with_room(items: list[Item]) -> list[Item]:
    """For their ladders: the prices at which their links bind, and those that mending one needs."""
    links = Links([*items])
    reach = {item: _reach(item) for item in links.items}
    least, most = ({item: ends[side] for item, ends in reach.items()} for side in (0, 1))
    left: dict[PlanningItem, Bounds] = {}  # by the others, however they move
    for _ in range(_LONGEST_CHAIN):
        for item in (item for item in links.items if item.priced):
            left[item] = _tightest(links.of(item), least, most)
            least[item], most[item] = max(least[item], left[item].low), min(most[item], left[item].high)
    standing = {item: item.allowed_changes.published_price for item in links.items}

    def bounded(item: Item, bounds: Bounds) -> Item:
        allowed, today = item.allowed_changes, np.array(standing[item])
        is_worse = allowed.accepted is not None and bounds.excess(allowed.accepted).max() > bounds.excess(
            today
        )
        return replace(
            item,
            related_bounds=(bounds, _tightest(links.of(item), standing, standing)),
            needed_prices=tuple(_needed(item, bounds, reach[item])),
            allowed_changes=replace(allowed, accepted=None) if is_worse else allowed,
        )

    return [bounded(item, left[item]) if item in left else item for item in items]


def _linked_by(
    rule: Rule, items: list[PlanningItem]
) -> Iterator[tuple[PlanningItem, dict[str, PlanningItem]]]:
    sharing: dict[str, dict[str, PlanningItem]] = defaultdict(dict)
    for item in items:
        if (value := getattr(item.product, rule.links_by or "")) and rule.links(value, item.settings):
            sharing[value][item.product.product_id] = item
    for linked in sharing.values():
        yield from ((item, linked) for item in linked.values() if rule.is_set(item.settings))


def _reach(item: PlanningItem) -> Bounds:
    allowed = item.allowed_changes
    if not item.priced or allowed.wait >= len(item.lengths):
        return Bounds(allowed.published_price, allowed.published_price)
    span = price_range(item, lambda rule: rule.strength > MaxStep.strength)
    return Bounds(span.low / item.price_context.scale, span.high / item.price_context.scale)


def _tightest(
    links: list[Link], least: Mapping[PlanningItem, float], most: Mapping[PlanningItem, float]
) -> Bounds:
    return Bounds(
        max(link.ratio.low * least[link.other] for link in links),
        min(link.ratio.high * most[link.other] for link in links),
    )


def _needed(item: PlanningItem, bounds: Bounds, reach: Bounds) -> Iterator[float]:
    """The nearest prices with an allowed ending, where the bounds lie beyond its reach."""
    scale, endings = item.price_context.scale, PriceEndings.of(item)
    if bounds.low > reach.high:
        yield float(endings.around(np.array([ceil(bounds.low * scale - 1e-6)]))[1][0]) / scale
    if bounds.high < reach.low:
        yield max(float(endings.around(np.array([floor(bounds.high * scale + 1e-6)]))[0][0]), 1) / scale
