"""State each item's pricing problem: its stock, its decisions, its demand curve and what its rules allow."""

from collections import defaultdict
from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np

from edf_spark.catalog.context import RunContext
from edf_spark.demand.eligibility import UNMOVED_PRICE
from edf_spark.demand.forecasting.demand_curve import DemandCurve, demand_curves
from edf_spark.demand.forecasting.fallback_curve import Elasticities, FallbackDemandCurve
from edf_spark.demand.forecasting.period_forecast import Coming, Names, PeriodForecast
from edf_spark.demand.models import Models, form_of
from edf_spark.planning.booking import coming_deals, meets_deals, with_booked, with_deals
from edf_spark.planning.carry_over import with_horizon, with_stock
from edf_spark.planning.fallback import rule_price, with_usual_margin
from edf_spark.planning.guard.caps import with_caps
from edf_spark.planning.review.approval import changes_as_decided
from edf_spark.planning.review.overrides import following_overrides, with_decision
from edf_spark.planning.sound_inputs import ABSURD_COST, with_sound_inputs
from edf_spark.planning.stages import (
    PooledModel,
    PricingProblem,
)
from edf_spark.planning.steering.baseline import with_baseline_price
from edf_spark.planning.steering.key_items import with_key_item
from edf_spark.pricing.currency import FINEST
from edf_spark.pricing.item import Curve
from edf_spark.pricing.ladder import nearest_allowed
from edf_spark.pricing.optimiser.planner import tied
from edf_spark.pricing.price_tests.assignment import CONTROL, TREATED
from edf_spark.pricing.rules import may_be_nudged
from edf_spark.pricing.rules.goals import is_steered, shop_goals
from edf_spark.pricing.steering import Steering
from edf_spark.pricing.timeline import NO_PRICE, Timeline
from edf_spark.records.batches import in_batches
from edf_spark.records.copying import replace

_NEVER_PRICED = {"bad_product_row", "excluded", "absurd_price", ABSURD_COST}
_LARGE_HORIZON = 20_000  # periods times days; beyond that, a batch's arrays would crowd a worker's memory

Kin = tuple[str, str | None]  # a price line, a group or a category


def state_problems(models: list[PooledModel], context: RunContext) -> list[PricingProblem]:
    items = [_on_its_own(pooled, context) for pooled in models]
    items = list(following_overrides(_ending_together(items)))
    items = _with_own_curves(items, context)
    items = _with_borrowed_curves(items, context)
    items = _with_lines_whole(items)
    with_ties = iter(tied([item for item in items if item.bears_on_plan]))
    return [next(with_ties) if item.bears_on_plan else item for item in items]


def _on_its_own(pooled: PooledModel, context: RunContext) -> PricingProblem:
    test, periods = context.running_test, context.periods
    item = with_key_item(with_sound_inputs(pooled, context), pooled.row, context.survey)
    item = with_deals(item, pooled.row, context)
    item = with_decision(with_usual_margin(with_stock(item, periods)), periods)
    enrolled = item.state.enrolment
    arm = None if test is None else enrolled.arm if enrolled.test_id == test.id else item.facts.new_arm
    return replace(
        item, steering=_steering_of(item, context), arm=arm, last_day=periods.last_day(item.settings.sell_by)
    )


def _steering_of(item: PricingProblem, context: RunContext) -> Steering:
    """Within a period the last run's holds, until its zone is steered again."""
    if item.facts.steering.binding_goals is not None:
        return item.facts.steering
    return item.state.steering if context.keeps_plans and is_steered(context.settings.pricing) else Steering()


def _is_plannable(item: PricingProblem) -> bool:
    """With a wrong price to start from, even keeping it would publish it."""
    return item.verb == "override" or not item.has_wrong_price


def _with_own_curves(items: list[PricingProblem], context: RunContext) -> list[PricingProblem]:
    modelled = [item for item in items if item.model and _is_plannable(item)]
    curves = in_batches(partial(_curves, context), modelled, partial(_form, context))
    found = dict(zip(modelled, curves, strict=True))
    return [_with_curve(item, found[item], context) if item in found else item for item in items]


def _form(context: RunContext, item: PricingProblem) -> Hashable:
    assert item.model
    lengths = context.periods.lengths(item.last_day)
    if len(lengths) * lengths.sum() > _LARGE_HORIZON:
        return item
    return form_of(item.model), item.last_day, meets_deals(item, context), bool(item.reasons)


