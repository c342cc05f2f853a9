"""Correct how much of its lost sales each item sends to its group, by what the merchant's own margins say of that.

One index cannot know who takes sales from whom, and an optimiser moves furthest where that error is largest. But a
merchant has had years to find out. At an item's usual price p, the slope of its group's profit in log price is

    g = (dv/dlog p + e v) / p + t,        t = -e c / p

per unit of its revenue, where v is what its unit earns, e its elasticity, and c what the group loses for each unit
that it gains. t has a standard error s = `MODEL_ERROR` t. Where a group's slopes are no larger than that, its usual
prices are about right and the slopes are errors. So each keeps the share

    V / (V + s^2),        V = the group's mean of g^2 - s^2

and t makes up the difference. The group's mean slope is treated so first, with two thirds of that
error, and then each item's distance from it.
Where prices are far from the best, V is large and little changes.
"""

import numpy as np

from edf_spark.demand.priors import MODEL_ERROR
from edf_spark.pricing.item import PlanningItem

_MOST_CORRECTION = 0.5
_LEAST_ITEMS = 3
_LEAST_REAL = 0.2  # V over s^2: no merchant is quite right


def diversions(costs_to_group: dict[PlanningItem, float]) -> dict[PlanningItem, float]:
    """Of one group's items, at today's prices. Prices that are meant for revenue or to clear stock say nothing."""
    items = [
        item
        for item, cost in costs_to_group.items()
        if item.counts_profit and item.price_context.usual > 0 and cost > 0 and item.curve.own < 0
        if not (item.settings.sell_by or item.settings.min_sell_through or item.booked)
    ]
    if len(items) < _LEAST_ITEMS:
        return {}
    weights = np.array([item.weight for item in items])
    usual, today = weights @ [
        [item.value(at)[0] / item.today for at in (item.price_context.usual, item.today)] for item in items
    ]
    at_usual = np.clip(usual / today, 0.5, 2) if today > 0 else 1.0  # what the others would then lose
    slope, transfer = np.array([_slopes(item, costs_to_group[item] * at_usual) for item in items]).T
    common, usual = (np.average(values, weights=weights) for values in (slope, transfer))
    errors = _errors(slope - common, MODEL_ERROR * transfer) + _errors(
        np.array([common]), 2 / 3 * MODEL_ERROR * usual
    )
    errors = (errors / transfer).clip(-_MOST_CORRECTION, _MOST_CORRECTION)
    return dict(zip(items, (1 - errors).tolist(), strict=True))


def _errors(slopes: np.ndarray, standard_error: np.ndarray) -> np.ndarray:
    noise = np.square(standard_error)
    return slopes * noise / (max(np.mean(slopes**2 - noise), noise.mean() * _LEAST_REAL) + noise)


def _slopes(item: PlanningItem, cost_to_group: float) -> tuple[float, float]:
    """g and t, at today's cost."""
    price, elasticity = item.price_context.usual, item.curve.own
    earns, fixed = (float(item.value(at)[0]) for at in (price, 0.0))
    transfer = -elasticity * cost_to_group / price
    return (earns - fixed + elasticity * earns) / price + transfer, transfer
