"""The sums through which the items of a substitute group act on each other."""

import numpy as np

from edf_spark.demand.group_price import group_index
from edf_spark.pricing.item import PlanningItem


class Group:
    """A group too large for one task is planned in random parts, each of which takes the rest to behave like itself."""

    def __init__(self, items: list[PlanningItem], coverage: float, periods: int) -> None:
        """`coverage` is the share of the group that `items` are. Its sums cover the usual horizon of `periods`."""
        self.items = items
        weights = np.array([item.weight for item in items])
        # One giant says little about the others, so weights are capped for the guess at the rest.
        capped = np.minimum(weights, np.quantile(weights, 0.9)) / np.maximum(weights, 1e-300)
        elsewhere = weights.sum() * (1 / coverage - 1)
        self._stands_for = 1 + capped * elsewhere / max(float(capped @ weights), 1e-300)
        self._is_known = False
        self.sums = np.zeros((2, periods))
        self.pull = np.zeros((3, periods))
        self.pulls: dict[PlanningItem, np.ndarray] = {}
        whole = weights.sum() + elsewhere
        for item in items:
            item.steepness = item.curve.cross * item.weight / whole - item.curve.own
        self._weigh(whole, whole * float(weights @ [item.steepness for item in items]) / weights.sum())
        _weigh_objectives(items)

    @property
    def index(self) -> np.ndarray:
        return self.index_of(self.sums)

    def index_of(self, sums: np.ndarray) -> np.ndarray:
        return group_index(sums, self.weight)

    def part_of(self, item: PlanningItem) -> np.ndarray:
        """Of the index; the items' parts add up to it."""
        lost, by_all = item.push(item.prices)[1], self.sums[1]
        growth = np.divide(
            self.index, by_all, out=np.ones_like(by_all), where=np.abs(by_all) > 1e-9 * self.weight
        )
        return lost * stretched(growth, len(lost))

    def pushed(self, item: PlanningItem, prices: np.ndarray | None = None) -> np.ndarray:
        """What an item adds to the sums at these prices, by default its own."""
        return stretched(item.push(item.prices if prices is None else prices), self.sums.shape[1])

    def shift(self, item: PlanningItem, sums: np.ndarray, prices: np.ndarray) -> np.ndarray:
        """The index less the item's own part, over its own horizon."""
        return stretched(self.index_of(sums) - self.pushed(item, prices)[0], prices.shape[-1])

    def stands_for(self, item: PlanningItem) -> float:
        """How many times the item counts in the sums."""
        return float(self._stands_for[self.items.index(item)])

    def with_the_rest(self, values: list[np.ndarray]) -> np.ndarray:
        """The sum over the whole group of what each item here has."""
        return np.tensordot(self._stands_for, np.array(values), 1)

    def add_up(self) -> None:
        if not self._is_known:
            self.weight = float(self._stands_for @ [item.weight * item.diversion for item in self.items])
            self.sums = self.with_the_rest(list(map(self.pushed, self.items)))

    def own_totals(self) -> np.ndarray:
        """Of the items here; their sum over every part is what `know` takes."""
        weights = np.array([[item.diversion, item.steepness] for item in self.items]).T @ [
            m.weight for m in self.items
        ]
        return np.append(weights, np.sum(list(map(self.pushed, self.items)), axis=0))

    def know(self, totals: np.ndarray) -> None:
        """Put the truth in place of the guess, once every part is planned."""
        self._is_known, self.sums = True, totals[2:].reshape(2, -1)
        self._weigh(totals[0], totals[1])

    def forget(self) -> None:
        """Guess at the other parts again, whose prices are no longer those that were known."""
        self._is_known = False

    def _weigh(self, weight: float, index_scale: float) -> None:
        # The index over `index_scale` is a change of log price.
        self.weight, self.index_scale = weight, index_scale
        for item in self.items:
            item.response = item.curve.cross / self.index_scale


def stretched(values: np.ndarray, periods: int, *, ends: bool = False) -> np.ndarray:
    """Cut or lengthened on the last axis, for horizons that differ. The last value goes on, unless it `ends`."""
    if values.shape[-1] == periods:
        return values
    period = np.arange(periods)
    return values[..., np.minimum(period, values.shape[-1] - 1)] * ((period < values.shape[-1]) | (not ends))


def _weigh_objectives(items: list[PlanningItem]) -> None:
    """Beside items planned for profit, one planned for revenue counts at their average margin."""
    for_profit = [item for item in items if item.counts_profit]
    revenue = np.array([item.baseline_demand.sum() * item.revenue(item.today) for item in for_profit])
    if revenue.sum() > 0:
        margins = [item.value(item.today).mean() / item.revenue(item.today) for item in for_profit]
        margin = max(float(np.average(margins, weights=revenue)), 0.05)
        for item in items:
            item.scale = 1.0 if item.objective == "profit" else margin
