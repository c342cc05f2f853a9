"""Plan around reviewers' decisions, and find how much of each plan may be published."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from edf_spark.demand.history import day_date, day_number
from edf_spark.pricing.describe import Planned
from edf_spark.pricing.explain import action
from edf_spark.pricing.guard import without_swings
from edf_spark.pricing.item import PlanningItem
from edf_spark.pricing.links import Links, Prices
from edf_spark.pricing.result import Plan, Review, Status
from edf_spark.pricing.timeline import NEVER_PRICED, Timeline
from edf_spark.steps.context import RunContext
from edf_spark.steps.fitted_item import FittedItem
from edf_spark.steps.proposal import changes_in, count_shared, laid_out, proposal_id, still_to_make

Gap = Callable[[Prices], np.ndarray]  # by period, how far two items' prices are from what ties them


@dataclass
class Reviewed:
    """`published` is by period. `first_waiting` is the place in `changes` of the first that needs a decision."""

    proposal: Timeline
    changes: Timeline  # the same, on tonight's days
    published: np.ndarray
    status: Review | None = None
    first_waiting: int = 0


def follow_decision(item: FittedItem, context: RunContext) -> None:
    """An override or a rejection is a price that stays. An acceptance is owed its next step."""
    decided, allowed, periods = item.decided, item.allowed_changes, context.periods
    first_days = periods.first_days(len(item.lengths))
    if item.verb == "reject":
        # For the whole plan, or its later periods would propose the same again.
        item.allowed_changes = replace(allowed, wait=len(first_days), last_plan=None)
    elif item.verb == "override":
        item.allowed_changes = replace(
            allowed,
            published_price=decided.price,
            wait=len(first_days),
            has_changed=allowed.has_changed or decided.price != item.standing,
        )
    elif len((left := _owed(item, periods.tomorrow)).days) and decided.as_of:
        if (age := (context.as_of - decided.as_of).days) >= periods.days:
            return
        prices = laid_out(left, item.standing, first_days, allowed.wait)
        owed = prices[: allowed.wait + 1] if age else prices  # later steps may answer later sales
        item.allowed_changes = replace(allowed, accepted=owed, last_plan=prices)


def keep_lines_whole(items: list[FittedItem]) -> None:
    """What was accepted for one product of a line lapses when another's price is held."""
    held = {item.product.price_line for item in items if item.verb in ("reject", "override")} - {None}
    for item in items:
        if item.product.price_line in held:
            item.allowed_changes = replace(item.allowed_changes, accepted=None)


def review_plans(
    planned: Mapping[FittedItem, Planned], links: Links, context: RunContext
) -> dict[FittedItem, Reviewed]:
    found = {item: _reviewed(item, plan.plan, context) for item, plan in planned.items()}
    for item, each in found.items():
        has_cause = item.is_clearing or item.follows_override or np.ptp(item.costs) > 0
        if item.total_change and item.settings.max_total_change is not None and not has_cause:
            each.published = without_swings(each.published, item.settings.max_total_change)
    if any((each.published != item.prices).any() for item, each in found.items()):
        _wait_for_partners(found, links)
    return found


def with_review(item: FittedItem, planned: Planned, found: Reviewed) -> Planned:
    """While the item still has its planned `prices`."""
    plan = replace(planned.plan, review=found.status, current_margin=float(item.margin(item.today)[0]))
    decided = item.decided
    if len(found.changes.days) and found.status != "overridden":
        price = float(found.changes.prices[found.first_waiting])
        plan = replace(
            plan,
            proposal=proposal_id(item.product.product_id, item.facts.zone, found.proposal),
            proposed_price=price,
            proposed_margin=float(item.margin(price)[np.argmax(item.prices == price)]),
            proposed_from=day_date(int(found.changes.days[found.first_waiting])),
        )
    if found.status in ("rejected", "overridden") and item.prices[0] == item.allowed_changes.published_price:
        did = "rejected its change" if found.status == "rejected" else "set this price"
        why = f"{decided.by} {did}, and that holds until {decided.until or 'another decision'}"
        if decided.until and item.way_back is None and found.status == "overridden":
            why = f"its override ended on {decided.until}, so the earlier price comes back"
        status: Status = "by_rule" if plan.status == "by_rule" else "held"
        explanation = f"{action(item.price_context, item.prices)}: {why}."
        plan = replace(plan, status=status, binding="review", explanation=explanation)
    if (
        (model := item.model)
        and model.prices.charged_price < model.prices.current_price
        and not item.settings.locked
    ):
        plan = replace(plan, deal_price=model.prices.charged_price)
    return replace(planned, plan=plan)


