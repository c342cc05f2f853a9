"""What the plans in force are expected to earn, under the estimates and under draws of the truth."""

from dataclasses import dataclass

import numpy as np

from edf_spark.demand.forecasting.demand_curve import normal_draws
from edf_spark.demand.priors import MODEL_ERROR
from edf_spark.pricing.cost_guess import Z_80
from edf_spark.pricing.item import PlanningItem
from edf_spark.pricing.optimiser.group import Group, stretched
from edf_spark.pricing.optimiser.joint import JointPlan, value_slope


@dataclass(frozen=True)
class ExpectedGain:
    """One item's. Each gain is in its own objective, and is an array: as expected, then under each draw.

    `gain` is with every plan in force. `group_gain` is what its own prices add to the whole group, so over a group
    the two add up to about the same.
    """

    demand: np.ndarray
    sales: np.ndarray
    baseline_sales: np.ndarray
    drawn_demand: np.ndarray
    gain: np.ndarray
    group_gain: np.ndarray
    taken: float
    half_elastic_gain: float
    basket_gain: float


def expected_gains_of(plan: JointPlan) -> dict[PlanningItem, ExpectedGain]:
    given = {}
    for group in plan.groups.values():
        slopes = [_slopes_for_the_group(plan, group, item) for item in group.items]
        total = group.with_the_rest(slopes)
        for item, slope in zip(group.items, slopes, strict=True):
            effects = stretched(total - slope, len(item.lengths)) @ group.part_of(item) / item.scale
            given[item] = effects[:-1] - abs(effects[-1])
    return {item: _expected_gain(plan, item, given.get(item, np.zeros(1))) for item in plan.items}


def _expected_gain(plan: JointPlan, item: PlanningItem, given: np.ndarray) -> ExpectedGain:
    prices, today = plan.prices[item], item.todays_prices
    group = plan.group_of(item)
    shift = plan.shift(item) / group.index_scale if group else 0 * today
    own_shift = (group.part_of(item) - group.push(item)[0]) / group.index_scale if group else shift
    # With every plan in force, with every price as today, and with only its own plan.
    paths, cases = np.array([prices, today, prices]), 3 if group else 2
    is_moved = (prices != today).any()
    own = item.fading.along(prices) if item.fading and is_moved else plan.own_demand(item)
    together, alone = (
        own * np.exp(log) for log in (plan.response(item) * plan.shift(item), item.curve.cross * own_shift)
    )
    demand = np.array([together, item.baseline_demand, alone])
    drawn = demand[:cases, None] * item.curve.errors(
        paths[:cases], np.array([shift, 0 * shift, own_shift])[:cases]
    )
    sales, unit_value = item.shelf.sales(demand), item.value(paths)
    drawn_value = np.einsum("cdt,ct->cd", item.shelf.sales(drawn, uncertain=False), unit_value[:cases])
    value = np.column_stack([(sales * unit_value).sum(axis=1)[:cases], drawn_value])
    added = (sales.sum(axis=1) - sales[1].sum())[:cases] * item.basket_margin
    if item.basket_margin:
        value[:, 1:] += np.outer(added, MODEL_ERROR * normal_draws(1, seed=5))
    half_sales = item.shelf.sales(np.sqrt(demand[0] * demand[1]))
    halfway = half_sales @ unit_value[0]
    at_stake = (sales.sum(axis=1) - sales[1].sum())[:cases] * item.value_error
    if item.has_cost and item.value_error:  # a category's products share the error of its mean margin
        value[:, 1:] += np.outer(at_stake / Z_80, normal_draws(1, seed=8))
    elif item.value_error:
        value -= np.abs(at_stake)[:, None]
        halfway -= abs(half_sales.sum() - sales[1].sum()) * item.value_error
    return ExpectedGain(
        demand=demand[0],
        sales=sales[0],
        baseline_sales=sales[1],
        drawn_demand=drawn[0],
        gain=value[0] - value[1],
        group_gain=value[2 if group else 0] - value[1] + given,
        taken=-float(given[0]),
        half_elastic_gain=float(halfway - value[1, 0]),
        basket_gain=float(added[0]),
    )


def _slopes_for_the_group(plan: JointPlan, group: Group, item: PlanningItem) -> np.ndarray:
    """[expected and each draw, period]: its value's slope in the group's sum, halfway along the others' move.

    A last row has how far off that may be, if its cost is unknown.
    """
    halfway = np.sqrt(plan.demand(item) * plan.own_demand(item))
    slope = value_slope(item, halfway, item.scale * item.value(plan.prices[item]))
    cross = item.curve.cross + np.append(0.0, item.curve.slope_errors()[:, 1])
    error = np.full(len(slope), item.scale * item.value_error * (not item.has_cost))
    slopes = np.vstack([np.outer(cross, slope), item.curve.cross * value_slope(item, halfway, error)])
    return stretched(slopes, group.sums.shape[1], ends=True) / group.index_scale
