"""Plan the products that bear on each other: ladders, the joint optimum, the targets, and what may be claimed."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from edf_spark.pricing.describe import Planned, describe
from edf_spark.pricing.expected_gain import ExpectedGain, expected_gains_of
from edf_spark.pricing.item import Item, PlanningItem
from edf_spark.pricing.optimiser.exact_search import best_path
from edf_spark.pricing.optimiser.group import with_scales
from edf_spark.pricing.optimiser.joint import JointPlan
from edf_spark.pricing.optimiser.links import Links, with_room
from edf_spark.pricing.optimiser.price_line import PriceLine, lines_of
from edf_spark.pricing.optimiser.targets import meet_targets
from edf_spark.pricing.result import Hold

Doubts = Callable[[PlanningItem, np.ndarray], tuple[Hold, ...]]  # the guard's, about an item's prices

_CAUTION_ROUNDS = 4


class HeldPlan(NamedTuple):
    holds: tuple[Hold, ...] = ()
    wanted_price: float = np.nan  # the furthest of the plan that the guard stopped


@dataclass(frozen=True)
class Optimum:
    """The chosen prices, the targets out of reach by category, and the items that failed or that the guard held."""

    plan: JointPlan
    missed: Mapping[str | None, tuple[str, ...]]
    failed: Mapping[PlanningItem, Exception]
    held: Mapping[PlanningItem, HeldPlan]

    def results(self) -> tuple[dict[PlanningItem, ExpectedGain], dict[PlanningItem, Planned]]:
        expected_gains = expected_gains_of(self.plan)
        return expected_gains, {
            item: describe(
                self.plan, line, item, expected_gains[item], self.missed.get(item.product.category, ())
            )
            for line in self.plan.lines
            for item in line.items
        }


def tied(items: list[Item]) -> list[Item]:
    """As `plan_together` takes them: with what their relations and their groups add to each."""
    return with_scales(with_room(items))


def plan_together(
    items: list[PlanningItem],
    coverage: Mapping[str, float] | None = None,
    periods: int | None = None,
    keep_published: bool = False,
    doubts: Doubts = lambda item, prices: (),
) -> Optimum:
    """`coverage` has the share that is here of each group that is planned in parts.

    `periods` is the usual horizon, which an item with a date may differ from. With `keep_published`, plans are
    only checked, unless a relation ties them: its prices must be searched together.
    """
    links = Links(items)
    sharing: dict[object, list[PlanningItem]] = defaultdict(list)
    for item in items:
        if item.priced:
            sharing[item.product.price_line or item].append(item)
    lines, failed = list[PriceLine](), dict[PlanningItem, Exception]()
    for members in sharing.values():
        try:
            lines += lines_of(members)
        except Exception as error:  # they keep today's price, and their neighbours are planned around them
            failed |= dict.fromkeys(members, error)
    plan = JointPlan(
        items,
        lines,
        coverage or {},
        periods or max((len(item.lengths) for item in items), default=0),
        links,
    )
    held: dict[PlanningItem, HeldPlan] = {}
    for _ in range(_CAUTION_ROUNDS):
        plan.incentives = {}
        if keep_published and not links:
            plan.check_published()
        else:
            plan.settle_from_both_sides()
        missed = meet_targets(plan)
        is_any_uncertain, doubted = _hold_the_uncertain(plan), _hold_the_doubted(plan, doubts)
        held |= doubted
        if not (is_any_uncertain or doubted):
            break
    return Optimum(plan, missed, failed, held)


def plan_alone(item: PlanningItem) -> Planned:
    """With every other price as today."""
    optimum = plan_together([item])
    if item in optimum.failed:
        raise optimum.failed[item]
    return optimum.results()[1][item]


def _hold_the_doubted(plan: JointPlan, doubts: Doubts) -> dict[PlanningItem, HeldPlan]:
    """Fix each line that the guard doubts as near to its published price as its rules allow."""
    held: dict[PlanningItem, HeldPlan] = {}
    for line in plan.lines:
        prices = plan.prices[line.items[0]]
        ladder, standing = line.own_ladder, line.items[0].allowed_changes.published_price
        if line.is_fixed or (prices == standing).all():
            continue
        if not (holds := tuple(hold for item in line.items for hold in doubts(item, prices))):
            continue
        nearest = best_path(ladder, np.tile(-np.abs(ladder.prices - standing), (len(ladder.allowed), 1)))
        if nearest is not None and (nearest != line.path).any():
            of_line = (replace(holds[0], text=f"in its price line, {holds[0].text}"),)
            wanted = float(prices[np.abs(prices - standing).argmax()])
            held |= {item: HeldPlan(doubts(item, prices) or of_line, wanted) for item in line.items}
            plan.take(line, nearest)
            line.held, line.is_fixed = "guard", True
    return held


def _hold_the_uncertain(plan: JointPlan) -> bool:
    """Fix at today's price each line that is too unlikely to gain, unless a target needs it to move."""
    cautious = [
        (line, stay)
        for line in plan.lines
        if line.items[0].settings.min_chance_of_gain and not line.is_fixed
        if (stay := line.stay) is not None and np.any(line.path != stay)
        if line.items[0].product.category not in plan.incentives
    ]
    expected_gains, held = expected_gains_of(plan) if cautious else {}, False
    for line, stay in cautious:
        gains = np.sum([item.scale * expected_gains[item].group_gain[1:] for item in line.items], axis=0)
        sells_enough = all(
            expected_gains[m].baseline_sales.sum()
            >= min(m.shelf.target, expected_gains[m].sales.sum()) * (1 - 1e-6)
            for m in line.items
        )
        plan.bind(line)  # a related price may just have been held
        is_doubtful = np.mean(gains > 0) < line.items[0].settings.min_chance_of_gain
        if sells_enough and is_doubtful and line.stay is not None:
            plan.take(line, stay)
            line.held, line.is_fixed, held = "min_chance_of_gain", True, True
    return held
