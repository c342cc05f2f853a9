"""An override ends on its `until`, and the price from before it comes back."""

from collections.abc import Iterator

import numpy as np

from edf_spark.demand.history import day_number
from edf_spark.planning.stages import PricingProblem
from edf_spark.pricing.item import PlanningItem
from edf_spark.pricing.ladder import nearest_allowed
from edf_spark.pricing.optimiser.planner import Optimum
from edf_spark.pricing.periods import Periods
from edf_spark.pricing.price_tests.assignment import CONTROL
from edf_spark.records.copying import replace

_NEAR = 0.25  # a published price further than this from the shop's was never applied
_DAYS_TO_RETURN = 28  # after which a shop that still charges an override's price is taken to want it


def with_decision(item: PricingProblem, periods: Periods) -> PricingProblem:
    """The one in force. An override that has ended is one of the earlier price, until the shop has that."""
    decided, tomorrow, earlier = item.decided, periods.tomorrow, item.state.earlier_price
    verb, way_back = decided.in_force(tomorrow), None
    if decided.decision != "override" or decided.until is None:
        earlier = np.nan
    elif verb:
        if np.isnan(earlier):
            published = float(item.state.timeline.at(tomorrow - 1))
            earlier = published if abs(published / item.sound_price - 1) < _NEAR else item.sound_price
        way_back = day_number(decided.until) + 1, nearest_allowed(item, earlier)
    elif not np.isnan(earlier):
        late, is_charged = tomorrow - day_number(decided.until) - 1, item.today == decided.price != earlier
        if late == 0 or (is_charged and late < _DAYS_TO_RETURN):
            verb, decided = "override", replace(decided, price=nearest_allowed(item, earlier))
        else:
            earlier = np.nan
    state = replace(item.state, earlier_price=earlier)
    return replace(item, verb=verb, decided=decided, way_back=way_back, state=state)


def following_overrides(items: list[PricingProblem]) -> Iterator[PricingProblem]:
    """A price line goes with its overridden product, there and back."""
    overridden = {item.product.price_line or item: item for item in items if item.verb == "override"}
    for item in items:
        leader, way_back = overridden.get(item.product.price_line or item), item.way_back
        is_free = item.verb in (None, "accept") and not item.holds and item.arm != CONTROL
        if leader and leader.way_back and is_free:
            way_back = leader.way_back[0], nearest_allowed(item, leader.way_back[1])
        yield replace(item, follows_override=True, way_back=way_back) if leader else item


def end_overrides(optimum: Optimum, items: list[PricingProblem], periods: Periods) -> Optimum:
    """The way back is no step of a plan, so no rule on steps applies to it."""
    back: dict[PlanningItem, np.ndarray] = {}
    for item in items:
        if item.way_back and item.priced and item not in optimum.failed:
            day, price = item.way_back
            back[item] = np.where(
                periods.first_days(len(item.lengths)) < day, optimum.plan.prices[item], price
            )
    return replace(optimum, plan=optimum.plan.charging(back)) if back else optimum


def dated(item: PricingProblem, days: np.ndarray, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Periods' first days and prices, where the one after an override starts on the day after its last.

    If no period is left for that, one is added.
    """
    if item.way_back is None:
        return days, prices
    day, price = item.way_back
    place = int(np.searchsorted(days, day))
    if place == len(days):
        return np.append(days, day), np.append(prices, price)
    return np.where(np.arange(len(days)) == place, day, days), prices
