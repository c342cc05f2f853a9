"""The best choice among a zone's offers within some limits.

1. Candidates may be taken in shares, under shadow prices (`relaxation.py`). Substitutes act on each other, so this is
   repeated with each valued beside the others' last shares. Of a limit's many periods and weeks, only those that were
   found broken become rows.
2. The shares are rounded, and the model of `selection.py` chooses among the moves that cost least at those prices, to
   land on the limits. It takes fewer and fewer, since a single move is valued exactly.

Money is in shares of the zone's revenue.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from edf_spark.planning.steering.limits import Limit, SumLimit
from edf_spark.planning.steering.zone import Choice, Zone
from edf_spark.pricing.optimiser.relaxation import relax
from edf_spark.pricing.optimiser.selection import Candidates, Constraint, Effort, select

_SOFTNESS = (2e-3, 5e-4, *[1e-4] * 12)  # of an owner's revenue, in each round of step 1
_SETTLED = 2e-5  # a change of the value or of a level that is not worth another round
_MISS_PENALTY = 0.2
_MOST_MOVES = (100, 100, 4, 1, 1, 1, 1, 1)  # in each round of step 2
_EFFORT = Effort(contested=100, nodes=30)


def dearest(rank: float) -> float:
    """The highest shadow price of a limit, beyond which it gives way."""
    return 30 * 4**rank


@dataclass(frozen=True)
class Found:
    """`prices` and `levels` have each limit's rows. `use` is by candidate, in money at those prices."""

    taken: np.ndarray
    prices: dict[Limit, np.ndarray]
    levels: dict[Limit, np.ndarray]
    use: dict[Limit, np.ndarray]


class _Linear(NamedTuple):
    """Around one choice: what each candidate adds, what that choice `earns`, and the `room` left in each row."""

    value: np.ndarray
    use: csr_array
    earns: float
    room: np.ndarray


