"""What each item offers its zone: its planned prices and lower ones, with what each would do.

The items of a price line or a related set have one owner, and offer their candidates in the same order. The first is
the plan as it stands. Values are with every other price as planned, and `zone.py` works out how they change with those.
"""

from collections.abc import Iterator, Mapping
from enum import IntEnum
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from edf_spark.catalog.context import RunContext
from edf_spark.planning.guard import caps
from edf_spark.planning.guard.holds import doubts_about, may_be_a_deal
from edf_spark.planning.stages import ApprovedPrices, PricingProblem, PublishedPrices
from edf_spark.planning.steering.measures import baseline_of, index_weights, outside_plan
from edf_spark.pricing import guard
from edf_spark.pricing.item import PlanningItem
from edf_spark.pricing.optimiser.alternatives import combinations_of, lower_paths
from edf_spark.pricing.optimiser.budget import has_its_change
from edf_spark.pricing.optimiser.joint import JointPlan
from edf_spark.pricing.optimiser.price_line import SWITCH, PriceLine
from edf_spark.pricing.optimiser.related_paths import related_sets
from edf_spark.pricing.optimiser.targets import objective_of
from edf_spark.pricing.periods import stretched
from edf_spark.pricing.rules import RULES
from edf_spark.pricing.rules.changes import PriceEndings
from edf_spark.pricing.rules.goals import SHOP_GOALS, ShopIndex, shop_goals
from edf_spark.pricing.rules.targets import CategoryTarget
from edf_spark.records.schema import Column

OFFER_COLUMNS = (
    Column("offer_owner", "STRING", "The first product of those that choose together."),
    Column("offer_group", "STRING", "Its substitutes."),
    Column("offer_category", "STRING", "Its category."),
    Column("offer_facts", "BINARY", "One record of `Layout.facts`."),
    Column("offer_candidates", "BINARY", "A record of `Layout.candidate` for each."),
    Column("offer_prices", "BINARY", "[candidate, period] of doubles; null if it is not priced."),
    Column("offer_errors", "BINARY", "For a frontier: [draw, 2] of errors in its own and cross elasticity."),
)

_LARGE = 0.1  # of its zone's revenue
_PARTS_OF_A_RISE = 4, 40  # that a line offers as a last resort, and if it is large


class Kind(IntEnum):
    """How good a reason a candidate needs."""

    PLAIN = 0
    CUT = 1  # below both its plan and the price up to which a rise does not count
    UNSURE_CUT = (
        2  # the same, where a cost or an elasticity is in doubt, so that it is not worth the cap's room
    )
    BREAKS_RULE = 3  # one that is weaker than the cap


class Layout(NamedTuple):
    """A field that the settings do not need has no length."""

    facts: np.dtype
    candidate: np.dtype
    targets: tuple[CategoryTarget, ...]


def layout_of(context: RunContext) -> Layout:
    pricing = context.settings.pricing
    targets = tuple(
        rule
        for rule in RULES.values()
        if isinstance(rule, CategoryTarget)
        and any(rule.links(name, pricing) for name in ("", *pricing.categories))
    )
    needs_prices = context.offers_doubt or any(isinstance(goal, ShopIndex) for goal in shop_goals(pricing))
    return _layout(context.periods.count, targets, needs_prices, pricing.change_budget is not None)


@cache
def _layout(
    periods: int, targets: tuple[CategoryTarget, ...], needs_prices: bool, has_budget: bool
) -> Layout:
    facts: dict[str, tuple[int, ...]] = {
        **dict.fromkeys(("group_weight", "index_scale", "revenue", "revenue_share", "daily_revenue"), ()),
        "value": (),
        **dict.fromkeys(("baselines", "standing"), (len(SHOP_GOALS),)),
        "target_baselines": (len(targets),),
        "target_bounds": (len(targets), 2),
        "since": (3, guard.WEEKS),
        **dict.fromkeys(("coming_costs", "going_back"), (periods,)),
    }
    candidate: dict[str, tuple[int, ...]] = {
        **dict.fromkeys(("kind", "penalty", "objective", "value", "units", "revenue", "response"), ()),
        "push": (2,),
        "targets": (len(targets), 2),  # the part that follows its sales, and the rest
        "counted": (periods,),
        "change": (periods * needs_prices,),
        "changes": (periods * has_budget,),
    }
    return Layout(_record(facts), _record(candidate), targets)


