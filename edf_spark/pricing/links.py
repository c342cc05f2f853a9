"""The bounds that rules put on one item's price by the prices of others."""

from collections import defaultdict

from edf_spark.pricing.item import PlanningItem
from edf_spark.pricing.rules import RULES
from edf_spark.pricing.rules.rule import Bounds, Rule


class Links:
    """For each item, the rules that look at other items, and those others. They need not be priced."""

    def __init__(self, items: list[PlanningItem]) -> None:
        self._linked: dict[PlanningItem, list[tuple[Rule, list[PlanningItem]]]] = {}
        for rule in (rule for rule in RULES.values() if type(rule).bounds_beside is not Rule.bounds_beside):
            sharing = defaultdict(list)
            for item in items:
                if rule.links(value := getattr(item.product, rule.links_by or "") or "", item.settings):
                    sharing[value].append(item)
                    self._linked.setdefault(item, []).extend(
                        [(rule, sharing[value])] * rule.is_set(item.settings)
                    )

    def __bool__(self) -> bool:
        return bool(self._linked)

    def bound_by(self, changed: list[PlanningItem]) -> set[PlanningItem]:
        """The items whose bounds may have moved with the prices of these."""
        return {other for item in changed for _, linked in self._linked.get(item, ()) for other in linked}

    def bounds_on(self, items: list[PlanningItem]) -> list[tuple[str, Bounds]]:
        """On items that share one price, by rule."""
        return [
            (rule.name, bounds)
            for item in items
            for rule, linked in self._linked.get(item, ())
            if (bounds := rule.bounds_beside(item, [other for other in linked if other not in items]))
        ]
