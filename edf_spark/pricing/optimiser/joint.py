"""Choose the plans of substitutes together, one line at a time until none wants to change.

Item j sells exp(r_j (index - its own part)) times what it would with the others as today (`group_price.py`). So a
line that moves the index by d earns the others, to second order,

    d * sum_j r_j V'_j + d^2 / 2 * sum_j r_j^2 V'_j,        V' the slope of an item's value in its log demand

Only sums pass between items.
"""

from collections.abc import Iterator, Mapping
from copy import copy
from functools import cached_property

import numpy as np

from edf_spark.demand.group_price import LEAST_APPEAL
from edf_spark.pricing.item import PlanningItem, Prices
from edf_spark.pricing.optimiser.diversion import diversions
from edf_spark.pricing.optimiser.group import Group, by_group
from edf_spark.pricing.optimiser.links import Links
from edf_spark.pricing.optimiser.price_line import SWITCH, PriceLine
from edf_spark.pricing.optimiser.related_paths import RelatedPaths, related_sets
from edf_spark.pricing.optimiser.search import Choice
from edf_spark.pricing.periods import stretched
from edf_spark.pricing.rules.targets import CategoryTarget

_FEW = 30  # lines; among more, each one's steps are too small to block the others
_SWEEPS = 12
_SETTLED = 2e-4  # a move of the group's log price that is not worth answering