def _record(shapes: Mapping[str, tuple[int, ...]]) -> np.dtype:
    return np.dtype([(name, "f4", shape) for name, shape in shapes.items()])


class _Candidates(NamedTuple):
    """Of one item. An owner's `kind` and `penalty` are the same for all its items, and count once."""

    owner: str
    prices: np.ndarray
    kind: np.ndarray
    penalty: np.ndarray


def offer_columns(
    published: list[PublishedPrices], plan: JointPlan, context: RunContext
) -> list[dict[str, Any]]:
    """For each item's row."""
    approved: dict[PlanningItem, ApprovedPrices] = {each.item: each.approved for each in published}
    withheld = {each.item for each in published if not each.schedule}
    found: dict[PlanningItem, _Candidates] = {}
    for related in related_sets([line for line in plan.lines if _may_offer(line, approved)], plan.links):
        members = [[approved[item].item for item in line.items] for line in related]
        if not related[1:] and may_be_a_deal(item := members[0][0]) and related[0].stay is not None:
            found[item] = _of_a_deal(item, plan.prices[item], item in withheld)
        else:
            found |= _candidates(related, members, plan, context)
    return [
        _columns(each, found.get(each.item), plan, context) if each.item.has_sold else {}
        for each in approved.values()
    ]


def _of_a_deal(item: PricingProblem, prices: np.ndarray, is_withheld: bool) -> _Candidates:
    """Steered at all, its price is left to the shop. So it offers only to stay, and must where that is so already."""
    paths = np.array([prices, np.full(len(prices), item.allowed_changes.published_price)])
    paths = paths[: 1 + (paths[0] != paths[1]).any()]
    barred = np.array([np.inf if is_withheld and len(paths) > 1 else 0, 0])[: len(paths)]
    return _Candidates(item.product.product_id, paths, np.full(len(paths), Kind.PLAIN), barred)


def _may_offer(line: PriceLine, approved: Mapping[PlanningItem, ApprovedPrices]) -> bool:
    return not any(
        approved[item].recommended.holds or approved[item].item.follows_override for item in line.items
    )


def _candidates(
    related: list[PriceLine],
    members: list[list[PricingProblem]],
    plan: JointPlan,
    context: RunContext,
) -> Iterator[tuple[PlanningItem, _Candidates]]:
    is_large = sum(caps.revenue_share(item, context) for items in members for item in items) > _LARGE
    cuts, paths = [], {}
    for line, items in zip(related, members, strict=True):
        cuts.append(cut := _kind_of_cut(line, items, context))
        is_stuck = line.is_fixed and line.held is None  # its line fell apart
        lowest = np.inf if is_stuck else 0 if cut else max(map(caps.start_of, items))
        paths[line] = lower_paths(line, lowest, is_large and not related[1:])
    rows = combinations_of(plan, paths)
    prices = [line.ladder.prices[paths[line][own]] for line, own in zip(related, rows.T, strict=True)]
    free = [
        caps.free_prices(items, own.shape[1], context) for items, own in zip(members, prices, strict=True)
    ]
    kinds = (
        (cut or Kind.UNSURE_CUT) * (own < np.minimum(own[0], top)).any(axis=1)
        for own, top, cut in zip(prices, free, cuts, strict=True)
    )
    kind = np.max(list(kinds), axis=0)
    if context.settings.pricing.shop_max_mean_rise is not None:
        parts, are_allowed = _parts_of_the_rise(members, prices, free, is_large)
        prices = [np.vstack(pair) for pair in zip(prices, parts, strict=True)]
        kind = np.append(kind, np.where(are_allowed, Kind.PLAIN, Kind.BREAKS_RULE))
    penalty = np.sum([_penalty(line, own) for line, own in zip(related, prices, strict=True)], axis=0)
    owner = min(item.product.product_id for items in members for item in items)
    for line, own in zip(related, prices, strict=True):
        yield from ((item, _Candidates(owner, own, kind, penalty)) for item in line.items)