class Search:
    def __init__(self, zone: Zone, limits: list[Limit], penalty: np.ndarray) -> None:
        """`penalty` is by candidate, and is infinite for one that may not be taken."""
        self._zone, self._limits, self._penalty = zone, limits, np.minimum(penalty / zone.money, 1e9)
        self._bounds = {limit: limit.bounds.copy() for limit in limits}
        self._prices = {limit: np.zeros(len(limit.bounds)) for limit in limits}
        self._is_row = {limit: np.isfinite(limit.bounds) & isinstance(limit, SumLimit) for limit in limits}

    def best(self, start: np.ndarray) -> Found:
        """`start` has a candidate for each owner, and is kept unless a choice is better."""
        zone = self._zone
        self._look_at(start)
        shares, most = self._relax(zone.choosing(start))
        use = {
            limit: (self._prices[limit][rows] * limit.sizes[rows]) @ limit.use(Choice(zone, shares), rows)[0]
            for limit, rows in self._rows()
        }
        taken = max([start, *self._land(zone.owners.rounded(shares), most)], key=self._merit)
        return Found(taken, self._prices, self._look_at(taken), use)

    def _relax(self, choice: Choice) -> tuple[np.ndarray, float]:
        """Step 1: the shares, and what they earn."""
        zone, owners, linear = self._zone, self._zone.owners, self._linear(choice)
        sizes = np.maximum(np.bincount(zone.owner, zone.facts["revenue"]) / zone.money, 1e-9)
        for softness in _SOFTNESS:
            limit = linear.room + linear.use @ choice.shares
            prices, shares = relax(
                owners,
                linear.value,
                linear.use,
                limit,
                self._dearest(),
                softness * sizes,
                self._of_rows(self._prices),
            )
            self._set_prices(prices)
            earns, room = linear.earns + linear.value @ (shares - choice.shares), limit - linear.use @ shares
            self._look_at(owners.rounded(shares))
            linear = self._linear(choice := Choice(zone, shares))
            is_settled = len(room) == len(linear.room) and np.allclose(room, linear.room, 0, _SETTLED)
            if is_settled and softness == _SOFTNESS[-1] and abs(earns - linear.earns) < _SETTLED:
                break
        for limit, rows in self._rows():  # one that is out of reach is kept as near as it came
            is_out = self._prices[limit][rows] >= 0.99 * dearest(limit.rank)
            reached = limit.use(choice, rows)[1] + _SETTLED if is_out.any() else 0.0
            self._bounds[limit][rows] = np.where(
                is_out, np.maximum(reached, limit.bounds[rows]), limit.bounds[rows]
            )
        return choice.shares, linear.earns

    def _land(self, taken: np.ndarray, most: float) -> list[np.ndarray]:
        """Step 2: the choices that it passes."""
        zone, passed = self._zone, [taken]
        owner = zone.owners.spread(np.arange(len(taken)))
        for most_moves in _MOST_MOVES:
            self._look_at(taken := passed[-1])
            linear = self._linear(zone.choosing(taken))
            if (linear.room >= 0).all() and linear.earns >= most - 2 * _SETTLED:
                break
            places = self._contested(linear, taken[owner])
            use = (linear.use[:, places] - linear.use[:, taken[owner[places]]]).toarray()
            constraints = [
                Constraint(row, room - 1e-9, unit, fixed)
                for row, (room, unit, fixed) in enumerate(
                    zip(linear.room, self._dearest(), self._miss_penalties(), strict=True)
                )
                if np.maximum(use[row], 0).sum() > room
            ]
            candidates = Candidates(
                owner[places, None].tolist(),
                linear.value[places] - linear.value[taken[owner[places]]],
                {**dict(enumerate(use)), "moves": np.ones(len(places))},
            )
            if not (moves := select(candidates, [Constraint("moves", most_moves), *constraints], _EFFORT)):
                break
            passed.append(taken.copy())
            passed[-1][owner[places[moves]]] = places[moves]
        return passed

    def _contested(self, linear: _Linear, rival: np.ndarray) -> np.ndarray:
        """The moves that lose least at the shadow prices: of all, and for what they mend of the broken rows."""
        surplus = linear.value - self._of_rows(self._prices) @ linear.use
        broken = (linear.room < 0) @ linear.use
        loss, mends = (
            surplus[rival] - surplus,
            np.minimum(broken[rival] - broken, -linear.room.clip(max=0).sum()),
        )
        places = np.flatnonzero((rival != np.arange(len(rival))) & (self._penalty < 1e9))
        helpful = places[mends[places] > 0]
        helpful = helpful[
            np.argsort((loss[helpful] + 1e-9) / mends[helpful], kind="stable")[: _EFFORT.contested // 2]
        ]
        others = np.setdiff1d(places, helpful)
        return np.append(
            helpful, others[np.argsort(loss[others], kind="stable")[: _EFFORT.contested - len(helpful)]]
        )

    def _linear(self, choice: Choice) -> _Linear:
        zone, objective = self._zone, self._zone.table["objective"].astype(float) / self._zone.money
        value = zone.by_candidate(choice.with_neighbours(objective)) - self._penalty
        earns = (
            zone.by_candidate(objective * choice.factor) - self._penalty * (choice.shares > 1e-12)
        ) @ choice.shares
        uses, rooms = [csr_array((0, len(value)))], [np.zeros(0)]
        for limit, rows in self._rows():
            use, levels = limit.use(choice, rows)
            uses.append(diags_array(limit.sizes[rows]) @ use)
            rooms.append(limit.sizes[rows] * (self._bounds[limit][rows] - levels))
        return _Linear(value, csr_array(vstack(uses)), float(earns), np.concatenate(rooms))

    def _look_at(self, taken: np.ndarray) -> dict[Limit, np.ndarray]:
        """Every level. Each limit's most broken one becomes a row."""
        choice, entries = self._zone.choosing(taken), self._zone.entries(taken)
        levels = {limit: limit.levels(choice, entries) for limit in self._limits}
        for limit, own in levels.items():
            excess = (own - self._bounds[limit])[::-1]  # of equal ones the last, which the most moves bear on
            self._is_row[limit][-1 - excess.argmax()] |= excess.max() > 0
        return levels

    def _merit(self, taken: np.ndarray) -> float:
        zone, levels = self._zone, self._look_at(taken)
        earned = (zone.table["objective"] * zone.choosing(taken).factor)[
            zone.entries(taken)
        ].sum() / zone.money
        for limit, own in levels.items():
            excess = np.maximum(own - self._bounds[limit], 0)
            earned -= limit.sizes @ (dearest(limit.rank) * excess + _MISS_PENALTY * (own > limit.bounds))
        return float(earned - self._penalty[taken].sum())

    def _rows(self) -> list[tuple[Limit, np.ndarray]]:
        return [(limit, np.flatnonzero(is_row)) for limit, is_row in self._is_row.items() if is_row.any()]

    def _of_rows(self, values: dict[Limit, np.ndarray]) -> np.ndarray:
        return np.concatenate([np.zeros(0), *(values[limit][rows] for limit, rows in self._rows())])

    def _set_prices(self, prices: np.ndarray) -> None:
        for limit, rows in self._rows():
            self._prices[limit][rows], prices = np.split(prices, [len(rows)])

    def _dearest(self) -> np.ndarray:
        return self._of_rows(
            {limit: np.full(len(limit.bounds), dearest(limit.rank)) for limit in self._limits}
        )

    def _miss_penalties(self) -> np.ndarray:
        is_in_reach = {limit: self._bounds[limit] == limit.bounds for limit in self._limits}
        return self._of_rows(
            {limit: _MISS_PENALTY * limit.sizes * is_in_reach[limit] for limit in self._limits}
        )
