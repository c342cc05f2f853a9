"""An override ends on its `until`, and the price from before it comes back."""

from dataclasses import replace

import numpy as np

from edf_spark.demand.history import day_number
from edf_spark.price_tests.assignment import CONTROL
from edf_spark.pricing.joint import JointPlan
from edf_spark.pricing.ladder import nearest_allowed
from edf_spark.pricing.links import Prices
from edf_spark.pricing.periods import Periods
from edf_spark.steps.fitted_item import FittedItem

_NEAR = 0.25  # a published price further than this from the shop's was never applied
_DAYS_TO_RETURN = 28  # after which a shop that still charges an override's price is taken to want it


def follow_verb(item: FittedItem, periods: Periods) -> None:
    """Find the decision in force. An override that has ended is one of the earlier price, until the shop has that."""
    decided, tomorrow, earlier = item.decided, periods.tomorrow, item.state.earlier_price
    item.verb = decided.in_force(tomorrow)
    if decided.decision != "override" or decided.until is None:
        earlier = np.nan
    elif item.verb:
        if np.isnan(earlier):
            published = float(item.state.timeline.at(tomorrow - 1))
            earlier = published if abs(published / item.sound_price - 1) < _NEAR else item.sound_price
        item.way_back = day_number(decided.until) + 1, nearest_allowed(item, earlier)
    elif not np.isnan(earlier):
        late, is_charged = tomorrow - day_number(decided.until) - 1, item.today == decided.price != earlier
        if late == 0 or (is_charged and late < _DAYS_TO_RETURN):
            item.verb, item.decided = "override", replace(decided, price=nearest_allowed(item, earlier))
        else:
            earlier = np.nan
    item.state = replace(item.state, earlier_price=earlier)


def share_ways_back(items: list[FittedItem]) -> None:
    """A price line goes with its overridden product, there and back."""
    overridden = {item.product.price_line or item: item for item in items if item.verb == "override"}
    for item in items:
        if leader := overridden.get(item.product.price_line or item):
            item.follows_override = True
            if leader.way_back and item.verb in (None, "accept") and not item.holds and item.arm != CONTROL:
                item.way_back = leader.way_back[0], nearest_allowed(item, leader.way_back[1])


def end_overrides(items: list[FittedItem], joint: JointPlan, periods: Periods) -> None:
    """Once the plans have settled. The way back is no step of a plan, so no rule on steps applies to it."""
    back: Prices = {
        item: np.where(periods.first_days(len(item.prices)) < item.way_back[0], item.prices, item.way_back[1])
        for item in items
        if item.way_back and item.priced
    }
    if back:
        joint.charge(back)


def dated(item: FittedItem, days: np.ndarray, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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
