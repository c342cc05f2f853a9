"""Holidays, weekends and the days on which the whole shop is shut."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import date
from functools import cache

import holidays
import numpy as np
import pandas as pd
from dateutil.easter import easter

from edf_spark.demand.history import day_date, day_number, day_numbers
from edf_spark.demand.scales import MONTH
from edf_spark.settings.demand import MAX_DAYS_AHEAD, CalendarSettings

# A shop that averages this many lines a day does not have an empty day by chance.
_BUSY_LINES = 10
HOLIDAY_LABELS = 32  # of `by_holiday`, that each holiday has


@dataclass(frozen=True)
class Calendar:
    """Flags indexed by day number, through `MAX_DAYS_AHEAD` days after the history."""

    holiday: np.ndarray
    weekend: np.ndarray
    closed: np.ndarray
    by_date: np.ndarray  # a label that the same date of every year shares
    by_holiday: np.ndarray  # one that days at the same distance from a moving holiday share; else 0
    span: int = 1  # the days over which each figure of the sales was summed


def weekday(days: np.ndarray) -> np.ndarray:
    """Monday is 0."""
    return (days + 3) % 7


def holidays_between(settings: CalendarSettings, first: date, last: date) -> list[date]:
    years = range(first.year, last.year + 1)
    found = {day for year in years for day in _holidays(settings.country, settings.subdivision, year)}
    return sorted(day for day in found if first <= day <= last)


@cache
def _holidays(country: str, subdivision: str | None, year: int) -> set[date]:
    """Without a region, a day counts if most regions keep it: Scotland alone works on Easter Monday."""
    found = holidays.country_holidays(country, subdiv=subdivision, years=year)
    regions = () if subdivision else found.subdivisions
    kept = Counter(day for region in regions for day in _holidays(country, region, year))
    return set(found) | {day for day, count in kept.items() if 2 * count > len(regions)}


def weekend_days(country: str) -> list[int]:
    return sorted(holidays.country_holidays(country).weekend)


def build_calendar(
    settings: CalendarSettings, shop_days: pd.DataFrame, as_of: date, span: int = 1
) -> Calendar:
    """`shop_days` has the whole catalog's `lines` by `date`; rows after `as_of` are ignored."""
    today = day_number(as_of)
    days = np.arange(today + MAX_DAYS_AHEAD + 1)
    lines = np.zeros(today + 1)
    seen = day_numbers(shop_days["date"])
    lines[seen[seen <= today]] = shop_days["lines"].to_numpy(float)[seen <= today]
    first = int(seen.min(initial=today))

    holiday = np.zeros(len(days), dtype=bool)
    dates = holidays_between(settings, day_date(first), day_date(days[-1]))
    holiday[[day_number(day) for day in dates]] = True

    closed = np.isin(days, [day_number(day) for day in settings.closed_dates])
    trade = pd.Series(lines[first:])
    usual = trade.rolling(2 * MONTH + 1, center=True, min_periods=1).mean()
    closed[first : today + 1] |= ((trade == 0) & (usual >= _BUSY_LINES)).to_numpy()
    recent = days[today + 1 - 2 * MONTH : today + 1]
    times_closed = np.bincount(weekday(recent), weights=closed[recent], minlength=7)
    closed[today + 1 :] |= (times_closed >= len(recent) // 7 - 1)[weekday(days[today + 1 :])]
    weekend = np.isin(weekday(days), weekend_days(settings.country))
    return Calendar(
        holiday, weekend, closed, _date_labels(days), _holiday_labels(settings, first, days), span
    )


def _date_labels(days: np.ndarray) -> np.ndarray:
    dates = days.astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    label = 31 * (months.astype(int) % 12) + (dates - months).astype(int) + 1
    return (label - (label == 31 + 29)).astype(np.int16)  # a leap day has no years to agree with


def _holiday_labels(settings: CalendarSettings, first: int, days: np.ndarray) -> np.ndarray:
    """Easter moves trade even where it is no holiday. A day near two holidays goes with the one that moves more."""
    years = range(day_date(first).year, day_date(days[-1]).year + 4)  # days off in lieu end before that
    named = holidays.country_holidays(
        settings.country, subdiv=settings.subdivision, years=years, observed=False
    )
    dates: dict[str, dict[int, date]] = defaultdict(dict)
    for day in sorted(named):
        for name in named.get_list(day):
            dates[name.partition(" (")[0]].setdefault(day.year, day)  # coming lunar dates are "(estimated)"
    dates["Easter Sunday"] = {year: easter(year) for year in years}
    moves = {
        name: np.ptp(_date_labels(np.array([*map(day_number, found.values())])))
        for name, found in dates.items()
        if len(found) == len(years)
    }
    labels = np.zeros(len(days) + 1, dtype=np.int16)
    for number, name in enumerate(sorted(filter(moves.get, moves), key=lambda name: (moves[name], name))):
        near = np.arange(-21 if moves[name] > 7 else -7, 8)  # one that moves by weeks has a longer run-up
        around = np.array([*map(day_number, dates[name].values())])[:, None] + near
        labels[around.clip(max=len(days))] = HOLIDAY_LABELS * (number + 1) + near - near[0]
    return labels[:-1]
