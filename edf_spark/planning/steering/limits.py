"""A zone's goals, its cap, its budget of changes and its categories' targets, as limits on a choice among its offers.

A limit has rows, and is met while each row's level is at most its bound. Levels are shares, such as of today's units.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from edf_spark.catalog.context import RunContext
from edf_spark.planning.steering.zone import Choice, Zone
from edf_spark.pricing import guard
from edf_spark.pricing.rules.changes import ChangeBudget
from edf_spark.pricing.rules.goals import SHOP_GOALS, ShopIndex, ShopRise, ShopUnits
from edf_spark.records.copying import replace

Entries = np.ndarray | slice
Terms = Callable[[Entries, np.ndarray, int, slice], np.ndarray]

EXACT = 1e-6  # what each bound keeps in hand, for single precision
# Of the sales that substitutes move. Prices take some periods to get there, so one index for the horizon is not exact.
_INDEX_ERROR = 0.01


@dataclass(frozen=True, eq=False)
class Limit:
    """`sizes` are the shares of the zone's revenue that its rows are about. A limit of a higher `rank` is met first."""

    name: str
    rank: int
    bounds: np.ndarray
    sizes: np.ndarray

    def levels(self, choice: Choice, entries: np.ndarray) -> np.ndarray:
        """Of every row, where each owner has taken one candidate whole, and so each item one of these entries."""
        raise NotImplementedError

    def use(self, choice: Choice, rows: np.ndarray) -> tuple[csr_array, np.ndarray]:
        """[row, candidate] of what each adds to these rows, and their levels."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class SumLimit(Limit):
    """Each item is in one `row`. `follows` is by entry and changes with its sales; `fixed` does not."""

    row: np.ndarray
    follows: np.ndarray
    fixed: np.ndarray
    index_error: float = 0.0  # is added to its levels, so that the plans seldom need a second try

    def levels(self, choice: Choice, entries: np.ndarray) -> np.ndarray:
        return np.bincount(self.row, self._terms(choice)[entries])

    def use(self, choice: Choice, rows: np.ndarray) -> tuple[csr_array, np.ndarray]:
        zone = choice.zone
        row = zone.items.spread(self.row)
        within = np.unique(zone.group * len(self.bounds) + row, return_inverse=True)[1] if row.any() else None
        added = choice.with_neighbours(self.follows, within) + self.fixed
        levels = np.bincount(row, self._terms(choice) * choice.shares[zone.candidate])
        return csr_array((added, (row, zone.candidate)))[rows], levels[rows]

    def _terms(self, choice: Choice) -> np.ndarray:
        sales = self.follows * choice.factor
        return sales + self.fixed + self.index_error * np.abs(sales - self.follows)


@dataclass(frozen=True, eq=False)
class PeriodLimit(Limit):
    """It has a row for each of some blocks and each period. `terms` are [entry, period], from entries, their items, a
    block and some periods."""

    periods: int
    terms: Terms

    def levels(self, choice: Choice, entries: np.ndarray) -> np.ndarray:
        items, blocks = np.arange(len(entries)), range(len(self.bounds) // self.periods)
        return np.ravel([self.terms(entries, items, block, slice(None)).sum(axis=0) for block in blocks])

    def use(self, choice: Choice, rows: np.ndarray) -> tuple[csr_array, np.ndarray]:
        zone = choice.zone
        items = zone.items.spread(np.arange(len(zone.facts)))
        added = np.array(
            [
                zone.by_candidate(self.terms(slice(None), items, block, slice(period, period + 1))[:, 0])
                for block, period in zip(*np.divmod(rows, self.periods), strict=True)
            ]
        )
        return csr_array(added), added @ choice.shares


def goal_limits(zone: Zone, goals: Mapping[str, float], context: RunContext) -> Iterator[Limit]:
    """Of the `goals` that have something behind them in this zone. Their levels are negative where more is better."""
    periods, whole = context.periods.count, np.ones(1)
    for rank, goal in enumerate(SHOP_GOALS):
        baseline = zone.facts["baselines"][:, rank].sum(dtype=float)
        if goal.name not in goals or baseline <= 0:
            continue
        if isinstance(goal, ShopIndex):
            bounds = np.full(periods, goals[goal.name] - EXACT)
            bounds[0] += np.inf if context.periods.has_begun else 0  # its prices are on the shelf already
            size = baseline / zone.facts["daily_revenue"].sum(dtype=float)
            terms = _weighted(zone.facts["standing"][:, rank] / baseline, zone.table["change"], np.exp)
            yield PeriodLimit(goal.name, rank, bounds, np.full(periods, size), periods, terms)
        else:
            sold = zone.table["units" if isinstance(goal, ShopUnits) else "revenue"] / -baseline
            bounds, row = -whole * (goals[goal.name] + EXACT), np.zeros(len(zone.facts), int)
            error = _INDEX_ERROR * (periods > 1)
            yield SumLimit(goal.name, rank, bounds, whole, row, sold.astype(float), np.zeros(1), error)


def rule_limits(zone: Zone, context: RunContext) -> Iterator[Limit]:
    """Those that are stronger than any goal. What the plans already miss of a target or the budget stays missed."""
    pricing, periods, rank = context.settings.pricing, context.periods.count, len(SHOP_GOALS)
    planned = zone.choosing(zone.owners.first), zone.items.first
    for limit in _target_limits(zone, rank):
        yield replace(limit, bounds=np.maximum(limit.bounds, limit.levels(*planned) + EXACT))
    if pricing.change_budget is not None:
        made, count = zone.table["changes"][zone.items.first].sum(axis=0, dtype=float), len(zone.facts)
        bounds = (np.maximum(made, pricing.change_budget) + 1e-3) / count
        terms = _weighted(np.full(count, 1 / count), zone.table["changes"], np.abs)
        yield PeriodLimit(ChangeBudget.name, rank + 1, bounds, np.ones(periods), periods, terms)
    if pricing.shop_max_mean_rise is not None:
        yield _rise_limit(zone, pricing.shop_max_mean_rise, rank + 2, context)


def _weighted(weights: np.ndarray, values: np.ndarray, function: Callable[..., np.ndarray]) -> Terms:
    return lambda entries, items, _, periods: (
        weights[items, None] * function(values[entries, periods], dtype=float)
    )


def _target_limits(zone: Zone, rank: int) -> Iterator[SumLimit]:
    sizes = np.bincount(zone.category, zone.facts["revenue"]) / zone.money
    for place, rule in enumerate(zone.layout.targets):
        own = zone.facts["target_baselines"][:, place]
        baseline = np.bincount(zone.category, own)
        scale = np.divide(1, baseline, out=0 * baseline, where=baseline > 0)
        follows, fixed = zone.table["targets"][:, place].T * zone.items.spread(scale[zone.category])
        for sign, shares in zip((-1, 1), zone.facts["target_bounds"][:, place].T, strict=True):
            bounds = np.full(len(baseline), np.inf)
            bounds[zone.category[own > 0]] = sign * shares[own > 0]
            if np.isfinite(bounds).any():
                yield SumLimit(rule.name, rank, bounds, sizes, zone.category, sign * follows, sign * fixed)


def _rise_limit(zone: Zone, cap: float, rank: int, context: RunContext) -> PeriodLimit:
    """As `guard/caps.py` adds it up: a block for each week that differs from the next, and one by forecast revenue."""
    facts, periods = zone.facts, context.periods.count
    since = facts["since"].astype(float)
    weeks = np.flatnonzero(np.append(True, np.diff(since).any(axis=(0, 1))))
    forecast = facts["daily_revenue"] / max(facts["daily_revenue"].sum(dtype=float), 1e-9)
    blocks = [(week, facts["revenue_share"]) for week in weeks] + [(0, forecast)] * (
        not context.is_within_period
    )

    def rises(block: int, items: np.ndarray, part: slice, planned: np.ndarray) -> np.ndarray:
        week, weights = blocks[block]
        moved, rise, cut = since[items, :, week].T[:, :, None]
        return weights[items, None] * guard.unexplained(
            moved + planned, rise, cut, facts["coming_costs"][items, part]
        )

    everyone = np.arange(len(facts))
    standing = [
        rises(block, everyone, slice(None), facts["going_back"]).sum(axis=0) for block in range(len(blocks))
    ]
    bounds = np.maximum(cap * guard.SPARE, np.ravel(standing) + EXACT)  # the past cannot be taken back

    def terms(entries: Entries, items: np.ndarray, block: int, part: slice) -> np.ndarray:
        return rises(block, items, part, zone.table["counted"][entries, part])

    return PeriodLimit(ShopRise.name, rank, bounds, np.ones(len(bounds)), periods, terms)
