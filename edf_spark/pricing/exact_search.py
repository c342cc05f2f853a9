"""Prove the optimum without a solver, where that is quick.

Dynamic programming finds the best path under the price rules alone; if stock allows it, it is the optimum.
Otherwise the same recursion, with a shadow price on each unit, bounds a depth-first search. A search that
ends within its budget is a proof; one that does not leaves the problem to the MILP.
"""

import numpy as np

from edf_spark.pricing.problem import Answer, Ladder, Problem
from edf_spark.runtime.compiled import compiled

_NODE_BUDGET = 200_000


@compiled("f8[:, :, ::1](f8[:, ::1], b1[:, ::1], b1[:, :, ::1], i8, f8)")
def _to_go(
    score: np.ndarray, allowed: np.ndarray, moves: np.ndarray, limit: int, change_penalty: float
) -> np.ndarray:
    """[period, changes left, level]: the best score of the later periods, less `change_penalty` a change.

    A `limit` of -1 is none.
    """
    periods, levels = score.shape
    best = np.zeros((periods, max(limit, 0) + 1, levels))
    for period in range(periods - 2, -1, -1):
        for left in range(best.shape[1]):
            best[period, left] = -np.inf
            for then in range(levels):
                if not allowed[period + 1, then]:
                    continue
                stay = score[period + 1, then] + best[period + 1, left, then]
                best[period, left, then] = max(best[period, left, then], stay)
                if limit < 0 or left > 0:
                    move = score[period + 1, then] + best[period + 1, max(left - 1, 0), then] - change_penalty
                    for level in range(levels):
                        if (
                            moves[period + 1, level, then]
                            and level != then
                            and move > best[period, left, level]
                        ):
                            best[period, left, level] = move
    return best


@compiled("i8[::1](f8[:, ::1], b1[:, ::1], b1[:, :, ::1], i8, i8, f8)")
def _best_path(
    score: np.ndarray, allowed: np.ndarray, moves: np.ndarray, limit: int, today: int, change_penalty: float
) -> np.ndarray:
    """Starts with -1 if the rules leave no path. Of equal choices it takes the one nearest the last price."""
    to_go = _to_go(score, allowed, moves, limit, change_penalty)
    path, last, left = np.full(len(score), -1), today, max(limit, 0)
    for period in range(len(score)):
        best, left_after = -np.inf, left
        for level in range(score.shape[1]):
            remaining = left - (limit >= 0 and level != last)
            if allowed[period, level] and remaining >= 0 and (period == 0 or moves[period, last, level]):
                total = (
                    score[period, level] + to_go[period, remaining, level] - change_penalty * (level != last)
                )
                nearer = abs(level - last) < abs(path[period] - last)
                if total > best or (total == best and total > -np.inf and nearer):
                    best, path[period], left_after = total, level, remaining
        if path[period] < 0:
            break
        last, left = path[period], left_after
    return path


@compiled("f8[:, ::1](f8[:, ::1], f8[::1], f8, b1)")
def _charged(demand: np.ndarray, unit_value: np.ndarray, shadow: float, may_sell_out: bool) -> np.ndarray:
    """The most each choice can earn when every unit sold costs `shadow`."""
    score = np.empty_like(demand)
    for level in range(len(unit_value)):
        net = unit_value[level] - shadow
        for period in range(len(demand)):
            score[period, level] = demand[period, level] * (max(net, 0.0) if may_sell_out else net)
    return score


@compiled("f8(f8[:, ::1], f8[::1], b1[:, ::1], b1[:, :, ::1], i8, i8, f8, f8, b1)")
def _shadow_price(
    demand: np.ndarray,
    unit_value: np.ndarray,
    allowed: np.ndarray,
    moves: np.ndarray,
    limit: int,
    today: int,
    stock: float,
    target: float,
    may_sell_out: bool,
) -> float:
    """Bisect for the tightest bound. It is positive when stock binds, and negative when the target does."""
    high = np.abs(unit_value).max() + 1e-9
    low = -100 * high
    for _ in range(28):
        shadow = (low + high) / 2
        path = _best_path(
            _charged(demand, unit_value, shadow, may_sell_out), allowed, moves, limit, today, 0.0
        )
        units = 0.0
        for period, level in enumerate(path):
            if not may_sell_out or unit_value[level] > shadow:
                units += demand[period, level]
        low, high = (shadow, high) if units > (stock if shadow > 0 else target) else (low, shadow)
    return high


