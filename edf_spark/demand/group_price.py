"""How the prices of a substitute group act on each item: a nested logit around today's prices.

With w each item's weight, W their sum, and u the appeal that it loses by a change of price:

    u     = steepness * felt change of log price,       steepness = cross * w / W - own elasticity
    index = D (1 - A^k) / k,      A = 1 - sum d w (1 - exp(-u)) / D,      D = sum d w
    log demand of item j moves by cross_j * (index - d_j w_j u_j) / (W * the mean steepness)

So an item sends its neighbours sales in step with those that it loses, and a cut takes more than a like rise gives.
w is `weight_of`, and d is 1 unless `diversion.py` corrects it. Dividing by W and not by the rest
makes `cross` alike for large and small items, so that it can be pooled. In a plan, w counts only the units
that stock can serve, and u is 0 until the item has any.
"""

from typing import Any

import numpy as np

LEAST_APPEAL = 1e-3  # of a whole group, beside today's
# k: the dearer a whole group is, the more of those who leave one product leave it too. A plain logit in which a
# fifth leave has 0.2, and shoppers who can always be kept have 0.
LEAVING = 0.1


def weight_of(units: np.ndarray, price: np.ndarray | float) -> np.ndarray:
    """Halfway between units and revenue: shoppers swap one for one among brands, and spend for spend among sizes."""
    return units * np.sqrt(price)


def group_index(sums: np.ndarray, weight: float) -> np.ndarray:
    """`sums` has sum d w u and sum d w (1 - exp(-u)) on its first axis."""
    return weight * (1 - np.maximum(1 - sums[1] / weight, LEAST_APPEAL) ** LEAVING) / LEAVING


def felt(change: np.ndarray, bend: np.ndarray, elasticity: Any, curvature: Any) -> np.ndarray:
    """A log change of price as shoppers feel it: where own demand bends, what it sends to the others does too."""
    return change + np.minimum(np.maximum(curvature / np.minimum(elasticity, -0.1), 0.0), 1.5) * bend
