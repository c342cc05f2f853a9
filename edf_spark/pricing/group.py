"""The sums through which the members of a substitute group act on each other."""

import numpy as np

from edf_spark.demand.group_price import group_index
from edf_spark.pricing.item import Member


class Group:
    """A group too large for one task is planned in random parts, each of which takes the rest to behave like itself."""

    def __init__(self, members: list[Member], coverage: float, periods: int) -> None:
        """`coverage` is the share of the group that `members` are. Its sums cover the usual horizon of `periods`."""
        self.members = members
        weights = np.array([member.weight for member in members])
        # One giant says little about the others, so weights are capped for the guess at the rest.
        capped = np.minimum(weights, np.quantile(weights, 0.9)) / np.maximum(weights, 1e-300)
        elsewhere = weights.sum() * (1 / coverage - 1)
        self._stands_for = 1 + capped * elsewhere / max(float(capped @ weights), 1e-300)
        self._is_known = False
        self.sums = np.zeros((2, periods))
        self.pull = np.zeros_like(self.sums)
        self.pulls: dict[Member, np.ndarray] = {}
        whole = weights.sum() + elsewhere
        for member in members:
            member.steepness = member.outlook.cross * member.weight / whole - member.outlook.own
        self._weigh(whole, float(weights @ [member.steepness for member in members]) / weights.sum())
        _weigh_objectives(members)

    @property
    def index(self) -> np.ndarray:
        return self.index_of(self.sums)

    def index_of(self, sums: np.ndarray) -> np.ndarray:
        return group_index(sums, self.weight)

    def part_of(self, member: Member) -> np.ndarray:
        """Of the index; the members' parts add up to it."""
        move, square = member.push(member.prices)
        return move - (square - move * stretched(self.sums[0], len(move)) / self.weight) / 2

    def pushed(self, member: Member, prices: np.ndarray | None = None) -> np.ndarray:
        """What a member adds to the sums at these prices, by default its own."""
        return stretched(member.push(member.prices if prices is None else prices), self.sums.shape[1])

    def shift(self, member: Member, sums: np.ndarray, prices: np.ndarray) -> np.ndarray:
        """The index less the member's own part, over its own horizon."""
        return stretched(self.index_of(sums) - self.pushed(member, prices)[0], prices.shape[-1])

    def with_the_rest(self, values: list[np.ndarray]) -> np.ndarray:
        """The sum over the whole group of what each member here has."""
        return np.tensordot(self._stands_for, np.array(values), 1)

    def add_up(self) -> None:
        if not self._is_known:
            self.sums = self.with_the_rest(list(map(self.pushed, self.members)))

    def own_totals(self) -> np.ndarray:
        """Of the members here; their sum over every part is what `know` takes."""
        weights = np.array([[1, member.steepness] for member in self.members]).T @ [
            m.weight for m in self.members
        ]
        return np.append(weights, np.sum(list(map(self.pushed, self.members)), axis=0))

    def know(self, totals: np.ndarray) -> None:
        """Put the truth in place of the guess, once every part is planned."""
        self._is_known, self.sums = True, totals[2:].reshape(2, -1)
        self._weigh(totals[0], totals[1] / totals[0])

    def _weigh(self, weight: float, steepness: float) -> None:
        self.weight, self.unit = weight, weight * steepness  # the index over `unit` is a change of log price
        for member in self.members:
            member.response = member.outlook.cross / self.unit


def stretched(values: np.ndarray, periods: int, *, ends: bool = False) -> np.ndarray:
    """Cut or lengthened on the last axis, for horizons that differ. The last value goes on, unless it `ends`."""
    if values.shape[-1] == periods:
        return values
    period = np.arange(periods)
    return values[..., np.minimum(period, values.shape[-1] - 1)] * ((period < values.shape[-1]) | (not ends))


def _weigh_objectives(members: list[Member]) -> None:
    """Beside members planned for profit, one planned for revenue counts at their average margin."""
    for_profit = [member for member in members if member.objective == "profit"]
    revenue = np.array(
        [member.baseline_demand.sum() * member.paid(member.market.today) for member in for_profit]
    )
    if revenue.sum() > 0:
        margins = [1 - member.unit_worth / member.paid(member.market.today) for member in for_profit]
        margin = max(float(np.average(margins, weights=revenue)), 0.05)
        for member in members:
            member.scale = 1.0 if member.objective == "profit" else margin
