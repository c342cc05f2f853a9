"""The two caps, from run to run: `pricing.max_total_change` for a product, and `pricing.shop_max_mean_rise` for a zone.

The second ties all partitions together. Each plan says how far it would rise at each of some charges on rising. The
zone takes the least charge that meets its cap, and is planned again with those prices as ceilings.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from math import isnan, log
from typing import Any

import numpy as np

from edf_spark.catalog.context import RunContext
from edf_spark.catalog.state import State
from edf_spark.demand.model import or_zero
from edf_spark.planning.stages import ApprovedPrices, PricingProblem, PublishedPrices
from edf_spark.pricing import guard
from edf_spark.pricing.item import PlanningItem
from edf_spark.pricing.ladder import nearest_allowed, price_range
from edf_spark.pricing.optimiser.group import stretched
from edf_spark.pricing.optimiser.joint import JointPlan
from edf_spark.pricing.optimiser.price_line import PriceLine
from edf_spark.pricing.timeline import NO_PRICE

# What a rise must earn, over the revenue that it would add if no sale were lost. No rise can earn much more than 1.
_CHARGES = np.array([0, 0.03, 0.06, 0.1, 0.15, 0.2, 0.26, 0.33, 0.41, 0.5, 0.6, 0.75, 1, np.inf])
OPTIONS = len(_CHARGES) + 1  # the last also takes back the rises that were published for later periods
_NOTABLE_COST = 0.1  # a rise, in logs
_NO_PAST = guard.Ledger(*np.empty((3, 0)))


def past_of(item: PricingProblem, tomorrow: int) -> guard.Ledger:
    """Its ledger up to today, once `starting_price` is known."""
    state, cost = item.state, item.product.unit_cost
    if state.ledger is not None:
        ledger, last_cost = guard.Ledger(*state.ledger.reshape(-1, 3).T), item.last_cost
    else:  # it is new, or a release before the guard published its prices
        days, prices = state.timeline.days, state.timeline.prices
        moves = np.diff(np.log(np.where(prices == NO_PRICE, np.nan, prices)))
        ledger = guard.Ledger(days[1:], np.nan_to_num(moves), np.zeros(len(moves)))
        last_cost = item.activity.cost_when_priced
    ledger = ledger.between(tomorrow - guard.WINDOW_DAYS, tomorrow)
    if cost and last_cost > 0:
        ledger = ledger.plus(tomorrow - 1, 0.0, log(cost / last_cost))
    published = float(state.timeline.at(tomorrow - 1)) or state.usual_price
    charged = item.sound_price if item.has_wrong_price else item.starting_price or item.today
    return ledger.after_change_by_hand(log(charged / published)) if published > 0 and charged > 0 else ledger


def with_caps(item: PricingProblem, context: RunContext) -> PricingProblem:
    """Once its horizon and any decision are known. Its moves count from where a limit or an override puts it."""
    tomorrow, cap = context.periods.tomorrow, item.settings.max_total_change
    past, total_change, ceilings = past_of(item, tomorrow), None, None
    if context.waves.go_back:
        past = past.taking_back(context.waves.rounds[-2].start, tomorrow)
    if cap is not None and not item.follows_override:
        start = nearest_allowed(item, item.allowed_changes.published_price)
        low, high = guard.total_change_room(
            past, tomorrow, cap, _inflation(item, context), _coming_costs(item)
        )
        total_change = (start * low, start * high)
    if context.settings.pricing.shop_max_mean_rise is not None and not item.follows_override:
        ceilings = _ceilings(item, context)
    return replace(item, past=past, total_change=total_change, ceilings=ceilings)


def next_ledger(item: PricingProblem, prices: np.ndarray | None, context: RunContext) -> State:
    """Its state with the moves of the `prices` that are published, if any."""
    ledger = item.past if item.past is not None else past_of(item, context.periods.tomorrow)
    if prices is not None:
        days = context.periods.first_days(len(prices))
        ledger = ledger.plus(days, np.diff(_counted(item, prices), prepend=0.0), 0.0)
    share = _revenue_share(item, context)
    return replace(item.state, ledger=np.array(ledger).T.ravel(), revenue_share=share, ceilings=item.ceilings)


def cost_to_pass_on(item: PricingProblem, tomorrow: int) -> float:
    """In logs."""
    return guard.explained_rise(item.past or _NO_PAST, tomorrow, _coming_costs(item))


def has_new_cost(item: PricingProblem, tomorrow: int) -> bool:
    return cost_to_pass_on(item, tomorrow) > _NOTABLE_COST


def cap_columns(
    published: list[PublishedPrices], joint: JointPlan, context: RunContext
) -> list[dict[str, Any]]:
    """For each item's row, until the zone's cap is shared out. The partition's sums ride on the first."""
    if context.settings.pricing.shop_max_mean_rise is None or context.restraints:
        return [{} for _ in published]
    approved = [each.approved for each in published]
    wished = dict(_wishes([each.item for each in approved], joint, context))
    columns = [{"wish": None if each.recommended.holds else wished.get(each.item)} for each in approved]
    return [columns[0] | {"rise_sums": _rise_sums(approved, wished, context)}, *columns[1:]]


