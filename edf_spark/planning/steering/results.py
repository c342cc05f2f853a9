"""Where each goal stands under the plans and under the prices that are published, from sums over partitions."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edf_spark.catalog.context import RunContext
from edf_spark.catalog.fit_columns import add_up
from edf_spark.planning.guard import caps
from edf_spark.planning.stages import PublishedPrices
from edf_spark.planning.steering.measures import baseline_of, index_weights
from edf_spark.planning.steering.steer import NOTABLE_MISS, POINT
from edf_spark.pricing.optimiser.joint import JointPlan
from edf_spark.pricing.periods import stretched
from edf_spark.pricing.rules import RULES, rules_of
from edf_spark.pricing.rules.goals import LEAST_COVERED, KeyIndex, ShopIndex, ShopRise
from edf_spark.pricing.rules.targets import CategoryTarget, Goal
from edf_spark.records.schema import column

_MET = 1e-6
_HELD_BACK = {
    "review": "changes wait for review, or were rejected",
    "waves": "changes wait for their wave",
    "guard": "the guard keeps changes back",
    "nudges": "the price test nudges prices",
}


@dataclass(frozen=True)
class GoalResult:
    zone: str = column("The price zone; null with one price for the chain.")
    category: str | None = column(
        "Of a category's goal; empty for products without one. Null for the shop's."
    )
    goal: str = column("Its setting, such as `shop_min_units`.")
    target: float = column("The value that was set.")
    today: float = column("Where the prices on the shelf stand, in the same terms.")
    planned: float = column(
        "Where `price_recommendations` stands. For an index or the cap, in its highest period."
    )
    published: float = column("The same for `current_prices`, after review, waves, nudges and the guard.")
    binds: bool = column("Whether it changes the plans.")
    cost_per_point: float = column(
        "What the plans would give up, over their horizon, if it were 0.01 stricter; null if it is out of reach, "
        "or is met only because a rule or a weaker goal gives way."
    )
    missed_because: str | None = column("Why `published` misses the target; null if it does not.")
    key_items: str | None = column("For `key_max_price_index`, whether they are `given` or `proposed`.")

    @property
    def shortfall(self) -> float:
        """Of the plans; negative if there is room."""
        return (self.target - self.planned) * (1 if "_min_" in self.goal else -1)

    @property
    def is_short(self) -> bool:
        """Whether the plans miss it, though it is within reach."""
        return self.shortfall > _MET and not np.isnan(self.cost_per_point)


class _Sums(NamedTuple):
    """The leading sums of a goal. Then come its planned and its published levels."""

    items: float
    baseline: float
    today: float
    cost: float
    out_of_reach: float
    proposed: float
    review: float
    waves: float
    guard: float
    nudges: float


def goal_sums(published: list[PublishedPrices], plan: JointPlan, context: RunContext) -> list[str]:
    """What a partition adds to each goal, as JSON."""

    def parts() -> Iterator[tuple[tuple[str, str | None, str], np.ndarray]]:
        for each in (each for each in published if each.item.has_sold):
            item = each.item
            for goal in (rule for rule in rules_of(item.settings) if isinstance(rule, Goal)):
                is_own = isinstance(goal, CategoryTarget)
                if getattr(item.settings, goal.name) is not None and (
                    not is_own or (goal.is_relative and item.in_plan)
                ):
                    category = item.product.category or "" if is_own else None
                    yield (item.facts.zone, category, goal.name), _sums(goal, each, plan, context)

    return [json.dumps([key, sums.tolist()]) for key, sums in add_up(parts()).items()]


def _sums(goal: Goal, each: PublishedPrices, plan: JointPlan, context: RunContext) -> np.ndarray:
    item, approved, recommended = each.item, each.approved, each.approved.recommended
    paths = recommended.prices, each.schedule.path_price if each.schedule else item.todays_prices
    cost = item.steering.cost_of(goal.name)
    if isinstance(goal, ShopRise):
        baseline, today, levels = item.daily_revenue, 0.0, caps.rise_sums(approved, context)
    elif isinstance(goal, ShopIndex):
        baseline, factor = index_weights(goal, item, context)
        today, levels = factor * item.today, factor * stretched(np.array(paths), context.periods.count)
    else:
        baseline, today = baseline_of(goal, item, plan, context)
        # Where its prices are left to the shop, `expected` is of a change that will not be made.
        is_void = each.schedule is None and (approved.prices != item.today).any()
        outcomes = recommended.expected, None if is_void else each.expected
        levels = np.array(
            [
                (found.sales * goal.per_unit(item, prices)).sum() if found else today
                for found, prices in zip(outcomes, (paths[0], approved.prices), strict=True)
            ]
        )
    held_back = None
    if (paths[0] != paths[1]).any():
        held_back = "nudges" if each.schedule and not approved.is_held_back else "guard"
        held_back = "review" if approved.status in ("waiting", "rejected", "blocked") else held_back
        held_back = "waves" if approved.lot and approved.lot.until else held_back
    is_out = goal.name in (item.steering.missed_goals or ()) or bool(
        each.plan and goal.name in each.plan.gave_way
    )
    causes = (held_back == cause for cause in _HELD_BACK)
    leading = _Sums(1, baseline, today, cost, is_out, item.key_item == "proposed", *causes)
    # A category's own shadow price is for a unit of its sum.
    own_price = plan.incentives.get(item.product.category, {}).get(goal, 0.0)  # type: ignore[call-overload]
    return np.concatenate([leading, [abs(own_price) * baseline * POINT], np.ravel(levels)])


def goal_results(sums: Iterable[str], context: RunContext) -> list[GoalResult]:
    """From all partitions' `goal_sums`, in any order: each zone's goals, then its categories'."""
    totals: dict[tuple[str, str | None, str], np.ndarray] = defaultdict(lambda: np.zeros(1))
    for key, values in map(json.loads, sorted(sums)):
        totals[tuple(key)] = totals[tuple(key)] + values
    in_order = sorted(
        totals, key=lambda key: (key[0], key[1] is not None, key[1], RULES[key[2]].strength, key[2])
    )
    return [_result(*key, totals[key], context) for key in in_order]


