"""What the prices in a scenario do to each product's substitutes, by the formulas of `demand/group_price.py`."""

from typing import NamedTuple

import numpy as np

from edf_spark.demand.forecasting.forecast import Scenario
from edf_spark.demand.group_price import felt, group_index
from edf_spark.demand.scales import FURTHEST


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


def group_prices(members: Member, scenarios: list[Scenario]) -> list[np.ndarray]:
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