def _curves(context: RunContext, items: list[PricingProblem]) -> list[DemandCurve]:
    models = Models([item.model for item in items if item.model])
    lengths = context.periods.lengths(items[0].last_day)
    names = [Names(item.product.product_id, item.product.category or "") for item in items]
    days, coming = max(lengths.sum(), context.forecast_days), None
    if meets_deals(items[0], context):
        coming = Coming(*np.stack([coming_deals(item, days, context) for item in items], axis=1))
    forecast = PeriodForecast(models, context.calendar, lengths, names, context.forecast_days, coming)
    # A damaged model must fail here, and not among its neighbours.
    if not items[0].reasons and not np.isfinite(forecast.draws).all():
        raise ArithmeticError("the forecast is not finite")
    return demand_curves(forecast)


def _with_curve(item: PricingProblem, curve: DemandCurve | Exception, context: RunContext) -> PricingProblem:
    if isinstance(curve, Exception):
        return replace(item, error=curve)
    try:
        with_curve = replace(item, own_curve=curve)
        return with_curve if item.reasons else _in_plan(with_curve, curve, context, priced=True)
    except Exception as error:
        return replace(item, error=error)


def _with_borrowed_curves(items: list[PricingProblem], context: RunContext) -> list[PricingProblem]:
    """An item with no model to price with joins the plan too, if a rule or its neighbours' prices bear on it."""
    modelled: dict[Kin, list[DemandCurve]] = defaultdict(list)
    for item in items:
        if item.in_plan and item.own_curve:
            for kin in _kin(item):
                modelled[kin].append(item.own_curve)
    like = {kin: Elasticities(curves) for kin, curves in modelled.items()}
    overrides = {
        i.product.price_line: i.decided.price for i in items if i.product.price_line and i.verb == "override"
    }

    def borrowing(item: PricingProblem) -> PricingProblem:
        nearest = next((kin for kin in _kin(item) if kin in like), None)
        in_modelled_line = nearest is not None and nearest[0] == "line"
        item = _with_basis(item, in_modelled_line, overrides.get(item.product.price_line or ""), context)
        if nearest is None and item.basis == "own":
            return item
        if (
            item.has_listed_deal and item.own_curve and item.rule_price == item.today
        ):  # its model still forecasts
            return _in_plan(item, item.own_curve, context, priced=True)
        units = item.activity.recent_units * context.periods.lengths(item.last_day)
        elasticities = like[nearest] if nearest else Elasticities([])
        curve = FallbackDemandCurve(units, item.activity.regular_price, elasticities)
        return _in_plan(item, curve, context, priced=item.basis != "own")

    return [
        borrowing(item) if item.has_sold and _is_plannable(item) and not item.in_plan else item
        for item in items
    ]


def _with_basis(
    item: PricingProblem, in_modelled_line: bool, line_override: float | None, context: RunContext
) -> PricingProblem:
    """What prices an item with no usable model: its line, a rule or nudges. With none, its basis is its `own`."""
    may_be_priced = not item.error and _NEVER_PRICED.isdisjoint(reason.code for reason in item.reasons)
    if may_be_priced and in_modelled_line:
        return replace(item, basis="similar")
    if item.verb == "override":
        return replace(item, basis="rules", rule_price=item.decided.price)
    if may_be_priced and _needs_nudges(item, context):
        return replace(item, basis="rules", is_only_nudged=True)
    price = None
    if item.holds and _has_price_to_hold(item, may_be_priced, context):
        price = nearest_allowed(item, item.today)
    elif may_be_priced and item.arm != CONTROL and item.is_selling and context.settings.model.spec.safeguards:
        price = line_override or rule_price(item)
    if item.has_listed_deal and not price:
        price = item.today
    return replace(item, basis="rules" if price else "own", rule_price=price)


def _has_price_to_hold(item: PricingProblem, may_be_priced: bool, context: RunContext) -> bool:
    was_priced = item.state.timeline.at(context.periods.tomorrow - 1) != NO_PRICE
    codes = {reason.code for reason in item.reasons}
    return item.is_selling and bool(may_be_priced or (was_priced and codes & _NEVER_PRICED == {ABSURD_COST}))


def _needs_nudges(item: PricingProblem, context: RunContext) -> bool:
    """Whether nudges can cure what keeps it from being priced; or whether one is on the shelf, and must be undone.

    One that was published for today or tomorrow may be on the shelf before any sale shows it.
    """
    test, nudges, days = context.running_test, item.state.nudge_rows, context.periods.tomorrow - np.arange(2)
    planned, drawn = (Timeline(nudges[:, 0], nudges[:, column]).at(days) for column in (1, 2))
    if item.nudged_by != 1 or (planned != drawn).any():
        return True
    may_learn = {reason.code for reason in item.reasons} <= UNMOVED_PRICE and may_be_nudged(item.settings)
    return bool(may_learn and test and test.nudge and item.arm == TREATED)


