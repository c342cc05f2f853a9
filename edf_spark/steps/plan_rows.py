"""An item's row of `PLAN_COLUMNS`: its verdict, model, forecast and plan, checked against its limits."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from edf_spark.demand.assess import NO_SALES
from edf_spark.demand.eligibility import ALL_STORES
from edf_spark.demand.fitting.empirical_bayes import Priors
from edf_spark.demand.forecasting.unsold import forecast_unsold
from edf_spark.demand.history import day_number
from edf_spark.demand.life_cycle import FIRST_DAYS
from edf_spark.demand.money import FOLLOWS_COST
from edf_spark.pricing.describe import Planned
from edf_spark.pricing.expected_gain import ExpectedGain
from edf_spark.pricing.explain import words_for
from edf_spark.pricing.item import PlanningItem
from edf_spark.pricing.joint import JointPlan
from edf_spark.pricing.links import Link, Prices
from edf_spark.pricing.result import Plan, Schedule
from edf_spark.pricing.rules import broken_limits
from edf_spark.pricing.timeline import NEVER_PRICED
from edf_spark.records.convert import to_record
from edf_spark.steps import price_test
from edf_spark.steps.caps import has_new_cost, next_ledger
from edf_spark.steps.carry_over import next_state
from edf_spark.steps.context import RunContext
from edf_spark.steps.fitted_item import FittedItem
from edf_spark.steps.holds import left_to_the_shop, next_held, with_holds
from edf_spark.steps.overrides import dated
from edf_spark.steps.rows import BrokenRelations, DailyForecast, PublishedPath, reason_columns
from edf_spark.steps.state import STATE
from edf_spark.steps.to_publish import Outgoing, to_publish

UNSURE_OF_REFILLS = "stock limits it, and no delivery is due"

_STALE_STOCK_DAYS = 7
_NOTABLE_REPLY = 0.25
_FORCING_RULES = ("max_competitor_gap", "category_targets", "relations", "size_family", "price_line")


def plan_rows(
    items: list[FittedItem],
    planned: Mapping[PlanningItem, Planned],
    expected: Mapping[PlanningItem, ExpectedGain],
    joint: JointPlan,
    context: RunContext,
) -> Iterator[dict[str, Any]]:
    """Of one partition, in the order of its items."""
    outgoing, expected = to_publish(items, planned, expected, joint, context)
    published: Prices = {item: going.published.path_price for item, going in outgoing.items()}
    for item in items:
        row = _row(item, outgoing.get(item), expected.get(item), context)
        if links := joint.links.of(item):
            row |= to_record(_broken_links(links, published))
        yield row


def _broken_links(links: list[Link], published: Prices) -> BrokenRelations:
    def others(found: Iterable[Link]) -> tuple[str, ...]:
        return tuple(sorted({link.other.product.product_id for link in found}))

    return BrokenRelations(
        others(link for link in links if link.is_broken_today),
        others(link for link in links if link.excess(published).any()),
        others(link for link in links if link.excess(published)[-1]),
    )


def _row(
    item: FittedItem, outgoing: Outgoing | None, expected: ExpectedGain | None, context: RunContext
) -> dict[str, Any]:
    left_alone = (
        left_to_the_shop(item, outgoing.planned.plan) if outgoing and outgoing.drawn is None else None
    )
    outgoing = None if left_alone else outgoing
    prices, drawn, periods = (
        item.prices if outgoing else None,
        outgoing.drawn if outgoing else None,
        context.periods,
    )
    proposal = outgoing.reviewed.proposal if outgoing else NEVER_PRICED
    item.state = next_ledger(item, prices, context) if item.has_sold else item.state
    state = replace(
        next_state(item, periods, prices),
        held=next_held(item, context),
        nudges=price_test.next_nudges(item, prices, drawn, periods),
        enrolment=price_test.enrol(item, expected, context),
        proposed_days=proposal.days if len(proposal.days) else None,
        proposed_prices=proposal.prices if len(proposal.days) else None,
        is_held_back=outgoing.is_held_back if outgoing else None,
    )
    row: dict[str, Any] = {
        "product_id": item.product.product_id,
        "zone": item.facts.zone,
        "eligible": not item.reasons,
    }
    for part in (
        item.activity,
        item.stock_history,
        item.outcome,
        item.sales_show,
        item.add_on,
        item.model,
        _daily_forecast(item, context),
    ):
        row |= to_record(part)
    row |= (
        to_record(state, STATE)
        | price_test.assignment(item, prices, drawn, periods)
        | reason_columns(item.reasons)
    )
    row |= {"group_weight": item.weight, "diversion": item.diversion} if item.in_plan else {}
    row["basket_margin"] = item.basket_margin or None
    row["cost_share"] = item.given_cost / item.today
    row["model_version"] = item.facts.model_version if item.model else None
    if left_alone:
        return row | to_record(left_alone, "plan_")
    if outgoing is None and item.has_wrong_price:
        return row | to_record(with_holds(item, Plan("held", ""), context), "plan_")
    if outgoing is None:
        failure = Plan("failed", f"The plan failed: {type(item.error).__name__}: {item.error}")
        return row | to_record(failure if item.error and not item.reasons else None, "plan_")

    planned, published = outgoing.planned, outgoing.published
    last = item.state.timeline.at(periods.first_days(len(item.lengths)))
    plan = replace(
        _checked(item, outgoing),
        notes=(*planned.plan.notes, *(() if item.rule_price else _cautions(item, planned.plan))),
        restocked=bool(item.restocked),
        lacks_tax_rate=bool(context.chain.has_tax and item.has_cost and not _has_tax_rate(item, context)),
        plan_changed=bool((last != prices).any()) if last.all() else None,
    )
    schedule = replace(planned.schedule, path_last_price=last if last.all() else None)
    row["path_revenue"] = item.revenue(schedule.path_price) * schedule.path_sales
    if published is not planned.schedule:
        row |= to_record(_published(item, published))
    row["curve_unit_revenue"] = item.revenue(planned.curves.curve_price)
    row["is_explained"] = _is_explained(item, plan, periods.tomorrow)
    row |= to_record(plan, "plan_") | to_record(schedule) | to_record(planned.curves)
    for name in ("path_price", "published_price") if item.way_back else ():
        if name in row:
            row["path_start"], row[name] = dated(
                item, periods.starts(len(item.lengths)).astype(float), row[name]
            )
    return row


def _is_explained(item: FittedItem, plan: Plan, tomorrow: int) -> bool:
    """Whether a rule, a decision, a clearance or a change of cost may account for a large loss or gain."""
    is_forced = bool(broken_limits(item, np.array([item.today]))) or plan.binding in _FORCING_RULES
    return is_forced or item.follows_override or item.is_clearing or has_new_cost(item, tomorrow)


def _has_tax_rate(item: FittedItem, context: RunContext) -> bool:
    """A rate of 0 counts where it is the product's or its category's own."""
    product, pricing = item.product, context.settings.pricing
    scoped = (
        pricing.categories.get(product.category or "", {}),
        pricing.products.get(product.product_id, {}),
    )
    is_given = product.tax_rate is not None or product.sales_tax_rate is not None
    return bool(item.settings.tax_rate or is_given or any("tax_rate" in rules for rules in scoped))


def _published(item: FittedItem, schedule: Schedule) -> PublishedPath:
    prices, sales = schedule.path_price, schedule.path_sales
    lost = np.maximum(schedule.path_demand - sales, 0)
    return PublishedPath(prices, sales, item.revenue(prices) * sales, schedule.path_stock, lost)


def _daily_forecast(item: FittedItem, context: RunContext) -> DailyForecast | None:
    if item.own_curve is None or item.error:
        return None
    forecast = item.own_curve.at_todays_price.first(context.forecast_days)
    return DailyForecast(forecast.model.prices.current_price, *vars(forecast.daily()).values())


def unsold_forecast(item: FittedItem, priors: Priors | None, context: RunContext) -> DailyForecast | None:
    """For a product with a `launch_date` and no sale yet. One that is long overdue has not come."""
    product, tomorrow = item.product, context.periods.tomorrow
    if not (priors and product.launch_date and item.reasons == (NO_SALES,)):
        return None
    prior, first_units = priors.of(product.category), priors.similar.of(product.category).first_units
    if not (prior and first_units) or (launch := day_number(product.launch_date)) < tomorrow - FIRST_DAYS:
        return None
    days = tomorrow + np.arange(context.forecast_days)
    return DailyForecast(
        np.nan, *vars(forecast_unsold(days, launch, first_units, prior, context.calendar)).values()
    )


def _checked(item: FittedItem, outgoing: Outgoing) -> Plan:
    """The prices that will be published against the item's limits, and the baseline beside its recent trade."""
    planned, whose = (
        outgoing.planned,
        "While it waits, the published price" if outgoing.is_held_back else "This",
    )
    plan, days, recent = planned.plan, np.nan if item.rule_price else item.lengths.sum(), item.activity
    broken = broken_limits(item, outgoing.published.path_price)
    untold = " and ".join(words_for(rule) for rule in broken if rule not in plan.gave_way)
    return replace(
        plan,
        broken_limits=broken,
        unit_profit=float(item.profit(planned.schedule.path_price)[0]),
        tax_rate=item.settings.tax_rate,
        fee_rate=item.settings.fee_rate,
        return_rate=item.settings.return_rate or 0.0,
        explanation=plan.explanation + f" {whose} breaks {untold}." * bool(untold),
        recent_revenue=float(days * recent.daily_revenue),
        recent_profit=float(days * item.profit_on(recent.daily_revenue, recent.daily_units)),
    )


