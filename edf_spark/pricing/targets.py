"""Meet each category's targets at least cost: a multiplier for each, and then exact moves to close what it leaves.

Each target is a `Slack` that must not be negative, stated as a share of the category's revenue at today's prices.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from edf_spark.pricing.decision import Decision
from edf_spark.pricing.item import PlanningItem
from edf_spark.pricing.joint import JointPlan
from edf_spark.pricing.rules import rules_of
from edf_spark.pricing.rules.targets import CategoryTarget, Slack

_MULTIPLIERS = 0.02 * 2.5 ** np.arange(9)
_BISECTIONS = 5
_ROUNDS = 3
_MET = -1e-9
_POLISHED = 6  # decisions; among many, one's step is too small to leave anything worth finding
_VARIANTS = 40


@dataclass(frozen=True)
class Target:
    category: str | None
    rule: str
    slack: Slack


def meet_targets(plan: JointPlan) -> dict[str | None, tuple[str, ...]]:
    """Leaves the best plan found in force, and returns the targets of each category that are out of reach."""
    search = _Search(plan)
    if not search.targets or search.slacks().min() >= _MET:
        return {}
    for _ in range(_ROUNDS):
        for index in range(len(search.targets)):
            if search.slacks()[index] < _MET:
                search.raise_multiplier(index)
    search.restore_best()
    if len(plan.items) <= 10 * _POLISHED:
        search.polish()
    missed = defaultdict(list)
    for target, slack in zip(search.targets, search.slacks(), strict=True):
        if slack < _MET:
            missed[target.category].append(target.rule)
    return {category: tuple(rules) for category, rules in missed.items()}


def _targets(items: list[PlanningItem]) -> Iterator[Target]:
    for category, settings in {item.product.category: item.settings for item in items if item.priced}.items():
        for rule in rules_of(settings):
            if isinstance(rule, CategoryTarget):
                yield from (
                    Target(category, rule.name, slack) for slack in rule.slacks(getattr(settings, rule.name))
                )


class _Search:
    def __init__(self, plan: JointPlan) -> None:
        self.plan, self.targets = plan, list(_targets(plan.items))
        self._multipliers = np.zeros(len(self.targets))
        self._revenue = {
            item: item.baseline_sales * item.revenue(item.today) for item in plan.items if self.targets
        }
        self._best: tuple[float, list[tuple[np.ndarray | None, str | None]], dict] = (-np.inf, [], {})

    def slacks(self) -> np.ndarray:
        """Of the plan in force, which is remembered if it is the best so far."""
        merit, slacks = self._judge({})
        if merit[0] > self._best[0]:
            self._best = merit[0], [(d.path, d.held) for d in self.plan.decisions], dict(self.plan.incentives)
        return slacks[:, 0]

    def raise_multiplier(self, index: int) -> None:
        """To about the least that meets its target."""
        low = high = start = self._multipliers[index]
        for step in _MULTIPLIERS:
            low, high = high, start + step
            if self._meets(index, high):
                break
        else:
            return
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (low, middle) if self._meets(index, middle) else (middle, high)
        if self._multipliers[index] != high:
            self._meets(index, high)

    def restore_best(self) -> None:
        self.slacks()
        _, paths, self.plan.incentives = self._best
        for decision, (path, held) in zip(self.plan.decisions, paths, strict=True):
            assert path is not None
            self.plan.take(decision, path)
            decision.held, decision.proven = held, False
        self.plan.refresh()

    def polish(self) -> None:
        """A multiplier jumps from missing a target to overshooting it. Moves of two paths at once land between."""
        free = [d for d in self.plan.decisions if not (d.is_fixed or self.plan.links.of(*d.items))]
        free = sorted(free, key=lambda decision: -sum(self._revenue[item] for item in decision.items))[
            :_POLISHED
        ]
        for _ in range(_ROUNDS * 2):
            before = self._judge({})[0][0]
            for pair in combinations(free, min(len(free), 2)):
                options = [_variants(decision) for decision in pair]
                picks = np.array(list(product(*(range(len(paths)) for paths in options)))).T
                tried = {
                    decision: paths[pick] for decision, paths, pick in zip(pair, options, picks, strict=True)
                }
                best = int(self._judge(tried)[0].argmax())
                for decision, paths in tried.items():
                    if (paths[best] != decision.path).any():
                        self.plan.take(decision, paths[best].copy())
                        decision.held = None
            if self._judge({})[0][0] <= before + 1e-5 * abs(before):
                break
        self.plan.refresh()

    def _meets(self, index: int, multiplier: float) -> bool:
        self._multipliers[index] = multiplier
        parts: dict[str | None, np.ndarray] = defaultdict(lambda: np.zeros(5))
        for target, weight in zip(self.targets, self._multipliers, strict=True):
            parts[target.category] += weight * np.array(target.slack)
        self.plan.incentives = {
            category: Slack(*values) for category, values in parts.items() if values.any()
        }
        self.plan.settle()
        return bool(self.slacks()[index] >= _MET)

    def _judge(self, tried: dict[Decision, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The merit [option] and the slacks [target, option] with these decisions on [option, period] of levels.

        The merit is the objective, less penalties that put rules before money: 10,000 prices for each unit short of a
        sell-through target, and for a category's target that is missed, a fifth of its revenue plus 100 times the gap.
        """
        plan = self.plan
        own = {item: (plan.prices[item][None], plan.own_demand(item)[None]) for item in plan.items}
        pushed = {group: group.sums[:, None] for group in plan.groups.values()}
        for decision, paths in tried.items():
            for item, demand in zip(decision.items, decision.demand, strict=True):
                own[item] = decision.ladder.prices[paths], demand[np.arange(paths.shape[1]), paths]
                if group := plan.group_of(item):
                    pushed[group] = (
                        pushed[group]
                        + group.pushed(item, own[item][0])
                        - group.pushed(item, plan.prices[item][None])
                    )

        options = max((len(paths) for paths in tried.values()), default=1)
        merit = np.zeros(options)
        sums: dict[str | None, np.ndarray] = defaultdict(lambda: np.zeros((5, options)))
        for item, (prices, demand) in own.items():
            if group := plan.group_of(item):
                demand = demand * np.exp(group.response(item) * group.shift(item, pushed[group], prices))
            sales = item.shelf.sales(demand)
            units, revenue = sales.sum(axis=1), (sales * item.revenue(prices)).sum(axis=1)
            merit += item.scale * (sales * item.value(prices)).sum(axis=1)
            # A product's own sell-through target is the stronger rule.
            merit -= 1e4 * item.today * np.maximum(item.shelf.target - units, 0) * item.priced
            profit, change = (sales * item.profit(prices)).sum(axis=1), prices.mean(axis=1) / item.today - 1
            profit *= np.nan if item.product.unit_cost is None else 1.0
            baseline = self._revenue[item]
            parts = (
                revenue,
                np.nan_to_num(profit),
                item.net_sales(revenue) * ~np.isnan(profit),
                baseline * change,
                baseline,
            )
            sums[item.product.category] += np.array(np.broadcast_arrays(*parts, merit)[:-1])

        slacks = np.zeros((len(self.targets), options))
        for row, target in enumerate(self.targets):
            totals = sums[target.category]
            slacks[row] = np.array(target.slack) @ totals / np.maximum(totals[4], 1e-300)
            merit -= 100 * totals[4] * np.maximum(-slacks[row], 0) + 0.2 * totals[4] * (slacks[row] < _MET)
        return merit, slacks


def _variants(decision: Decision) -> np.ndarray:
    """Its path, then the permitted ones with a start or an end of it at another level, small changes first."""
    path, levels = decision.path, np.arange(len(decision.ladder.prices))
    assert path is not None
    period, found = np.arange(len(path)), {tuple(path): 0.0}
    for cut in {0, 1, len(path) // 2, len(path) - 1}:
        for part, level in product((period >= cut, period < cut), levels):
            if decision.ladder.permits(other := np.where(part, level, path)):
                found[tuple(other)] = float(np.abs(other - path).sum())
    ranked = np.array(sorted(found, key=lambda other: found[other]))
    return ranked[np.unique(np.geomspace(1, len(ranked), 2 * _VARIANTS).astype(int) - 1)][: 2 * _VARIANTS]
