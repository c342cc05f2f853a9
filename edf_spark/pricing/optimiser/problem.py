"""The pricing problem as arrays: which paths of prices the rules allow, and what each path sells."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

TOLERANCE = 1e-6  # of the stock, for comparing units


@dataclass(frozen=True)
class Ladder:
    """Rising prices, and the paths through them that obey the rules. A path is one level per period."""

    prices: np.ndarray
    allowed: np.ndarray  # [period, level]
    moves: np.ndarray  # [level, next level]
    today: int  # the level of today's price, or -1
    max_changes: int | None
    may_change: np.ndarray | None = None  # [period]; None for all

    @cached_property
    def moves_into(self) -> np.ndarray:
        """[period, level before, level]."""
        moves = self.moves[None].repeat(len(self.allowed), axis=0)
        if self.may_change is not None:
            moves[~self.may_change] = np.eye(len(self.prices), dtype=bool)
        return moves

    def changing_only(self, periods: np.ndarray) -> "Ladder":
        """`periods` marks those in which the price may change."""
        allowed = self.allowed.copy()
        allowed[0] &= periods[0] | (np.arange(len(self.prices)) == self.today)
        return replace(self, allowed=allowed, may_change=periods)

    @property
    def stay(self) -> np.ndarray | None:
        """The path that keeps today's price, if the rules allow it."""
        is_allowed = self.today >= 0 and self.allowed[:, self.today].all()
        return np.full(len(self.allowed), self.today) if is_allowed else None

    def changes(self, path: np.ndarray) -> int:
        return int(path[0] != self.today) + int(np.count_nonzero(path[1:] != path[:-1]))

    def permits(self, path: np.ndarray) -> bool:
        within_changes = self.max_changes is None or self.changes(path) <= self.max_changes
        on_ladder = self.allowed[np.arange(len(path)), path].all()
        may_move = self.moves_into[np.arange(1, len(path)), path[:-1], path[1:]].all()
        return bool(within_changes and on_ladder and may_move)


@dataclass(frozen=True)
class Problem:
    """Choose the path with most value whose sales reach `target` units."""

    ladder: Ladder
    demand: np.ndarray  # [period, level]
    unit_value: np.ndarray  # [level]
    supply: np.ndarray | None  # units received up to and including each period; None for no limit
    target: float = 0.0
    may_sell_out: bool = False  # the paper's problem forbids demand beyond the stock

    @property
    def slack(self) -> float:
        return 0.0 if self.supply is None else TOLERANCE * float(self.supply[-1])

    def demand_on(self, path: np.ndarray) -> np.ndarray:
        return self.demand[np.arange(len(path)), path]

    def sales(self, path: np.ndarray) -> np.ndarray:
        return sell(self.demand_on(path), self.supply)

    def value(self, path: np.ndarray) -> float:
        return float(self.sales(path) @ self.unit_value[path])

    def sells_out(self, path: np.ndarray) -> bool:
        return self.supply is not None and bool(
            (self.demand_on(path).cumsum() > self.supply + self.slack).any()
        )

    def reaches_target(self, path: np.ndarray) -> bool:
        return bool(self.sales(path).sum() >= self.target - self.slack)

    def is_met_by(self, path: np.ndarray) -> bool:
        in_stock = self.may_sell_out or not self.sells_out(path)
        return in_stock and self.reaches_target(path) and self.ladder.permits(path)


@dataclass(frozen=True)
class Answer:
    """`proven` with no path means that the problem is infeasible. `gap` bounds the relative loss."""

    path: np.ndarray | None
    proven: bool
    method: str
    gap: float = 0.0


def sell(demand: np.ndarray, supply: np.ndarray | None) -> np.ndarray:
    """Units sold per period (the last axis) when demand that finds no stock is lost."""
    if supply is None:
        return demand
    lost = np.maximum.accumulate(np.maximum(demand.cumsum(axis=-1) - supply, 0), axis=-1)
    sales = demand - lost
    sales[..., 1:] += lost[..., :-1]
    return np.maximum(sales, 0)
