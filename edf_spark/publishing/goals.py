"""What the summary says of the shop's goals."""

from collections.abc import Iterator, Sequence
from math import isnan

from edf_spark.planning.steering.results import GoalResult
from edf_spark.planning.steering.steer import POINT
from edf_spark.pricing.rules.goals import ShopRise


def goal_lines(results: Sequence[GoalResult]) -> Iterator[str]:
    """One or two for each goal, however many zones and categories have it."""
    for goal in dict.fromkeys(result.goal for result in results):
        own = [result for result in results if result.goal == goal]
        binding, missed = [one for one in own if one.binds], [one for one in own if one.missed_because]
        if goal == ShopRise.name and not binding:
            continue
        costs = [one.cost_per_point for one in binding if not isnan(one.cost_per_point)]
        stands = f" = {own[0].target:g}: planned at {own[0].planned:.3f}, and" * (len(own) == 1)
        binds = (
            f"binds in {len(binding):,} of {len(own):,}"
            if own[1:]
            else "binds"
            if binding
            else "does not bind"
        )
        cost = f"; one point stricter costs about {sum(costs):,.0f}" * bool(costs)
        keys = "; its key items are proposed: see eligibility.key_item_source" * (
            own[0].key_items == "proposed"
        )
        yield f"{goal}{stands} {binds}{cost}{keys}"
        if missed:
            yield _missed(missed, is_alone=not own[1:])


def _missed(missed: list[GoalResult], is_alone: bool) -> str:
    worst = max(missed, key=lambda one: (not isnan(one.published), abs(one.published - one.target)))
    place = " in ".join(repr(name) for name in (worst.category, worst.zone) if name)
    where = "" if is_alone else f" in {len(missed):,}, such as {place},"
    if isnan(worst.published):
        return f"  not applied{where} because {worst.missed_because}"
    points = abs(worst.published - worst.target) / POINT
    return f"  missed{where} by {points:.2f} points, at {worst.published:.3f} as published: {worst.missed_because}"