def _wishes(
    items: list[PricingProblem], joint: JointPlan, context: RunContext
) -> Iterator[tuple[PricingProblem, np.ndarray]]:
    """Each planned item's highest price under each option, then its path."""
    own: dict[PlanningItem, PricingProblem] = {item: item for item in items}
    for line in joint.lines:
        tops = _tops(line, [own[item] for item in line.items], joint.prices[line.items[0]].max(), context)
        for item in line.items:  # a clearance's cuts make no room, so nothing holds it to them
            path = np.maximum(joint.prices[item], item.allowed_changes.published_price * item.is_clearing)
            yield own[item], np.append(tops, path)


def _rise_sums(
    approved: list[ApprovedPrices], wished: Mapping[PricingProblem, np.ndarray], context: RunContext
) -> np.ndarray:
    """What these items add to their zone's forecast revenue, and then to its mean rises, [option, week, period].

    A last week repeats the rise from today, weighted by that forecast, which is how the summary states it.
    """
    periods, tomorrow, whole = context.periods.count, context.periods.tomorrow, 0.0
    total = np.zeros((OPTIONS, guard.WEEKS + 1, periods))
    for each in (each for each in approved if each.item.has_sold):
        item, prices = each.item, each.prices
        past, planned = item.past if item.past is not None else past_of(item, tomorrow), np.zeros(periods)
        if item in wished:
            tops, path = np.split(wished[item], [OPTIONS])
            if context.settings.review.mode == "exceptions":  # a cut that waits makes no room for a rise
                path = np.maximum(path, prices)
            paths = np.minimum(path, tops[:, None])
            if each.lot and each.lot.until:  # nor does one that waits for its wave
                paths = np.where(context.periods.starts(len(path)) < each.lot.until, prices, paths)
            planned = stretched(_counted(item, paths), periods)
        whole += (revenue := item.daily_revenue)
        if planned.any() or past.moves.any():
            costs = stretched(_coming_costs(item), periods)
            rises = guard.counted_rises(past, tomorrow, _inflation(item, context), costs, planned)
            total[:, :-1] += _revenue_share(item, context) * rises
            total[:, -1] += revenue * rises[..., 0, :]
    return np.append(whole, total)


def restraints(totals: Mapping[Any, np.ndarray], cap: float) -> dict[str, float]:
    """From each zone's `rise_sums`: the position among the options, for the zones whose plans pass the cap."""
    found = {}
    for zone, sums in totals.items():
        rises = sums[1:].reshape(OPTIONS, guard.WEEKS + 1, -1).copy()
        rises[:, -1] /= sums[0] or 1.0
        if (position := guard.restraint_needed(rises.round(9), cap)) is not None:
            found[zone] = position
    return found


