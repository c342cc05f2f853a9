"""What the plans in force are expected to earn, under the estimates and under draws of the truth."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edf_spark.demand.forecasting.period_forecast import normal_draws
from edf_spark.demand.priors import MODEL_ERROR
from edf_spark.pricing.cost_guess import Z_80
from edf_spark.pricing.item import PlanningItem
from edf_spark.pricing.optimiser.group import Group
from edf_spark.pricing.optimiser.joint import JointPlan
from edf_spark.pricing.optimiser.search import Shelves
from edf_spark.pricing.periods import stretched
from edf_spark.records.batches import alike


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
    cost_to_group: float  # of each further unit


class _Neighbours(NamedTuple):
    """What an item and the rest of its group do to each other."""

    shifts: np.ndarray  # [case, period], of the group's log price as the item feels it
    given: np.ndarray  # what its prices earn them: as expected, then under any draws
    cost: float


def expected_gains_of(plan: JointPlan, with_draws: bool = True) -> dict[PlanningItem, ExpectedGain]:
    """The draws are most of the work."""
    among = {item: _Neighbours(np.zeros((3, len(item.lengths))), np.zeros(1), 0.0) for item in plan.items}
    for group in plan.groups.values():
        among.update(zip(group.items, _neighbours(plan, group, with_draws), strict=True))
    gains: dict[PlanningItem, ExpectedGain] = {}
    for items in alike(plan.items, lambda item: len(item.lengths)):
        gains.update(zip(items, _expected_gains(plan, items, among, with_draws), strict=True))
    return {item: gains[item] for item in plan.items}


def _expected_gains(
    plan: JointPlan, items: list[PlanningItem], among: Mapping[PlanningItem, _Neighbours], with_draws: bool
) -> Iterator[ExpectedGain]:
    """Arrays are [item, case, period]: with every plan in force, with every price as today, and with only its own."""
    paths = np.array([(plan.prices[item], item.todays_prices, plan.prices[item]) for item in items])
    is_moved = (paths[:, 0] != paths[:, 1]).any(axis=1)
    own = [
        _on_its_path(plan, item) if moved else item.baseline_demand
        for item, moved in zip(items, is_moved, strict=True)
    ]
    shifts = np.array([among[item].shifts for item in items])
    demand = np.stack([own, [item.baseline_demand for item in items], own], axis=1)
    demand *= np.exp([item.curve.cross * shift for item, shift in zip(items, shifts, strict=True)])
    shelves = Shelves.of([item.shelf for item in items], paths.shape[2])
    # A fourth case has half the response.
    sales = shelves.sales(np.hstack([demand, np.sqrt(demand[:, :1] * demand[:, 1:2])]))
    unit_value = np.array([item.value(path) for item, path in zip(items, paths, strict=True)])
    more_units = sales.sum(axis=2) - sales[:, 1:2].sum(axis=2)
    at_worst = np.abs(more_units) * [[item.value_error * (not item.has_cost)] for item in items]
    values = (sales * unit_value[:, [0, 1, 2, 0]]).sum(axis=2) - at_worst

    for row, item in enumerate(items):
        # Its own plan alone is mostly one of the first two cases. Draws are too many to make for several items at once.
        alone = 0 if not plan.group_of(item) else 2 if is_moved[row] else 1
        cases = row, slice(max(alone + 1, 2))
        value, drawn = values[cases][:, None], np.empty((1, 0, paths.shape[2]))
        if with_draws:
            drawn = demand[cases][:, None] * item.curve.errors(paths[cases], shifts[cases])
            found = _drawn_values(item, drawn, unit_value[cases], more_units[cases])
            value = np.hstack([value, found - at_worst[cases][:, None]])
        yield ExpectedGain(
            demand=demand[row, 0],
            sales=sales[row, 0],
            baseline_sales=sales[row, 1],
            drawn_demand=drawn[0],
            gain=value[0] - value[1],
            group_gain=value[alone] - value[1] + among[item].given,
            taken=-float(among[item].given[0]),
            half_elastic_gain=float(values[row, 3] - values[row, 1]),
            basket_gain=float(more_units[row, 0] * item.basket_margin),
            cost_to_group=among[item].cost,
        )


def _on_its_path(plan: JointPlan, item: PlanningItem) -> np.ndarray:
    """Its demand, with the others as today."""
    return item.fading.along(plan.prices[item]) if item.fading else plan.own_demand(item)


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


def _neighbours(plan: JointPlan, group: Group, with_draws: bool) -> Iterator[_Neighbours]:
    """Each one's value has a slope in the group's index, which is taken halfway along the others' move."""
    items, parts, costs = group.items, group.parts(), plan.costs_to(group)
    halfway = np.sqrt(plan.demands(group, items) * group.padded(map(plan.own_demand, items)))
    values = np.empty((len(items), 2, group.width))
    values[:, 0] = group.padded(item.scale * item.value(plan.prices[item]) for item in items)
    # How far off that may be, where the cost is unknown.
    values[:, 1] = [[item.scale * item.value_error * (not item.has_cost)] for item in items]
    slopes = group.shelves.value_slopes(halfway, values, group.periods) / group.index_scale
    errors = [item.curve.slope_errors()[:, 1] if with_draws else np.zeros(0) for item in items]
    cross = np.hstack([group.cross, group.cross + errors])

    def for_the_others(slope: np.ndarray, cross: np.ndarray) -> np.ndarray:
        """[item, case]: what its part of the index earns them."""
        slope = stretched(slope, group.width)
        for_itself = cross * (parts * slope).sum(axis=1, keepdims=True)
        return parts @ group.with_the_rest(slope, cross).T - for_itself

    given = for_the_others(slopes[:, 0], cross) - abs(for_the_others(slopes[:, 1], group.cross))
    shifts = np.stack([group.shifts(), 0 * parts, parts - group.own_pushes()], axis=1) / group.index_scale
    for row, item in enumerate(items):
        yield _Neighbours(shifts[row, :, : len(item.lengths)], given[row] / item.scale, costs[item])