def _ending_together(items: list[PricingProblem]) -> list[PricingProblem]:
    """One price needs one horizon, which ends at the line's first date."""
    ends: dict[str | None, int] = {}
    for item in items:
        if (line := item.product.price_line) and item.last_day is not None:
            ends[line] = min(ends.get(line, item.last_day), item.last_day)
    return [
        replace(i, last_day=ends[i.product.price_line]) if i.product.price_line in ends else i for i in items
    ]


def _with_lines_whole(items: list[PricingProblem]) -> list[PricingProblem]:
    """What was accepted for one product of a line lapses when another's price is held."""
    held = {item.product.price_line for item in items if item.verb in ("reject", "override")} - {None}
    return [_allowing(item, accepted=None) if item.product.price_line in held else item for item in items]


def _kin(item: PricingProblem) -> list[Kin]:
    """Those whose elasticities it would borrow, the nearest first."""
    line = [("line", item.product.price_line)] * bool(item.product.price_line)
    return [*line, ("group", item.group_key), ("category", item.product.category)]


def _in_plan(item: PricingProblem, curve: Curve, context: RunContext, *, priced: bool) -> PricingProblem:
    """Each line narrows the changes that the one before allows."""
    is_reviewed = context.settings.review.mode != "none" or item.verb == "reject"
    waits = context.waves.waits_on(item.cluster, context.periods.tomorrow)
    item = with_horizon(item, context.periods, is_reviewed and item.arm != CONTROL, waits)
    item = with_booked(_with_nudge_on_shelf(item), context)
    if (given := context.open_periods.get(item.facts.zone)) is not None:
        item = _allowing(item, open_periods=given.get(item.product.product_id, ()))
    if priced:
        item = replace(item, allowed_changes=changes_as_decided(item, context))
    if priced and item.holds:
        item = _allowing(item, wait=len(item.lengths), last_plan=None, accepted=None)
    item = _within_ceilings(with_baseline_price(with_caps(item, context), context), context)
    has_group = context.has_substitutes and not np.isnan(item.activity.group_share) and not item.rule_price
    item = replace(
        item, kept_price=_kept_for_test(item, context), group=item.group_key if has_group else None
    )
    return item.plan_with(curve, priced=priced, fading=curve if isinstance(curve, DemandCurve) else None)


def _within_ceilings(item: PricingProblem, context: RunContext) -> PricingProblem:
    """The model that chose them kept to the budget of changes, so their changes are the item's part of it."""
    ceilings = item.steering.ceilings
    if ceilings is not None and (item.follows_override or len(ceilings) != len(item.lengths)):
        return replace(item, steering=replace(item.steering, ceilings=None, steered_by=None))
    if ceilings is not None and item.settings.sell_by and not shop_goals(context.settings.pricing):
        # A clearance's cuts make no room under the cap, so nothing holds it to them.
        ceilings = np.maximum(ceilings, item.allowed_changes.published_price)
        item = replace(item, steering=replace(item.steering, ceilings=ceilings))
    if item.facts.steering.ceilings is None or context.settings.pricing.change_budget is None:
        return item
    changes = np.flatnonzero(
        np.diff(item.facts.steering.ceilings, prepend=item.allowed_changes.published_price)
    )
    return _allowing(item, open_periods=tuple(changes.tolist()))


def _allowing(item: PricingProblem, **changes: Any) -> PricingProblem:
    return replace(item, allowed_changes=replace(item.allowed_changes, **changes))


def _with_nudge_on_shelf(item: PricingProblem) -> PricingProblem:
    if item.nudged_by == 1:
        return replace(item, charged=item.today)
    charged = round(item.today * item.nudged_by, min(item.price_context.decimals + 2, FINEST))
    if item.settings.locked or item.settings.markdown_only:  # these rules mean the price on the shelf
        item = replace(item, price_context=replace(item.price_context, today=charged), starting_price=charged)
        item = _allowing(item, published_price=charged, last_plan=None)
    return replace(item, charged=charged)


def _kept_for_test(item: PricingProblem, context: RunContext) -> float | None:
    if not (item.arm == CONTROL or item.is_only_nudged) or item.verb == "override":
        return None
    # Once published, its price stays: the one read from sales wavers with every coupon.
    test = context.running_test
    is_first = item.settings.locked or (item.arm == CONTROL and test and test.start > context.as_of)
    kept = item.today if is_first else item.allowed_changes.published_price
    # A control that moved would no longer show what the old prices earn, so only the others meet their limits.
    return kept if item.arm == CONTROL else nearest_allowed(item, kept)
