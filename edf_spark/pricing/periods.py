"""Periods as stretches of the calendar. Days are numbers, as in `demand/history.py`."""

from dataclasses import dataclass
from datetime import date
from math import ceil

import numpy as np

from edf_spark.demand.calendar import weekday
from edf_spark.demand.history import day_number
from edf_spark.settings.demand import MAX_DAYS_AHEAD
from edf_spark.settings.pricing import WEEKDAYS, PricingSettings


@dataclass(frozen=True)
class Periods:
    """The first one holds `tomorrow`, the day after the history, and may have begun earlier."""

    start: int
    tomorrow: int
    days: int
    count: int

    @staticmethod
    def of(tomorrow: int, earlier_start: int | None, settings: PricingSettings) -> "Periods":
        """They go on from any period's `earlier_start`, so that a new run does not start a new week."""
        anchor = tomorrow if earlier_start is None else earlier_start
        if settings.change_weekday is not None:
            late = (weekday(np.array(anchor)) - WEEKDAYS.index(settings.change_weekday)) % 7
            anchor = (
                anchor
                if not late
                else tomorrow + int(WEEKDAYS.index(settings.change_weekday) - weekday(np.array(tomorrow))) % 7
            )
        start = tomorrow - (tomorrow - anchor) % settings.period_days
        # One period that has begun would leave no price to choose.
        return Periods(start, tomorrow, settings.period_days, max(settings.periods, 1 + (start < tomorrow)))

    @property
    def has_begun(self) -> bool:
        return self.start < self.tomorrow

    def last_day(self, sell_by: date | None) -> int | None:
        """Of the horizon, if a `sell_by` that is still to come ends it."""
        return day_number(sell_by) if sell_by and day_number(sell_by) >= self.tomorrow else None

    def lengths(self, last_day: int | None = None) -> np.ndarray:
        """The days still to come in each period, to the end of the horizon or to `last_day`."""
        end = self.start + self.count * self.days if last_day is None else last_day + 1
        end = min(end, self.tomorrow + MAX_DAYS_AHEAD)
        edges = self.start + self.days * np.arange(ceil((end - self.start) / self.days) + 1)
        return np.diff(np.clip(edges, self.tomorrow, end))

    def starts(self, count: int) -> np.ndarray:
        return self.start + self.days * np.arange(count)

    def first_days(self, count: int) -> np.ndarray:
        """Of each period, the first day that is still to come."""
        return np.maximum(self.starts(count), self.tomorrow)

    def age(self, days: np.ndarray) -> np.ndarray:
        """How many periods before the first one each day lies."""
        return np.maximum(-((days - self.start) // self.days), 0)


def stretched(values: np.ndarray, periods: int, *, ends: bool = False) -> np.ndarray:
    """Cut or lengthened on the last axis, for horizons that differ. The last value goes on, unless it `ends`."""
    if values.shape[-1] == periods:
        return values
    period = np.arange(periods)
    return values[..., np.minimum(period, values.shape[-1] - 1)] * ((period < values.shape[-1]) | (not ends))