def _kind_of_cut(line: PriceLine, items: list[PricingProblem], context: RunContext) -> Kind | None:
    """None where it may not be cut for the shop's sake.

    The cap alone cuts no price: it guards against the model, and would then only trust it with larger moves both ways.
    """
    if not shop_goals(context.settings.pricing):
        return None
    lowest = line.own_ladder.prices[:1]
    if any(item.rule_price or may_be_a_deal(item) or doubts_about(item, lowest) for item in items):
        return None
    is_unsure = any(
        item.value_error or item.is_clearing or item.settings.min_chance_of_gain or item.reasons
        for item in items
    )
    return Kind.UNSURE_CUT if is_unsure else Kind.CUT


def _parts_of_the_rise(
    members: list[list[PricingProblem]], prices: list[np.ndarray], free: list[np.ndarray], is_large: bool
) -> tuple[list[np.ndarray], np.ndarray]:
    """By line, its plan with part of the rise beyond its `free` prices taken back; and which of those are allowed."""
    starts = [max(map(caps.start_of, items)) for items in members]
    rises = np.max([(own > top).any(axis=1) for own, top in zip(prices, free, strict=True)], axis=0)
    is_fine = is_large and len(members) == 1
    is_any_free = any((top != start).any() for top, start in zip(free, starts, strict=True))
    count = _PARTS_OF_A_RISE[is_fine] if rises.all() or is_fine else int(is_any_free)
    parts, is_among = [], True
    for items, own, top, start in zip(members, prices, free, starts, strict=True):
        scale = items[0].price_context.scale
        ceilings = np.linspace(top, np.maximum(top, own[0].max()), count * rises[0], False)
        if len(ceilings):
            below = PriceEndings.of(items[0]).around(np.floor(ceilings.ravel() * scale + 1e-6))[0]
            ceilings = below.reshape(ceilings.shape) / scale
        parts.append(np.minimum(own[0], np.maximum(ceilings, start)))
        is_among &= (parts[-1][:, None] >= own).all(axis=2)
    return parts, np.any(is_among, axis=1)


def _penalty(line: PriceLine, prices: np.ndarray) -> np.ndarray:
    """What a path must gain to be worth its changes, as in `PriceLine.choose`."""
    allowed = line.items[0].allowed_changes
    changes = np.count_nonzero(np.diff(prices, prepend=allowed.published_price), axis=1)
    is_last = np.zeros(len(prices), bool)
    if (last := allowed.last_plan) is not None:
        # A path is a ceiling, and the last plan may have stayed under its own for a while.
        leads_there = np.flatnonzero((prices >= last).all(axis=1) & (prices.max(axis=1) == last.max()))
        is_last[leads_there[np.argsort(prices[leads_there].sum(axis=1), kind="stable")[:1]]] = True
    first = (line.least_gain - line.change_penalty - SWITCH * line.least_gain * is_last) * (changes > 0)
    return first + line.change_penalty * changes


