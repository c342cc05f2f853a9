"""The best path when sales are uncertain, or several products share a price.

A lucky week cannot sell more than the shelf holds. With X the demand up to a period, lognormal with mean m and
variance basket m + relative_variance m^2, and S the supply by then, the units lost are

    E max(X - S, 0) = m N(d) - S N(d - s),    s^2 = log(1 + variance / m^2),  d = log(m / S) / s + s / 2

That does not add up period by period, so there is no exact recursion. Dynamic programming under a few shadow prices
gives a start, and a local search improves it.
"""

from copy import copy
from dataclasses import dataclass
from math import erfc, log, sqrt
from typing import NamedTuple

import numpy as np

from edf_spark.pricing.optimiser.exact_search import as_arguments, best_path, best_paths
from edf_spark.pricing.optimiser.problem import Ladder
from edf_spark.pricing.periods import stretched
from edf_spark.runtime.compiled import compiled

_NEGLIGIBLE = 1e-4  # of the value; stock that costs less than this does not bind
_SHORT_UNIT = 1000.0  # so that missing a target outweighs any gain
_SHADOWS = (0.15, 0.3, 0.45, 0.6, 0.8, -0.15, -0.4, -1.0, -3.0, -100.0)  # of the largest value of a unit


@compiled("void(f8[::1], f8[::1], f8, f8[::1], f8[::1])")
def _sell(
    demand: np.ndarray, supply: np.ndarray, basket: float, relative_variance: np.ndarray, sales: np.ndarray
) -> None:
    wanted = lost = sold = 0.0
    for period in range(len(demand)):
        wanted += demand[period]
        short = max(wanted - supply[period], 0.0)
        variance = basket * wanted + relative_variance[period] * wanted**2
        if variance > 0 and 0 < supply[period] < wanted + 12 * sqrt(variance):
            spread = sqrt(log(1 + variance / wanted**2))
            d = log(wanted / supply[period]) / spread + spread / 2
            short = (wanted * erfc(-d / sqrt(2)) - supply[period] * erfc((spread - d) / sqrt(2))) / 2
        short = min(max(short, lost), lost + demand[period])
        # Exactly nothing from an empty shelf, or rounding would choose between its prices.
        sales[period] = max(min(demand[period] - (short - lost), supply[period] - sold), 0.0)
        lost, sold = short, sold + sales[period]


@compiled("f8[:, :, ::1](f8[:, :, ::1], f8[:, ::1], f8[::1], f8[:, ::1])")
def _sell_each(
    demand: np.ndarray, supply: np.ndarray, basket: np.ndarray, relative_variance: np.ndarray
) -> np.ndarray:
    sales = demand.copy()
    for item in range(len(demand)):
        if supply[item, 0] < np.inf:
            for row in range(demand.shape[1]):
                _sell(
                    demand[item, row], supply[item], basket[item], relative_variance[item], sales[item, row]
                )
    return sales


@compiled("f8[:, :, ::1](f8[:, ::1], f8[:, :, ::1], f8[:, ::1], f8[::1], f8[:, ::1], i8)")
def _value_slopes(
    demand: np.ndarray,
    unit_values: np.ndarray,
    supply: np.ndarray,
    basket: np.ndarray,
    relative_variance: np.ndarray,
    periods: int,
) -> np.ndarray:
    slopes, step = np.zeros((len(demand), unit_values.shape[1], periods)), 1e-3
    sales, more = np.empty(demand.shape[1]), np.empty(demand.shape[1])
    for item in range(len(demand)):
        end = demand.shape[1]
        while end and demand[item, end - 1] == 0:  # one long horizon must not slow the others
            end -= 1
        wanted = demand[item, :end].copy()
        _sell(wanted, supply[item], basket[item], relative_variance[item], sales)
        for period in range(min(periods, end)):
            wanted[period] *= 1 + step
            _sell(wanted, supply[item], basket[item], relative_variance[item], more)
            wanted[period] = demand[item, period]
            for kind in range(unit_values.shape[1]):
                for then in range(period, end):
                    slopes[item, kind, period] += (
                        unit_values[item, kind, then] * (more[then] - sales[then]) / step
                    )
    return slopes


