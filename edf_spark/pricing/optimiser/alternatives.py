"""The lower paths that a settled plan's prices could take instead, for a model across products to choose from."""

from collections.abc import Iterator, Mapping

import numpy as np

from edf_spark.pricing.optimiser.exact_search import best_path
from edf_spark.pricing.optimiser.joint import JointPlan
from edf_spark.pricing.optimiser.price_line import PriceLine
from edf_spark.pricing.optimiser.targets import variants_of
from edf_spark.pricing.rules.targets import revenue_today

Combination = tuple[int, ...]  # for each line of a related set, a row of its paths

# What a price is charged for being higher, over the revenue that this would add if no sale were lost.
_CHARGES = np.array([0.02, 0.05, 0.1, 0.15, 0.22, 0.3, 0.4, 0.55, 0.75, 1, 1.5, 1e3])
_SINGLE_MOVES = 20  # that a related set offers, beside those of all its lines together


def lower_paths(line: PriceLine, lowest: float, is_large: bool) -> np.ndarray:
    """[path, period] of levels: its own, then its quickest way to each price down to `lowest`, and its last plan.

    The steps of a line that `is_large` are too coarse to land on a goal, so it also offers to take them in part.
    """
    ladder, own = line.unrationed(line.own_ladder), line.ladder.prices[line.chosen]
    found: list[np.ndarray | None] = [line.chosen]
    for price in ladder.prices[(ladder.prices >= lowest) & (ladder.prices < own.max())][::-1]:
        found.append(best_path(ladder, -np.abs(ladder.prices - np.minimum(own, price)[:, None])))
    found += [line.last_plan(ladder), *(variants_of(line) if is_large else ())]
    paths = np.array(list({path.tobytes(): path for path in found if path is not None}.values()))
    is_allowed = (ladder.prices[paths] >= np.minimum(own, lowest)).all(axis=1)
    return paths[is_allowed | ~np.arange(len(paths)).astype(bool)]


def combinations_of(plan: JointPlan, paths: Mapping[PriceLine, np.ndarray]) -> np.ndarray:
    """[combination, line] of rows of `paths` that break no link further. The first is the plan's own."""
    if len(paths) == 1 and not plan.links.of(*next(iter(paths)).items):
        return np.arange(len(next(iter(paths.values()))))[:, None]
    prices = [line.ladder.prices[own] for line, own in paths.items()]
    fitting = list(_fitting(plan, list(paths), prices))
    level = [own.mean(axis=1) for own in prices]
    mended = (_mended(wanted, fitting, level) for wanted in dict.fromkeys(_wanted(paths, level)))
    return np.array(list(dict.fromkeys(found for found in mended if found is not None)))


def _wanted(paths: Mapping[PriceLine, np.ndarray], level: list[np.ndarray]) -> Iterator[Combination]:
    """The plan; all lines as last planned, as today, and under each charge; and each line alone."""
    yield (own := (0,) * len(paths))

    def row_of(line: PriceLine, path: np.ndarray | None) -> int:
        return 0 if path is None else int((paths[line] == path).all(axis=1).argmax())

    yield tuple(row_of(line, line.last_plan(line.own_ladder)) for line in paths)
    yield tuple(row_of(line, line.own_ladder.stay) for line in paths)
    favourites = []
    for (line, rows), price in zip(paths.items(), level, strict=True):
        merit = np.array([line.choice.merit(path) if line.choice else 0.0 for path in rows])
        merit -= line.least_gain * (rows != line.ladder.today).any(axis=1)
        revenue = sum(item.scale * revenue_today(item) / item.today for item in line.items)
        favourites.append((merit - np.outer(_CHARGES, revenue * price)).argmax(axis=1).tolist())
    yield from zip(*favourites, strict=True)
    singles = [(place, row) for place, rows in enumerate(paths.values()) for row in range(1, len(rows))]
    for place, row in singles[:: 1 + len(singles) // _SINGLE_MOVES]:
        yield (*own[:place], row, *own[place + 1 :])


def _fitting(
    plan: JointPlan, lines: list[PriceLine], prices: list[np.ndarray]
) -> Iterator[tuple[int, int, np.ndarray]]:
    """For each link: two lines, and which [row, row] of their paths keep it. A line is beside itself if the other
    item stays as it is."""
    place = {item: index for index, line in enumerate(lines) for item in line.items}
    for (index, line), own in zip(enumerate(lines), prices, strict=True):
        for link in plan.links.across(line.items):
            if (other := place.get(link.other, index)) >= index:
                theirs = prices[other] if other != index else np.tile(plan.prices[link.other], (len(own), 1))
                excess = link.excess({link.item: own[:, None], link.other: theirs[None]})
                yield index, other, (excess <= excess[0, 0] + 1e-9).all(axis=2)


def _mended(
    wanted: Combination, fitting: list[tuple[int, int, np.ndarray]], level: list[np.ndarray]
) -> Combination | None:
    """A cut takes the prices that must stay below it down too, as little as it can. None if they cannot go."""
    rows = list(wanted)
    while broken := next(((a, b, fits) for a, b, fits in fitting if not fits[rows[a], rows[b]]), None):
        a, b, fits = broken
        ways = [
            (level[line][row] / level[line][rows[line]], line, int(row))
            for line, is_fit in ((a, fits[:, rows[b]]), (b, fits[rows[a]]))
            for row in np.flatnonzero(is_fit & (level[line] < level[line][rows[line]]))
        ]
        if a == b or not ways:
            return None
        _, line, rows[line] = max(ways)
    return tuple(rows)