def _columns(
    each: ApprovedPrices, offered: _Candidates | None, plan: JointPlan, context: RunContext
) -> dict[str, Any]:
    item, layout, periods = each.item, layout_of(context), context.periods.count
    prices = offered.prices if offered else each.recommended.prices[None]
    table, facts = np.zeros(len(prices), layout.candidate), np.zeros((), layout.facts)
    group, is_in_plan = plan.group_of(item), each.recommended.expected is not None
    if offered:
        table["kind"], table["penalty"] = offered.kind, offered.penalty
    if is_in_plan:
        _fill_outcomes(table, each, prices, plan, layout, context)
        facts["value"] = item.baseline_value * item.scale + item.baseline_sales * item.basket_margin
    else:
        table["units"], table["revenue"] = outside_plan(item, context)
    if group:
        facts["group_weight"], facts["index_scale"] = group.weight, group.index_scale
    if table["change"].size:
        table["change"] = stretched(np.log(prices / item.today), periods)
    if table["changes"].size and each.recommended.planned:
        changes = np.diff(prices, prepend=item.allowed_changes.published_price) != 0
        changes[:, 0] |= has_its_change(item)
        table["changes"] = stretched(changes, periods, ends=True)
    table["counted"] = caps.counted_changes(each, prices, context)

    facts["daily_revenue"], facts["revenue_share"] = item.daily_revenue, caps.revenue_share(item, context)
    facts["revenue"] = item.daily_revenue * item.lengths.sum() * item.scale
    facts["going_back"] = caps.going_back(each, context)
    facts["since"], facts["coming_costs"] = caps.since_each_week(item, context)
    for place, goal in enumerate(SHOP_GOALS if shop_goals(context.settings.pricing) else ()):
        if isinstance(goal, ShopIndex):
            weight, factor = index_weights(goal, item, context)
            facts["baselines"][place], facts["standing"][place] = weight, factor * item.today
        else:
            facts["baselines"][place], facts["standing"][place] = baseline_of(goal, item, plan, context)
    for place, rule in enumerate(layout.targets if is_in_plan else ()):
        if rule.is_set(item.settings):
            facts["target_baselines"][place] = rule.baseline(item, plan.baseline_sales[item])
            facts["target_bounds"][place] = rule.shares(getattr(item.settings, rule.name))
    return {
        "offer_owner": offered.owner if offered else item.product.product_id,
        "offer_group": item.group if group else None,
        "offer_category": item.product.category,
        "offer_facts": facts.tobytes(),
        "offer_candidates": table.tobytes(),
        "offer_prices": prices.astype(float).tobytes() if offered else None,
        "offer_errors": item.curve.slope_errors().tobytes() if context.offers_doubt and is_in_plan else None,
    }


def _fill_outcomes(
    table: np.ndarray,
    each: ApprovedPrices,
    prices: np.ndarray,
    plan: JointPlan,
    layout: Layout,
    context: RunContext,
) -> None:
    """The objective and the targets count on demand as plans do. The goals count on it as the tables state it."""
    item, expected, group = each.item, each.recommended.expected, plan.group_of(each.item)
    assert expected
    levels, at = np.unique(prices, return_inverse=True)
    cells, beside = (
        (np.arange(prices.shape[1]), at.reshape(prices.shape)),
        np.exp(plan.response(item) * plan.shift(item)),
    )
    demand = item.planning_demand(levels)[cells] * beside
    planned = sales = item.shelf.sales(demand)
    if item.fading:
        sales = item.shelf.sales(item.curve.demand(levels)[cells] * beside)
        sales[0] = expected.sales
    table["objective"] = objective_of(item, planned, prices)
    at_worst = item.value_error * np.abs(sales.sum(axis=1) - item.baseline_sales) * (not item.has_cost)
    table["value"] = item.scale * ((sales * item.value(prices)).sum(axis=1) - at_worst)
    table["units"], table["revenue"] = sales.sum(axis=1), (sales * item.takings(prices)).sum(axis=1)
    for place, rule in enumerate(layout.targets):
        if rule.is_set(item.settings):
            parts = planned * rule.per_unit(item, prices), 0 * prices + rule.per_period(item, prices)
            table["targets"][:, place] = np.sum(parts, axis=2).T
    if group:
        more = item.shelf.sales(demand * 1.001).sum(axis=1) - planned.sum(axis=1)  # less, where stock binds
        table["response"] = group.response(item) * more / np.maximum(planned.sum(axis=1) / 1000, 1e-300)
        table["push"] = np.average(group.pushed(item, prices), axis=2, weights=context.periods.lengths()).T
