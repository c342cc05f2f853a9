"""Rules that bound one item's price by another's. `links.py` holds plans to them."""

from collections.abc import Iterator, Mapping

from edf_spark.pricing.item import PlanningItem
from edf_spark.pricing.rules.rule import Bounds, Rule
from edf_spark.pricing.sizes import pack_size

_UNLIKE = 5  # times, between two packs' prices for a unit


class SizeFamily(Rule):
    """A larger pack costs no less in all than a smaller one, and no more a unit."""

    name, words, strength, links_by = "size_family", "the order of its pack sizes", 15, "size_family"

    def ratios(
        self, item: PlanningItem, linked: Mapping[str, PlanningItem]
    ) -> Iterator[tuple[PlanningItem, Bounds]]:
        for other, ratio in _larger_by(item, linked):
            if ratio is not None and ratio > 1 and _is_alike(item, other, ratio):
                yield other, Bounds(1.0, ratio)

    def link_notes(self, item: PlanningItem, linked: Mapping[str, PlanningItem]) -> Iterator[str]:
        for other, ratio in _larger_by(item, linked):
            if ratio is None:
                yield "its size_family mixes units, and only like ones are compared"
            elif ratio != 1 and not _is_alike(item, other, ratio):
                yield "a size in its size_family looks wrong beside the prices, so that pair is not compared"

    def notes(self, item: PlanningItem) -> Iterator[str]:
        if item.product.size_family and not pack_size(item.product.size):
            yield "no size, so size_family is not applied"


class Relation(Rule):
    name, words, strength, links_by = "relations", "its relation to another price", 16, "relation_set"

    def ratios(
        self, item: PlanningItem, linked: Mapping[str, PlanningItem]
    ) -> Iterator[tuple[PlanningItem, Bounds]]:
        ratios = item.product.reference_ratios or ()
        for place, reference in enumerate(item.product.reference_ids or ()):
            if reference in linked:
                yield linked[reference], Bounds(*ratios[2 * place : 2 * place + 2])

    def link_notes(self, item: PlanningItem, linked: Mapping[str, PlanningItem]) -> Iterator[str]:
        if set(item.product.reference_ids or ()) - set(linked):
            yield "a reference of its relations has no price here, so that one is not applied"


def _larger_by(
    item: PlanningItem, linked: Mapping[str, PlanningItem]
) -> Iterator[tuple[PlanningItem, float | None]]:
    """Its size over that of each other pack that has one; None where their units differ."""
    own = pack_size(item.product.size)
    for other in linked.values():
        if own and (size := pack_size(other.product.size)):
            yield other, own.amount / size.amount if size.unit == own.unit else None


def _is_alike(item: PlanningItem, other: PlanningItem, sizes: float) -> bool:
    return 1 / _UNLIKE < item.today / other.today / sizes < _UNLIKE
