"""What one item adds to each of its zone's goals."""

import numpy as np

from edf_spark.catalog.context import RunContext
from edf_spark.demand.model import or_zero
from edf_spark.planning.stages import PricingProblem
from edf_spark.pricing.optimiser.joint import JointPlan
from edf_spark.pricing.rules.goals import ShopIndex, ShopUnits
from edf_spark.pricing.rules.targets import Goal


def outside_plan(item: PricingProblem, context: RunContext) -> tuple[float, float]:
    """The units and revenue of an item with no demand curve, which goes on as lately."""
    days = float(context.periods.lengths().sum())
    return days * max(or_zero(item.activity.daily_units), 0), days * item.daily_revenue


def baseline_of(
    goal: Goal, item: PricingProblem, plan: JointPlan, context: RunContext
) -> tuple[float, float]:
    """Its part of what a goal for units or revenue is a share of, and the same at the price on the shelf."""
    if item not in plan.baseline_sales:
        return (outside_plan(item, context)[not isinstance(goal, ShopUnits)],) * 2
    on_the_shelf = item.baseline_sales * item.on_average(goal.per_unit(item, np.array(item.today)))
    return goal.baseline(item, plan.baseline_sales[item]), on_the_shelf


def index_weights(goal: ShopIndex, item: PricingProblem, context: RunContext) -> tuple[float, float]:
    """A price that the guard doubts, ours or theirs, is left out."""
    is_doubted = any(hold.code in ("price", "competitor_price") for hold in item.holds)
    if is_doubted or (item.facts.zone, goal.name) in context.survey.uncovered:
        return 0.0, 0.0
    return goal.weight(item, item.daily_revenue, item.price_context.competitor)
