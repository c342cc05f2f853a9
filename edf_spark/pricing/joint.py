"""Choose the plans of substitutes together, one decision at a time until none wants to change.

Item j sells exp(r_j (index - its own part)) times what it would with the others as today (`group_price.py`). So a
decision that moves the index by d earns the others, to second order,

    d * sum_j r_j V'_j + d^2 / 2 * sum_j r_j^2 V'_j,        V' the slope of an item's value in its log demand

Only sums pass between items.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from edf_spark.pricing.decision import Decision
from edf_spark.pricing.group import Group, stretched
from edf_spark.pricing.item import PlanningItem
from edf_spark.pricing.search import Choice

_FEW = 30  # decisions; among more, each one's steps are too small to block the others
_SWEEPS = 12
_SETTLED = 2e-4  # a move of the group's log price that is not worth answering


@dataclass(frozen=True)
class Incentive:
    """What a category's targets add to the objective, per unit of revenue, of cost and of price change."""

    revenue: float = 0.0
    cost: float = 0.0
    costed_revenue: float = 0.0
    price_change: float = 0.0


class JointPlan:
    def __init__(
        self,
        items: list[PlanningItem],
        decisions: list[Decision],
        coverage: Mapping[str, float],
        periods: int,
    ) -> None:
        """`coverage` has the share that is here of each group that is planned in parts."""
        self.items, self.decisions = items, decisions
        self.incentives: Mapping[str | None, Incentive] = {}
        by_group = defaultdict(list)
        for item in items:
            if item.group is not None and item.weight > 0:
                by_group[item.group].append(item)
        self.groups = {
            name: Group(found, coverage.get(name, 1.0), periods)
            for name, found in by_group.items()
            if found[1:] or name in coverage
        }
        self._groups = {item: group for group in self.groups.values() for item in group.items}
        self._own_demand = {item: item.baseline_demand for item in items}
        for decision in decisions:
            if decision.path is not None:
                self.take(decision, decision.path)

    def group_of(self, item: PlanningItem) -> Group | None:
        return self._groups.get(item)

    def shift(self, item: PlanningItem) -> np.ndarray:
        """The group's index less the item's own part, by period."""
        group = self.group_of(item)
        return group.shift(item, group.sums, item.prices) if group else np.zeros_like(item.prices)

    def own_demand(self, item: PlanningItem) -> np.ndarray:
        """On its path, with the others as today."""
        return self._own_demand[item]

    def demand(self, item: PlanningItem) -> np.ndarray:
        return self._own_demand[item] * np.exp(item.response * self.shift(item))

    def take(self, decision: Decision, path: np.ndarray) -> None:
        before = [item.prices for item in decision.items]
        decision.take(path)
        for item, demand, prices in zip(decision.items, decision.demand, before, strict=True):
            self._own_demand[item] = demand[np.arange(len(path)), path]
            if group := self.group_of(item):
                group.sums = group.sums + group.pushed(item) - group.pushed(item, prices)

    def settle(self) -> None:
        """Holding back small gains comes last: early on it would stop a move that only pays once all have made it."""
        if self.groups:
            self._sweep_until_still(may_hold=False)
        self._sweep_until_still(may_hold=True)

    def settle_from_both_sides(self) -> None:
        """Rivals can be stuck together at low prices or at high ones, where no one gains by moving alone."""
        free = [decision for decision in self.decisions if not decision.is_fixed]
        if 1 < len(free) <= _FEW and self.groups:
            found = []
            for direction in (0, 1):
                for decision in free if direction else ():
                    self.take(decision, decision.highest_path())
                self._sweep_until_still(may_hold=False)
                found.append((self._value(), [decision.path for decision in free]))
            for decision, path in zip(free, max(found, key=lambda result: result[0])[1], strict=True):
                assert path is not None
                self.take(decision, path)
        self.settle()

    def refresh(self) -> None:
        for group in self.groups.values():
            group.add_up()
            group.pulls = {item: self._pull(group, item) for item in group.items}
            group.pull = group.with_the_rest(list(group.pulls.values()))

    def cost_to_group(self, item: PlanningItem) -> float:
        """What the others lose for each further unit that a cut of its price sells."""
        if (group := self.group_of(item)) is None:
            return 0.0
        lost = (group.pull - group.pulls[item])[0].sum() * item.weight * item.steepness / item.scale
        return float(lost / max(-item.curve.own * self.demand(item).sum(), 1e-300))

    def unit_value(self, item: PlanningItem, prices: np.ndarray) -> np.ndarray:
        value, paid = item.scale * item.margin(prices), item.paid(prices)
        if incentive := self.incentives.get(item.product.category):
            value = value + incentive.revenue * paid
            if item.product.unit_cost is not None:
                value = value + incentive.costed_revenue * paid - incentive.cost * item.product.unit_cost
        return value

    def _value(self) -> float:
        values = (m.shelf.sales(self.demand(m)) @ self.unit_value(m, m.prices) for m in self.items)
        return float(sum(values))

    def _sweep_until_still(self, may_hold: bool) -> None:
        waiting = self.decisions
        for _ in range(_SWEEPS):
            self.refresh()
            before = {name: group.index for name, group in self.groups.items()}
            for decision in waiting:
                self._answer(decision, may_hold)
            moved = {
                n
                for n, group in self.groups.items()
                if np.abs(group.index - before[n]).max() > _SETTLED * group.index_scale
            }
            waiting = [d for d in waiting if any(m.group in moved for m in d.items)]
            if not waiting:
                break
        for decision in waiting:  # its neighbours have moved since it last answered
            decision.proven = False
        self.refresh()

    def _answer(self, decision: Decision, may_hold: bool) -> None:
        alone = not self.incentives and not any(map(self.group_of, decision.items))
        path = decision.choose(self._choice(decision), alone, may_hold)
        if decision.path is not None and (path == decision.path).all():
            return
        self.take(decision, path)
        for item in decision.items:
            if group := self.group_of(item):
                group.pull = group.pull - group.pulls[item]
                group.pulls[item] = self._pull(group, item)
                group.pull = group.pull + group.pulls[item]

    def _choice(self, decision: Decision) -> Choice:
        items, prices = decision.items, decision.ladder.prices
        demand, bonus = decision.demand.copy(), np.zeros(decision.demand.shape[1:])
        for group in dict.fromkeys(filter(None, map(self.group_of, items))):
            inside = [index for index, item in enumerate(items) if self.group_of(item) is group]
            own = np.sum([group.pushed(items[index]) for index in inside], axis=0)
            others = stretched(group.sums - own, len(bonus))
            index_then = group.index_of(others[:, :, None] + decision.pushes[inside].sum(axis=0)[:, None])
            now = np.sum([items[index].push(items[index].prices) for index in inside], axis=0)
            move = index_then - group.index_of(others + now)[:, None]
            pull = group.pull - sum(group.pulls[items[index]] for index in inside)
            slope, bend = stretched(pull, len(bonus))[:, :, None]
            bonus += move * (slope + bend * move / 2)
            for index in inside:
                demand[index] *= np.exp(items[index].response * (index_then - decision.pushes[index, 0]))
        for item in items:
            if (incentive := self.incentives.get(item.product.category)) and incentive.price_change:
                bonus -= (
                    incentive.price_change
                    * baseline_revenue(item)
                    * (prices / item.price_context.today - 1)
                    / len(bonus)
                )
        unit_value = np.array([self.unit_value(item, prices) for item in items])
        return Choice(decision.ladder, demand, unit_value, bonus, decision.shelves, decision.change_penalty)

    def _pull(self, group: Group, item: PlanningItem) -> np.ndarray:
        slope = value_slope(item, self.demand(item), self.unit_value(item, item.prices))
        slope = stretched(slope, group.sums.shape[1], ends=True)
        return np.array([item.response * slope, item.response**2 * slope])


def value_slope(item: PlanningItem, demand: np.ndarray, unit_value: np.ndarray) -> np.ndarray:
    """Of its value in each period's log demand. It is small where more demand would find no stock."""
    if item.supply is None:
        return demand * unit_value
    values = item.shelf.sales(demand * (1 + 1e-3 * np.eye(len(demand) + 1, len(demand), -1))) @ unit_value
    return (values[1:] - values[0]) / 1e-3


def baseline_revenue(item: PlanningItem) -> float:
    return float(item.shelf.sales(item.baseline_demand).sum()) * item.paid(item.price_context.today)
