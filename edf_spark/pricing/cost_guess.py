"""What a plan takes a unit to cost when no cost is given."""

from dataclasses import dataclass
from math import nan, sqrt
from typing import Literal

import numpy as np

CostBasis = Literal["given", "assumed", "category", "unknown"]

# Until a category shows otherwise, its margins are taken to lie this far apart, with the weight of so many products.
_USUAL_SPREAD, _WEIGHT = 0.1, 2
Z_80 = 1.2816


@dataclass(frozen=True)
class CostGuess:
    """A move must gain at every cost within `error` of `cost`."""

    basis: CostBasis = "given"
    cost: float = nan
    error: float = 0.0


def any_margin(break_even: float) -> CostGuess:
    """From nothing up to the cost at which a unit earns nothing."""
    return CostGuess("unknown", break_even / 2, abs(break_even) / 2)


def margin_sums(margin: float) -> np.ndarray:
    return np.array([1.0, margin, margin**2])


def margin_of_peers(sums: np.ndarray) -> tuple[float, float]:
    """From a category's `margin_sums`: the mean, and half of the 80% interval for one more of its products."""
    count, total, squares = sums.tolist()
    variance = (_WEIGHT * _USUAL_SPREAD**2 + squares - total**2 / count) / (_WEIGHT + count - 1)
    return total / count, Z_80 * sqrt(variance * (1 + 1 / count))
