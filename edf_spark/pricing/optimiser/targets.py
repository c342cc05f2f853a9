"""Meet each category's targets at least cost, with the model of `selection.py`.

Substitutes act on each other, so what their changes earn does not add up. Hence these steps:

1. The candidates are whole plans, whose outcomes are exact. The model puts a shadow price on each target, every product
   answers to those prices, and that plan is a further candidate (column generation).
2. Such plans jump from missing a target to overshooting it. To land between, each price offers other paths, valued
   with the rest as they stand. The model takes some, and then fewer and fewer, since a single one is valued exactly.
3. Among a few close substitutes, a move may pay only beside another. So pairs of moves are valued exactly too.

Every plan on the way is judged exactly, and the best is kept.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, compress, product

import numpy as np

from edf_spark.pricing.item import PlanningItem
from edf_spark.pricing.optimiser.joint import JointPlan
from edf_spark.pricing.optimiser.price_line import PriceLine
from edf_spark.pricing.optimiser.related_paths import Paths, related_sets
from edf_spark.pricing.optimiser.selection import Candidates, Constraint, Effort, select, shadow_prices
from edf_spark.pricing.rules import rules_of
from edf_spark.pricing.rules.targets import CategoryTarget, revenue_today

# Rules come before money. A missed target costs this many times its category's revenue, and so many times the gap.
_MISS_PENALTY, _GAP_PENALTY = 0.2, 100.0
_SHORT_UNIT = 1e4  # prices, for each unit short of a sell-through target, which is the stronger rule
_MET = 1e-9
_MOST_PLANS = 6  # for each target
_SAME_PRICES = 0.02  # shadow prices that move by less than this share have settled
_MOST_MOVES = (60, 2, 1)  # in each round of step 2
# Only the largest prices offer other paths, and a few of them variants. The steps of the rest are too small to matter.
_OFFERING, _VARYING, _VARIANTS = 60, 6, 80
_FEW, _PAIRED, _WORTHWHILE = 6, 1000, 1e-4  # step 3: lines, pairs of moves, and a share of the objective
_REACH = 5  # levels
_NEAR = 0.005  # of a target: the most by which two moves usually fail to add up
_EFFORT = Effort(contested=60, nodes=50)


@dataclass(frozen=True)
class Target:
    """One side of a rule in one category. It is met while `weight` times the rule's total is at most `limit`."""

    category: str | None
    rule: CategoryTarget
    weight: float
    limit: float
    revenue: float  # of the category at today's prices


@dataclass(frozen=True)
class WholePlan:
    """Every path, with the objective and how far it is over each target's limit."""

    paths: Paths
    held: dict[PriceLine, str | None]
    value: float
    excess: np.ndarray


def meet_targets(plan: JointPlan) -> dict[str | None, tuple[str, ...]]:
    """Leaves the best plan found in force, and returns the targets of each category that are out of reach."""
    targets = list(_targets(plan))
    if not targets or (first := _in_force(plan, targets)).excess.max() <= _MET:
        return {}

    def merit(found: WholePlan) -> float:
        return float(_merit(targets, found.value, found.excess))

    plans = _generate_plans(plan, targets, first)
    plans += _land(plan, targets, plans, plans[-1])
    plans += _land(plan, targets, plans, max(plans, key=merit))
    while plan.groups and len(plan.lines) <= _FEW:
        plans.append(_best_pair(plan, targets, plans, start := max(plans, key=merit)))
        if not merit(plans[-1]) > merit(start) + _WORTHWHILE * abs(start.value):
            break
    # `cost_to_group` is published as money, so the groups' last sums are made without the shadow prices.
    incentives, plan.incentives = plan.incentives, {}
    _restore(plan, best := max(plans, key=merit))
    plan.incentives = incentives
    missed = defaultdict(list)
    for target, excess in zip(targets, best.excess, strict=True):
        if excess > _MET:
            missed[target.category].append(target.rule.name)
    return {category: tuple(rules) for category, rules in missed.items()}


def _targets(plan: JointPlan) -> Iterator[Target]:
    items = plan.items
    for category, settings in {item.product.category: item.settings for item in items if item.priced}.items():
        members = [item for item in items if item.product.category == category]
        for rule in rules_of(settings):
            if isinstance(rule, CategoryTarget) and (
                baseline := sum(rule.baseline(item, plan.baseline_sales[item]) for item in members)
            ):
                revenue = sum(map(revenue_today, members))
                for sign, bound in zip((-1, 1), rule.shares(getattr(settings, rule.name)), strict=True):
                    if np.isfinite(bound):
                        yield Target(category, rule, sign / baseline, sign * bound, revenue)


