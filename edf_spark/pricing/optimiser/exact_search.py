"""The best path under the price rules alone, by dynamic programming. It knows nothing of stock."""

import numpy as np

from edf_spark.pricing.optimiser.problem import Ladder
from edf_spark.runtime.compiled import compiled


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


@compiled("i8[:, ::1](f8[:, :, ::1], b1[:, ::1], b1[:, :, ::1], i8, i8, f8)")
def _best_paths(
    scores: np.ndarray, allowed: np.ndarray, moves: np.ndarray, limit: int, today: int, change_penalty: float
) -> np.ndarray:
    paths = np.empty(scores.shape[:2], np.int64)
    for index in range(len(scores)):
        paths[index] = _best_path(scores[index], allowed, moves, limit, today, change_penalty)
    return paths


def best_paths(ladder: Ladder, scores: np.ndarray, change_penalty: float) -> np.ndarray:
    """As `best_path`, for each of `scores` that has one."""
    paths = _best_paths(np.ascontiguousarray(scores), *as_arguments(ladder), change_penalty)
    return paths[paths[:, 0] >= 0]


def best_path(ladder: Ladder, score: np.ndarray, change_penalty: float = 0.0) -> np.ndarray | None:
    """The permitted path with the highest sum of `score[period, level]`, if there is one."""
    path = _best_path(np.ascontiguousarray(score, dtype=float), *as_arguments(ladder), change_penalty)
    return path if path[0] >= 0 else None


def as_arguments(ladder: Ladder) -> tuple[np.ndarray, np.ndarray, int, int]:
    unlimited = ladder.max_changes is None or ladder.max_changes >= len(ladder.allowed)
    return ladder.allowed, ladder.moves_into, -1 if unlimited else ladder.max_changes or 0, ladder.today
