"""Choose the plans of substitutes together, one decision at a time until none wants to change.

Item j sells exp(r_j (index - its own part)) times what it would with the others as today (`group_price.py`). So a
decision that moves the index by d earns the others, to second order,

    d * sum_j r_j V'_j + d^2 / 2 * sum_j r_j^2 V'_j,        V' the slope of an item's value in its log demand

Only sums pass between items.
"""

from collections.abc import Iterator, Mapping
from copy import copy

import numpy as np

from edf_spark.demand.group_price import LEAST_APPEAL
from edf_spark.pricing.item import PlanningItem, Prices
from edf_spark.pricing.optimiser.diversion import diversions
from edf_spark.pricing.optimiser.group import Group, by_group, stretched
from edf_spark.pricing.optimiser.links import Links
from edf_spark.pricing.optimiser.price_line import SWITCH, Decision
from edf_spark.pricing.optimiser.related_paths import Together, related_sets
from edf_spark.pricing.optimiser.search import Choice
from edf_spark.pricing.rules.targets import CategoryTarget

_FEW = 30  # decisions; among more, each one's steps are too small to block the others
_SWEEPS = 12
_SETTLED = 2e-4  # a move of the group's log price that is not worth answering


class JointPlan:
    """The optimiser's own working state. Once it has settled, `charging` and `knowing` give copies."""

    def __init__(
        self,
        items: list[PlanningItem],
        decisions: list[Decision],
        coverage: Mapping[str, float],
        periods: int,
        links: Links,
    ) -> None:
        """`coverage` has the share that is here of each group that is planned in parts."""
        self.decisions, self.links = decisions, links
        self.items = [item for item in items if item.in_plan]
        self.incentives: Mapping[str | None, Mapping[CategoryTarget, float]] = {}  # by category
        fixed = {decision: decision.path for decision in decisions if decision.path is not None}
        self.prices = {item: item.todays_prices for item in items}  # those in force, by period
        self.prices |= {item: d.ladder.prices[path] for d, path in fixed.items() for item in d.items}
        self.groups = {
            name: Group(found, self.prices, coverage.get(name, 1.0), periods)
            for name, found in by_group(self.items).items()
            if found[1:] or name in coverage
        }
        self._group_names = {item: name for name, group in self.groups.items() for item in group.items}
        self._own_demand = {item: item.baseline_demand for item in self.items}
        self.refresh()
        for group in self.groups.values():
            group.diversion |= diversions({item: self.cost_to_group(item) for item in group.items})
            group.add_up()
        self._ladder_pushes = {
            item: self.groups[self._group_names[item]].push(item, decision.ladder.prices)
            for decision in decisions
            for item in decision.items
            if item in self._group_names
        }
        for decision, path in fixed.items():
            self.take(decision, path)

    def group_of(self, item: PlanningItem) -> Group | None:
        return self.groups[self._group_names[item]] if item in self._group_names else None

    def response(self, item: PlanningItem) -> float:
        """Of its log demand to its group's index."""
        return group.response(item) if (group := self.group_of(item)) else 0.0

    def shift(self, item: PlanningItem) -> np.ndarray:
        """The group's index less the item's own part, by period."""
        group = self.group_of(item)
        return group.shift(item, group.sums) if group else np.zeros(len(item.lengths))

    def own_demand(self, item: PlanningItem) -> np.ndarray:
        """On its path, with the others as today."""
        return self._own_demand[item]

    def demand(self, item: PlanningItem) -> np.ndarray:
        return self._own_demand[item] * np.exp(self.response(item) * self.shift(item))

    def take(self, decision: Decision, path: np.ndarray) -> None:
        decision.path = path
        for item, demand in zip(decision.items, decision.demand, strict=True):
            self.prices[item] = decision.ladder.prices[path]
            self._own_demand[item] = demand[np.arange(len(path)), path]
            if group := self.group_of(item):
                group.move(item, self.prices[item])

    def charging(self, prices: Prices) -> "JointPlan":
        """A copy with these prices in force, whatever the decisions chose. None of them can answer in it."""
        plan = copy(self)
        plan.prices = {**self.prices, **prices}
        demand = {item: np.diag(item.planning_demand(path)) for item, path in prices.items()}
        plan._own_demand = self._own_demand | demand
        plan.groups = {name: group.charging(prices) for name, group in self.groups.items()}
        plan.refresh()
        return plan

    def knowing(self, totals: Mapping[str, np.ndarray]) -> "JointPlan":
        """A copy with the true sums of any groups that were planned in parts."""
        plan = copy(self)
        plan.groups = self.groups | {
            name: self.groups[name].knowing(totals[name]) for name in self.groups if name in totals
        }
        return plan

    def earnings(self) -> float:
        """The sum of the items' own objectives."""
        return float(
            sum(item.shelf.sales(self.demand(item)) @ item.value(self.prices[item]) for item in self.items)
        )

    def bind(self, decision: Decision) -> None:
        """Keep it within its links. One that holds is not broken to mend another."""
        if not decision.is_fixed and (links := self.links.across(decision.items)):
            links.sort(key=lambda link: (link.excess(self.prices).any(), link.is_broken_today))
            decision.keep_within([(link.rule, link.bounds(self.prices)) for link in links])

    def settle(self) -> None:
        """Holding back small gains comes last: early on it would stop a move that only pays once all have made it."""
        if self.groups or self.links:
            self._sweep_until_still(may_hold=False)
        self._hold_together()
        self._sweep_until_still(may_hold=True)

    def check_published(self) -> None:
        """Start from the published plans. A group is searched further only if one of them gives way."""
        for decision in self.decisions:
            if decision.path is None and (path := decision.last_plan(decision.ladder)) is not None:
                self.take(decision, path)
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
        self._pulls = {item: self._pull(self.groups[name], item) for item, name in self._group_names.items()}
        self._group_pulls = {
            name: group.with_the_rest([self._pulls[item] for item in group.items])
            for name, group in self.groups.items()
        }

    def cost_to_group(self, item: PlanningItem) -> float:
        """What the others lose for each further unit that a cut of its price sells."""
        if (group := self.group_of(item)) is None:
            return 0.0
        move, left = group.pushed(item), 1 - group.sums[1] / group.weight
        sends = (item.weight * group.diversion[item] - move[1]) / np.maximum(left, LEAST_APPEAL)
        lost = self._pull_of_others([item])[0] @ sends * group.steepness[item] / item.scale
        return float(lost / max(-item.curve.own * self.demand(item).sum(), 1e-300))

    def unit_value(self, item: PlanningItem, prices: np.ndarray) -> np.ndarray:
        """Its own objective, plus what a unit adds to its category's targets at their shadow prices."""
        value = item.scale * item.value(prices)
        for rule, price in self.incentives.get(item.product.category, {}).items():
            value = value + price * rule.per_unit(item, prices)
        return value

    def _value(self) -> float:
        values = (m.shelf.sales(self.demand(m)) @ self.unit_value(m, self.prices[m]) for m in self.items)
        return float(sum(values))

    def _sweep_until_still(self, may_hold: bool) -> None:
        waiting = self.decisions
        for _ in range(_SWEEPS):
            self.refresh()
            before = {name: group.index for name, group in self.groups.items()}
            changed = [
                item for decision in waiting if self._answer(decision, may_hold) for item in decision.items
            ]
            changed += [] if may_hold else self._move_together(waiting)
            moved = {
                n
                for n, group in self.groups.items()
                if np.abs(group.index - before[n]).max() > _SETTLED * group.index_scale
            }
            bound = {link.other for link in self.links.of(*changed)} | set(filter(self.links.of, changed))
            waiting = [d for d in waiting if any(i.group in moved for i in d.items)]
            waiting += [
                d for d in self.decisions if bound and not bound.isdisjoint(d.items) and d not in waiting
            ]
            if not waiting:
                break
        for decision in waiting:  # its neighbours have moved since it last answered
            decision.proven = False
        self.refresh()

    def _answer(self, decision: Decision, may_hold: bool) -> bool:
        """Give it the best path beside the others', and say whether that is a new one."""
        self.bind(decision)
        alone = not self.incentives and not any(map(self.group_of, decision.items))
        path = decision.choose(self.choice(decision), alone, may_hold)
        if decision.path is not None and (path == decision.path).all():
            return False
        self._move(decision, path)
        return True

    def _related(self, among: list[Decision]) -> Iterator[tuple[Together, dict[Decision, np.ndarray]]]:
        """Each set of related decisions that has one of these, with its paths."""
        wanted = set(among)
        free = [d for d in self.decisions if not d.is_fixed and self.links.of(*d.items)] if self.links else []
        for related in related_sets(free, self.links):
            if related[1:] and not wanted.isdisjoint(related):
                choices = {decision: self.choice(decision).on(decision.own_ladder) for decision in related}
                yield (
                    Together(choices, self.links, self.prices),
                    {d: d.path for d in related if d.path is not None},
                )

    def _move_together(self, among: list[Decision]) -> list[PlanningItem]:
        moved = []
        for together, paths in self._related(among):
            for decision, path in together.improve(paths).items():
                if (path != paths[decision]).any():
                    self._move(decision, path)
                    moved += decision.items
        return moved

    def _hold_together(self) -> None:
        """Related prices go back to the last plan, or to today's, as one if together they gain too little."""
        for together, paths in self._related(self.decisions):
            least_gain = sum(decision.least_gain for decision in paths)
            for found in (
                {decision: decision.last_plan(decision.own_ladder) for decision in paths},
                {decision: decision.own_ladder.stay for decision in paths},
            ):
                back = {decision: path for decision, path in found.items() if path is not None}
                if (
                    len(back) == len(paths)
                    and together.excess(back, back) <= together.excess(paths, paths)
                    and together.gain(paths, back) <= SWITCH * least_gain
                ):
                    for decision, path in back.items():
                        self._move(decision, path)
                    break

    def _move(self, decision: Decision, path: np.ndarray) -> None:
        self.take(decision, path)
        for item in decision.items:
            if name := self._group_names.get(item):
                others, self._pulls[item] = self._pull_of_others([item]), self._pull(self.groups[name], item)
                self._group_pulls[name] = others + self._pulls[item]

    def choice(self, decision: Decision) -> Choice:
        """What the decision faces, with every other path as it stands.

        For each period and price on its ladder, `move` is how far that price would shift the group's index. Its own
        items' demand answers to the index exactly. The others earn `move * (slope + bend * move / 2)`, the two sums at
        the top of this file, and that is the `bonus`. A cost that is not known is taken at its worst.
        """
        items, prices = decision.items, decision.ladder.prices
        demand, bonus = decision.demand.copy(), np.zeros(decision.demand.shape[1:])
        for group in dict.fromkeys(filter(None, map(self.group_of, items))):
            inside = [item for item in items if self.group_of(item) is group]
            own = np.sum(list(map(group.pushed, inside)), axis=0)
            others = stretched(group.sums - own, len(bonus))
            pushes = np.sum([self._ladder_pushes[item] for item in inside], axis=0)
            index_then = group.index_of(others[:, :, None] + pushes[:, None])
            move = (
                index_then - group.index_of(others + np.sum(list(map(group.push, inside)), axis=0))[:, None]
            )
            slope, bend, error = stretched(self._pull_of_others(inside), len(bonus))[:, :, None]
            bonus += move * (slope + bend * move / 2)
            bonus -= error * np.abs(index_then - group.index_of(others)[:, None])
            for item in inside:
                shift = index_then - self._ladder_pushes[item][0]
                demand[items.index(item)] *= np.exp(group.response(item) * shift)
        for item, own_demand in zip(items, demand, strict=True):
            if item.value_error:
                bonus -= _at_worst_cost(item, own_demand)
            for rule, price in self.incentives.get(item.product.category, {}).items():
                bonus += price * np.transpose(rule.per_period(item, prices[:, None]))
        unit_value = np.ascontiguousarray([self.unit_value(item, prices[:, None]).T for item in items])
        return Choice(decision.ladder, demand, unit_value, bonus, decision.shelves, decision.change_penalty)

    def _pull(self, group: Group, item: PlanningItem) -> np.ndarray:
        """By period: its terms in the two sums at the top of this file, and how far off the first may be."""
        demand, response, periods = self.demand(item), group.response(item), group.sums.shape[1]
        slope = value_slope(item, demand, self.unit_value(item, self.prices[item]))
        error = 0 * slope
        if item.value_error:
            error = value_slope(item, demand, np.full(len(demand), item.scale * item.value_error))
        return stretched(
            np.array([response * slope, response**2 * slope, abs(response) * error]), periods, ends=True
        )

    def _pull_of_others(self, items: list[PlanningItem]) -> np.ndarray:
        """In the group of these."""
        return self._group_pulls[self._group_names[items[0]]] - sum(self._pulls[item] for item in items)


def _at_worst_cost(item: PlanningItem, demand: np.ndarray) -> np.ndarray:
    """What a wrong cost can take from the value of each [period, price]: its error, on every unit won or lost."""
    changes = item.shelf.sales(demand.T).sum(axis=1) - item.baseline_sales
    shares = item.baseline_demand / max(item.baseline_demand.sum(), 1e-300)
    return item.scale * item.value_error * np.outer(shares, np.abs(changes))


def value_slope(item: PlanningItem, demand: np.ndarray, unit_value: np.ndarray) -> np.ndarray:
    """Of its value in each period's log demand. It is small where more demand would find no stock."""
    if item.supply is None:
        return demand * unit_value
    values = item.shelf.sales(demand * (1 + 1e-3 * np.eye(len(demand) + 1, len(demand), -1))) @ unit_value
    return (values[1:] - values[0]) / 1e-3