@compiled(
    "Tuple((i8[::1], b1))(f8[:, ::1], f8[::1], b1[:, ::1], b1[:, :, ::1], i8, i8, f8[::1], f8, b1, f8[::1], i8)"
)
def _search(
    demand: np.ndarray,
    unit_value: np.ndarray,
    allowed: np.ndarray,
    moves: np.ndarray,
    limit: int,
    today: int,
    supply: np.ndarray,
    target: float,
    may_sell_out: bool,
    shadows: np.ndarray,
    budget: int,
) -> tuple[np.ndarray, bool]:
    """Branch and bound, most promising price first. Returns the best path, and whether it finished."""
    periods, levels = demand.shape
    fewest, most = _to_go(-demand, allowed, moves, limit, 0.0), _to_go(demand, allowed, moves, limit, 0.0)
    to_go = [
        _to_go(_charged(demand, unit_value, s, may_sell_out), allowed, moves, limit, 0.0) for s in shadows
    ]
    slack, tie = 1e-10 * supply[-1], 1e-10 * np.abs(unit_value).max() * min(supply[-1], demand.sum())
    best, best_path, path = -np.inf, np.full(periods, -1), np.zeros(periods, np.int64)
    sold, earned, left = np.zeros(periods + 1), np.zeros(periods + 1), np.full(periods + 1, max(limit, 0))
    bounds, period, entering = np.empty((periods, levels)), 0, True
    while period >= 0 and budget > 0:
        last = path[period - 1] if period else today
        if entering:
            budget -= 1
            for level in range(levels):
                bounds[period, level] = -np.inf
                remaining = left[period] - (limit >= 0 and level != last)
                if not allowed[period, level] or remaining < 0 or (period and not moves[period, last, level]):
                    continue
                wanted = sold[period] + demand[period, level]
                units = min(wanted, supply[period])
                runs_out = max(
                    wanted - supply[period], wanted - fewest[period, remaining, level] - supply[-1]
                )
                if (runs_out > slack and not may_sell_out) or units + most[
                    period, remaining, level
                ] < target - slack:
                    continue
                rest = np.inf
                for index, shadow in enumerate(shadows):
                    room = (supply[-1] if shadow > 0 else target) - units
                    rest = min(rest, to_go[index][period, remaining, level] + shadow * room)
                bounds[period, level] = earned[period] + (units - sold[period]) * unit_value[level] + rest
        pick = max(last, 0)
        for level in range(levels):
            if bounds[period, level] > bounds[period, pick] + tie:
                pick = level
        if bounds[period, pick] <= best + 2 * tie:
            period, entering = period - 1, False
            continue
        bounds[period, pick], path[period] = -np.inf, pick
        sold[period + 1] = min(sold[period] + demand[period, pick], supply[period])
        earned[period + 1] = earned[period] + (sold[period + 1] - sold[period]) * unit_value[pick]
        left[period + 1] = left[period] - (limit >= 0 and pick != last)
        entering = period < periods - 1
        if entering:
            period += 1
        elif earned[periods] > best:
            best, best_path = float(earned[periods]), path.copy()
    return best_path, period < 0


def best_path(ladder: Ladder, score: np.ndarray, change_penalty: float = 0.0) -> np.ndarray | None:
    """The permitted path with the highest sum of `score[period, level]`, if there is one."""
    path = _best_path(np.ascontiguousarray(score, dtype=float), *as_arguments(ladder), change_penalty)
    return path if path[0] >= 0 else None


def prove(problem: Problem) -> Answer:
    """The optimum or a proof that there is none; else the best path met, not `proven`."""
    free = best_path(problem.ladder, problem.demand * problem.unit_value)
    if free is None or problem.supply is None:
        return Answer(free, True, "shortcut")
    if not problem.may_sell_out and problem.is_met_by(free):
        return Answer(free, True, "shortcut")
    arrays = (problem.demand, problem.unit_value, *as_arguments(problem.ladder))
    shadow = _shadow_price(*arrays, problem.supply[-1], problem.target, problem.may_sell_out)
    top = problem.unit_value.max()
    shadows = np.array(
        [0.0, max(top, 0.0), shadow, *(shadow + (top - shadow) * np.array([-0.5, -0.1, 0.1, 0.5]))]
    )
    path, finished = _search(
        *arrays, problem.supply, problem.target, problem.may_sell_out, shadows, _NODE_BUDGET
    )
    return Answer(path if path[0] >= 0 else None, finished, "shortcut")


def as_arguments(ladder: Ladder) -> tuple[np.ndarray, np.ndarray, int, int]:
    unlimited = ladder.max_changes is None or ladder.max_changes >= len(ladder.allowed)
    return ladder.allowed, ladder.moves_into, -1 if unlimited else ladder.max_changes or 0, ladder.today
