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
    """One item's. Each gain is in its own objective, and is an array: as expected, then under any draws.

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


def expected_gains_of(plan: JointPlan, with_draws: bool = True) -> dict[PlanningItem, ExpectedGain]:
    """The draws are most of the work."""
    given = {}
    for group in plan.groups.values():
        slopes = [_slopes_for_the_group(plan, group, item, with_draws) for item in group.items]
        total = group.with_the_rest(slopes)
        for item, slope in zip(group.items, slopes, strict=True):
            effects = stretched(total - slope, len(item.lengths)) @ group.part_of(item) / item.scale
            given[item] = effects[:-1] - abs(effects[-1])
    return {item: _expected_gain(plan, item, given.get(item, np.zeros(1)), with_draws) for item in plan.items}


def _expected_gain(plan: JointPlan, item: PlanningItem, given: np.ndarray, with_draws: bool) -> ExpectedGain:
    """Arrays are by case: with every plan in force, with every price as today, and with only its own plan."""
    prices, today, group = plan.prices[item], item.todays_prices, plan.group_of(item)
    is_moved = (prices != today).any()
    own = item.fading.along(prices) if item.fading and is_moved else plan.own_demand(item)
    shift = plan.shift(item) / group.index_scale if group else 0 * today
    cases = [
        (prices, shift, own * np.exp(item.curve.cross * shift)),
        (today, 0 * shift, item.baseline_demand),
    ]
    alone = 1 if group else 0  # where that case is one of the first two
    if group and is_moved:
        alone, own_shift = 2, (group.part_of(item) - group.push(item)[0]) / group.index_scale
        cases.append((prices, own_shift, own * np.exp(item.curve.cross * own_shift)))
    paths, shifts, demand = map(np.array, zip(*cases, strict=True))
    sales, unit_value = item.shelf.sales(demand), item.value(paths)
    value, more_units = (sales * unit_value).sum(axis=1)[:, None], sales.sum(axis=1) - sales[1].sum()
    drawn = None
    if with_draws:
        drawn = demand[:, None] * item.curve.errors(paths, shifts)
        value = np.hstack([value, _drawn_values(item, drawn, unit_value, more_units)])
    half_sales = item.shelf.sales(np.sqrt(demand[0] * demand[1]))
    halfway = half_sales @ unit_value[0]
    if not item.has_cost:
        value -= np.abs(more_units)[:, None] * item.value_error
        halfway -= abs(half_sales.sum() - sales[1].sum()) * item.value_error
    return ExpectedGain(
        demand=demand[0],
        sales=sales[0],
        baseline_sales=sales[1],
        drawn_demand=np.empty((0, len(prices))) if drawn is None else drawn[0],
        gain=value[0] - value[1],
        group_gain=value[alone] - value[1] + given,
        taken=-float(given[0]),
        half_elastic_gain=float(halfway - value[1, 0]),
        basket_gain=float(more_units[0] * item.basket_margin),
    )


def _drawn_values(
    item: PlanningItem, demand: np.ndarray, unit_value: np.ndarray, more_units: np.ndarray
) -> np.ndarray:
    """[case, draw]. `more_units` are those that each case is expected to sell beyond today's."""
    values = np.einsum("cdt,ct->cd", item.shelf.sales(demand, uncertain=False), unit_value)
    if item.basket_margin:
        values += np.outer(more_units * item.basket_margin, MODEL_ERROR * normal_draws(1, seed=5))
    if item.has_cost and item.value_error:  # a category's products share the error of its mean margin
        values += np.outer(more_units * item.value_error / Z_80, normal_draws(1, seed=8))
    return values


def _slopes_for_the_group(plan: JointPlan, group: Group, item: PlanningItem, with_draws: bool) -> np.ndarray:
    """[expected and each draw, period]: its value's slope in the group's sum, halfway along the others' move.

    A last row has how far off that may be, if its cost is unknown.
    """
    halfway = np.sqrt(plan.demand(item) * plan.own_demand(item))
    slope = value_slope(item, halfway, item.scale * item.value(plan.prices[item]))
    cross = item.curve.cross + np.append(0.0, item.curve.slope_errors()[:, 1] if with_draws else [])
    error = np.full(len(slope), item.scale * item.value_error * (not item.has_cost))
    slopes = np.vstack([np.outer(cross, slope), item.curve.cross * value_slope(item, halfway, error)])
    return stretched(slopes, group.sums.shape[1], ends=True) / group.index_scale
