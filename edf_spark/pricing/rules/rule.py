"""What a pricing rule is. A rule overrides only the parts that it has a say in."""

from collections.abc import Iterator, Mapping
from math import inf
from typing import Any, NamedTuple

import numpy as np

from edf_spark.pricing.item import PlanningItem
from edf_spark.settings.pricing import PricingSettings

_ROUNDING = 1e-7


class Bounds(NamedTuple):
    """The lowest and the highest price allowed. Each is a number, or an array by period."""

    low: Any = 0.0
    high: Any = inf

    def excess(self, prices: np.ndarray) -> np.ndarray:
        """How far outside each price is."""
        beyond = np.maximum(prices - self.high, self.low - prices)
        return np.where(beyond > _ROUNDING, beyond, 0.0)


class Rule:
    name: str  # as `binding` and `gave_way` have it; usually that of its setting
    words: str  # as an explanation has it
    # Where rules conflict, the weaker gives way. One weaker than `MaxStep` is met step by step.
    strength: int
    is_limit = False  # whether every price is checked against its bounds just before publishing
    binds_nudges = True  # whether a nudge stays within its bounds
    counts_on_path = False  # whether it needs the whole plan followed, so that its item is not nudged
    links_by: str | None = None  # a column of `Product`: items that share its value are planned together

    def is_set(self, settings: PricingSettings) -> bool:
        return (value := getattr(settings, self.name, True)) is not None and value is not False

    def links(self, value: str, settings: PricingSettings) -> bool:
        """Whether it ties together the items with this value of `links_by`, which is "" for none."""
        is_used = self.is_set(settings) or any(
            self.name in rules for rules in (*settings.categories.values(), *settings.products.values())
        )
        return bool(value) and is_used

    def bounds(self, item: PlanningItem) -> Bounds | None:
        """On the item's price in every period. This and the next five are asked only where the rule `is_set`."""
        return None

    def later_bounds(self, item: PlanningItem) -> Bounds | None:
        """By period, where they differ between periods. These are met step by step."""
        return None

    def ratios(
        self, item: PlanningItem, linked: Mapping[str, PlanningItem]
    ) -> Iterator[tuple[PlanningItem, Bounds]]:
        """Bounds on its price over that of another of the `linked` items, which are by id. They bind both."""
        yield from ()

    def link_notes(self, item: PlanningItem, linked: Mapping[str, PlanningItem]) -> Iterator[str]:
        """Why `ratios` leaves out a bound that the user would expect."""
        yield from ()

    def moves(self, item: PlanningItem, prices: np.ndarray) -> np.ndarray | bool:
        """[from, to]: the changes that it allows between these prices, which are in minor units such as cents."""
        return True

    def notes(self, item: PlanningItem) -> Iterator[str]:
        """Why it is not applied as the user would expect."""
        yield from ()
