"""The limits that every published price is held to: a lock, a floor, a ceiling and a margin."""

from collections.abc import Iterator
from math import inf
from typing import NamedTuple

import numpy as np

from edf_spark.pricing.product import PriceContext
from edf_spark.settings.pricing import PricingSettings

_ROUNDING = 1e-7


class Limit(NamedTuple):
    rule: str
    low: float = 0.0
    high: float = inf


def limits_of(
    price_context: PriceContext, unit_cost: float | None, rules: PricingSettings
) -> Iterator[Limit]:
    """The strongest first."""
    if rules.locked or rules.locked_price is not None:
        locked = rules.locked_price or price_context.today
        yield Limit("locked_price", locked, locked)
    if rules.min_price is not None:
        yield Limit("min_price", low=rules.min_price)
    if rules.max_price is not None:
        yield Limit("max_price", high=rules.max_price)
    if rules.min_margin is not None and unit_cost is not None:
        yield Limit("min_margin", low=unit_cost / (1 - rules.min_margin) / price_context.paid_share)


def broken_limits(
    prices: np.ndarray, price_context: PriceContext, unit_cost: float | None, rules: PricingSettings
) -> tuple[str, ...]:
    return tuple(
        limit.rule
        for limit in limits_of(price_context, unit_cost, rules)
        if prices.min() < limit.low - _ROUNDING or prices.max() > limit.high + _ROUNDING
    )
