"""The price a shopper faced each day, as free of the effects of demand as the log allows.

Where several prices are on offer at once (bulk tiers, trade customers), the average price paid falls
whenever a big or favoured order arrives. That looks like a large elasticity and is none.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from edf_spark.demand.history import History, fill_gaps, runs_of

PriceSource = Literal["listed", "paid", "standing"]
PriceMix = Literal["bulk_tiers", "customer_prices"]

_SAME_PRICE = 0.005  # log difference below which two prices are one, rounded
_FAR_APART = 0.3  # no shelf price moves this much within a day, day after day
_MIN_MIXED_DAYS = 3
_MAX_CANDIDATES = 40
_LINES_PER_CHANGE = 3  # evidence that a new standing price needs
_MAX_LINES_A_DAY = 20


@dataclass(frozen=True)
class ShelfPrice:
    price: np.ndarray
    source: PriceSource
    mix: PriceMix | None
    today: float


def shelf_price(history: History) -> ShelfPrice:
    """The listed price where it covers most sales; else the price paid, unless demand itself moves that."""
    sold = history.units > 0
    listed = ~np.isnan(history.listed_price)
    if listed[-1] and 2 * np.count_nonzero(listed & sold) >= np.count_nonzero(sold):
        return ShelfPrice(history.listed_price, "listed", None, float(history.listed_price[-1]))

    mix = price_mix(history)
    if mix:
        paid, today = standing_price(history), None
    else:
        paid, today = history.retail_price, fill_gaps(history.typical_price)[-1]
    price = np.where(listed, history.listed_price, paid)
    today = price[-1] if listed[-1] or today is None else today
    return ShelfPrice(price, "standing" if mix else "paid", mix, float(today))


def price_mix(history: History) -> PriceMix | None:
    """Whether several prices stand side by side, so that who buys decides the average paid."""
    spread = np.log(history.high_price / history.low_price)
    mixed = spread > _SAME_PRICE
    count = np.count_nonzero(mixed)
    # With bulk tiers, weighting by units lowers the day's average, and seldom raises it.
    size_effect = np.log(history.retail_price[mixed] / history.line_price[mixed])
    lower, higher = np.count_nonzero(size_effect < -1e-9), np.count_nonzero(size_effect > 1e-9)
    if lower >= _MIN_MIXED_DAYS and size_effect.mean() < -_SAME_PRICE / 2:
        beyond_chance = size_effect.mean() < -3 * size_effect.std() / np.sqrt(count)
        if lower >= 4 * higher or beyond_chance:
            return "bulk_tiers"

    # A price change within a day also gives two prices, but not the same two again and again.
    pairs = np.log([history.low_price[mixed], history.high_price[mixed]])
    repeats = np.count_nonzero(np.all(np.abs(np.diff(pairs)) < _SAME_PRICE, axis=0))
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
    changes = np.abs(np.diff(price)) > 2 * _SAME_PRICE
    returns = changes[:-1] & (np.abs(price[2:] - price[:-2]) < _SAME_PRICE) & (lines[1:-1] <= 2)
    return bool(returns.sum() >= max(1, 0.1 * changes.sum()))


def standing_price(history: History) -> np.ndarray:
    """A step function that moves only when one price leaves the log and another takes its place."""
    sold = np.flatnonzero(history.units > 0)
    typical, high = np.log(history.typical_price[sold]), np.log(history.high_price[sold])
    evidence = np.minimum(history.typical_lines[sold], _MAX_LINES_A_DAY)
    prices, which = np.unique(history.typical_price[sold], return_inverse=True)
    prices = prices[np.argsort(-np.bincount(which, evidence), kind="stable")[:_MAX_CANDIDATES]]
    logs = np.log(prices)
    seen = (np.abs(typical[:, None] - logs) < _SAME_PRICE) | (np.abs(high[:, None] - logs) < _SAME_PRICE)

    path = _cheapest_path(np.where(seen, 0.0, evidence[:, None]))
    path = _drop_changes_of_mix(path, logs, typical, high)
    standing = np.full(len(history), np.nan)
    standing[sold] = prices[path]
    return fill_gaps(standing)


def _cheapest_path(cost: np.ndarray) -> np.ndarray:
    """Viterbi: the column per row with least total cost, paying for each change of column."""
    total = np.empty_like(cost)
    total[0] = cost[0]
    for row in range(1, len(cost)):
        total[row] = cost[row] + np.minimum(total[row - 1], total[row - 1].min() + _LINES_PER_CHANGE)
    best = total.argmin(axis=1)
    path = best.copy()
    for row in range(len(cost) - 2, -1, -1):
        if total[row, path[row + 1]] <= total[row, best[row]] + _LINES_PER_CHANGE:
            path[row] = path[row + 1]
    return path


def _drop_changes_of_mix(
    path: np.ndarray, logs: np.ndarray, typical: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Merge neighbouring steps where the price of one was still being paid during the other.

    A bulk tier of a raised price can equal the old one, so it takes more to say that of the lower price.
    """
    path = path.copy()
    while True:
        starts = np.flatnonzero(np.diff(path, prepend=-1))
        steps = [slice(start, end) for start, end in zip(starts, [*starts[1:], len(path)], strict=True)]
        for pair in pairwise(steps):
            lower, higher = sorted(pair, key=lambda step: logs[path[step.start]])
            top, bottom = logs[path[higher.start]], logs[path[lower.start]]
            near = max((top - bottom) / 5, _SAME_PRICE)
            top_stayed = (
                np.mean(np.minimum(np.abs(typical[lower] - top), np.abs(high[lower] - top)) < near) > 0.05
            )
            if top_stayed or np.mean(np.abs(typical[higher] - bottom) < _SAME_PRICE) > 0.2:
                longer = max(pair, key=lambda step: step.stop - step.start)
                path[pair[0].start : pair[1].stop] = path[longer.start]
                break
        else:
            return path


def unpriced_days(history: History, shelf: ShelfPrice) -> np.ndarray:
    """Days around a price change that only sales revealed, when the product often sells nothing.

    Nobody knows which price the empty days between two sales had. Leaving out only those would keep the
    sales and lose the zeros, so the sale on either side goes too.
    """
    unknown = np.zeros(len(history), dtype=bool)
    sold = np.flatnonzero(history.units > 0)
    if shelf.source == "listed" or len(sold) > 0.75 * (sold[-1] - sold[0] + 1):
        return unknown
    changed = np.abs(np.diff(np.log(shelf.price[sold]))) > 2 * _SAME_PRICE
    for start, end in zip(*runs_of(changed), strict=True):
        unknown[sold[start] : sold[end] + 1] = True
    unknown &= np.isnan(history.listed_price)
    # A price that differs at nearly every sale leaves nothing to fit; the last price paid stands in.
    return unknown if unknown[sold].mean() <= 0.5 else np.zeros_like(unknown)
