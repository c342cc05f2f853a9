"""From a partition's settled plans to the prices that go out: past review, into the price test, and checked."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from edf_spark.pricing.describe import Planned, schedule_of
from edf_spark.pricing.expected_gain import ExpectedGain, expected_gains_of
from edf_spark.pricing.item import PlanningItem
from edf_spark.pricing.joint import JointPlan
from edf_spark.pricing.links import Prices
from edf_spark.pricing.result import Schedule
from edf_spark.steps.context import RunContext
from edf_spark.steps.fallback import by_rule
from edf_spark.steps.fitted_item import FittedItem
from edf_spark.steps.holds import with_holds
from edf_spark.steps.price_test import draw_nudges, in_test
from edf_spark.steps.review import Reviewed, review_plans, with_review


@dataclass(frozen=True)
class Outgoing:
    """`planned` is what is recommended. The rest is of what is published, which the item's `prices` are by now."""

    planned: Planned
    reviewed: Reviewed
    published: Schedule  # with any nudges
    drawn: np.ndarray | None
    is_held_back: bool


def to_publish(
    items: list[FittedItem],
    settled: Mapping[PlanningItem, Planned],
    expected: Mapping[PlanningItem, ExpectedGain],
    joint: JointPlan,
    context: RunContext,
) -> tuple[dict[FittedItem, Outgoing], Mapping[PlanningItem, ExpectedGain]]:
    """And what every item in the plan can expect at those prices."""
    planned = {i: by_rule(i, settled[i]) if i.rule_price else settled[i] for i in items if i in settled}
    reviewed = review_plans(planned, joint.links, context)
    planned = {item: with_review(item, plan, reviewed[item]) for item, plan in planned.items()}
    held_back: Prices = {
        item: found.published for item, found in reviewed.items() if (found.published != item.prices).any()
    }
    if held_back:
        joint.charge(held_back)
        expected = expected_gains_of(joint)
    decided = {
        item for item in reviewed if item in held_back or item.holds or item.verb in ("reject", "override")
    }
    drawn = draw_nudges(
        items, [item for item in planned if not item.rule_price], decided, joint.links, context
    )

    outgoing = {}
    for item, plan in planned.items():
        published = replace(plan, schedule=schedule_of(item, expected[item])) if held_back else plan
        if not item.rule_price:
            published = in_test(item, published, drawn.get(item), context)
            if item not in held_back:
                plan = in_test(item, plan, drawn.get(item), context) if held_back else published
        if item in held_back:
            waiting = plan.plan.group_gain - float(expected[item].group_gain[0])
            plan = replace(plan, plan=replace(plan.plan, waiting_gain=waiting))
        outgoing[item] = Outgoing(
            replace(plan, plan=with_holds(item, plan.plan, context)),
            reviewed[item],
            published.schedule,
            drawn.get(item),
            item in held_back,
        )
    return outgoing, expected