@dataclass(frozen=True)
class Shelf:
    """The units received by each period (infinite for no limit), how many must sell, and how uncertain demand is."""

    supply: np.ndarray
    target: float
    basket: float
    relative_variance: np.ndarray

    def sales(self, demand: np.ndarray, *, uncertain: bool = True) -> np.ndarray:
        """Expected units by period, the last axis. Not `uncertain`, only the luck of who turns up is unknown."""
        if self.supply[0] == np.inf:
            return demand
        rows = np.ascontiguousarray(demand).reshape(1, -1, len(self.supply))
        noise = np.array([self.basket], float), self.relative_variance[None] * uncertain
        return _sell_each(rows, self.supply[None], *noise).reshape(demand.shape)


class Shelves(NamedTuple):
    """The fields of `Shelf`, with the item as their first axis."""

    supply: np.ndarray
    target: np.ndarray
    basket: np.ndarray
    relative_variance: np.ndarray

    @staticmethod
    def of(shelves: list[Shelf], periods: int) -> "Shelves":
        """One with fewer periods stays as it ended."""
        return Shelves(
            np.array([stretched(shelf.supply, periods) for shelf in shelves], float),
            np.array([shelf.target for shelf in shelves], float),
            np.array([shelf.basket for shelf in shelves], float),
            np.array([stretched(shelf.relative_variance, periods) for shelf in shelves], float),
        )

    def take(self, rows: list[int]) -> "Shelves":
        return Shelves(*(values.take(rows, 0) for values in self))

    def sales(self, demand: np.ndarray) -> np.ndarray:
        """Expected units, as [item, case, period]."""
        return _sell_each(np.ascontiguousarray(demand), self.supply, self.basket, self.relative_variance)

    def value_slopes(self, demand: np.ndarray, unit_values: np.ndarray, periods: int) -> np.ndarray:
        """[item, kind of value, period]: in each period's log demand. It is small where more would find no stock."""
        return _value_slopes(demand, unit_values, self.supply, self.basket, self.relative_variance, periods)


_CHOICE = "f8[:, :, ::1], f8[:, :, ::1], f8[:, ::1], f8[:, ::1], f8[::1], f8[::1], f8[:, ::1], f8, f8"


@compiled(f"f8(i8[::1], i8, {_CHOICE}, f8[:, ::1])")
def _merit(
    path: np.ndarray,
    today: int,
    demand: np.ndarray,
    unit_value: np.ndarray,
    bonus: np.ndarray,
    supply: np.ndarray,
    target: np.ndarray,
    basket: np.ndarray,
    relative_variance: np.ndarray,
    change_penalty: float,
    penalty: float,
    scratch: np.ndarray,
) -> float:
    total, last = 0.0, today
    for period, level in enumerate(path):
        total, last = total + bonus[period, level] - change_penalty * (level != last), level
    for product in range(len(demand)):
        for period, level in enumerate(path):
            scratch[0, period] = demand[product, period, level]
        _sell(scratch[0], supply[product], basket[product], relative_variance[product], scratch[1])
        sold = 0.0
        for period, level in enumerate(path):
            total += scratch[1, period] * unit_value[product, period, level]
            sold += scratch[1, period]
        total -= penalty * max(target[product] - sold, 0.0)
    return total


@compiled("b1(i8[::1], b1[:, ::1], b1[:, :, ::1], i8, i8)")
def _permits(path: np.ndarray, allowed: np.ndarray, moves: np.ndarray, limit: int, today: int) -> bool:
    changes, last = 0, today
    for period, level in enumerate(path):
        if not (
            0 <= level < allowed.shape[1]
            and allowed[period, level]
            and (period == 0 or moves[period, last, level])
        ):
            return False
        changes, last = changes + (level != last), level
    return limit < 0 or changes <= limit


@compiled("b1(i8[::1], i8[::1], i8, i8, i8, i8)")
def _vary(path: np.ndarray, tried: np.ndarray, first: int, last: int, move: int, today: int) -> bool:
    """Write one of 12 changes of the periods `first` to `last` into `tried`, and say whether it differs."""
    differs = False
    for period in range(len(path)):
        level = path[period]
        if move < 4 and first <= period <= last:
            level += (1, -1, 2, -2)[move]
        elif move < 8 and first <= period <= last:
            before, after = path[first - 1] if first else today, path[min(last + 1, len(path) - 1)]
            level = (before, after, (path[first] + path[last]) // 2, (path[first] + path[last] + 1) // 2)[
                move - 4
            ]
        elif 8 <= move < 10:  # up in one period and down in another, which keeps to a target that binds
            level += (2 * move - 17) * (int(period == first) - int(period == last))
        elif move >= 10:  # the same for the start and the end
            level += (2 * move - 21) * (int(period <= first) - int(period >= last))
        tried[period], differs = level, differs or level != path[period]
    return differs


