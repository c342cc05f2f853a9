"""The guard: checks that need no demand model, as pure functions of prices, sales and sums.

Changes of price and of cost are in logs. Days are numbers, as in `demand/history.py`.
"""

from math import log, log1p, sqrt
from typing import NamedTuple

import numpy as np

WINDOW_DAYS = 182
WEEKS = WINDOW_DAYS // 7 + 1  # from which a rise is counted: now, and each one back
SPARE = 0.995  # of the shop's cap, for prices that are planned again within their ceilings
FAR = 3  # times, either way: how far a forecast may be from recent sales, and an input from its last value

_NIGHT = 0.5  # days: it is past, but counts with the moves of the next day
_FEW_UNITS = 5
_MOST_RESPONSE = 2  # times what the stated elasticity gives
_NOTABLE_RESPONSE = 0.2
_THIN_PROFIT = 0.2  # of revenue: a thinner profit can double without meaning much


class Ledger(NamedTuple):
    """By day, what plans did to a product's price and what happened to its cost. Days to come are planned."""

    days: np.ndarray
    moves: np.ndarray
    costs: np.ndarray

    def between(self, first: float, end: float) -> "Ledger":
        return Ledger(*np.array(self)[:, (self.days >= first) & (self.days < end)])

    def plus(
        self, days: np.ndarray | float, moves: np.ndarray | float, costs: np.ndarray | float
    ) -> "Ledger":
        rows = np.hstack([self, np.reshape(np.broadcast_arrays(days, moves, costs), (3, -1))])
        return Ledger(*rows[:, rows[1:].any(axis=0)])

    def taking_back(self, first_day: int, tomorrow: int) -> "Ledger":
        """The cuts since that day count as made overnight, so that undoing them is no rise."""
        is_undone = (self.days >= first_day) & (self.moves < 0)
        return self._replace(days=np.where(is_undone, tomorrow - _NIGHT, self.days))

    def after_change_by_hand(self, change: float) -> "Ledger":
        """The shop's own change undoes our moves the other way, and answers costs that went the same way."""

        def left(values: np.ndarray, taken: float) -> np.ndarray:
            return values * np.clip(1 - taken / values.sum(), 0, 1) if values.sum() else values

        return Ledger(self.days, left(self.moves, -change), left(self.costs, change))


def _since(past: Ledger, ago: np.ndarray, tomorrow: int, inflation: float) -> tuple[np.ndarray, ...]:
    """From so many days ago: what plans moved, and the rise and the cut that costs and inflation explain.

    A change of cost from before then counts too, as far as the price had not followed it.
    """
    is_before = past.days < tomorrow - _NIGHT - ago[:, None]
    moved_before, cost_before = is_before @ past.moves, is_before @ past.costs
    cost = past.costs.sum() - cost_before
    rise, cut = (
        way * cost + np.maximum(way * cost_before - np.maximum(way * moved_before, 0), 0) for way in (1, -1)
    )
    return past.moves.sum() - moved_before, np.maximum(rise, log1p(inflation) * ago / 365), cut


def total_change_room(
    past: Ledger, tomorrow: int, cap: float, inflation: float, coming_costs: np.ndarray
) -> tuple[float, float]:
    """The least and most factor on the price that keep it within `cap` of every price of the window."""
    moved, rise, cut = _since(past, np.append(tomorrow - past.days, 0), tomorrow, inflation)
    up = log1p(cap) + np.maximum(rise + coming_costs.max(initial=0), 0) - moved
    down = -log1p(-cap) + np.maximum(cut - coming_costs.min(initial=0), 0) + moved
    return float(np.exp(-max(down.min(), 0))), float(np.exp(max(up.min(), 0)))


def explained_rises(past: Ledger, tomorrow: int, coming_costs: np.ndarray) -> np.ndarray:
    """By period, the rise from today's price that only passes on the costs up to then."""
    _, rise, _ = _since(past, np.zeros(1), tomorrow, 0.0)
    return np.maximum(rise[0] + np.maximum.accumulate(coming_costs).clip(min=0), 0.0)


def without_swings(prices: np.ndarray, cap: float) -> np.ndarray:
    """A path on which a step that would end more than `cap` from one of its own earlier prices is left out."""
    kept = prices.tolist()
    for period in range(1, len(kept)):
        low, high = max(kept[:period]) * (1 - cap), min(kept[:period]) * (1 + cap)
        if not low - 1e-9 <= kept[period] <= high + 1e-9:
            kept[period] = kept[period - 1]
    return np.array(kept)


def since_each_week(past: Ledger, tomorrow: int, inflation: float) -> np.ndarray:
    """[3, week]: what plans have moved since each week of the window, and the rise and the cut that are explained."""
    return np.array(_since(past, 7 * np.arange(WEEKS), tomorrow, inflation))


def unexplained(moved: np.ndarray, rise: np.ndarray, cut: np.ndarray, coming_costs: np.ndarray) -> np.ndarray:
    """The part of a move that costs and inflation do not explain, as a fraction of the price."""
    return np.expm1(
        moved - moved.clip(-np.maximum(cut - coming_costs, 0), np.maximum(rise + coming_costs, 0))
    )


def is_far_from_sales(forecast: float, least_sold: float, most_sold: float) -> bool:
    """All three are units over the same number of days. Small counts differ by chance."""
    low, high = least_sold - 3 * sqrt(least_sold), most_sold + 3 * sqrt(most_sold) + _FEW_UNITS
    return forecast * FAR < low - _FEW_UNITS or forecast > FAR * high


def is_overclaimed(price_ratio: float, units_ratio: float, elasticity: float) -> bool:
    """Whether a cut is to win far more units than the elasticity gives, or a rise to lose far fewer."""
    stated, claimed = elasticity * log(price_ratio), log(max(units_ratio, 1e-9))
    bound = stated * (_MOST_RESPONSE if price_ratio < 1 else 1 / _MOST_RESPONSE)
    return claimed > max(bound, stated + _NOTABLE_RESPONSE)


def share_of_profit(change: float, profit: float, revenue: float) -> float:
    whole = max(profit, _THIN_PROFIT * revenue)
    return change / whole if whole > 0 else 0.0
