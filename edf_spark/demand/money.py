"""Past prices in today's money, and beside what the cost was then.

The shop's price index is chained from the changes of its products' regular prices, each product counting once:

    index_t = index_{t-1} + mean of (log price_jt - log price_j,t-1)     over the products on sale on both days

Only a steady rise of it is inflation. A rise that is made once, or that this job made, is a decision.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from edf_spark.demand.cleaning.days import CleanHistory
from edf_spark.demand.cleaning.deals import DEEP_CUT
from edf_spark.demand.priors import YEAR_DAYS
from edf_spark.demand.scales import FEW, FORTNIGHT, MONTH, QUARTER, SAME_PRICE, WAVER

FOLLOWS_COST = (
    "its price moves in most weeks, as if it followed its cost, so only prices near today's count as tested; "
    "give --costs"
)

_STEADY = 0.85  # the share of all half-years that must show a rise


def price_moves(cleaned: CleanHistory) -> np.ndarray:
    """[2, day]: what a product adds to the index's numerator and to its count. A far larger step is a slip."""
    history = cleaned.history
    counts = (history.day < history.priced_since) & (history.day <= history.day[-1] - cleaned.dormant_days)
    steps = np.diff(np.log(cleaned.path.regular), prepend=np.log(cleaned.path.regular[0]))
    return np.array([steps.clip(-2 * DEEP_CUT, 2 * DEEP_CUT), np.ones(len(steps))]) * counts


def price_level(moves: np.ndarray, inflation: float | None) -> np.ndarray:
    """The log level of prices by day, 0 on the last, from sums of `price_moves` or from a stated yearly rate."""
    days = np.arange(moves.shape[1])
    if inflation is not None:
        return np.log1p(inflation) * (days - days[-1]) / YEAR_DAYS
    known = np.flatnonzero(moves[1] >= max(FEW, moves[1].max() / 10))
    index = np.cumsum(moves[0, known] / moves[1, known])
    rises = index[2 * QUARTER :] - index[: -2 * QUARTER]
    if len(rises) < 2 * QUARTER or np.mean(rises > SAME_PRICE) < _STEADY:
        return np.zeros(len(days))
    trend = np.polyval(np.polyfit(known, index, 1), days)
    level = trend + np.interp(days, known, gaussian_filter1d(index - trend[known], QUARTER))
    return level - level[-1]


@dataclass(frozen=True)
class Money:
    """By day, what turns a price of that day into one of today."""

    deflator: np.ndarray  # the same in real terms
    same_markup: np.ndarray  # the same over its cost; the deflator where that is unknown
    has_cost: np.ndarray

    @property
    def real_cost(self) -> np.ndarray:
        """In logs, over today's."""
        return np.log(self.deflator / self.same_markup)

    def comparable(self, cleaned: CleanHistory) -> np.ndarray:
        """The days whose prices say what today's may be.

        A price that never stands still follows something. If that may be a cost that is unknown, only the latest
        that are near today's count.
        """
        price = np.log(cleaned.path.price * self.same_markup)
        is_blind = (cleaned.usable & ~self.has_cost & ~cleaned.history.promoted)[7:]
        # A deal's way back to last month's price is no move.
        has_moved = np.abs(price[7:] - price[:-7]) > WAVER
        has_moved &= np.abs(np.log(cleaned.path.regular[7:] / cleaned.path.regular[:-7])) > 0
        follows = 2 * np.count_nonzero(has_moved & is_blind) > max(is_blind.sum(), MONTH)
        is_near = (np.arange(len(price))[::-1] < FORTNIGHT) & (price < price[-1] + DEEP_CUT / 2)
        return self.has_cost | is_near | (not follows)


def money_of(cleaned: CleanHistory, level: np.ndarray | None) -> Money:
    """`level` is that of `price_level`, over the history's days."""
    day, steps = cleaned.history.day, cleaned.history.costs
    deflator = np.ones(len(day)) if level is None else np.exp(level[-1] - level)
    if steps is None or not (has_cost := day >= steps[0, 0])[-1]:
        return Money(deflator, deflator, np.full(len(day), False))
    cost = steps[np.maximum(np.searchsorted(steps[:, 0], day, side="right") - 1, 0), 1]
    cost = np.where(has_cost, cost, cost * deflator[has_cost.argmax()] / deflator)
    return Money(deflator, cost[-1] / cost, has_cost)
