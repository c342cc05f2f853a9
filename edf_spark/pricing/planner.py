"""Plan the products that bear on each other: ladders, the joint optimum, the targets, and what may be claimed."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from edf_spark.pricing.decision import Decision, decisions_of
from edf_spark.pricing.describe import Planned, describe
from edf_spark.pricing.expected_gain import Claim, claims_of
from edf_spark.pricing.item import Demand, Member, Terms
from edf_spark.pricing.joint import JointPlan
from edf_spark.pricing.product import Market, Product
from edf_spark.pricing.targets import meet_targets
from edf_spark.settings.pricing import PricingSettings

_CAUTION_ROUNDS = 4


@dataclass(frozen=True)
class Settled:
    """The chosen prices, the targets out of reach by category, and the members that could not be planned."""

    plan: JointPlan
    missed: Mapping[str | None, tuple[str, ...]]
    failed: Mapping[Member, Exception]

    def results(self, totals: Mapping[str, np.ndarray]) -> tuple[dict[Member, Claim], dict[Member, Planned]]:
        """`totals` has the true sums of any groups that were planned in parts."""
        for name, group in self.plan.groups.items():
            if name in totals:
                group.know(totals[name])
        claims = claims_of(self.plan)
        return claims, {
            member: describe(
                self.plan, decision, member, claims[member], self.missed.get(member.product.category, ())
            )
            for decision in self.plan.decisions
            for member in decision.members
        }


def plan_together(
    members: list[Member], coverage: Mapping[str, float] | None = None, periods: int | None = None
) -> Settled:
    """`coverage` has the share that is here of each group that is planned in parts.

    `periods` is the usual horizon, which a member with a date may differ from.
    """
    lines: dict[object, list[Member]] = defaultdict(list)
    for member in members:
        if member.priced:
            lines[member.product.price_line or member].append(member)
    decisions, failed = list[Decision](), dict[Member, Exception]()
    for line in lines.values():
        try:
            decisions += decisions_of(line)
        except Exception as error:  # they keep today's price, and their neighbours are planned around them
            failed |= dict.fromkeys(line, error)
    plan = JointPlan(
        members,
        decisions,
        coverage or {},
        periods or max((len(member.prices) for member in members), default=0),
    )
    for _ in range(_CAUTION_ROUNDS):
        plan.incentives = {}
        plan.settle_from_both_sides()
        missed = meet_targets(plan)
        if not _hold_the_doubtful(plan):
            break
    return Settled(plan, missed, failed)


def plan_prices(
    product: Product,
    market: Market,
    outlook: Demand,
    settings: PricingSettings,
    cost_to_group: float = 0.0,
    terms: Terms | None = None,
) -> Planned:
    """For one product, with every other price as today."""
    member = Member(product, market, outlook, settings, terms=terms)
    member.unit_worth += cost_to_group
    settled = plan_together([member])
    if member in settled.failed:
        raise settled.failed[member]
    return settled.results({})[1][member]


def _hold_the_doubtful(plan: JointPlan) -> bool:
    """Fix at today's price each decision that is too unlikely to gain, unless a target needs it to move."""
    cautious = [
        (decision, stay)
        for decision in plan.decisions
        if decision.members[0].rules.min_chance_of_gain and not decision.is_fixed
        if (stay := decision.stay) is not None and np.any(decision.path != stay)
        if decision.members[0].product.category not in plan.incentives
    ]
    claims, held = claims_of(plan) if cautious else {}, False
    for decision, stay in cautious:
        gains = np.sum([member.scale * claims[member].group_gain[1:] for member in decision.members], axis=0)
        sells_enough = all(
            claims[m].baseline_sales.sum() >= min(m.shelf.target, claims[m].sales.sum()) * (1 - 1e-6)
            for m in decision.members
        )
        if sells_enough and np.mean(gains > 0) < decision.members[0].rules.min_chance_of_gain:
            plan.take(decision, stay)
            decision.held, decision.is_fixed, held = "min_chance_of_gain", True, True
    return held