def _cautions(item: FittedItem, plan: Plan) -> Iterator[str]:
    model, settings = item.model, item.settings
    if item.reasons and not item.is_only_nudged:
        yield "it is not eligible itself, and follows its price line"
    elif (
        model
        and len(model.weekly_fit)
        and 7 * plan.expected_units / item.lengths.sum() > model.weekly_fit.max()
    ):
        yield "it counts on selling more every week than in its best week so far"
    if model and FOLLOWS_COST in model.notes:
        yield FOLLOWS_COST
    if model and not item.reasons and model.reply.competitor_reply >= _NOTABLE_REPLY:
        yield "competitors follow its price, and the plan counts on that"
    if 0 < item.activity.share_at_price < ALL_STORES:
        yield "its stores charge different prices, and the plan takes each to move by the same share"
    if model and model.prices.charged_price < model.prices.current_price and not settings.locked:
        yield "a deal is running, so the plan starts from the regular price"
    is_bound = plan.binding == "stock" or plan.status == "stock_limited"
    has_reason = plan.delivered_units or settings.sell_by or settings.min_sell_through
    if item.restocked is False:
        yield "its refills have stopped, so it is planned to sell what is left"
    elif is_bound and settings.restocked == "auto" and not has_reason:
        yield UNSURE_OF_REFILLS
    if item.facts.stock_age > _STALE_STOCK_DAYS and not item.restocked:
        yield f"the stock count is {int(item.facts.stock_age)} days old"
