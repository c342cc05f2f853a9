"""Find how much of each plan may be published, and say so in the plan."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from edf_spark.catalog.context import RunContext
from edf_spark.demand.history import day_date, day_number
from edf_spark.planning.review.proposal import changes_in, count_shared, laid_out, proposal_id, still_to_make
from edf_spark.planning.stages import ApprovedPrices, PricingProblem, Recommendation
from edf_spark.pricing.explain import action
from edf_spark.pricing.item import PlanningItem, Prices
from edf_spark.pricing.optimiser.joint import JointPlan
from edf_spark.pricing.optimiser.links import Links
from edf_spark.pricing.result import Plan, Review, Status
from edf_spark.pricing.timeline import NEVER_PRICED, AllowedChanges, Timeline
from edf_spark.records.copying import replace

Gap = Callable[[Prices], np.ndarray]  # by period, how far two items' prices are from what ties them


def changes_as_decided(item: PricingProblem, context: RunContext) -> AllowedChanges:
    """An override or a rejection is a price that stays. An acceptance is owed its next step."""
    decided, allowed, periods = item.decided, item.allowed_changes, context.periods
    first_days = periods.first_days(len(item.lengths))
    if item.verb == "reject":  # for the whole plan, or its later periods would propose the same again
        return replace(allowed, wait=len(first_days), last_plan=None)
    if item.verb == "override":
        has_changed = allowed.has_changed or decided.price != item.starting_price
        return replace(allowed, published_price=decided.price, wait=len(first_days), has_changed=has_changed)
    left = _owed(item, periods.tomorrow)
    if (
        not (len(left.days) and decided.as_of)
        or (age := (context.as_of - decided.as_of).days) >= periods.days
    ):
        return allowed
    prices = laid_out(left, item.starting_price, first_days, allowed.wait)
    owed = prices[: allowed.wait + 1] if age else prices  # later steps may answer later sales
    return replace(allowed, accepted=owed, last_plan=prices)


def review(recommended: list[Recommendation], context: RunContext) -> list[ApprovedPrices]:
    """Each plan stops before its first change that was rejected, or that waits for a decision."""
    return [
        _reviewed(each, each.planned.plan, context) if each.planned else ApprovedPrices(each, each.prices)
        for each in recommended
    ]


def with_review(plan: Plan, found: ApprovedPrices) -> Plan:
    item, prices = found.item, found.recommended.prices
    plan = replace(plan, review=found.status, current_margin=float(item.margin(item.today)[0]))
    decided = item.decided
    if len(found.changes.days) and found.status != "overridden":
        price = float(found.changes.prices[found.first_waiting])
        plan = replace(
            plan,
            proposal=proposal_id(item.product.product_id, item.facts.zone, found.proposal),
            proposed_price=price,
            proposed_margin=float(item.margin(price)[np.argmax(prices == price)]),
            proposed_from=day_date(int(found.changes.days[found.first_waiting])),
        )
    if found.status in ("rejected", "overridden") and prices[0] == item.allowed_changes.published_price:
        did = "rejected its change" if found.status == "rejected" else "set this price"
        why = f"{decided.by} {did}, and that holds until {decided.until or 'another decision'}"
        if decided.until and item.way_back is None and found.status == "overridden":
            why = f"its override ended on {decided.until}, so the earlier price comes back"
        status: Status = "by_rule" if plan.status == "by_rule" else "held"
        explanation = f"{action(item.price_context, prices)}: {why}."
        plan = replace(plan, status=status, binding="review", explanation=explanation)
    if (
        (model := item.model)
        and model.prices.charged_price < model.prices.current_price
        and not (item.settings.locked or item.activity.at_deal_price)
    ):
        plan = replace(plan, deal_price=model.prices.charged_price)
    return plan


def _reviewed(recommended: Recommendation, plan: Plan, context: RunContext) -> ApprovedPrices:
    item, prices = recommended.item, recommended.prices
    periods, mode, start = context.periods, context.settings.review.mode, item.allowed_changes.published_price
    first_days = periods.first_days(len(prices))
    changes = changes_in(prices, start, first_days)
    before = still_to_make(item.state.proposal, start, periods.tomorrow)
    is_same = count_shared(changes, before) == len(changes.days) == len(before.days)

    def found(approved: np.ndarray, status: Review | None = None, first_waiting: int = 0) -> ApprovedPrices:
        return ApprovedPrices(
            recommended, approved, before if is_same else changes, changes, status, first_waiting
        )

    def first(count: int) -> np.ndarray:
        return laid_out(Timeline(changes.days[:count], changes.prices[:count]), start, first_days, 0)

    # Only a limit moves a price that is held, and that is a new question unless it was the one rejected.
    is_moved = prices[0] != start
    if item.verb == "override" and not is_moved:
        return found(prices, "overridden")
    if item.verb == "reject" and (not is_moved or prices[0] in item.decided.changes.prices[:1]):
        return found(first(0), "rejected")
    if mode == "none" or not len(changes.days):
        return found(prices)
    accepted = count_shared(
        changes, _owed(item, periods.tomorrow), most_days_late=periods.count * periods.days
    )
    if accepted == len(changes.days):
        return found(prices, "accepted")
    if mode == "exceptions" and not _is_exception(
        plan, changes.prices[accepted:] / first(accepted)[-1], context
    ):
        return found(prices, "passed")
    return found(first(accepted), "waiting", accepted)


def _owed(item: PricingProblem, tomorrow: int) -> Timeline:
    """The accepted changes that have yet to be published. None is owed twice, even if the shop took it back."""
    if item.verb != "accept" or item.decided.as_of is None:
        return NEVER_PRICED
    changes, published, made = item.decided.changes, item.state.timeline, 0
    for price in published.prices[
        (published.days > day_number(item.decided.as_of)) & (published.days < tomorrow)
    ]:
        made += price in changes.prices[made : made + 1]
    return still_to_make(Timeline(changes.days[made:], changes.prices[made:]), item.starting_price, tomorrow)


def _is_exception(plan: Plan, ratios: np.ndarray, context: RunContext) -> bool:
    limits = context.settings.review
    is_sure = plan.chance_of_gain >= limits.min_chance  # a price by rule has no chance, and so is not
    is_small = np.abs(ratios - 1).max() <= limits.max_change + 1e-9
    return not (is_small and is_sure and (limits.pass_untested or not plan.untested_prices))


def wait_for_partners(approved: list[ApprovedPrices], joint: JointPlan) -> list[ApprovedPrices]:
    """Stop each change that would part a line or break a relation, because the other price does not move with it."""
    if not any(each.is_held_back for each in approved):
        return approved
    found: Prices = {each.item: each.prices for each in approved if each.recommended.planned}
    start = {item: item.allowed_changes.published_price for item in found}
    standing = joint.prices | {item: np.full(len(item.lengths), start[item]) for item in found}
    tied = [
        (pair, gap, np.maximum(gap(joint.prices), gap(standing))) for pair, gap in ties(found, joint.links)
    ]
    prices, stopped = {**joint.prices, **found}, set()
    while stops := [
        (item, period)
        for pair, gap, allowed in tied
        for period in np.flatnonzero(gap(prices) > allowed + 1e-9).tolist()
        for item in pair
        if period < len(item.lengths) and np.diff(prices[item], prepend=start[item])[period]
    ]:
        soonest = min(period for _, period in stops)
        for item in (item for item, period in stops if period == soonest):
            held = prices[item][soonest - 1] if soonest else start[item]
            prices[item] = np.where(np.arange(len(item.lengths)) < soonest, prices[item], held)
            stopped.add(item)
    return [
        replace(each, prices=prices[each.item], status="waiting" if each.status == "waiting" else "blocked")
        if each.item in stopped
        else each
        for each in approved
    ]


def ties(planned: Prices, links: Links) -> Iterator[tuple[tuple[PlanningItem, ...], Gap]]:
    lines = defaultdict(list)
    for item in planned:
        lines[item.product.price_line or item].append(item)
        for link in links.of(item):
            yield (item, link.other) if link.other in planned else (item,), link.excess
    for line in lines.values():
        yield from ((pair, partial(_apart, *pair)) for pair in pairwise(line))


def _apart(first: PlanningItem, second: PlanningItem, prices: Prices) -> np.ndarray:
    return np.abs(prices[first] / prices[second] - 1)