def _reviewed(item: FittedItem, plan: Plan, context: RunContext) -> Reviewed:
    periods, mode, start = context.periods, context.settings.review.mode, item.allowed_changes.published_price
    first_days = periods.first_days(len(item.prices))
    changes = changes_in(item.prices, start, first_days)
    before = still_to_make(item.state.proposal, start, periods.tomorrow)
    is_same = count_shared(changes, before) == len(changes.days) == len(before.days)
    found = partial(Reviewed, before if is_same else changes, changes)

    def first(count: int) -> np.ndarray:
        return laid_out(Timeline(changes.days[:count], changes.prices[:count]), start, first_days, 0)

    # Only a limit moves a price that is held, and that is a new question unless it was the one rejected.
    is_moved = item.prices[0] != start
    if item.verb == "override" and not is_moved:
        return found(item.prices, "overridden")
    if item.verb == "reject" and (not is_moved or item.prices[0] in item.decided.changes.prices[:1]):
        return found(first(0), "rejected")
    if mode == "none" or not len(changes.days):
        return found(item.prices)
    accepted = count_shared(
        changes, _owed(item, periods.tomorrow), most_days_late=periods.count * periods.days
    )
    if accepted == len(changes.days):
        return found(item.prices, "accepted")
    if mode == "exceptions" and not _is_exception(
        plan, changes.prices[accepted:] / first(accepted)[-1], context
    ):
        return found(item.prices, "passed")
    return found(first(accepted), "waiting", accepted)


def _owed(item: FittedItem, tomorrow: int) -> Timeline:
    """The accepted changes that have yet to be published. None is owed twice, even if the shop took it back."""
    if item.verb != "accept" or item.decided.as_of is None:
        return NEVER_PRICED
    changes, published, made = item.decided.changes, item.state.timeline, 0
    for price in published.prices[
        (published.days > day_number(item.decided.as_of)) & (published.days < tomorrow)
    ]:
        made += price in changes.prices[made : made + 1]
    return still_to_make(Timeline(changes.days[made:], changes.prices[made:]), item.standing, tomorrow)


def _is_exception(plan: Plan, ratios: np.ndarray, context: RunContext) -> bool:
    limits = context.settings.review
    is_sure = plan.chance_of_gain >= limits.min_chance  # a price by rule has no chance, and so is not
    is_small = np.abs(ratios - 1).max() <= limits.max_change + 1e-9
    return not (is_small and is_sure and (limits.pass_untested or not plan.untested_prices))


def _wait_for_partners(found: Mapping[FittedItem, Reviewed], links: Links) -> None:
    """Stop each change that would part a line or break a relation, because the other price does not move with it."""
    standing: Prices = {
        item: np.full(len(item.prices), item.allowed_changes.published_price) for item in found
    }
    ties = [(pair, gap, np.maximum(gap({}), gap(standing))) for pair, gap in _ties(found, links)]
    published: dict[PlanningItem, np.ndarray] = {item: each.published for item, each in found.items()}
    while stops := [
        (item, period)
        for pair, gap, allowed in ties
        for period in np.flatnonzero(gap(published) > allowed + 1e-9).tolist()
        for item in pair
        if period < len(item.prices) and np.diff(published[item], prepend=standing[item][0])[period]
    ]:
        soonest = min(period for _, period in stops)
        for item in (item for item, period in stops if period == soonest):
            held = published[item][soonest - 1] if soonest else standing[item][0]
            published[item] = np.where(np.arange(len(item.prices)) < soonest, published[item], held)
    for item, each in found.items():
        if published[item] is not each.published:
            each.published = published[item]
            each.status = "waiting" if each.status == "waiting" else "blocked"


def _ties(
    found: Mapping[FittedItem, Reviewed], links: Links
) -> Iterator[tuple[tuple[PlanningItem, ...], Gap]]:
    lines = defaultdict(list)
    for item in found:
        lines[item.product.price_line or item].append(item)
        for link in links.of(item):
            yield (item, link.other) if link.other in found else (item,), link.excess
    for line in lines.values():
        yield from ((pair, partial(_apart, *pair)) for pair in pairwise(line))


def _apart(first: PlanningItem, second: PlanningItem, prices: Prices) -> np.ndarray:
    return np.abs(prices.get(first, first.prices) / prices.get(second, second.prices) - 1)
