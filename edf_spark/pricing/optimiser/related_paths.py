"""Move related prices together.

Where a link binds, neither price can move alone. So each in turn is let some way past its bounds, the prices that it
then pushes on give way as cheaply as they can, and the move is kept if the links are less broken or all earn more.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np

from edf_spark.pricing.item import PlanningItem, Prices
from edf_spark.pricing.ladder import nearest_to
from edf_spark.pricing.optimiser.links import Link, Links
from edf_spark.pricing.optimiser.price_line import PriceLine
from edf_spark.pricing.optimiser.search import Choice
from edf_spark.pricing.rules.rule import Bounds

Paths = dict[PriceLine, np.ndarray]

_LEEWAYS = (0.015, 0.03, 0.05, 0.08, 0.12, 0.18, 0.3, 10.0)  # as fractions of the bound
_ROUNDS = 4
_NEWLY_BROKEN = 100.0  # times worse than one that is broken today


def related_sets(lines: list[PriceLine], links: Links) -> list[list[PriceLine]]:
    """These lines, divided into those that links join."""
    owner, found = {item: line for line in lines for item in line.items}, []
    seen: set[PriceLine] = set()
    for first in (line for line in lines if line not in seen):
        seen.add(first)
        found.append(members := [first])
        for line in members:
            for other in (owner.get(link.other) for link in links.across(line.items)):
                if other and other not in seen:
                    seen.add(other)
                    members.append(other)
    return found


class RelatedPaths:
    """Paths for the lines of `choices`, whose ladders know no links. Every other item keeps its `prices`."""

    def __init__(self, choices: Mapping[PriceLine, Choice], links: Links, prices: Prices) -> None:
        self._choices, self._standing = choices, prices
        self._links = {line: links.across(line.items) for line in choices}
        self._owner = {item: line for line in choices for item in line.items}
        self._weight = {
            link: 1.0 if link.is_broken_today else _NEWLY_BROKEN
            for own in self._links.values()
            for link in own
        }

    def improve(self, paths: Paths) -> Paths:
        for _ in range(_ROUNDS):
            before = paths
            for leader in self._choices:
                start = paths
                for lead in self._leads(leader, start):
                    if self._is_better(tried := self._follow(start | {leader: lead}, leader), paths):
                        paths = tried
            if paths is before:
                break
        return paths

    def answer(
        self, line: PriceLine, paths: Paths, first: Collection[PriceLine] = (), leeway: float = 0.0
    ) -> np.ndarray:
        """Its best path beside the others'. Links to fixed prices come first, then those to `first`.

        The others are wider by `leeway`.
        """
        ladder, prices = self._choices[line].ladder, self._prices(paths, self._links[line])

        def rank(link: Link) -> int:
            other = self._owner.get(link.other)
            return 0 if other is None else 1 if other in first else 2

        for link in sorted(self._links[line], key=rank):
            (low, high), wider = link.bounds(prices), 1 + leeway * (rank(link) == 2)
            ladder = replace(ladder, allowed=nearest_to(ladder, Bounds(low / wider, high * wider)))
        return self._choices[line].on(ladder).best(paths[line])[0]

    def excess(self, paths: Paths, lines: Collection[PriceLine]) -> float:
        """How far the links of these are broken. One between two of them counts half from each side."""
        links = [link for line in lines for link in self._links[line]]
        prices = self._prices(paths, links)
        return sum(
            self._weight[link]
            * float(link.excess(prices).sum())
            / (1 + (self._owner.get(link.other) in lines))
            for link in links
        )

    def gain(self, paths: Paths, before: Paths) -> float:
        return sum(
            self._choices[line].merit(paths[line]) - self._choices[line].merit(before[line])
            for line in _differing(paths, before)
        )

    def _leads(self, leader: PriceLine, paths: Paths) -> Iterator[np.ndarray]:
        """The paths that it would take with more and more leeway."""
        last, wish = paths[leader], self.answer(leader, paths, leeway=_LEEWAYS[-1])
        if self.excess(paths, [leader]):
            yield last
            yield self.answer(
                leader, paths, first=[self._owner[link.other] for link in self._broken(leader, paths)]
            )
        for leeway in _LEEWAYS:
            if (last == wish).all():
                return
            if ((lead := self.answer(leader, paths, leeway=leeway)) != last).any():
                yield (last := lead)

    def _follow(self, paths: Paths, leader: PriceLine) -> Paths:
        moved = [leader]
        for line in moved:
            for link in self._broken(line, paths):
                if (other := self._owner[link.other]) not in moved:
                    paths[other] = self.answer(other, paths, first=moved)
                    moved.append(other)
        # One that could not give way pushes back, and one that gave a whole rung leaves room.
        for place in reversed(range(len(moved) - 1)):
            paths[moved[place]] = self.answer(moved[place], paths, first=moved[place + 1 :])
        return paths

    def _broken(self, line: PriceLine, paths: Paths) -> list[Link]:
        """Its links to other prices that can move."""
        links = [link for link in self._links[line] if link.other in self._owner]
        prices = self._prices(paths, links)
        return [link for link in links if link.excess(prices).any()]

    def _is_better(self, paths: Paths, before: Paths) -> bool:
        moved = _differing(paths, before)
        mended = self.excess(before, moved) - self.excess(paths, moved)
        return mended > 0 if abs(mended) > 1e-9 else self.gain(paths, before) > 1e-9

    def _prices(self, paths: Paths, links: list[Link]) -> dict[PlanningItem, np.ndarray]:
        owners = {item: self._owner.get(item) for link in links for item in (link.item, link.other)}
        return {
            item: owner.ladder.prices[paths[owner]] if owner else self._standing[item]
            for item, owner in owners.items()
        }


def _differing(paths: Paths, before: Paths) -> list[PriceLine]:
    return [line for line, path in paths.items() if path is not before[line] and (path != before[line]).any()]