class JointPlan:
    """The optimiser's own working state. Once it has settled, `charging` and `knowing` give copies."""

    def __init__(
        self,
        items: list[PlanningItem],
        lines: list[PriceLine],
        coverage: Mapping[str, float],
        periods: int,
        links: Links,
    ) -> None:
        """`coverage` has the share that is here of each group that is planned in parts."""
        self.lines, self.links = lines, links
        self.items = [item for item in items if item.in_plan]
        self.incentives: Mapping[str | None, Mapping[CategoryTarget, float]] = {}  # by category
        fixed = {line: line.path for line in lines if line.path is not None}
        self.prices = {item: item.todays_prices for item in items}  # those in force, by period
        self.prices |= {item: line.ladder.prices[path] for line, path in fixed.items() for item in line.items}
        self.groups = {
            name: Group(found, self.prices, coverage.get(name, 1.0), periods)
            for name, found in by_group(self.items).items()
            if found[1:] or name in coverage
        }
        self._group_names = {item: name for name, group in self.groups.items() for item in group.items}
        self._own_demand = {item: item.baseline_demand for item in self.items}
        self.refresh()
        for group in self.groups.values():
            group.diversion |= diversions(self.costs_to(group))
            group.add_up()
        self._ladder_pushes = {
            item: self.groups[self._group_names[item]].ladder_push(item, line.ladder.prices)
            for line in lines
            for item in line.items
            if item in self._group_names
        }
        for line, path in fixed.items():
            self.take(line, path)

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

    def take(self, line: PriceLine, path: np.ndarray) -> None:
        line.path = path
        for item, demand in zip(line.items, line.demand, strict=True):
            self.prices[item] = line.ladder.prices[path]
            self._own_demand[item] = demand[np.arange(len(path)), path]
            if group := self.group_of(item):
                group.move(item, self.prices[item])

    def charging(self, prices: Prices) -> "JointPlan":
        """A copy with these prices in force, whatever the lines chose. None of them can answer in it."""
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

    @cached_property
    def baseline_sales(self) -> dict[PlanningItem, float]:
        """Units over the horizon, with every price at its `baseline_price`."""
        earlier = {item: np.full(len(item.lengths), item.baseline_price) for item in self.items}
        if all(item.baseline_price == item.today for item in self.items):
            return {item: item.baseline_sales for item in self.items}
        then = self.charging(earlier)
        beside = {item: np.exp(then.response(item) * then.shift(item)) for item in self.items}
        return {
            item: float(item.shelf.sales(item.curve.demand(prices[:1])[:, 0] * beside[item]).sum())
            for item, prices in earlier.items()
        }

    def earnings(self) -> float:
        """The sum of the items' own objectives."""
        return float(
            sum(item.shelf.sales(self.demand(item)) @ item.value(self.prices[item]) for item in self.items)
        )

    def bind(self, line: PriceLine) -> None:
        """Keep it within its links. One that holds is not broken to mend another."""
        if not line.is_fixed and (links := self.links.across(line.items)):
            links.sort(key=lambda link: (link.excess(self.prices).any(), link.is_broken_today))
            line.keep_within([(link.rule, link.bounds(self.prices)) for link in links])

    def settle(self) -> None:
        """Holding back small gains comes last: early on it would stop a move that only pays once all have made it."""
        if self.groups or self.links:
            self._sweep_until_still(may_hold=False)
        self._hold_together()
        self._sweep_until_still(may_hold=True)

    def check_published(self) -> None:
        """Start from the published plans. A group is searched further only if one of them gives way."""
        for line in self.lines:
            if line.path is None and (path := line.last_plan(line.ladder)) is not None:
                self.take(line, path)
        self._sweep_until_still(may_hold=True)

    def settle_from_both_sides(self) -> None:
        """Rivals can be stuck together at low prices or at high ones, where no one gains by moving alone."""
        free = [line for line in self.lines if not line.is_fixed]
        if 1 < len(free) <= _FEW and self.groups:
            found = []
            for direction in (0, 1):
                for line in free if direction else ():
                    self.take(line, line.highest_path())
                self._sweep_until_still(may_hold=False)
                found.append((self._value(), [line.path for line in free]))
            for line, path in zip(free, max(found, key=lambda result: result[0])[1], strict=True):
                assert path is not None
                self.take(line, path)
        self.settle()

    def refresh(self) -> None:
        for group in self.groups.values():
            group.add_up()
        self._pulls = {name: self._pulls_of(group, group.items) for name, group in self.groups.items()}
        self._group_pulls = {
            name: group.with_the_rest(self._pulls[name]) for name, group in self.groups.items()
        }

    def costs_to(self, group: Group) -> dict[PlanningItem, float]:
        """What the others lose for each further unit that a cut of each item's price sells."""
        items, name = group.items, self._group_names[group.items[0]]
        weights = np.array([[item.weight * group.diversion[item]] for item in items])
        left = np.maximum(1 - group.sums[1] / group.weight, LEAST_APPEAL)
        sends = (weights - [group.pushed(item)[1] for item in items]) / left
        lost = ((self._group_pulls[name][0] - self._pulls[name][:, 0]) * sends).sum(axis=1)
        units = self.demands(group, items).sum(axis=1)
        return {
            item: own_lost * group.steepness[item] / item.scale / max(-item.curve.own * own_units, 1e-300)
            for item, own_lost, own_units in zip(items, lost.tolist(), units.tolist(), strict=True)
        }

    def demands(self, group: Group, items: list[PlanningItem]) -> np.ndarray:
        """`demand` of some of a group's items."""
        rows, own = [group.row[item] for item in items], group.padded(map(self.own_demand, items))
        return own * np.exp(group.cross[rows] / group.index_scale * group.shifts(rows))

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
        waiting = self.lines
        for _ in range(_SWEEPS):
            self.refresh()
            before = {name: group.index for name, group in self.groups.items()}
            changed = [item for line in waiting if self._answer(line, may_hold) for item in line.items]
            changed += [] if may_hold else self._move_together(waiting)
            moved = {
                n
                for n, group in self.groups.items()
                if np.abs(group.index - before[n]).max() > _SETTLED * group.index_scale
            }
            bound = {link.other for link in self.links.of(*changed)} | set(filter(self.links.of, changed))
            waiting = [line for line in waiting if any(i.group in moved for i in line.items)]
            waiting += [
                line
                for line in self.lines
                if bound and not bound.isdisjoint(line.items) and line not in waiting
            ]
            if not waiting:
                break
        for line in waiting:  # its neighbours have moved since it last answered
            line.proven = False
        self.refresh()

    def _answer(self, line: PriceLine, may_hold: bool) -> bool:
        """Give it the best path beside the others', and say whether that is a new one."""
        self.bind(line)
        alone = not self.incentives and not any(map(self.group_of, line.items))
        path = line.choose(self.choice(line), alone, may_hold)
        if line.path is not None and (path == line.path).all():
            return False
        self._move(line, path)
        return True

    def _related(self, among: list[PriceLine]) -> Iterator[tuple[RelatedPaths, dict[PriceLine, np.ndarray]]]:
        """Each set of related lines that has one of these, with its paths."""
        wanted = set(among)
        free = (
            [line for line in self.lines if not line.is_fixed and self.links.of(*line.items)]
            if self.links
            else []
        )
        for related in related_sets(free, self.links):
            if related[1:] and not wanted.isdisjoint(related):
                choices = {line: self.choice(line).on(line.own_ladder) for line in related}
                yield (
                    RelatedPaths(choices, self.links, self.prices),
                    {line: line.path for line in related if line.path is not None},
                )

    def _move_together(self, among: list[PriceLine]) -> list[PlanningItem]:
        moved = []
        for together, paths in self._related(among):
            for line, path in together.improve(paths).items():
                if (path != paths[line]).any():
                    self._move(line, path)
                    moved += line.items
        return moved

    def _hold_together(self) -> None:
        """Related prices go back to the last plan, or to today's, as one if together they gain too little."""
        for together, paths in self._related(self.lines):
            least_gain = sum(line.least_gain for line in paths)
            for found in (
                {line: line.last_plan(line.own_ladder) for line in paths},
                {line: line.own_ladder.stay for line in paths},
            ):
                back = {line: path for line, path in found.items() if path is not None}
                if (
                    len(back) == len(paths)
                    and together.excess(back, back) <= together.excess(paths, paths)
                    and together.gain(paths, back) <= SWITCH * least_gain
                ):
                    for line, path in back.items():
                        self._move(line, path)
                    break

    def _move(self, line: PriceLine, path: np.ndarray) -> None:
        self.take(line, path)
        for item in line.items:
            if name := self._group_names.get(item):
                group, others = self.groups[name], self._pull_of_others([item])
                self._pulls[name][group.row[item]] = pull = self._pulls_of(group, [item])[0]
                self._group_pulls[name] = others + pull

    def choice(self, line: PriceLine) -> Choice:
        """What the line faces, with every other path as it stands.

        For each period and price on its ladder, `move` is how far that price would shift the group's index. Its own
        items' demand answers to the index exactly. The others earn `move * (slope + bend * move / 2)`, the two sums at
        the top of this file, and that is the `bonus`. A cost that is not known is taken at its worst.
        """
        items, prices = line.items, line.ladder.prices
        demand, bonus = line.demand.copy(), np.zeros(line.demand.shape[1:])
        for group in dict.fromkeys(filter(None, map(self.group_of, items))):
            inside = [item for item in items if self.group_of(item) is group]
            others = stretched(group.sums - sum(map(group.pushed, inside)), len(bonus))
            pushes = sum(self._ladder_pushes[item] for item in inside)
            index_then = group.index_of(others[:, :, None] + pushes)
            move = index_then - group.index_of(others + sum(map(group.push, inside)))[:, None]
            slope, bend, error = stretched(self._pull_of_others(inside), len(bonus))[:, :, None]
            bonus += move * (slope + bend * move / 2)
            if error.any():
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
        return Choice(line.ladder, demand, unit_value, bonus, line.shelves, line.change_penalty)

    def _pulls_of(self, group: Group, items: list[PlanningItem]) -> np.ndarray:
        """[item, 3, period]: its terms in the two sums at the top of this file, and how far off the first may be."""
        rows, values = [group.row[item] for item in items], np.empty((len(items), 2, group.width))
        values[:, 0] = group.padded(self.unit_value(item, self.prices[item]) for item in items)
        values[:, 1] = [[item.scale * item.value_error] for item in items]
        slopes = group.shelves.take(rows).value_slopes(self.demands(group, items), values, group.periods)
        response = group.cross[rows] / group.index_scale
        return np.hstack([response, response**2, abs(response)])[..., None] * slopes[:, [0, 0, 1]]

    def _pull_of_others(self, items: list[PlanningItem]) -> np.ndarray:
        """In the group of these."""
        name = self._group_names[items[0]]
        return self._group_pulls[name] - sum(self._pulls[name][self.groups[name].row[item]] for item in items)


def _at_worst_cost(item: PlanningItem, demand: np.ndarray) -> np.ndarray:
    """What a wrong cost can take from the value of each [period, price]: its error, on every unit won or lost."""
    changes = item.shelf.sales(demand.T).sum(axis=1) - item.baseline_sales
    shares = item.baseline_demand / max(item.baseline_demand.sum(), 1e-300)
    return item.scale * item.value_error * np.outer(shares, np.abs(changes))
