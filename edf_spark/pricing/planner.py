"""Plan the products that bear on each other: ladders, the joint optimum, the targets, and what may be claimed."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from edf_spark.pricing.decision import Decision, decisions_of
from edf_spark.pricing.describe import Planned, describe
from edf_spark.pricing.exact_search import best_path
from edf_spark.pricing.expected_gain import ExpectedGain, expected_gains_of
from edf_spark.pricing.item import PlanningItem
from edf_spark.pricing.joint import JointPlan
from edf_spark.pricing.links import Links
from edf_spark.pricing.result import Hold
from edf_spark.pricing.targets import meet_targets

Doubts = Callable[[PlanningItem], tuple[Hold, ...]]  # the guard's, about an item's prices as they stand

_CAUTION_ROUNDS = 4


@dataclass(frozen=True)
class Settled:
    """The chosen prices, the targets out of reach by category, and the items that could not be planned."""

    plan: JointPlan
    missed: Mapping[str | None, tuple[str, ...]]
    failed: Mapping[PlanningItem, Exception]

    def results(
        self, totals: Mapping[str, np.ndarray]
    ) -> tuple[dict[PlanningItem, ExpectedGain], dict[PlanningItem, Planned]]:
        """`totals` has the true sums of any groups that were planned in parts."""
        for name, group in self.plan.groups.items():
            if name in totals:
                group.know(totals[name])
        expected_gains = expected_gains_of(self.plan)
        return expected_gains, {
            item: describe(
                self.plan, decision, item, expected_gains[item], self.missed.get(item.product.category, ())
            )
            for decision in self.plan.decisions
            for item in decision.items
        }


def plan_together(
    items: list[PlanningItem],
    coverage: Mapping[str, float] | None = None,
    periods: int | None = None,
    keep_published: bool = False,
    doubts: Doubts = lambda item: (),
) -> Settled:
    """`coverage` has the share that is here of each group that is planned in parts.

    `periods` is the usual horizon, which an item with a date may differ from. With `keep_published`, plans are
    only checked, unless a relation ties them: its prices must be searched together.
    """
    links = Links(items)
    links.make_room()
    lines: dict[object, list[PlanningItem]] = defaultdict(list)
    for item in items:
        if item.priced:
            lines[item.product.price_line or item].append(item)
    decisions, failed = list[Decision](), dict[PlanningItem, Exception]()
    for line in lines.values():
        try:
            decisions += decisions_of(line)
        except Exception as error:  # they keep today's price, and their neighbours are planned around them
            failed |= dict.fromkeys(line, error)
    plan = JointPlan(
        items,
        decisions,
        coverage or {},
        periods or max((len(item.prices) for item in items), default=0),
        links,
    )
    for _ in range(_CAUTION_ROUNDS):
        plan.incentives = {}
        if keep_published and not links:
            plan.check_published()
        else:
            plan.settle_from_both_sides()
        missed = meet_targets(plan)
        if not (_hold_the_uncertain(plan) | _hold_the_doubted(plan, doubts)):
            break
    return Settled(plan, missed, failed)


def plan_alone(item: PlanningItem) -> Planned:
    """With every other price as today."""
    settled = plan_together([item])
    if item in settled.failed:
        raise settled.failed[item]
    return settled.results({})[1][item]


def _hold_the_doubted(plan: JointPlan, doubts: Doubts) -> bool:
    """Fix each decision that the guard doubts as near to its published price as its rules allow."""
    held = False
    for decision in plan.decisions:
        ladder, standing = decision.own_ladder, decision.items[0].allowed_changes.published_price
        if decision.is_fixed or (decision.items[0].prices == standing).all():
            continue
        if not (holds := tuple(hold for item in decision.items for hold in doubts(item))):
            continue
        nearest = best_path(ladder, np.tile(-np.abs(ladder.prices - standing), (len(ladder.allowed), 1)))
        if nearest is not None and (nearest != decision.path).any():
            for item in decision.items:
                item.holds += doubts(item) or (replace(holds[0], text=f"in its price line, {holds[0].text}"),)
                item.wanted_price = float(item.prices[np.abs(item.prices - standing).argmax()])
            plan.take(decision, nearest)
            decision.held, decision.is_fixed, held = "guard", True, True
    return held


def _hold_the_uncertain(plan: JointPlan) -> bool:
    """Fix at today's price each decision that is too unlikely to gain, unless a target needs it to move."""
    cautious = [
        (decision, stay)
        for decision in plan.decisions
        if decision.items[0].settings.min_chance_of_gain and not decision.is_fixed
        if (stay := decision.stay) is not None and np.any(decision.path != stay)
        if decision.items[0].product.category not in plan.incentives
    ]
    expected_gains, held = expected_gains_of(plan) if cautious else {}, False
    for decision, stay in cautious:
        gains = np.sum([item.scale * expected_gains[item].group_gain[1:] for item in decision.items], axis=0)
        sells_enough = all(
            expected_gains[m].baseline_sales.sum()
            >= min(m.shelf.target, expected_gains[m].sales.sum()) * (1 - 1e-6)
            for m in decision.items
        )
        plan.bind(decision)  # a related price may just have been held
        is_doubtful = np.mean(gains > 0) < decision.items[0].settings.min_chance_of_gain
        if sells_enough and is_doubtful and decision.stay is not None:
            plan.take(decision, stay)
            decision.held, decision.is_fixed, held = "min_chance_of_gain", True, True
    return held
