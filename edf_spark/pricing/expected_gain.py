"""What the plans in force are expected to earn, under the estimates and under draws of the truth."""

from dataclasses import dataclass

import numpy as np

from edf_spark.pricing.group import Group, stretched
from edf_spark.pricing.item import Member
from edf_spark.pricing.joint import JointPlan, value_slope


@dataclass(frozen=True)
class Claim:
    """One member's. Each gain is in its own objective, and is an array: as expected, then under each draw.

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


def claims_of(plan: JointPlan) -> dict[Member, Claim]:
    given = {}
    for group in plan.groups.values():
        slopes = [_slope_for_the_group(plan, group, member) for member in group.members]
        total = group.with_the_rest(slopes)
        for member, slope in zip(group.members, slopes, strict=True):
            given[member] = (
                stretched(total - slope, len(member.prices)) @ group.part_of(member) / member.scale
            )
    return {member: _claim(plan, member, given.get(member, np.zeros(1))) for member in plan.members}


def _claim(plan: JointPlan, member: Member, given: np.ndarray) -> Claim:
    today = np.full_like(member.prices, member.market.today)
    group = plan.group_of(member)
    shift = plan.shift(member) / group.unit if group else 0 * today
    own_shift = (group.part_of(member) - member.push(member.prices)[0]) / group.unit if group else shift
    # With every plan in force, with every price as today, and with only its own plan.
    paths, cases = np.array([member.prices, today, member.prices]), 3 if group else 2
    alone = plan.own_demand(member) * np.exp(member.outlook.cross * own_shift)
    demand = np.array([plan.demand(member), member.baseline_demand, alone])
    drawn = demand[:cases, None] * member.outlook.errors(
        paths[:cases], np.array([shift, 0 * shift, own_shift])[:cases]
    )
    sales, unit_value = member.shelf.sales(demand), member.margin(paths)
    drawn_value = np.einsum("cdt,ct->cd", member.shelf.sales(drawn, doubted=False), unit_value[:cases])
    value = np.column_stack([(sales * unit_value).sum(axis=1)[:cases], drawn_value])
    halfway = member.shelf.sales(np.sqrt(demand[0] * demand[1])) @ unit_value[0]
    return Claim(
        demand=demand[0],
        sales=sales[0],
        baseline_sales=sales[1],
        drawn_demand=drawn[0],
        gain=value[0] - value[1],
        group_gain=value[2 if group else 0] - value[1] + given,
        taken=-float(given[0]),
        half_elastic_gain=float(halfway - value[1, 0]),
    )


def _slope_for_the_group(plan: JointPlan, group: Group, member: Member) -> np.ndarray:
    """[expected and each draw, period]: its value's slope in the group's sum, halfway along the others' move."""
    halfway = np.sqrt(plan.demand(member) * plan.own_demand(member))
    slope = value_slope(member, halfway, member.scale * member.margin(member.prices))
    cross = member.outlook.cross + np.append(0.0, member.outlook.slope_errors()[:, 1])
    return np.outer(cross, stretched(slope, group.sums.shape[1], ends=True)) / group.unit
