"""A zone's offers as arrays, and what any choice among them adds up to.

An *entry* is one item under one candidate of its owner. Substitutes act on each other through their group's index, as
in `demand/group_price.py`, here with one index for the whole horizon. With d the change that a candidate makes to it
and r each item's response, the others' sum of anything that follows sales changes by

    d * sum_j r_j V_j + d^2 / 2 * sum_j r_j^2 V_j
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from edf_spark.demand.group_price import group_index
from edf_spark.planning.steering.offers import Layout
from edf_spark.pricing.optimiser.relaxation import Owners


class Zone:
    def __init__(self, rows: pd.DataFrame, layout: Layout) -> None:
        """`rows` have the `OFFER_COLUMNS` of one zone."""
        self.rows = rows = rows.sort_values(["offer_owner", "product_id"], ignore_index=True)
        self.layout = layout
        self.facts = np.frombuffer(b"".join(rows["offer_facts"]), layout.facts)
        self.table = np.frombuffer(b"".join(rows["offer_candidates"]), layout.candidate)
        self.items = Owners(rows["offer_candidates"].map(len).to_numpy() // layout.candidate.itemsize)
        self.owner = pd.factorize(rows["offer_owner"])[0]  # of each item
        first_items = np.unique(self.owner, return_index=True)[1]
        self.owners = Owners(self.items.counts[first_items])
        place = np.arange(len(self.table)) - self.items.spread(self.items.first)
        self.candidate = self.items.spread(self.owners.first[self.owner]) + place  # of each entry
        is_leading = self.items.spread(np.isin(np.arange(len(rows)), first_items))
        self.kind, self.penalty = (
            self.table["kind"][is_leading],
            self.table["penalty"][is_leading].astype(float),
        )
        self.money = max(float(self.facts["revenue"].sum(dtype=float)), 1e-9)
        self.category = pd.factorize(rows["offer_category"].fillna(""))[0]

        group = pd.factorize(rows["offer_group"].fillna(""))[0]
        # An owner's items in one group move its index together.
        _, leader, team, mates = np.unique(
            self.owner * (group.max() + 1) + group, return_index=True, return_inverse=True, return_counts=True
        )
        self.group, self.team, self.mates = map(self.items.spread, (group, team, mates[team]))
        slot = self.items.spread(self.items.first[leader[team]]) + place
        self.team_push = np.array([np.bincount(slot, push)[slot] for push in self.table["push"].T])
        self.group_weight = self.items.spread(np.maximum(self.facts["group_weight"].astype(float), 1e-30))
        planned = Choice(self, self.owners.shares_of(self.owners.first))
        self.planned_shift = self.items.spread(planned.shift[self.items.first])

    def entries(self, taken: np.ndarray) -> np.ndarray:
        """Each item's, from each owner's candidate."""
        return self.items.first + (taken - self.owners.first)[self.owner]

    def choosing(self, taken: np.ndarray) -> "Choice":
        return Choice(self, self.owners.shares_of(taken))

    def by_candidate(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.candidate, values)


@dataclass(frozen=True, eq=False)
class Choice:
    """Each candidate is taken in its share. Arrays are by entry, and say what would be if its owner took it whole."""

    zone: Zone
    shares: np.ndarray

    @cached_property
    def _weights(self) -> np.ndarray:
        return self.shares[self.zone.candidate]

    def _of_others(self, values: np.ndarray, within: np.ndarray) -> np.ndarray:
        taken, team = self._weights * values, self.zone.team
        return np.bincount(within, taken)[within] - np.bincount(team, taken)[team]

    @cached_property
    def _index(self) -> np.ndarray:
        zone = self.zone
        others = np.array([self._of_others(push, zone.group) for push in zone.table["push"].T])
        return group_index(others + zone.team_push, zone.group_weight)  # type: ignore[arg-type]

    @cached_property
    def shift(self) -> np.ndarray:
        """Its group's index less its own part."""
        return self._index - self.zone.table["push"][:, 0]

    @cached_property
    def _move(self) -> np.ndarray:
        team = self.zone.team
        return self._index - np.bincount(team, self._weights * self._index)[team] / self.zone.mates

    @cached_property
    def factor(self) -> np.ndarray:
        """On what it offered to sell."""
        return np.exp(self.zone.table["response"] * (self.shift - self.zone.planned_shift))

    def with_neighbours(self, offered: np.ndarray, within: np.ndarray | None = None) -> np.ndarray:
        """Something that follows sales, with what it changes for the others `within` its group or a part of that."""
        own, response = offered * self.factor, self.zone.table["response"].astype(float)
        within = self.zone.group if within is None else within
        slope, bend = (self._of_others(own * response**power, within) for power in (1, 2))
        return own + self._move * (slope + bend * self._move / 2) / self.zone.mates
