"""The price on offer behind a till log of coupons, loyalty prices, tiers and stores: a hidden Markov model.

The offer is one of the prices paid, and seldom changes. While offer k holds, a line pays price j with chance P[k, j]:

    cost of a path = -sum over lines of log P[offer that day, price paid] + a penalty for each change of offer

The cheapest path and P are found in turn. So the model learns that a coupon's price turns up beside its offer all the
time, and that a deal's price does not. Each line counts once, whatever its size.
"""

import numpy as np

from edf_spark.demand.history import fill_gaps
from edf_spark.demand.scales import FEW, SAME_PRICE
from edf_spark.runtime.compiled import compiled

_MOST_PRICES = 150
_MOST_LINES = 6  # a day's lines share its crowd, so more say no more
_CHANGE_PENALTY = 4.0
_AT_THE_OFFER = 0.6  # before learning, this share of a `FEW` lines pays the offer
_ROUNDS = 6
_USUAL_SHARE, _GONE_SHARE = 0.08, 0.03


def offered_price(day: np.ndarray, price: np.ndarray, lines: np.ndarray, days: int) -> np.ndarray:
    """For each of `days`, from the `lines` that paid each `price` on each `day`."""
    selling, row = np.unique(day, return_inverse=True)
    weight = lines * np.minimum(_MOST_LINES / np.bincount(row, lines), 1)[row]
    kind, levels = _kinds(np.log(price), weight)
    size = len(levels) + 1  # the last holds the prices that are too rare to be offers
    counts = np.bincount(row * size + kind, weight, len(selling) * size).reshape(-1, size)
    prior = (
        _AT_THE_OFFER * np.eye(size - 1, size)
        + (1 - _AT_THE_OFFER) * (counts.sum(axis=0) + 1e-9) / counts.sum()
    )
    seen, barred, path = np.zeros_like(prior), np.zeros(size - 1, dtype=bool), np.array([])
    for _ in range(_ROUNDS):
        chances = (seen + FEW * prior) / (seen.sum(axis=1, keepdims=True) + FEW)
        before, path = path, cheapest_path(-counts @ np.log(chances).T + 1e9 * barred, _CHANGE_PENALTY)
        if np.array_equal(before, path):
            break
        seen = np.eye(size - 1)[path].T @ counts
        barred |= _mere_discounts(path, seen, levels)
    offer = np.full(days, np.nan)
    offer[selling] = _prices_of(path, row, kind, price, levels)
    return fill_gaps(offer)


def _kinds(logs: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Prices that differ only by rounding are one kind. Returns each one's kind, and the kinds' log prices.

    A weighed line's price is its rounded amount over its rounded weight, so it is rounded twice.
    """
    values, which = np.unique(logs, return_inverse=True)
    total = np.append(0, np.cumsum(np.bincount(which, weight)))
    low, high = np.searchsorted(values, [values - 2 * SAME_PRICE, values + 2 * SAME_PRICE])
    near_low, near_high = np.searchsorted(values, [values - SAME_PRICE / 2, values + SAME_PRICE / 2])
    kinds, levels = np.full(len(values), -1), list[float]()
    for index in np.argsort(total[near_low] - total[near_high], kind="stable"):
        if kinds[index] < 0 and len(levels) < _MOST_PRICES:
            near = kinds[low[index] : high[index]]
            near[near < 0] = len(levels)
            levels.append(values[index])
    return np.where(kinds < 0, len(levels), kinds)[which], np.array(levels)


@compiled("i8[::1](f8[:, ::1], f8)")
def cheapest_path(cost: np.ndarray, change_penalty: float) -> np.ndarray:
    """Viterbi: the column for each row."""
    total, path = cost.copy(), np.zeros(len(cost), np.int64)
    for row in range(len(cost)):
        if row:
            total[row] += np.minimum(total[row - 1], total[row - 1, path[row - 1]] + change_penalty)
        path[row] = total[row].argmin()
    for row in range(len(cost) - 2, -1, -1):
        if total[row, path[row + 1]] <= total[row, path[row]] + change_penalty:
            path[row] = path[row + 1]
    return path


def _mere_discounts(path: np.ndarray, seen: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Offers whose price is usual beside a higher neighbour, which never plainly left: only the crowd changed."""
    changes = np.flatnonzero(np.diff(path))
    first, second = path[changes], path[changes + 1]
    low, high = np.where(levels[first] < levels[second], [first, second], [second, first])
    lines = seen.sum(axis=1)
    is_mix = (seen[high, low] >= _USUAL_SHARE * lines[high]) & (
        seen[low, high] + 1 > _GONE_SHARE * lines[low]
    )
    # Of such a pair, the one that held for fewer lines is the other's mix.
    return np.isin(np.arange(len(levels)), np.where(lines[low] < lines[high], low, high)[is_mix])


def _prices_of(
    path: np.ndarray, row: np.ndarray, kind: np.ndarray, price: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """For each stretch of one offer, the median of the prices of its kind that were then paid."""
    stretch = np.cumsum(np.diff(path, prepend=path[0]) != 0)
    own = kind == path[row]
    order = np.lexsort((price[own], stretch[row[own]]))
    count = np.bincount(stretch[row[own]], minlength=stretch[-1] + 1)
    medians = np.append(price[own][order], np.nan)[count.cumsum() - count + count // 2]
    return np.where(count[stretch] > 0, medians[stretch], np.exp(levels[path]).round(6))
