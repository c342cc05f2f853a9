"""Whether a product is on sale at all: when it was not, and whether that comes round every year.

A run of days without a sale is a gap if its chance is below exp(-`SURPRISE`) at the selling rate on both sides. A
stray sale does not end one. Taken for a collapse of demand, gaps would make the fit expect
swings of a hundredfold, and forecast their mean.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from edf_spark.demand.calendar import Calendar
from edf_spark.demand.history import MOSTLY, History, runs_of
from edf_spark.demand.scales import FORTNIGHT, MONTH, RECENT_DAYS, SIGMAS, SURPRISE, YEAR

_STRAY = 0.02  # of its usual pace


def absences(history: History, open_days: np.ndarray, span: int, has_strays: bool = True) -> np.ndarray:
    """The days in gaps: unrecorded stock-outs, off-seasons and delistings. `span` days are one figure."""
    index = np.flatnonzero(open_days)
    units = history.units[index]
    units = _without_strays(units, span) if has_strays and units.any() else units
    sold = units > 0
    starts, ends = runs_of(~sold)
    sales = np.concatenate([[0], np.cumsum(sold if span == 1 else units)])

    def selling_rate(first: np.ndarray, last: np.ndarray) -> np.ndarray:
        return (sales[last] - sales[first]) / (last - first + 1)

    before = selling_rate(np.maximum(starts - MONTH - FORTNIGHT, 0), starts)
    after = selling_rate(ends, np.minimum(ends + MONTH + FORTNIGHT, len(sold)))
    rate = np.where(ends + 7 > len(sold), before, np.where(starts, np.minimum(before, after), after))
    # Weekly sales do not show how many days sold, so the chance of an empty one follows from the units, two a basket.
    is_gap = (ends - starts) * (-np.log1p(-rate) if span == 1 else np.log1p(rate / 2)) > SURPRISE

    absent = np.zeros(len(history), dtype=bool)
    for start, end in zip(starts[is_gap], ends[is_gap], strict=True):
        absent[index[start:end]] = True
    return absent & ~(history.on_hand > 0)


def _without_strays(units: np.ndarray, span: int) -> np.ndarray:
    """Viterbi: a day's units are geometric, in the size of a small sale, around its usual pace or `_STRAY` of that.

    One that sells a little on many days, or far more than strays would, is on sale, perhaps at too high a price.
    """
    from edf_spark.demand.cleaning.offered import cheapest_path  # loads numba

    counts, units = units / np.quantile(units[units > 0], 0.1), units.copy()
    # The median, since a slow seller's deals can sell more than all of its other days.
    means = np.median(uniform_filter1d(counts, MONTH)[counts > 0]) * np.array([1, _STRAY])
    cost = np.log1p(means) + counts[:, None] * np.log1p(1 / means)
    for start, end in zip(*runs_of(cheapest_path(cost / span, SURPRISE) == 1), strict=True):
        units[start:end] *= (
            np.mean(units[start:end] > 0) > 1 - MOSTLY or counts[start:end].mean() > SIGMAS * means[1]
        )
    return units


def season_ahead(history: History, absent: np.ndarray, calendar: Calendar) -> np.ndarray | None:
    """From today on, its demand as a share of that in season. None unless its long gaps are a season.

    They are if it has left and come back at the same time of year at least twice, and hardly ever otherwise.
    """
    is_off = uniform_filter1d(absent * 1.0, RECENT_DAYS + 1, mode="nearest") > 0.5
    starts, ends = runs_of(is_off)
    twins = lone = 0
    for turns in (starts, np.append(0, ends[ends < len(absent)])):  # its first sale may have opened a season
        has_twin = np.abs(turns[:, None] - turns - YEAR) <= MONTH
        twins += has_twin.any(axis=1).sum()
        lone += (~has_twin.any(axis=1) & (turns > YEAR + MONTH)).sum()
        lone += (~has_twin.any(axis=0) & (turns > 0) & (turns < len(absent) - YEAR - MONTH)).sum()
    if twins < max(2, 3 * lone):
        return None
    label, size = calendar.by_date[history.day], calendar.by_date.max() + 1
    off = np.bincount(label, is_off, size) / np.maximum(np.bincount(label, minlength=size), 1)
    strays = history.units[is_off & absent].mean() / history.units[~absent].mean()
    return np.maximum(1 - (1 - strays) * off, 1e-3)[calendar.by_date[history.day[-1] :]].round(3)
