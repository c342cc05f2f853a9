"""The guard's steps: the plans that it stops, what their rows say, and how a person releases them."""

import numpy as np

from edf_spark.catalog.context import RunContext
from edf_spark.catalog.state import Held
from edf_spark.demand.history import day_date
from edf_spark.demand.scales import FORTNIGHT
from edf_spark.planning.review.proposal import digest
from edf_spark.planning.stages import ApprovedPrices, PricingProblem, PublishedPrices, Recommendation
from edf_spark.pricing.explain import NO_COST, action
from edf_spark.pricing.guard import is_far_from_sales, is_overclaimed, without_swings
from edf_spark.pricing.item import PlanningItem
from edf_spark.pricing.result import Hold, Plan
from edf_spark.pricing.rules.goals import GOAL_NAMES, ShopRise
from edf_spark.records.copying import replace

GUARD = "guard"

# By what stops the price: the one that shoppers remember, over today's. A capped plan has a gain to lose by waiting.
_DEEP_CUT = 1.15
_FRESH_CUT: dict[str | None, float] = {
    NO_COST: 1.05,
    **dict.fromkeys(("max_total_change", ShopRise.name, *GOAL_NAMES), _DEEP_CUT),
}


def doubts_about(item: PlanningItem, prices: np.ndarray) -> tuple[Hold, ...]:
    """Of a plan that moves the price on the word of its model."""
    if not (isinstance(item, PricingProblem) and item.model and not item.reasons and not item.is_certain):
        return ()
    found = (_far_forecast(item), _overclaim(item, prices))
    return tuple(hold for hold in found if hold and hold.key not in item.released)


def _far_forecast(item: PricingProblem) -> Hold | None:
    """The next days must be like the last. Later ones may be like its best week too, as its season returns."""
    assert item.model and item.own_curve
    recent, daily = item.activity, item.own_curve.at_todays_price
    paces = np.array([recent.recent_units, recent.daily_units, recent.last_units]) * FORTNIGHT
    least, most = max(np.nanmin(paces), 0), max(np.nanmax(paces), 0)
    best = max(most, item.model.weekly_fit.max(initial=0) * FORTNIGHT / 7)
    for days, low, high in ((FORTNIGHT, least, most), (item.lengths.sum(), 0, best)):
        if is_far_from_sales((pace := daily[:days].mean()) * FORTNIGHT, low, high):
            text = f"it is forecast to sell {7 * pace:,.1f} a week, and lately sold {7 * recent.daily_units:,.1f}"
            return Hold("forecast", text, "forecast")
    return None


def _overclaim(item: PricingProblem, prices: np.ndarray) -> Hold | None:
    assert item.model and item.own_curve
    price = prices[np.abs(np.log(prices / item.today)).argmax()]
    then, now = item.own_curve.at_once(np.array([price, item.today]))
    if not is_overclaimed(price / item.today, then / now, elasticity := item.model.estimate.elasticity):
        return None
    text = (
        f"it counts on {then / now - 1:+.0%} units at a price {price / item.today - 1:+.0%} from today's, "
        f"which its elasticity of {elasticity:.1f} cannot give"
    )
    return Hold("claim", text, "claim")


def limit_swings(approved: list[ApprovedPrices]) -> list[ApprovedPrices]:
    """`pricing.max_total_change` holds between the prices of one plan too, unless stock or a cost explains them."""

    def limited(each: ApprovedPrices) -> ApprovedPrices:
        item, cap = each.item, each.item.settings.max_total_change
        if not (each.recommended.planned and item.total_change) or cap is None:
            return each
        has_cause = item.is_clearing or item.follows_override or np.ptp(item.costs) > 0
        return each if has_cause else replace(each, prices=without_swings(each.prices, cap))

    return list(map(limited, approved))


def withhold_fresh_cuts(published: list[PublishedPrices]) -> list[PublishedPrices]:
    """A fresh cut may be a deal. To publish a price that cannot go back up would keep that deal on the shelf."""
    return [
        replace(each, plan=plan, recommended=None, schedule=None, is_explained=None)
        if each.plan
        and each.schedule
        and each.drawn is None
        and (plan := _left_to_the_shop(each.approved, each.plan))
        else each
        for each in published
    ]


def may_be_a_deal(item: PricingProblem, ratio: float = _DEEP_CUT) -> bool:
    """Whether the shop has lately cut it, from a price that shoppers remember as over so many times today's."""
    is_tied = (
        item.arm
        or item.verb
        or item.product.price_line
        or item.is_clearing
        or item.rule_price
        or item.has_listed_deal
    )
    is_ours = item.today in item.state.timeline.prices[1:]  # a cut that a plan made is no deal
    return bool(
        item.model and not (is_tied or is_ours) and item.model.prices.remembered_price > ratio * item.today
    )


def _left_to_the_shop(approved: ApprovedPrices, plan: Plan) -> Plan | None:
    item = approved.item
    if approved.recommended.holds or plan.binding not in _FRESH_CUT:
        return None
    if not may_be_a_deal(item, max(_FRESH_CUT[plan.binding], approved.prices.max() / item.today)):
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


def next_held(recommended: Recommendation, context: RunContext) -> Held:
    """A hold keeps its name from run to run, until it is decided on or its reasons change."""
    item, before = recommended.item, recommended.item.state.held
    if not recommended.holds:
        return before if item.released else Held()
    keys = tuple(sorted({*(hold.key for hold in recommended.holds)}))
    if keys == before.hold_keys and before.hold != item.decided.proposal:
        return before
    name = digest(item.product.product_id, item.facts.zone, keys, context.as_of, item.decided.proposal)
    return Held("h" + name[:12], keys)


def with_holds(plan: Plan, approved: ApprovedPrices, context: RunContext) -> Plan:
    """A price that a reviewer holds, or a test, has nothing to wait for."""
    item, recommended = approved.item, approved.recommended
    if not recommended.holds:
        return plan
    plan = replace(plan, held_for=tuple(hold.code for hold in recommended.holds))
    if plan.review in ("rejected", "overridden"):
        return plan
    wanted = float(approved.prices[0]) if np.isnan(recommended.wanted_price) else recommended.wanted_price
    why = "; ".join(hold.text for hold in recommended.holds)
    does = action(item.price_context, approved.prices) if item.in_plan else "No price is published"
    return replace(
        plan,
        status=plan.status if plan.status in ("control", "testing") else "held",
        binding=GUARD,
        explanation=f"{does}: {why}. If that is right, accept it in edf review.",
        review="waiting",
        proposal=next_held(recommended, context).hold,
        proposed_price=wanted,
        proposed_margin=float(item.margin(wanted)[0]),
        proposed_from=day_date(context.periods.tomorrow),
    )
