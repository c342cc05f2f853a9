"""Every pricing rule. Plans, nudges, controls and the check before publishing all ask these same objects."""

from collections.abc import Iterator
from importlib import import_module
from pkgutil import iter_modules

import numpy as np

from edf_spark.pricing.item import PlanningItem
from edf_spark.pricing.rules.rule import Bounds, Rule
from edf_spark.settings.pricing import PricingSettings


def _declared() -> Iterator[Rule]:
    """Each class with a `name` in this folder."""
    for module in iter_modules(__path__, f"{__name__}."):
        for found in vars(import_module(module.name)).values():
            is_own_class = isinstance(found, type) and found.__module__ == module.name
            if is_own_class and issubclass(found, Rule) and "name" in vars(found):
                yield found()


RULES = {rule.name: rule for rule in sorted(_declared(), key=lambda rule: -rule.strength)}


def rules_of(settings: PricingSettings) -> list[Rule]:
    """Those that are set, the strongest first."""
    return [rule for rule in RULES.values() if rule.is_set(settings)]


def bounds_of(item: PlanningItem) -> Iterator[tuple[Rule, Bounds]]:
    return ((rule, bounds) for rule in rules_of(item.settings) if (bounds := rule.bounds(item)))


def later_bounds_of(item: PlanningItem) -> Iterator[tuple[Rule, Bounds]]:
    return ((rule, bounds) for rule in rules_of(item.settings) if (bounds := rule.later_bounds(item)))


def broken_limits(item: PlanningItem, prices: np.ndarray) -> tuple[str, ...]:
    """`prices` are by period, or any that must hold from today on."""
    found = [*bounds_of(item), *(later_bounds_of(item) if len(prices) == len(item.lengths) else ())]
    return tuple(
        dict.fromkeys(rule.name for rule, bounds in found if rule.is_limit and bounds.excess(prices).any())
    )


def may_be_nudged(settings: PricingSettings) -> bool:
    return not any(rule.counts_on_path for rule in rules_of(settings))
