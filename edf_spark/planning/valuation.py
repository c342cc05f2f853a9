"""The steps that change no price, and say what the prices earn and which limits they break."""

from collections.abc import Iterable, Iterator

import numpy as np

from edf_spark.catalog.context import RunContext
from edf_spark.demand.money import FOLLOWS_COST
from edf_spark.planning.booking import deal_notes
from edf_spark.planning.fallback import by_rule
from edf_spark.planning.guard.caps import has_new_cost
from edf_spark.planning.guard.holds import with_holds
from edf_spark.planning.plan_columns import ALL_STORES, BrokenRelations
from edf_spark.planning.review.approval import with_review
from edf_spark.planning.stages import ApprovedPrices, PricingProblem, PublishedPrices, Recommendation
from edf_spark.planning.waves import with_wave
from edf_spark.pricing.describe import schedule_of
from edf_spark.pricing.expected_gain import expected_gains_of
from edf_spark.pricing.explain import words_for
from edf_spark.pricing.item import Prices
from edf_spark.pricing.optimiser.joint import JointPlan
from edf_spark.pricing.optimiser.links import Link
from edf_spark.pricing.optimiser.planner import HeldPlan, Optimum
from edf_spark.pricing.result import Plan, Schedule
from edf_spark.pricing.rules import broken_limits
from edf_spark.pricing.rules.goals import GOAL_NAMES
from edf_spark.records.copying import replace

UNSURE_OF_REFILLS = "stock limits it, and no delivery is due"

_STALE_STOCK_DAYS = 7
_NOTABLE_REPLY = 0.25


def value_recommended(optimum: Optimum, items: list[PricingProblem]) -> list[Recommendation]:
    joint, (expected, planned) = optimum.plan, optimum.results()

    def valued(item: PricingProblem) -> Recommendation:
        own, held, group = planned.get(item), optimum.held.get(item, HeldPlan()), joint.group_of(item)
        return Recommendation(
            item,
            prices=joint.prices.get(item, item.todays_prices),
            planned=by_rule(item, own) if own and item.rule_price else own,
            expected=expected.get(item),
            holds=item.holds + held.holds,
            wanted_price=held.wanted_price,
            error=optimum.failed.get(item, item.error),
            diversion=group.diversion[item] if group else 1.0,
        )

    return list(map(valued, items))


def value_approved(approved: list[ApprovedPrices], joint: JointPlan) -> list[PublishedPrices]:
    """One price that is held back changes what all of its neighbours can expect."""
    held_back: Prices = {each.item: each.prices for each in approved if each.is_held_back}
    now_expected = expected_gains_of(joint.charging(held_back), with_draws=False) if held_back else {}

    def valued(each: ApprovedPrices) -> PublishedPrices:
        planned, expected = each.recommended.planned, now_expected.get(each.item, each.recommended.expected)
        if not (planned and expected):
            return PublishedPrices(each, expected)
        plan = with_wave(with_review(planned.plan, each), each)
        if each.is_held_back:
            plan = replace(plan, waiting_gain=plan.group_gain - float(expected.group_gain[0]))
        schedule = schedule_of(each.item, each.prices, expected) if held_back else planned.schedule
        return PublishedPrices(each, expected, plan, planned.schedule, schedule)

    return list(map(valued, approved))


def check(published: list[PublishedPrices], joint: JointPlan, context: RunContext) -> list[PublishedPrices]:
    """Name the holds, and the limits and relations that the prices break. A run that breaks a limit is refused."""
    prices = joint.prices | {each.item: each.schedule.path_price for each in published if each.schedule}

    def checked(each: PublishedPrices) -> PublishedPrices:
        item, error = each.item, each.approved.recommended.error
        if links := joint.links.of(item):
            each = replace(each, broken=_broken_links(links, prices))
        if each.plan and each.recommended:
            plan = with_holds(each.plan, each.approved, context)
            plan = _checked(plan, each.approved, each.recommended, prices[item], context)
            return replace(each, plan=plan, is_explained=_is_explained(item, plan, context.periods.tomorrow))
        if item.has_wrong_price:
            return replace(each, plan=with_holds(Plan("held", ""), each.approved, context))
        failure = Plan("failed", f"The plan failed: {type(error).__name__}: {error}")
        return replace(each, plan=failure) if error and not item.reasons else each

    return list(map(checked, published))


def _broken_links(links: list[Link], published: Prices) -> BrokenRelations:
    def others(found: Iterable[Link]) -> tuple[str, ...]:
        return tuple(sorted({link.other.product.product_id for link in found}))

    return BrokenRelations(
        others(link for link in links if link.is_broken_today),
        others(link for link in links if link.excess(published).any()),
        others(link for link in links if link.excess(published)[-1]),
    )


def _checked(
    plan: Plan, approved: ApprovedPrices, recommended: Schedule, published: np.ndarray, context: RunContext
) -> Plan:
    """The prices that will be published against the item's limits, and the baseline beside its recent trade."""
    item, recent = approved.item, approved.item.activity
    days = np.nan if item.rule_price else item.lengths.sum()
    broken, last = broken_limits(item, published), item.last_prices(context.periods)
    untold = " and ".join(words_for(rule) for rule in broken if rule not in plan.gave_way)
    whose = "While it waits, the published price" if approved.is_held_back else "This"
    return replace(
        plan,
        broken_limits=broken,
        explanation=plan.explanation + f" {whose} breaks {untold}." * bool(untold),
        notes=(
            *plan.notes,
            *deal_notes(item, published, context),
            *(() if item.rule_price else _cautions(item, plan)),
        ),
        unit_profit=float(item.regular_profit(recommended.path_price[0])[0]),
        tax_rate=item.settings.tax_rate,
        fee_rate=item.settings.fee_rate,
        return_rate=item.settings.return_rate or 0.0,
        recent_revenue=float(days * recent.daily_revenue),
        recent_profit=float(days * item.profit_on(recent.daily_revenue, recent.daily_units)),
        restocked=bool(item.restocked),
        lacks_tax_rate=bool(context.chain.has_tax and item.has_cost and not _has_tax_rate(item, context)),
        missed_price=item.state.record.missed_price,
        plan_changed=None if last is None else bool((last != approved.prices).any()),
    )


def _is_explained(item: PricingProblem, plan: Plan, tomorrow: int) -> bool:
    """Whether a rule, a goal, a decision, a clearance or a change of cost may account for a large loss or gain."""
    is_forced = bool(broken_limits(item, np.array([item.today]))) or plan.is_forced
    is_forced |= plan.binding in GOAL_NAMES
    return is_forced or item.follows_override or item.is_clearing or has_new_cost(item, tomorrow)


def _has_tax_rate(item: PricingProblem, context: RunContext) -> bool:
    """A rate of 0 counts where it is the product's or its category's own."""
    product, pricing = item.product, context.settings.pricing
    scoped = (
        pricing.categories.get(product.category or "", {}),
        pricing.products.get(product.product_id, {}),
    )
    is_given = product.tax_rate is not None or product.sales_tax_rate is not None
    return bool(item.settings.tax_rate or is_given or any("tax_rate" in rules for rules in scoped))


def _cautions(item: PricingProblem, plan: Plan) -> Iterator[str]:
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
