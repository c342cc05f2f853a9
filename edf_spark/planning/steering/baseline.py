"""A goal's starting prices. If they moved with every plan, a goal of 0.97 would give up 3% each week."""

from edf_spark.catalog.context import RunContext
from edf_spark.demand.history import day_date, day_number
from edf_spark.planning.guard.caps import inflation_of
from edf_spark.planning.stages import PricingProblem
from edf_spark.pricing.rules import rules_of
from edf_spark.pricing.rules.targets import Goal
from edf_spark.records.copying import replace


def with_baseline_price(item: PricingProblem, context: RunContext) -> PricingProblem:
    """The price that it had when such a goal was first set, in today's money; or one that the shop has set since."""
    state, today = item.state, context.periods.tomorrow - 1
    if not any(isinstance(rule, Goal) and rule.is_relative for rule in rules_of(item.settings)):
        return replace(item, state=replace(state, baseline_price=None, baseline_day=None))
    if not (state.baseline_price and state.baseline_day and state.timeline.at(today) == item.starting_price):
        state = replace(state, baseline_price=item.today, baseline_day=day_date(today))
    assert state.baseline_price and state.baseline_day
    growth = (1 + inflation_of(item, context)) ** ((today - day_number(state.baseline_day)) / 365)
    return replace(item, state=state, goal_price=state.baseline_price * growth)