@compiled(f"i8[::1](i8[:, ::1], b1[:, ::1], b1[:, :, ::1], i8, i8, {_CHOICE})")
def _improve(
    starts: np.ndarray,
    allowed: np.ndarray,
    moves: np.ndarray,
    limit: int,
    today: int,
    demand: np.ndarray,
    unit_value: np.ndarray,
    bonus: np.ndarray,
    supply: np.ndarray,
    target: np.ndarray,
    basket: np.ndarray,
    relative_variance: np.ndarray,
    change_penalty: float,
    penalty: float,
) -> np.ndarray:
    choice = (
        demand,
        unit_value,
        bonus,
        supply,
        target,
        basket,
        relative_variance,
        change_penalty,
        penalty,
        np.empty((2, starts.shape[1])),
    )
    path, tried, best = starts[0].copy(), starts[0].copy(), -np.inf
    for row in range(len(starts)):
        merit = _merit(starts[row], today, *choice)
        if merit > best:
            best, path[:] = merit, starts[row]
    stride = 1 + len(path) // 16
    for _ in range(50):
        before = best
        for first in range(0, len(path), stride):
            for last in range(len(path) - 1, first - 1, -stride):
                for move in range(12):
                    if _vary(path, tried, first, last, move, today) and _permits(
                        tried, allowed, moves, limit, today
                    ):
                        merit = _merit(tried, today, *choice)
                        if merit > best + 1e-9 * abs(best):
                            best, path[:] = merit, tried
        if best == before:
            break
    return path


class Choice:
    """One path for products that share a price. `bonus[period, level]` is what a price earns their neighbours."""

    def __init__(
        self,
        ladder: Ladder,
        demand: np.ndarray,
        unit_value: np.ndarray,
        bonus: np.ndarray,
        shelves: Shelves,
        change_penalty: float,
    ) -> None:
        """`demand` and `unit_value` are [product, period, level]."""
        self.ladder, self._demand, self.change_penalty = ladder, demand, change_penalty
        self._top = float(np.abs(unit_value).max())
        self.score = (demand * unit_value).sum(axis=0) + bonus
        self._limited = np.isfinite(shelves.supply[:, -1])
        self._shelves = shelves
        self._arrays = (demand, unit_value, bonus, *shelves, change_penalty, _SHORT_UNIT * self._top)

    def on(self, ladder: Ladder) -> "Choice":
        """The same among other paths through the same prices."""
        choice = copy(self)
        choice.ladder = ladder
        return choice

    def merit(self, path: np.ndarray, short_unit: float = _SHORT_UNIT) -> float:
        """The value, less the change penalties, and `short_unit` best units for each one short of a target."""
        arrays = (*self._arrays[:-1], short_unit * self._top)
        return float(_merit(path, self.ladder.today, *arrays, np.empty((2, len(path)))))

    def unlimited_path(self, change_penalty: float | None = None) -> np.ndarray:
        """The best one if stock and targets did not matter."""
        path = best_path(
            self.ladder, self.score, self.change_penalty if change_penalty is None else change_penalty
        )
        assert path is not None  # the ladder was built to have a path
        return path

    def outcome(self, product: int, path: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """A product's demand and sales on a path, and its target."""
        shelf = Shelf(*(values[product] for values in self._shelves))
        demand = self._demand[product, np.arange(len(path)), path]
        return demand, shelf.sales(demand), shelf.target

    def best(self, start: np.ndarray | None) -> tuple[np.ndarray, bool]:
        """The best path found, and whether it is proven so."""
        free = self.unlimited_path()
        if not self._limited.any():
            return free, True
        bound = self.score[np.arange(len(free)), free].sum() - self.change_penalty * self.ladder.changes(free)
        if abs(self.merit(free) - bound) <= _NEGLIGIBLE * abs(bound):
            return free, True
        units = self._top * self._demand[self._limited].sum(axis=0)
        shadowed = best_paths(
            self.ladder, self.score - np.multiply.outer(_SHADOWS, units), self.change_penalty
        )
        given = [start] if start is not None and self.ladder.permits(start) else []
        return _improve(np.vstack([*given, free, shadowed]), *as_arguments(self.ladder), *self._arrays), False
