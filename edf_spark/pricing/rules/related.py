"""Rules that bound one item's price by another's. `links.py` holds plans to them."""

from collections.abc import Iterator, Mapping

from edf_spark.pricing.item import PlanningItem
from edf_spark.pricing.rules.rule import Bounds, Rule
from edf_spark.pricing.sizes import pack_size

_UNLIKE = 5  # times, between two packs' prices for a unit
_LOOKS_WRONG = "a size in its size_family looks wrong beside the prices, so that pair is not compared"


class SizeFamily(Rule):
    """A larger pack costs no less in all than a smaller one, and no more a unit."""

    name, words, strength, links_by = "size_family", "the order of its pack sizes", 15, "size_family"

    def ratios(
        self, item: PlanningItem, linked: Mapping[str, PlanningItem]
    ) -> Iterator[tuple[PlanningItem, Bounds]]:
        own = pack_size(item.product.size)
        for other in linked.values():
            size = pack_size(other.product.size)
            if own and size and size.unit == own.unit and size.amount < own.amount:
                if 1 / _UNLIKE < item.today / own.amount / (other.today / size.amount) < _UNLIKE:
                    yield other, Bounds(1.0, own.amount / size.amount)
                else:
                    for each in (item, other):
                        each.notes.add(_LOOKS_WRONG)
            elif own and size and size.unit != own.unit:
                item.notes.add("its size_family mixes units, and only like ones are compared")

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
            else:
                item.notes.add("a reference of its relations has no price here, so that one is not applied")
