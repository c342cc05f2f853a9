"""Make the items of one partition ready for their joint plan."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from edf_spark.demand.eligibility import UNMOVED_PRICE
from edf_spark.demand.forecasting.demand_curve import DemandCurve
from edf_spark.demand.forecasting.fallback_curve import Elasticities, FallbackDemandCurve
from edf_spark.price_tests.assignment import CONTROL, TREATED
from edf_spark.pricing.currency import FINEST
from edf_spark.pricing.item import Curve
from edf_spark.pricing.ladder import nearest_allowed
from edf_spark.pricing.rules import may_be_nudged
from edf_spark.pricing.timeline import NO_PRICE, Timeline
from edf_spark.steps.caps import set_caps
from edf_spark.steps.carry_over import set_horizon, update_stock
from edf_spark.steps.context import RunContext
from edf_spark.steps.fallback import remember_margin, rule_price
from edf_spark.steps.fitted_item import ABSURD_COST, FittedItem
from edf_spark.steps.overrides import follow_verb, share_ways_back
from edf_spark.steps.review import follow_decision, keep_lines_whole

_NEVER_PRICED = {"bad_product_row", "excluded", "absurd_price", ABSURD_COST}


def prepare(items: list[FittedItem], context: RunContext) -> None:
    """An item with no model to price with joins the plan too, if its neighbours' prices or its line's bear on it."""
    test, periods = context.running_test, context.periods
    for item in items:
        update_stock(item, periods)
        remember_margin(item)
        follow_verb(item, periods)
        if test:
            item.arm = (
                item.state.enrolment.arm if item.state.enrolment.test_id == test.id else item.facts.new_arm
            )
    _end_lines_together(items)
    share_ways_back(items)
    modelled: dict[tuple[str, str | None], list[DemandCurve]] = defaultdict(list)
    # With a wrong price to start from, even keeping it would publish it.
    plannable = [item for item in items if item.verb == "override" or not item.has_wrong_price]
    for item in plannable:
        try:
            if item.model:
                names = item.product.product_id, item.product.category or ""
                item.own_curve = DemandCurve(
                    item.model,
                    context.calendar,
                    periods.lengths(item.last_day),
                    *names,
                    context.forecast_days,
                )
            if item.own_curve and not item.reasons:
                item.own_curve.slope_errors()  # a damaged model must fail here, and not among its neighbours
                _join_plan(item, item.own_curve, context, priced=True)
                for kin in _kin(item):
                    modelled[kin].append(item.own_curve)
        except Exception as error:
            item.error = error

    of_lines = {
        i.product.price_line: i.decided.price for i in items if i.product.price_line and i.verb == "override"
    }
    like = {kin: Elasticities(curves) for kin, curves in modelled.items()}
    for item in (item for item in plannable if item.has_sold and not item.in_plan):
        nearest = next((kin for kin in _kin(item) if kin in like), None)
        may_be_priced = not item.error and _NEVER_PRICED.isdisjoint(reason.code for reason in item.reasons)
        follows = may_be_priced and nearest is not None and nearest[0] == "line"
        item.is_only_nudged = may_be_priced and not follows and _needs_nudges(item, context)
        is_free = may_be_priced and not (follows or item.is_only_nudged) and item.arm != CONTROL
        if is_free and item.is_selling and context.settings.model.kind != "paper":
            item.rule_price = of_lines.get(item.product.price_line or "") or rule_price(item)
        if (
            item.holds
            and not (follows or item.is_only_nudged)
            and _has_price_to_hold(item, may_be_priced, context)
        ):
            item.rule_price = nearest_allowed(item, item.today)
        if item.verb == "override" and not follows:
            item.rule_price, item.is_only_nudged = item.decided.price, False
        if follows or item.is_only_nudged or item.rule_price:
            item.basis = "similar" if follows else "rules"
        if nearest or item.is_only_nudged or item.rule_price:
            units = item.activity.recent_units * periods.lengths(item.last_day)
            curve = FallbackDemandCurve(
                units, item.activity.regular_price, like[nearest] if nearest else Elasticities([])
            )
            _join_plan(item, curve, context, priced=follows or item.basis == "rules")
    keep_lines_whole(items)


def _has_price_to_hold(item: FittedItem, may_be_priced: bool, context: RunContext) -> bool:
    was_priced = item.state.timeline.at(context.periods.tomorrow - 1) != NO_PRICE
    codes = {reason.code for reason in item.reasons}
    return item.is_selling and bool(may_be_priced or (was_priced and codes & _NEVER_PRICED == {ABSURD_COST}))


def _needs_nudges(item: FittedItem, context: RunContext) -> bool:
    """Whether nudges can cure what keeps it from being priced; or whether one is on the shelf, and must be undone.

    One that was published for today or tomorrow may be on the shelf before any sale shows it.
    """
    test, nudges, days = context.running_test, item.state.nudge_rows, context.periods.tomorrow - np.arange(2)
    planned, drawn = (Timeline(nudges[:, 0], nudges[:, column]).at(days) for column in (1, 2))
    if item.nudged_by != 1 or (planned != drawn).any():
        return True
    may_learn = {reason.code for reason in item.reasons} <= UNMOVED_PRICE and may_be_nudged(item.settings)
    return bool(may_learn and test and test.nudge and item.arm == TREATED)


def _end_lines_together(items: list[FittedItem]) -> None:
    """One price needs one horizon, which ends at the line's first date."""
    ends: dict[str, int] = {}
    for item in items:
        if (line := item.product.price_line) and item.last_day is not None:
            ends[line] = min(ends.get(line, item.last_day), item.last_day)
    for item in items:
        item.last_day = ends.get(item.product.price_line or "", item.last_day)