def _generate_plans(plan: JointPlan, targets: list[Target], first: WholePlan) -> list[WholePlan]:
    """Step 1. It leaves the last shadow prices in `plan.incentives`."""
    plans, prices = [first], np.zeros(len(targets))
    for _ in range(_MOST_PLANS * len(targets)):
        gains = np.array([found.value - first.value for found in plans])
        use = np.array([found.excess - first.excess for found in plans]).T
        candidates = Candidates([["all"]] * len(plans), gains, dict(zip(targets, use, strict=True)))
        last, prices = prices, shadow_prices(candidates, _constraints(targets, first))
        if not prices.any() or np.allclose(prices, last, rtol=_SAME_PRICES):
            break
        incentives: dict[str | None, dict[CategoryTarget, float]] = {}
        for target, price in compress(zip(targets, prices, strict=True), prices):
            own = incentives.setdefault(target.category, {})
            own[target.rule] = own.get(target.rule, 0.0) - price * target.weight
        plan.incentives = incentives
        plan.settle()
        plans.append(_in_force(plan, targets))
    return plans


def _land(
    plan: JointPlan, targets: list[Target], plans: list[WholePlan], start: WholePlan
) -> list[WholePlan]:
    """Step 2: the plans that it passes on its way from `start`."""
    _restore(plan, start)
    passed = [start]
    for most_moves in _MOST_MOVES:
        now, moves = passed[-1], list(_moves(plan, plans + passed))
        value, excess = _outcomes(plan, targets, moves)
        use: dict[Hashable, np.ndarray] = dict(zip(targets, excess - now.excess[:, None], strict=True))
        use["moves"] = np.ones(len(moves))
        constraints = [Constraint("moves", most_moves), *_constraints(targets, now)]
        if not (taken := select(Candidates(moves, value - now.value, use), constraints, _EFFORT)):
            break
        passed.append(_make(plan, targets, [moves[place] for place in taken]))
    return passed[1:]


def _best_pair(plan: JointPlan, targets: list[Target], plans: list[WholePlan], start: WholePlan) -> WholePlan:
    """Step 3, once. Only one pair is taken, so it needs no solver."""
    _restore(plan, start)
    moves = list(_moves(plan, plans))
    value, excess = _outcomes(plan, targets, moves)
    apart = [(a, b) for a, b in combinations(range(len(moves)), 2) if moves[a].keys().isdisjoint(moves[b])]
    one, other = np.array(apart, dtype=int).reshape(-1, 2).T
    # Those that would come nearest to the targets, and earn most, if their effects added up.
    added = excess[:, one] + excess[:, other] - start.excess[:, None]
    promise = _merit(targets, value[one] + value[other], added, _NEAR)
    pairs = [{}, *moves, *(moves[one[p]] | moves[other[p]] for p in np.argsort(-promise)[:_PAIRED])]
    return _make(plan, targets, [pairs[np.argmax(_merit(targets, *_outcomes(plan, targets, pairs)))]])


def _make(plan: JointPlan, targets: list[Target], moves: list[Paths]) -> WholePlan:
    for line, path in (change for move in moves for change in move.items()):
        plan.take(line, path)
        line.held = None
    plan.refresh()
    return _in_force(plan, targets)


def _merit(
    targets: list[Target], value: np.ndarray | float, excess: np.ndarray, slack: float = 0.0
) -> np.ndarray:
    """The model's objective. Targets are the first axis of `excess`."""
    penalties = _GAP_PENALTY * np.maximum(excess - slack, 0) + _MISS_PENALTY * (excess > _MET + slack)
    return value - np.array([target.revenue for target in targets]) @ penalties


def _constraints(targets: list[Target], start: WholePlan) -> list[Constraint]:
    """On changes to this plan."""
    return [
        Constraint(target, _MET / 2 - excess, _GAP_PENALTY * target.revenue, _MISS_PENALTY * target.revenue)
        for target, excess in zip(targets, start.excess, strict=True)
    ]


