"""Hold back the new changes of the clusters that wait for their wave."""

import numpy as np

from edf_spark.catalog.context import RunContext
from edf_spark.demand.history import day_date
from edf_spark.demand.scales import WAVER
from edf_spark.planning.guard.caps import cost_to_pass_on
from edf_spark.planning.review.approval import ties
from edf_spark.planning.stages import ApprovedPrices, Lot, PricingProblem
from edf_spark.planning.waiting import while_waiting
from edf_spark.pricing.item import PlanningItem
from edf_spark.pricing.optimiser.joint import JointPlan
from edf_spark.pricing.result import Plan
from edf_spark.pricing.rules import broken_limits
from edf_spark.records.copying import replace


def stagger(approved: list[ApprovedPrices], joint: JointPlan, context: RunContext) -> list[ApprovedPrices]:
    if not context.waves:
        return approved
    planned = [each for each in approved if each.recommended.planned]
    kept = {each.item: _if_it_waits(each, context) for each in planned}
    urgent: set[PlanningItem] = {each.item for each in planned if is_urgent(each, kept[each.item], context)}
    pairs = [set(pair) for pair, _ in ties({each.item: each.prices for each in planned}, joint.links)]
    while more := [pair for pair in pairs if pair & urgent and pair - urgent]:
        urgent = urgent.union(*more)
    return [
        _drawn(each, kept[each.item], context) if each.item in kept and each.item not in urgent else each
        for each in approved
    ]


def is_urgent(approved: ApprovedPrices, kept: np.ndarray, context: RunContext) -> bool:
    """Whether a limit, a goal, a clearance, its stock, a cost or a person moves it, and not only the hope of gain."""
    item, planned = approved.item, approved.recommended.planned
    passes_cost_on = (
        approved.prices.max() > kept[0] and cost_to_pass_on(item, context.periods.tomorrow) > WAVER
    )
    return bool(
        item.rule_price
        or item.follows_override
        or item.is_clearing
        or passes_cost_on
        or (item.deals and (kept > np.maximum(approved.prices, item.allowed_changes.published_price)).any())
        or (item.steering.is_pressing and approved.prices.min() < kept[0])
        or broken_limits(item, kept)
        or (planned and planned.plan.is_forced)
    )


def with_wave(plan: Plan, approved: ApprovedPrices) -> Plan:
    if not (approved.lot and (until := approved.lot.until)):
        return plan
    waits = f"It waits for its wave, until {day_date(until)} at the latest."
    return replace(plan, waits_until=day_date(until), explanation=f"{plan.explanation} {waits}")


def _if_it_waits(approved: ApprovedPrices, context: RunContext) -> np.ndarray:
    """By period: what had been published when the wave was first drawn. A wave that is stopped goes back."""
    item, waves, periods = approved.item, context.waves, context.periods
    start, record = item.allowed_changes.published_price, item.state.record
    starts, published = periods.starts(len(approved.prices)), item.last_prices(periods)
    kept = np.full(len(starts), start)
    if waves.go_back and waves.last.start >= periods.tomorrow:
        before = item.price_to_go_back_to(waves)
        kept = approved.prices.clip(min(start, before), max(start, before))
    elif _follows_the_feed(item, periods.tomorrow) and published is not None:
        kept = published.copy()
        for day, price in zip(record.start, record.kept_price, strict=True):
            kept[(starts == day) & (day >= waves.last.start) & (price > 0)] = price
    return kept[np.minimum(np.arange(len(kept)), np.count_nonzero(starts < waves.last.end) - 1)]


def _follows_the_feed(item: PricingProblem, tomorrow: int) -> bool:
    return bool(item.state.timeline.at(tomorrow - 1) == item.allowed_changes.published_price)


def _drawn(approved: ApprovedPrices, kept: np.ndarray, context: RunContext) -> ApprovedPrices:
    goes, chance, _ = context.waves.lots(approved.item.cluster)[-1]
    prices, until = (
        (approved.prices, None) if goes else while_waiting(approved.item, approved.prices, kept, context)
    )
    return replace(approved, prices=prices, lot=Lot(goes, chance, kept, until))
