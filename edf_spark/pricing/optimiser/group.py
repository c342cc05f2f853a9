"""The sums through which the items of a substitute group act on each other."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import replace

import numpy as np

from edf_spark.demand.group_price import group_index
from edf_spark.pricing.item import Item, PlanningItem, Prices
from edf_spark.pricing.optimiser.search import Shelves
from edf_spark.pricing.periods import stretched


class Group:
    """A group too large for one task is planned in random parts, each of which takes the rest to behave like itself.

    Arrays over its items are [item, ..., period], and as long as the longest horizon.
    """

    def __init__(self, items: list[PlanningItem], prices: Prices, coverage: float, periods: int) -> None:
        """`coverage` is the share of the group that `items` are. Its sums cover the usual horizon of `periods`."""
        self.items, self.row = items, {item: row for row, item in enumerate(items)}
        self.periods, self.width = periods, max(periods, *(len(item.lengths) for item in items))
        self.shelves = Shelves.of([item.shelf for item in items], self.width)
        self.cross = np.array([[item.curve.cross] for item in items])
        self._is_within = self.padded(np.ones(len(item.lengths)) for item in items)
        weights = np.array([item.weight for item in items])
        # One giant says little about the others, so weights are capped for the guess at the rest.
        capped = np.minimum(weights, np.quantile(weights, 0.9)) / np.maximum(weights, 1e-300)
        elsewhere = weights.sum() * (1 / coverage - 1)
        self._stands_for = 1 + capped * elsewhere / max(float(capped @ weights), 1e-300)
        self._is_known = False
        self.sums = np.zeros((2, periods))
        self.weight = weights.sum() + elsewhere
        self.steepness = {
            item: item.curve.cross * item.weight / self.weight - item.curve.own for item in items
        }
        # The index over this is a change of log price.
        self.index_scale = self.weight * float(weights @ list(self.steepness.values())) / weights.sum()
        self.diversion = dict.fromkeys(items, 1.0)  # a factor on the sales that each sends to the others
        # Not 0 where today's price was rounded.
        self._felt_today = {item: item.curve.felt(np.array(item.today)) for item in items}
        self._arrived = np.array([stretched(item.has_arrived, self.width) for item in items])[:, None]
        self._in_force = np.array(
            [stretched(self._unweighted(item, prices[item]), self.width) for item in items]
        )
        self._weigh()

    @property
    def index(self) -> np.ndarray:
        return self.index_of(self.sums)

    def index_of(self, sums: np.ndarray) -> np.ndarray:
        return group_index(sums, self.weight)

    def response(self, item: PlanningItem) -> float:
        """Of its log demand to the index."""
        return item.curve.cross / self.index_scale

    def push(self, item: PlanningItem, prices: np.ndarray | None = None) -> np.ndarray:
        """What these prices, or those in force, add to the two sums of `group_index`, on a new first axis."""
        if prices is None:
            return self._pushes[self.row[item], :, : len(item.lengths)]
        return item.weight * self.diversion[item] * self._unweighted(item, prices) * item.has_arrived

    def ladder_push(self, item: PlanningItem, ladder: np.ndarray) -> np.ndarray:
        """The same for each price in each period, as [sum, period, level]."""
        return self.push(item, ladder[:, None]).transpose(0, 2, 1)

    def pushed(self, item: PlanningItem, prices: np.ndarray | None = None) -> np.ndarray:
        """The same over the usual horizon."""
        if prices is None:
            return self._pushes[self.row[item], :, : self.periods]
        return stretched(self.push(item, prices), self.periods)

    def padded(self, values: Iterable[np.ndarray]) -> np.ndarray:
        """Of some items, with 0 beyond each one's horizon."""
        return np.array([stretched(own, self.width, ends=True) for own in values])

    def parts(self) -> np.ndarray:
        """Each item's part of the index; they add up to it."""
        by_all = self.sums[1]
        growth = np.divide(
            self.index, by_all, out=np.ones_like(by_all), where=np.abs(by_all) > 1e-9 * self.weight
        )
        return self._pushes[:, 1] * stretched(growth, self.width) * self._is_within

    def own_pushes(self) -> np.ndarray:
        """Each item's part of the first sum."""
        return self._pushes[:, 0]

    def shifts(self, rows: list[int] | slice = slice(None)) -> np.ndarray:
        """`shift` for the prices in force."""
        return stretched(self.index - self._pushes[rows, 0, : self.periods], self.width)

    def shift(self, item: PlanningItem, sums: np.ndarray, prices: np.ndarray | None = None) -> np.ndarray:
        """The index less the item's own part, over its own horizon."""
        return stretched(self.index_of(sums) - self.pushed(item, prices)[0], len(item.lengths))

    def stands_for(self, item: PlanningItem) -> float:
        """How many times the item counts in the sums."""
        return float(self._stands_for[self.row[item]])

    def with_the_rest(self, values: np.ndarray, by: np.ndarray | None = None) -> np.ndarray:
        """The sum over the whole group of what each item here has. `by` [item, case] gives a sum for each case."""
        weights = self._stands_for if by is None else by.T * self._stands_for
        return (weights @ values.reshape(len(values), -1)).reshape(*weights.shape[:-1], *values.shape[1:])

    def move(self, item: PlanningItem, prices: np.ndarray) -> None:
        row, before = self.row[item], self.pushed(item).copy()
        self._in_force[row] = stretched(self._unweighted(item, prices), self.width)
        self._pushes[row] = self._weights[row] * self._in_force[row] * self._arrived[row]
        self.sums = self.sums + self.pushed(item) - before

    def add_up(self) -> None:
        self._weigh()
        if not self._is_known:
            self.weight = float(self._stands_for @ self._weights)
            self.sums = self.with_the_rest(self._pushes[..., : self.periods])

    def own_totals(self) -> np.ndarray:
        """Of the items here; their sum over every part is what `knowing` takes."""
        factors = np.array([[self.diversion[item], self.steepness[item]] for item in self.items])
        weights = factors.T @ [item.weight for item in self.items]
        return np.append(weights, self._pushes[..., : self.periods].sum(axis=0))

    def knowing(self, totals: np.ndarray) -> "Group":
        """With the truth in place of the guess, once every part is planned."""
        group = copy(self)
        group._is_known, group.sums = True, totals[2:].reshape(2, -1)
        group.weight, group.index_scale = totals[:2]
        return group

    def charging(self, prices: Prices) -> "Group":
        """It guesses at the other parts again, whose prices are no longer those that were known."""
        group = copy(self)
        group._is_known, group._in_force = False, self._in_force.copy()
        for item in self.row.keys() & prices.keys():
            group._in_force[self.row[item]] = stretched(self._unweighted(item, prices[item]), self.width)
        group._weigh()
        return group

    def _weigh(self) -> None:
        self._weights = np.array([item.weight * self.diversion[item] for item in self.items])
        self._pushes = self._weights[:, None, None] * self._in_force * self._arrived

    def _unweighted(self, item: PlanningItem, prices: np.ndarray) -> np.ndarray:
        change = self.steepness[item] * (item.curve.felt(prices) - self._felt_today[item])
        return np.array([change, -np.expm1(-change)])


def by_group(items: list[Item]) -> Mapping[str, list[Item]]:
    found = defaultdict(list)
    for item in items:
        if item.in_plan and item.group is not None and item.weight > 0:
            found[item.group].append(item)
    return found


def with_scales(items: list[Item]) -> list[Item]:
    """Beside substitutes that are planned for profit, one planned for revenue counts at their average margin."""
    scaled: dict[Item, Item] = {}
    for group in by_group(items).values():
        for_profit = [item for item in group if item.counts_profit]
        revenue = np.array([item.baseline_demand.sum() * item.revenue(item.today) for item in for_profit])
        if revenue.sum() > 0 and (for_revenue := [item for item in group if item.objective == "revenue"]):
            margins = [item.value(item.today).mean() / item.revenue(item.today) for item in for_profit]
            margin = max(float(np.average(margins, weights=revenue)), 0.05)
            scaled |= {item: replace(item, scale=margin) for item in for_revenue}
    return [scaled.get(item, item) for item in items]
