"""Profit against one goal, as a shop's offers foresee it. Nothing is planned again, so it is quick and not exact."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from edf_spark.catalog.context import RunContext
from edf_spark.planning.steering.offers import layout_of
from edf_spark.planning.steering.search import Found
from edf_spark.planning.steering.steer import goals_of, with_goals, within_goals, within_rules
from edf_spark.planning.steering.zone import Zone
from edf_spark.pricing.rules.goals import GOAL_NAMES, KeyIndex, ShopIndex, ShopRevenue, ShopRise, ShopUnits
from edf_spark.records.convert import is_null

# For each goal, a value that never binds and one that is never reached.
ENDS = {
    ShopUnits.name: (0.001, 100.0),
    ShopRevenue.name: (0.001, 100.0),
    ShopIndex.name: (100.0, 0.001),
    KeyIndex.name: (100.0, 0.001),
    ShopRise.name: (0.99, 0.0),
}

# Of the way from no goal to the furthest that can be reached. Few would choose the far end, so it has few points.
_STEPS = 0.9 * np.linspace(0, 1, 7) ** 1.5


@dataclass(frozen=True)
class Point:
    setting: float
    level: float
    gain: float
    gain_low: float
    gain_high: float


class Frontier:
    def __init__(self, offers: pd.DataFrame, goal: str, context: RunContext) -> None:
        self._goal, self._context = goal, context
        zones = (Zone(rows, layout_of(context)) for _, rows in offers.groupby("zone"))
        self._zones = [zone for zone in zones if self._weight(zone) > 0]

    @cached_property
    def today(self) -> float:
        """The level of the prices on the shelf."""
        if self._goal == ShopRise.name or not self._zones:
            return 0.0
        standing = sum(
            zone.facts["standing"][:, GOAL_NAMES.index(self._goal)].sum(dtype=float) for zone in self._zones
        )
        return float(standing / sum(map(self._weight, self._zones)))

    def settings(self, chosen: float | None) -> list[float]:
        """From one that does not bind to the strictest. Today's level and the `chosen` one are among them."""
        if not self._zones:
            return []
        loose, strict = ([level for _, _, level in self._found(end)] for end in ENDS[self._goal])
        way = np.sign(ENDS[self._goal][1] - ENDS[self._goal][0])
        first, last = (
            way * min(way * np.array(loose)),
            0.0 if self._goal == ShopRise.name else np.median(strict),
        )
        digits = 3 if abs(last - first) > 0.02 else 4
        first = way * np.floor(way * first * 10**digits - 0.5) / 10**digits
        found = first + way * max(way * (last - first), 0) * (_STEPS / _STEPS[-1] if not last else _STEPS)
        for marked in (self.today, chosen):
            if marked is not None and 0 < way * (marked - first) < way * (found[-1] - first):
                found[1 + np.abs(found[1:-1] - marked).argmin()] = marked
        rounded = {value if value == chosen else round(value, digits) + 0.0 for value in found.tolist()}
        return sorted(rounded, key=lambda value: way * value)

    def point(self, setting: float) -> Point:
        zones, found, levels = zip(*self._found(setting), strict=True)
        gain, *draws = np.sum(list(map(_gains, zones, found)), axis=0).tolist()
        low, high = np.quantile(draws, [0.1, 0.9]).tolist()
        level = float(np.average(levels, weights=list(map(self._weight, zones))))
        return Point(setting, level, gain, min(low, gain), max(high, gain))

    def _found(self, setting: float) -> Iterator[tuple[Zone, Found, float]]:
        context = with_goals(self._context, {self._goal: setting})
        for place, zone in enumerate(self._zones):
            ruled = within_rules(zone, context) if self._goal == ShopRise.name else self._ruled[place]
            found = within_goals(zone, ruled, goals_of(context), context)
            (levels,) = (
                own[np.isfinite(limit.bounds)]
                for limit, own in found.levels.items()
                if limit.name == self._goal
            )
            yield zone, found, abs(float(levels.max()))

    @cached_property
    def _ruled(self) -> list[Found]:
        return [within_rules(zone, self._context) for zone in self._zones]

    def _weight(self, zone: Zone) -> float:
        if self._goal == ShopRise.name:
            return zone.money
        return float(zone.facts["baselines"][:, GOAL_NAMES.index(self._goal)].sum(dtype=float))


def _gains(zone: Zone, found: Found) -> np.ndarray:
    """As expected, then under each draw of the elasticities."""
    choice, entries = zone.choosing(found.taken), zone.entries(found.taken)
    value = (zone.table["value"] * choice.factor)[entries]
    shift = choice.shift[entries] / np.where(zone.facts["index_scale"] > 0, zone.facts["index_scale"], np.inf)
    gain = float(value.sum() - zone.facts["value"].sum(dtype=float))
    further = np.zeros(1)
    for own, change, moved, errors in zip(
        value, zone.table["change"][entries].mean(axis=1), shift, zone.rows["offer_errors"], strict=True
    ):
        if not is_null(errors):
            further = further + own * np.expm1(np.frombuffer(errors).reshape(-1, 2) @ [change, moved])
    return gain + np.append(0.0, further)