def _result(
    zone: str, category: str | None, name: str, totals: np.ndarray, context: RunContext
) -> GoalResult:
    goal, pricing, count = RULES[name], context.settings.pricing, len(_Sums._fields)
    sums, own_cost, levels = _Sums(*totals[:count].tolist()), float(totals[count]), totals[count + 1 :]
    target = pricing.categories.get(category or "", {}).get(name, getattr(pricing, name))
    cost, why = max(sums.cost / sums.items, own_cost), None
    if isinstance(goal, ShopRise):
        today, planned = caps.highest_rises(levels, sums.baseline, context)
        published = planned
        why = "it was passed by earlier plans or by a limit" if planned > target + _MET else None
    elif not sums.baseline:
        today = planned = published = np.nan
        why = f"under {LEAST_COVERED:.0%} of its revenue has a competitor's price" * isinstance(
            goal, ShopIndex
        )
    else:
        sign = 1 if isinstance(goal, ShopIndex) else -1
        by_period = levels.reshape(2, -1)[:, int(sign > 0 and context.periods.has_begun) :] / sums.baseline
        today, (planned, published) = sums.today / sums.baseline, by_period.max(axis=1).tolist()
        why = _why_missed(sign * (by_period - target) > _MET, sums, context)
    return GoalResult(
        zone,
        category,
        name,
        target,
        today,
        planned,
        published,
        bool(cost or sums.out_of_reach),
        np.nan if sums.out_of_reach or not sums.baseline else cost,
        why or None,
        ("proposed" if sums.proposed else "given") if isinstance(goal, KeyIndex) else None,
    )


def _why_missed(is_missed: np.ndarray, sums: _Sums, context: RunContext) -> str | None:
    """`is_missed` is [planned or published, period]."""
    if not is_missed[1].any():
        return None
    if not is_missed[0].any():
        return " and ".join(words for cause, words in _HELD_BACK.items() if getattr(sums, cause))
    if sums.out_of_reach and not is_missed[0, -1]:
        period = 2 + context.periods.has_begun + int(np.flatnonzero(is_missed[0])[-1])
        return f"the steps that prices may take reach it in period {period}"
    if sums.out_of_reach:
        return "it is out of reach within the rules and stronger goals, and this is the nearest"
    if context.is_within_period:
        return "forecasts or competitors have moved since this period was planned"
    return "prices that act on each other landed short of it"


def has_goals(results: Iterable[GoalResult]) -> bool:
    return any(result.goal != ShopRise.name for result in results)


def needs_steering(result: GoalResult, context: RunContext) -> bool:
    """Within a period, a small miss waits for the next, and so does a goal that is out of reach."""
    if result.goal == ShopRise.name:
        return result.planned > max(result.target, result.today) + 1e-9
    if result.category is not None or not context.keeps_plans:
        return result.category is None and result.shortfall > _MET
    return result.is_short and result.shortfall > NOTABLE_MISS
