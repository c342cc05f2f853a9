"""Whether several prices are paid side by side, so that who buys decides the average."""

from typing import Literal

import numpy as np

from edf_spark.demand.history import History
from edf_spark.demand.scales import SAME_PRICE, SIGMAS

PriceMix = Literal["bulk_tiers", "customer_prices"]
_FAR_APART = 0.3  # no shelf price moves this much within a day, day after day
_MIN_MIXED_DAYS = 3


def price_mix(history: History) -> PriceMix | None:
    spread = np.log(history.high_price / history.low_price)
    mixed = spread > SAME_PRICE
    count = np.count_nonzero(mixed)
    # With bulk tiers, weighting by units lowers the day's average, and seldom raises it.
    size_effect = np.log(history.retail_price[mixed] / history.line_price[mixed])
    lower, higher = np.count_nonzero(size_effect < -1e-9), np.count_nonzero(size_effect > 1e-9)
    if lower >= _MIN_MIXED_DAYS and size_effect.mean() < -SAME_PRICE / 2:
        beyond_chance = size_effect.mean() < -SIGMAS * size_effect.std() / np.sqrt(count)
        if lower >= 4 * higher or beyond_chance:
            return "bulk_tiers"

    # A price change within a day also gives two prices, but not the same two again and again, nor every day.
    pairs = np.log([history.low_price[mixed], history.high_price[mixed]])
    repeats = np.count_nonzero(np.all(np.abs(np.diff(pairs)) < SAME_PRICE, axis=0))
    several = np.count_nonzero(history.lines > 1)
    common = count >= max(_MIN_MIXED_DAYS, 0.1 * several)
    far_apart = count >= max(_MIN_MIXED_DAYS, several / 3) and np.median(spread[mixed]) > _FAR_APART
    if (common and repeats >= count / 2) or far_apart or _flickers(history):
        return "bulk_tiers" if lower > 2 * higher else "customer_prices"
    return None


def _flickers(history: History) -> bool:
    """Whether the price often leaves for a sale or two and comes straight back, as no shelf price does."""
    if history.lines.max() <= 1:  # daily totals: a day's line is not one order
        return False
    sold = history.units > 0
    price, lines = np.log(history.typical_price[sold]), history.lines[sold]
    changes = np.abs(np.diff(price)) > 2 * SAME_PRICE
    returns = changes[:-1] & (np.abs(price[2:] - price[:-2]) < SAME_PRICE) & (lines[1:-1] <= 2)
    return bool(returns.sum() >= max(1, 0.1 * changes.sum()))
