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

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from edf_spark.demand.forecasting.forecast import Scenario

LEAST_APPEAL = 1e-3  # of a whole group, beside today's
# k: the dearer a whole group is, the more of those who leave one product leave it too. A plain logit in which a
# fifth leave has 0.2, and shoppers who can always be kept have 0.
LEAVING = 0.1
FURTHEST = 2  # times its usual price, or that many times less: beyond it, a price does no more to the others


def weight_of(units: np.ndarray, price: np.ndarray | float) -> np.ndarray:
    """Halfway between units and revenue: shoppers swap one for one among brands, and spend for spend among sizes."""
    return units * np.sqrt(price)


def group_index(sums: np.ndarray, weight: float) -> np.ndarray:
    """`sums` has sum d w u and sum d w (1 - exp(-u)) on its first axis."""
    return weight * (1 - np.maximum(1 - sums[1] / weight, LEAST_APPEAL) ** LEAVING) / LEAVING


def felt(change: np.ndarray, bend: np.ndarray, elasticity: Any, curvature: Any) -> np.ndarray:
    """A log change of price as shoppers feel it: where own demand bends, what it sends to the others does too."""
    return change + np.minimum(np.maximum(curvature / np.minimum(elasticity, -0.1), 0.0), 1.5) * bend


class Member(NamedTuple):
    """Columns of a group's verdicts and models. An item that is not eligible has NaN for its elasticities."""

    group_weight: np.ndarray
    diversion: np.ndarray
    current_price: np.ndarray
    mean_price: np.ndarray
    elasticity: np.ndarray
    cross_elasticity: np.ndarray
    rest_share: np.ndarray
    beta_curvature: np.ndarray


def group_prices(members: Member, scenarios: list["Scenario"]) -> list[np.ndarray]:
    """For each member, [row, 2]: the regressors `cross` and `cross_deal`.

    A member with no row on a day, or with several prices, counts at today's price for the others. One that is not
    eligible takes the others' mean elasticities.
    """
    counts = [len(each.day) for each in scenarios]
    if not (is_known := ~np.isnan(members.elasticity)).any():
        return [np.zeros((count, 2)) for count in counts]
    own, cross = (
        np.where(is_known, values, values[is_known].mean())
        for values in (members.elasticity, np.nan_to_num(members.cross_elasticity / members.rest_share))
    )
    weight, sent = members.group_weight, members.group_weight * np.nan_to_num(members.diversion, nan=1.0)
    steepness = cross * weight / weight.sum() - own

    of = np.repeat(np.arange(len(counts)), counts)
    day, price, _, promotion = map(np.concatenate, zip(*scenarios, strict=True))
    price = price.clip(members.current_price[of] / FURTHEST, members.current_price[of] * FURTHEST)
    now, usual = np.log(np.array([members.current_price, members.mean_price]))[:, of]
    bend = np.nan_to_num((np.log(price) - usual) ** 2 - (now - usual) ** 2) / 2
    curvature = np.nan_to_num(members.beta_curvature) * is_known
    lost = steepness[of] * felt(np.log(price) - now, bend, own[of], curvature[of])
    parts = sent[of] * np.array([lost, -np.expm1(-lost), np.minimum(lost, 0) * (promotion == 1)])

    day = np.unique(day, return_inverse=True)[1]
    _, first, cell, rows = np.unique(day * len(counts) + of, True, True, True)
    has_one_price = np.bincount(cell, price != price[first][cell]) == 0
    counted = np.array([np.bincount(cell, part) for part in parts]) / rows * has_one_price
    others = np.array([np.bincount(day[first], part)[day] for part in counted]) - counted[:, cell]
    found = np.column_stack([group_index(parts + others, sent.sum()) - parts[0], others[2]])
    return np.split(found / (weight @ steepness), np.cumsum(counts)[:-1])
