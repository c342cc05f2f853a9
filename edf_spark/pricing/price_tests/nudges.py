"""Random changes around a planned path, inside every rule.

Each period has a low and a high price, as far from the plan as the nudge and the rules allow, and a fair coin picks
one. So the log price less its mean given the past is pure chance, however the rules cut the two down.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, floor, inf

import numpy as np

from edf_spark.pricing.currency import FINEST
from edf_spark.pricing.endings import Endings
from edf_spark.pricing.price_tests.price_test import PriceTest

# The share of periods in which a group has one coin, which shows what the group as a whole loses.
_TOGETHER = 0.5
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Room:
    """What the rules allow a price. `scale` is the minor units in one of money."""

    low: float
    high: float
    step: float
    scale: int
    endings: Endings
    factors: tuple[float, float] = (
        0.0,
        inf,
    )  # the least and the most that related prices allow on the plan's


def coins(test: PriceTest, group: str, own: str, days: np.ndarray) -> list[bool]:
    """Whether each period that starts on one of `days` takes its high price."""
    return [
        test.draw("coin", group, *[own] * (test.draw("together", group, day) >= _TOGETHER), day) < 0.5
        for day in days.tolist()
    ]


def nudge_path(
    planned: np.ndarray, charged: float, size: float, ups: Sequence[bool], room: Room, published: float = 0.0
) -> np.ndarray:
    """[period, 2]: the price drawn, and the one that was not. With a `size` of 0 it only leads back to the plan.

    A `published` nudge may be on the shelf before any sale shows it, so the first step is within reach of that too.
    """
    path, before = np.empty((len(planned), 2)), charged
    starts = [charged, *[published] * (published > 0 and abs(published / charged - 1) <= room.step)]
    for period, (price, up) in enumerate(zip(planned.tolist(), ups, strict=True)):
        lowest, highest = max(starts) * (1 - room.step), min(starts) * (1 + room.step)
        low, high = _allowed(
            max(price / (1 + size), price * room.factors[0], lowest, min(room.low, price)),
            min(price * (1 + size), price * room.factors[1], highest, max(room.high, price)),
            room,
        )
        if low >= high:
            low = high = _toward(price, before, lowest, highest, room)
        path[period] = (high, low) if up else (low, high)
        starts = [before := float(path[period, 0])]
    return path


def _allowed(low: float, high: float, room: Room) -> tuple[float, float]:
    """The lowest and the highest allowed price between these; crossed if there is none."""
    below, above = room.endings.around(
        np.array([ceil(low * room.scale - _ROUNDING), floor(high * room.scale + _ROUNDING)])
    )
    return round(float(above[0]) / room.scale, FINEST), round(float(below[1]) / room.scale, FINEST)


def _toward(planned: float, before: float, lowest: float, highest: float, room: Room) -> float:
    """The plan's price, or the step toward it. A broken limit does not wait."""
    if lowest - 1e-9 <= planned <= highest + 1e-9 or not room.low <= before <= room.high:
        return planned
    low, high = _allowed(max(lowest, min(planned, before)), min(highest, max(planned, before)), room)
    return before if low > high else high if planned > before else low
