"""From a zone's offers to each item's ceilings. Lower prices serve every goal, so ceilings are all that it takes."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from edf_spark.catalog.context import RunContext
from edf_spark.planning.steering.limits import EXACT, Limit, SumLimit, goal_limits, rule_limits
from edf_spark.planning.steering.offers import Kind, layout_of
from edf_spark.planning.steering.search import Found, Search, dearest
from edf_spark.planning.steering.zone import Zone
from edf_spark.pricing.rules.goals import GOAL_NAMES, SHOP_GOALS, ShopIndex, ShopRise, shop_goals
from edf_spark.pricing.steering import Steering
from edf_spark.records.convert import is_null, to_record
from edf_spark.records.copying import replace
from edf_spark.records.key import ITEM_COLUMNS
from edf_spark.records.schema import columns_of

STEERING_COLUMNS = (*ITEM_COLUMNS, *columns_of(Steering))
POINT = 0.01
NOTABLE_MISS = 0.005  # of a goal: a smaller one waits for the next period, or for a wave

Goals = Mapping[str, float]  # by name


def goals_of(context: RunContext) -> dict[str, float]:
    pricing = context.settings.pricing
    return {goal.name: getattr(pricing, goal.name) for goal in shop_goals(pricing)}


def with_goals(context: RunContext, goals: Goals) -> RunContext:
    pricing = replace(context.settings.pricing, **goals)  # type: ignore[arg-type]
    return replace(context, settings=replace(context.settings, pricing=pricing))


def steer_batch(
    context: RunContext, goals: Mapping[str, Goals], offers: pd.DataFrame
) -> Iterator[dict[str, Any]]:
    """Rows of `STEERING_COLUMNS`, from the `OFFER_COLUMNS` of whole zones. `goals` are by zone."""
    for name, rows in offers.groupby("zone"):
        zone = Zone(rows, layout_of(context))
        found = within_goals(zone, within_rules(zone, context), goals[str(name)], context)
        for product_id, steering in zip(
            zone.rows["product_id"], _steering(zone, found, context), strict=True
        ):
            yield {"product_id": product_id, "zone": name} | to_record(steering)


def within_rules(zone: Zone, context: RunContext) -> Found:
    """Under the cap alone. No price is slashed to make room for rises that rules ask."""
    limits, start = list(rule_limits(zone, context)), zone.owners.first
    rise = zone.by_candidate(zone.items.spread(zone.facts["revenue"]) * zone.table["counted"].max(axis=1))
    taken_back = zone.owners.spread(rise[start]) - rise
    penalty = zone.penalty + (zone.kind == Kind.BREAKS_RULE) * taken_back * dearest(len(SHOP_GOALS) + 1)

    def best(left_out: list[Kind]) -> Found:
        return Search(zone, limits, np.where(np.isin(zone.kind, left_out), np.inf, penalty)).best(start)

    found = best([Kind.UNSURE_CUT])
    # No rise earns more than the revenue that it adds.
    is_forced = any(limit.name == ShopRise.name and found.prices[limit].sum() > 1 for limit in limits)
    return best([Kind.UNSURE_CUT, Kind.CUT]) if is_forced and Kind.CUT in zone.kind else found


def within_goals(zone: Zone, ruled: Found, goals: Goals, context: RunContext) -> Found:
    """On from what `within_rules` found. No rule gives way any further."""
    limits = list(goal_limits(zone, goals, context))
    choice, entries = zone.choosing(ruled.taken), zone.entries(ruled.taken)
    levels = {limit: limit.levels(choice, entries) for limit in limits}
    if all((levels[limit] <= limit.bounds).all() for limit in limits):
        return replace(ruled, levels=ruled.levels | levels)
    limits += [
        replace(limit, bounds=np.maximum(limit.bounds, own + 1e-9)) for limit, own in ruled.levels.items()
    ]
    breaks = zone.kind == Kind.BREAKS_RULE
    is_barred = (breaks | zone.owners.spread(breaks[ruled.taken])) & (choice.shares == 0)
    return Search(zone, limits, np.where(is_barred, np.inf, zone.penalty)).best(ruled.taken)


def _steering(zone: Zone, found: Found, context: RunContext) -> Iterator[Steering]:
    goals, places = goals_of(context), found.taken - zone.owners.first
    missed = tuple(
        limit.name for limit in found.levels if limit.name in goals and _is_out_of_reach(limit, found)
    )
    of_the_shop = [limit for limit in found.use if limit.name in (*goals, ShopRise.name)]
    # Each move is put down to the goal that it does most for.
    served = [
        found.use[limit][zone.owners.first]
        - found.use[limit][found.taken]
        + 1e-12 * found.prices[limit].sum()
        for limit in of_the_shop
    ]
    reasons = [of_the_shop[place].name for place in np.argmax(served, axis=0)] if served else None
    binding = (limit.name for limit in of_the_shop if limit.name in goals and found.prices[limit].any())
    is_pressing = any(_missed_on_the_shelf(zone, name, goals[name]) > NOTABLE_MISS for name in binding)
    costs = {category: _costs(zone, found, category) for category in set(zone.category.tolist())}
    for owner, category, count, offered in zip(
        zone.owner, zone.category, zone.items.counts, zone.rows["offer_prices"], strict=True
    ):
        paths = None if is_null(offered) else np.frombuffer(offered).reshape(count, -1)
        reason = (
            reasons[owner]
            if reasons and paths is not None and (paths[places[owner]] != paths[0]).any()
            else None
        )
        yield Steering(
            None if paths is None else paths[places[owner]],
            reason,
            tuple(costs[category]),
            np.array(list(costs[category].values())),
            missed,
            is_pressing,
        )


def _is_out_of_reach(limit: Limit, found: Found) -> bool:
    return bool((found.levels[limit] > limit.bounds + EXACT).any())


def _missed_on_the_shelf(zone: Zone, name: str, wanted: float) -> float:
    place = GOAL_NAMES.index(name)
    standing, baseline = (zone.facts[field][:, place].sum(dtype=float) for field in ("standing", "baselines"))
    return (
        (standing / baseline - wanted) * (1 if isinstance(SHOP_GOALS[place], ShopIndex) else -1)
        if baseline
        else 0
    )


def _costs(zone: Zone, found: Found, category: int) -> dict[str, float]:
    """Of one more point of each limit that binds this category. NaN where it makes a rule or a goal give way."""
    costs = {}
    for limit, prices in found.prices.items():
        rows = [category] if isinstance(limit, SumLimit) and limit.name not in GOAL_NAMES else slice(None)
        if (cost := float(prices[rows] @ limit.sizes[rows]) * zone.money * POINT) > 0:
            costs[limit.name] = cost if prices[rows].max() < 0.99 * dearest(0) else np.nan
    return costs
