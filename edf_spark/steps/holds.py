"""Plans that the guard holds: why, what their rows say, and how a person releases them."""

from dataclasses import replace

import numpy as np

from edf_spark.demand.eligibility import LAST_DAYS_SOLD
from edf_spark.demand.history import day_date
from edf_spark.pricing.explain import NO_COST, action
from edf_spark.pricing.guard import is_far_from_sales, is_overclaimed
from edf_spark.pricing.item import PlanningItem
from edf_spark.pricing.result import Hold, Plan
from edf_spark.steps.context import RunContext
from edf_spark.steps.fitted_item import FittedItem
from edf_spark.steps.proposal import digest
from edf_spark.steps.state import Held

GUARD = "guard"

# By what stops the price: the one that shoppers remember, over today's. A capped plan has a gain to lose by waiting.
_FRESH_CUT: dict[str | None, float] = {NO_COST: 1.05, "max_total_change": 1.15, "shop_max_mean_rise": 1.15}


def doubts_about(item: PlanningItem) -> tuple[Hold, ...]:
    """Of a plan that moves the price on the word of its model."""
    if not (isinstance(item, FittedItem) and item.model and not item.reasons and not item.is_certain):
        return ()
    found = (_far_forecast(item), _overclaim(item))
    return tuple(hold for hold in found if hold and hold.key not in item.released)


def _far_forecast(item: FittedItem) -> Hold | None:
    """The next days must be like the last. Later ones may be like its best week too, as its season returns."""
    assert item.model and item.own_curve
    recent, daily = item.activity, item.own_curve.at_todays_price.demand
    paces = np.array([recent.recent_units, recent.daily_units, recent.last_units]) * LAST_DAYS_SOLD
    least, most = max(np.nanmin(paces), 0), max(np.nanmax(paces), 0)
    best = max(most, item.model.weekly_fit.max(initial=0) * LAST_DAYS_SOLD / 7)
    for days, low, high in ((LAST_DAYS_SOLD, least, most), (item.lengths.sum(), 0, best)):
        if is_far_from_sales((pace := daily[:days].mean()) * LAST_DAYS_SOLD, low, high):
            text = f"it is forecast to sell {7 * pace:,.1f} a week, and lately sold {7 * recent.daily_units:,.1f}"
            return Hold("forecast", text, "forecast")
    return None


def _overclaim(item: FittedItem) -> Hold | None:
    assert item.model and item.own_curve
    price = item.prices[np.abs(np.log(item.prices / item.today)).argmax()]
    then, now = item.own_curve.at_once(np.array([price, item.today]))
    if not is_overclaimed(price / item.today, then / now, elasticity := item.model.estimate.elasticity):
        return None
    text = (
        f"it counts on {then / now - 1:+.0%} units at a price {price / item.today - 1:+.0%} from today's, "
        f"which its elasticity of {elasticity:.1f} cannot give"
    )
    return Hold("claim", text, "claim")


def left_to_the_shop(item: FittedItem, plan: Plan) -> Plan | None:
    """A fresh cut may be a deal. To publish a price that cannot go back up would keep that deal on the shelf."""
    is_tied = item.arm or item.verb or item.holds or item.product.price_line or item.is_clearing
    if is_tied or item.model is None or item.rule_price or plan.binding not in _FRESH_CUT:
        return None
    before = item.model.prices.remembered_price
    if before <= max(_FRESH_CUT[plan.binding] * item.today, item.prices.max()):
        return None
    lack = "with no cost" if plan.binding == NO_COST else "within the caps"
    return Plan(
        "held",
        f"No price is published: it was lately cut, perhaps for a deal, and {lack} a plan could not take that back.",
        plan.binding,
        objective=plan.objective,
        current_price=plan.current_price,
        cost_basis=plan.cost_basis,
    )


def next_held(item: FittedItem, context: RunContext) -> Held:
    """A hold keeps its name from run to run, until it is decided on or its reasons change."""
    before = item.state.held
    if not item.holds:
        return before if item.released else Held()
    keys = tuple(sorted({*(hold.key for hold in item.holds)}))
    if keys == before.hold_keys and before.hold != item.decided.proposal:
        return before
    name = digest(item.product.product_id, item.facts.zone, keys, context.as_of, item.decided.proposal)
    return Held("h" + name[:12], keys)


def with_holds(item: FittedItem, plan: Plan, context: RunContext) -> Plan:
    """A price that a reviewer holds, or a test, has nothing to wait for."""
    if not item.holds:
        return plan
    plan = replace(plan, held_for=tuple(hold.code for hold in item.holds))
    if plan.review in ("rejected", "overridden"):
        return plan
    wanted = float(item.prices[0]) if np.isnan(item.wanted_price) else item.wanted_price
    why = "; ".join(hold.text for hold in item.holds)
    does = action(item.price_context, item.prices) if item.in_plan else "No price is published"
    return replace(
        plan,
        status=plan.status if plan.status in ("control", "testing") else "held",
        binding=GUARD,
        explanation=f"{does}: {why}. If that is right, accept it in edf review.",
        review="waiting",
        proposal=next_held(item, context).hold,
        proposed_price=wanted,
        proposed_margin=float(item.margin(wanted)[0]),
        proposed_from=day_date(context.periods.tomorrow),
    )