def _ceilings(item: PricingProblem, context: RunContext) -> np.ndarray | None:
    """By period. They hold its cuts too, which others' rises count on."""
    if (position := context.restraints.get(item.facts.zone)) is None:
        stored = item.state.ceilings if context.keeps_plans else None
        return stored if stored is not None and len(stored) == len(item.lengths) else None
    if item.facts.wish is None:
        return None
    tops, path = np.split(item.facts.wish, [OPTIONS])
    top, scale = np.interp(position, np.arange(OPTIONS), tops), item.price_context.scale
    return np.minimum(path, max(np.floor(top * scale + 1e-6) / scale, tops[-1]))


def _tops(line: PriceLine, items: list[PricingProblem], highest: float, context: RunContext) -> np.ndarray:
    first, ladder, path = items[0], line.own_ladder, line.chosen
    allowed = first.allowed_changes
    start = max(nearest_allowed(item, item.allowed_changes.published_price) for item in items)
    # A rise that its cost explains, or that undoes a wave, does not count toward the cap.
    free = start * np.exp(min(cost_to_pass_on(item, context.periods.tomorrow) for item in items))
    free = max(free, min(item.price_to_go_back_to(context.waves) for item in items))
    if highest <= free or first.follows_override:
        return np.full(OPTIONS, highest)
    tops = np.full(len(_CHARGES), highest)
    if line.choice is not None and not first.rule_price:
        levels = [
            level
            for level in range(path.max() + 1)
            if ladder.prices[level] >= start and ladder.permits(np.minimum(path, level))
        ]
        choice, prices = line.choice.on(ladder), ladder.prices[levels]
        merits = np.array([choice.merit(np.minimum(path, level)) for level in levels])
        merits[1:] -= line.least_gain  # a rise that gains less would not be made
        revenue = sum(item.scale * item.baseline_sales * item.revenue(item.today) for item in items)
        charged = np.outer(_CHARGES[1:-1], revenue * np.maximum(prices / free - 1, 0))
        tops[1:] = *prices[(merits - charged).argmax(axis=1)], prices[0]
    kept = [free, *(prices.max() for prices in (allowed.last_plan, allowed.accepted) if prices is not None)]
    return np.append(np.maximum(tops, min(max(kept), highest)), free)


def _counted(item: PricingProblem, prices: np.ndarray) -> np.ndarray:
    """The changes from its published price, less those of a limit, an override or a clearance."""
    if item.follows_override:
        return np.zeros(prices.shape)
    limits, scale = price_range(item, lambda rule: rule.is_limit), item.price_context.scale
    start = nearest_allowed(item, item.allowed_changes.published_price)
    is_outside = (prices * scale < limits.low - 1e-6) | (
        prices * scale > limits.high + 1e-6
    )  # while it waits
    changes = np.where(is_outside, 0.0, np.log(prices / start))
    return np.maximum(changes, 0) if item.is_clearing else changes


def _coming_costs(item: PricingProblem) -> np.ndarray:
    cost = item.product.unit_cost
    return np.log(item.product.costs(item.lengths) / cost) if cost else np.zeros(len(item.lengths))


def _inflation(item: PricingProblem, context: RunContext) -> float:
    stated = context.settings.model.inflation
    return (
        stated if stated is not None else max(or_zero(item.model.prices.inflation), 0) if item.model else 0.0
    )


def _revenue_share(item: PricingProblem, context: RunContext) -> float:
    """As it was before its moves, which would otherwise shrink the weight of each rise and so make room for more."""
    stored, has_moved = item.state.revenue_share, item.past is not None and item.past.moves.any()
    if has_moved and not isnan(stored):
        return stored
    whole = context.survey.revenue.get(item.facts.zone)
    return max(or_zero(item.activity.daily_revenue), 0) / whole if whole else 0.0