def _kin(item: FittedItem) -> list[tuple[str, str | None]]:
    """Those whose elasticities it would borrow, the nearest first."""
    line = [("line", item.product.price_line)] * bool(item.product.price_line)
    return [*line, ("group", item.group_key), ("category", item.product.category)]


def _join_plan(item: FittedItem, curve: Curve, context: RunContext, *, priced: bool) -> None:
    settings, test = item.settings, context.running_test
    if context.has_substitutes and not np.isnan(item.activity.group_share) and not item.rule_price:
        item.group = item.group_key
    is_reviewed = context.settings.review.mode != "none" or item.verb == "reject"
    set_horizon(item, context.periods, is_reviewed and item.arm != CONTROL)
    item.charged = item.today
    if item.nudged_by != 1:
        item.charged = round(item.today * item.nudged_by, min(item.price_context.decimals + 2, FINEST))
        if settings.locked or settings.markdown_only:  # these rules mean the price on the shelf
            item.price_context = replace(item.price_context, today=item.charged)
            item.allowed_changes = replace(item.allowed_changes, published_price=item.charged, last_plan=None)
    item.standing, given = item.allowed_changes.published_price, context.open_periods.get(item.facts.zone)
    if given is not None:
        item.allowed_changes = replace(
            item.allowed_changes, open_periods=given.get(item.product.product_id, ())
        )
    if priced:
        follow_decision(item, context)
        if item.holds:
            item.allowed_changes = replace(
                item.allowed_changes, wait=len(item.lengths), last_plan=None, accepted=None
            )
    set_caps(item, context)
    if (item.arm == CONTROL or item.is_only_nudged) and item.verb != "override":
        # Once published, its price stays: the one read from sales wavers with every coupon.
        is_first = settings.locked or (item.arm == CONTROL and test and test.start > context.as_of)
        kept = item.today if is_first else item.allowed_changes.published_price
        # A control that moved would no longer show what the old prices earn, so only the others meet their limits.
        item.kept_price = kept if item.arm == CONTROL else nearest_allowed(item, kept)
    item.plan_with(curve, priced=priced, fading=curve if isinstance(curve, DemandCurve) else None)
