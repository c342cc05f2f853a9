"""Planning one product whose demand is known."""

from edf_spark.pricing.item import PlanningItem
from edf_spark.pricing.optimiser.planner import plan_alone


def plan_prices(product, price_context, curve, settings):
    return plan_alone(PlanningItem.of(product, price_context, settings).plan_with(curve))
