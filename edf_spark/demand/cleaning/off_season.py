"""Goods that are out of season for weeks or months: when they were, and when they will be.

A stray sale does not end an off-season. Taken for a collapse of demand, such stretches would make the fit expect
swings of a hundredfold, and forecast their mean.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from edf_spark.demand.calendar import Calendar
from edf_spark.demand.history import runs_of

_LEAST_DAYS = 14
_QUIET = 0.04  # of the units a day on both sides
_STRAY_DAYS = 0.3  # of its days; one that sells a little on most is on sale, perhaps at too high a price
_MISSED_DAYS = 8  # with a sale, at the pace on both sides
_ALIKE = 0.75  # of its gaps; stock-outs overlap by chance, but not so closely
_CHANGE_COST = 7.0  # in log likelihood, of a season's start or end


def quiet_days(units: np.ndarray, span: int) -> np.ndarray:
    """Stretches that sold next to nothing, between busier ones or since one. `span` days are one figure."""
    quiet, month = np.zeros(len(units), dtype=bool), uniform_filter1d(units, 28)
    if month.min() > _QUIET * month.max():
        return quiet
    from edf_spark.demand.cleaning.offered import cheapest_path  # loads numba

    # A day's units are geometric, in the size of a usual sale, around the mean in season or a small share of that.
    counts = units / np.quantile(units[units > 0], 0.1)
    means = np.average(uniform_filter1d(counts, 28), weights=counts) * np.array([1, _QUIET / 2])
    cost = np.log1p(means) + counts[:, None] * np.log1p(1 / means)
    for start, end in zip(*runs_of(cheapest_path(cost / span, _CHANGE_COST) == 1), strict=True):
        sides = [side for side in (units[max(start - 28, 0) : start], units[end : end + 28]) if len(side)]
        pace, selling = (min(map(np.mean, found), default=0.0) for found in (sides, [s > 0 for s in sides]))
        stretch = units[start:end]
        is_long = end - start >= _LEAST_DAYS and (end - start) * selling >= _MISSED_DAYS * span
        quiet[start:end] = is_long and stretch.mean() < _QUIET * pace and np.mean(stretch > 0) <= _STRAY_DAYS
    return quiet


def season_ahead(
    day: np.ndarray, units: np.ndarray, absent: np.ndarray, calendar: Calendar
) -> np.ndarray | None:
    """For each coming day, its demand as a share of that in season. None unless it was off sale in every year.

    Two years must agree: one long gap may have been a stock-out.
    """
    long_gap = np.zeros(len(day))
    for start, end in zip(*runs_of(absent), strict=True):
        long_gap[start:end] = end - start >= _LEAST_DAYS
    label, size = calendar.by_date[day], calendar.by_date.max() + 1
    years, gaps = np.bincount(label, minlength=size), np.bincount(label, long_gap, size)
    is_off = (years > 1) & (gaps == years)
    # Most of its gaps must be such ones, and it must have come back from them.
    if is_off[label].sum() < max(2 * _LEAST_DAYS, _ALIKE * gaps[years > 1].sum()) or long_gap[-365:].all():
        return None
    strays = units[long_gap > 0].mean() / units[~absent].mean()
    share = 1 - (1 - strays) * gaps / np.maximum(years, 1)
    return np.maximum(share, 1e-3)[calendar.by_date[day[-1] :]].round(3)