def _moves(plan: JointPlan, plans: list[WholePlan]) -> Iterator[Paths]:
    """The paths that prices have in other plans, where related prices move as one, and variants of their own."""
    free = [line for line in plan.lines if not line.is_fixed]
    free.sort(key=lambda line: -sum(map(revenue_today, line.items)))
    varying = [line for line in free if not plan.links.of(*line.items)][:_VARYING]
    for related in related_sets(free, plan.links)[:_OFFERING]:
        offers = [[found.paths[line] for line in related] for found in plans]
        if related[0] in varying:
            offers += [[path] for path in variants_of(related[0])]
        distinct = {np.concatenate(paths).tobytes(): paths for paths in offers}
        del distinct[np.concatenate([line.chosen for line in related]).tobytes()]
        yield from (dict(zip(related, paths, strict=True)) for paths in distinct.values())


def variants_of(line: PriceLine) -> np.ndarray:
    """The permitted paths with its start, its end or both at other levels, mostly small changes."""
    path, levels = line.chosen, np.arange(len(line.ladder.prices))
    period, found = np.arange(len(path)), {tuple(path): 0.0}
    for cut in {0, 1, len(path) // 2, len(path) - 1}:
        for part, level in product((period >= cut, period < cut), levels):
            if line.ladder.permits(other := np.where(part, level, path)):
                found[tuple(other)] = float(np.abs(other - path).sum())
    for start, end in product(levels[np.abs(levels - path[0]) <= _REACH], repeat=2):
        if line.ladder.permits(other := np.where(period < len(path) // 2, start, end)):
            found[tuple(other)] = float(np.abs(other - path).sum())
    if line.ladder.permits(path[::-1]):  # the same prices in another order leave a target about as it is
        found[tuple(path[::-1])] = 0.0
    ranked = np.array(sorted(found, key=lambda other: found[other]))
    return ranked[np.unique(np.geomspace(1, len(ranked), _VARIANTS).astype(int) - 1)]


def _in_force(plan: JointPlan, targets: list[Target]) -> WholePlan:
    value, excess = _outcomes(plan, targets, [{}])
    return WholePlan(
        {line: line.chosen for line in plan.lines},
        {line: line.held for line in plan.lines},
        float(value[0]),
        excess[:, 0],
    )


def _restore(plan: JointPlan, found: WholePlan) -> None:
    for line, path in found.paths.items():
        plan.take(line, path)
        line.held, line.proven = found.held[line], False
    plan.refresh()


def objective_of(item: PlanningItem, sales: np.ndarray, prices: np.ndarray) -> np.ndarray:
    """Of each [path, period]. A cost that is not known is taken at its worst."""
    units = sales.sum(axis=1)
    value = (sales * item.value(prices)).sum(axis=1) - item.value_error * np.abs(units - item.baseline_sales)
    return (
        item.scale * value - _SHORT_UNIT * item.today * np.maximum(item.shelf.target - units, 0) * item.priced
    )


def _outcomes(
    plan: JointPlan, targets: list[Target], moves: Sequence[Paths]
) -> tuple[np.ndarray, np.ndarray]:
    """The objective [move] and each target's excess [target, move], if that move alone were made."""
    sums = {group: group.sums[:, None].repeat(len(moves), axis=1) for group in plan.groups.values()}
    moved = defaultdict(list)
    for place, move in enumerate(moves):
        for line, path in move.items():
            for item, demand in zip(line.items, line.demand, strict=True):
                prices = line.ladder.prices[path]
                moved[item].append((place, prices, demand[np.arange(len(path)), path]))
                if group := plan.group_of(item):
                    pushed = group.pushed(item, prices) - group.pushed(item)
                    sums[group][:, place] += group.stands_for(item) * pushed

    value = np.zeros(len(moves))
    excess = -np.array([[target.limit] * len(moves) for target in targets], dtype=float)
    for item in plan.items:
        prices, demand = (np.tile(now, (len(moves), 1)) for now in (plan.prices[item], plan.own_demand(item)))
        for place, *own in moved[item]:
            prices[place], demand[place] = own
        if group := plan.group_of(item):
            demand *= np.exp(group.response(item) * group.shift(item, sums[group], prices))
        sales = item.shelf.sales(demand)
        value += objective_of(item, sales, prices)
        for row, target in enumerate(targets):
            if target.category == item.product.category:
                added = sales * target.rule.per_unit(item, prices) + target.rule.per_period(item, prices)
                excess[row] += target.weight * added.sum(axis=1)
    return value, excess
