"""Take a test's nudges out of a history, so that they pass for neither deals nor lasting changes."""

from dataclasses import dataclass, replace

import numpy as np

from edf_spark.demand.history import History
from edf_spark.demand.scales import SAME_PRICE

_PRICES = ("retail_price", "listed_price", "line_price", "typical_price", "low_price", "high_price")


@dataclass(frozen=True)
class Nudges:
    """By day, in logs: the price over the planned one, and the part of that which a coin decided."""

    offset: np.ndarray
    chance: np.ndarray


def charged(history: History, published: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By day: whether any price is known, and whether the `published` one was listed, or else paid."""
    paid = np.array([history.typical_price, history.high_price, history.low_price])
    known = np.where(np.isnan(history.listed_price), paid, history.listed_price)
    return ~np.isnan(known[0]), (np.abs(known - published) < SAME_PRICE * published).any(axis=0)


def without_nudges(history: History) -> tuple[History, Nudges]:
    """A nudge counts on the days it was charged, even a period late. A day with no price goes with its period."""
    if history.nudges is None:
        return history, Nudges(*np.zeros((2, len(history))))
    starts, planned, price, other = np.vstack([[-1, 0, 0, 0], history.nudges]).T
    period = np.searchsorted(starts, history.day, side="right") - 1
    seen, matches = charged(history, price[period])
    is_late = ~matches & charged(history, price[np.maximum(period - 1, 0)])[1]
    period, matches = period - is_late, matches | is_late
    is_nudged = (price > 0)[period]
    votes = np.bincount(period, np.where(matches, 1, -1) * (seen & is_nudged), len(starts))
    # Leaving out the periods that sold nothing would keep the sales and lose the zeros.
    applied = is_nudged & np.where(seen, matches, np.where(votes == 0, votes.sum() > 0, votes > 0)[period])
    offset, chance = (
        np.log(np.divide(price, base, out=np.ones_like(price), where=price > 0))[period] * applied
        for base in (planned, other)
    )
    factor = np.exp(-offset)
    points = history.store_points
    if points is not None:
        points, day = points.copy(), np.clip(points[:, 0] - history.day[0], 0, len(history) - 1).astype(int)
        points[:, 2] = (points[:, 2] * factor[day]).round(6)
    prices = {name: (getattr(history, name) * factor).round(6) for name in _PRICES}
    return replace(history, store_points=points, **prices), Nudges(offset, chance / 2)
