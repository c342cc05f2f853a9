"""Shadow prices for the model of `selection.py`, where there are too many candidates for a solver.

Let each owner take its candidates in shares, in proportion to exp((value - prices @ use) / t), for a small t. The dual

    D(prices) = prices @ limit + sum over owners of t log sum over its candidates of exp((value - prices @ use) / t)

is smooth and convex, and its slope is the room that those shares leave under each limit. At its minimum every limit is
met or has its highest price, and nearly every owner has a clear favourite. It takes only sums over arrays.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import minimize
from scipy.sparse import csr_array

_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Owners:
    """Each has so many consecutive candidates."""

    counts: np.ndarray

    @cached_property
    def first(self) -> np.ndarray:
        return self.counts.cumsum() - self.counts

    def spread(self, values: np.ndarray) -> np.ndarray:
        """From one value for each owner, to one for each candidate."""
        return np.repeat(values, self.counts)

    def shares_of(self, taken: np.ndarray) -> np.ndarray:
        return np.bincount(taken, minlength=self.counts.sum()).astype(float)

    def rounded(self, shares: np.ndarray) -> np.ndarray:
        """One candidate for each. Owners that are torn alike go different ways, so that the sums hold."""
        lots = 0.01 + 0.98 * (np.arange(1, len(self.counts) + 1) * _GOLDEN % 1)
        return np.searchsorted(shares.cumsum(), np.arange(len(lots)) + lots)


def relax(
    owners: Owners,
    value: np.ndarray,
    use: csr_array,
    limit: np.ndarray,
    dearest: np.ndarray,
    softness: np.ndarray,
    start: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The shadow prices, from those at the `start`, and each candidate's share. `softness` is t, by owner."""
    by_candidate, sharpness = use.T.tocsr(), owners.spread(1 / softness)
    # A limit on few products curves the dual less, so its price takes longer steps.
    step = 1 / np.sqrt(np.maximum(abs(use) @ owners.spread(1 / owners.counts), 1e-12))

    def answer(prices: np.ndarray) -> tuple[float, np.ndarray]:
        score = (value - by_candidate @ prices) * sharpness
        best = np.maximum.reduceat(score, owners.first)
        weights = np.exp(np.maximum(score - owners.spread(best), -40))
        total = np.add.reduceat(weights, owners.first)
        return float(prices @ limit + softness @ (best + np.log(total))), weights / owners.spread(total)

    def dual(steps: np.ndarray) -> tuple[float, np.ndarray]:
        bound, shares = answer(steps * step)
        return bound, (limit - use @ shares) * step

    if len(limit):
        bounds = np.column_stack([0 * step, dearest / step])
        options = {"ftol": 1e-15, "gtol": 1e-6, "maxiter": 60, "maxls": 40}
        start = step * minimize(dual, start / step, jac=True, bounds=bounds, options=options).x
    return start, answer(start)[1]
