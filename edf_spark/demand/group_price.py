"""How the prices of a substitute group act on each item: a share model, to second order.

With w each item's weight at today's prices, W their sum, and u the appeal that it loses by a change of price:

    u     = steepness * felt change of log price,       steepness = cross * w / W - own elasticity
    index = sum w u - (sum w u^2 - (sum w u)^2 / W) / 2
    log demand of item j moves by cross_j * (index - w_j u_j) / (W * the mean steepness)

So an item sends its neighbours sales in step with those that it loses. The second term is there because shoppers
move to what got cheaper; without it, a plan would earn from pulling prices apart what no shop does. Dividing by W and
not by the rest makes `cross` alike for large and small items, so that it can be pooled.
"""

import numpy as np


def weight_of(units: np.ndarray, price: np.ndarray | float) -> np.ndarray:
    """Halfway between units and revenue: shoppers swap one for one among brands, and spend for spend among sizes."""
    return units * np.sqrt(price)


def group_index(sums: np.ndarray, weight: float) -> np.ndarray:
    """`sums` has sum w u and sum w u^2 on its first axis."""
    return sums[0] - (sums[1] - sums[0] ** 2 / weight) / 2


def felt(change: np.ndarray, bend: np.ndarray, elasticity: float, curvature: float) -> np.ndarray:
    """A log change of price as shoppers feel it: where own demand bends, what it sends to the others does too."""
    return change + min(max(curvature / min(elasticity, -0.1), 0.0), 1.5) * bend
