"""The peaks and troughs that a shop or a group has every year, from sums over its long-lived products.

    excess_t = log (trade_t / trend_t), less its running median       the trend is a half-year mean
    peak     = m max(1 - doubt / m^2, 0)                              m is the mean excess of like days in past years

The doubt is what chance and the years' disagreement allow. Like days share a date, or their distance from a holiday
that moves, where trade has moved with it. Runs of days and single days are found apart, so edges stay sharp.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import distance_transform_edt, median_filter, uniform_filter1d

from edf_spark.demand.calendar import HOLIDAY_LABELS, Calendar, weekday
from edf_spark.demand.history import runs_of
from edf_spark.demand.scales import FEW, MONTH, QUARTER, SIGMAS, YEAR

LEAST_SWING = 0.1  # in logs: trade wanders by this much for no lasting reason
_MOST_TIMES = 20  # the usual, that one product's day can count for
# The share of a peak that was seen once that is expected again: beside a public holiday, and elsewhere.
_AGAIN = (0.9, 0.5)


class Peaks(NamedTuple):
    size: np.ndarray  # in logs, by day from the history's first
    doubt: float  # the standard deviation of those to come, over their size


def trade_and_trend(lines: np.ndarray, is_ordinary: np.ndarray) -> np.ndarray:
    """A product's part of the two sums. Only the days that are `is_ordinary`, on sale at the regular price, count."""
    sold, half_year = np.flatnonzero(lines), 2 * QUARTER + 1
    if sold[-1] - sold[0] < YEAR - 2 * MONTH:  # a shorter life shows a life cycle, and no year
        return np.zeros((2, len(lines)))
    total, days = uniform_filter1d(np.array([lines, 1 + 0 * lines]) * is_ordinary, half_year, mode="constant")
    trend = is_ordinary * np.maximum(total, 0) / np.maximum(days, 1 / half_year)
    return np.array([capped_trade(lines * is_ordinary, trend), trend])


def capped_trade(lines: np.ndarray, trend: np.ndarray) -> np.ndarray:
    return np.minimum(lines, _MOST_TIMES * trend + 5)


def yearly_peaks(group: np.ndarray, shop: np.ndarray, first_day: int, calendar: Calendar) -> Peaks:
    """`group` and `shop` are sums of `trade_and_trend`. What was seen once counts only if the whole shop saw it."""
    past, found = group.shape[1], np.zeros((2, len(calendar.closed) - first_day))
    if not shop[1].any():
        return Peaks(found[0], 0.0)
    for of_group, of_shop in zip(_excess(group, first_day), _excess(shop, first_day), strict=True):
        own, own_variance, years, noise = _recurring(of_group, group[1] > 0, first_day, calendar)
        size, variance, shop_years, _ = _recurring(of_shop, shop[1] > 0, first_day, calendar)
        for start, end in zip(*runs_of((size != 0) & (shop_years == 1)), strict=True):
            variance[start:end] = size[start:end] ** 2 / 2
            if start >= past:
                size[start:end] *= _AGAIN[
                    not calendar.holiday[first_day + start - 3 : first_day + end + 3].any()
                ]
            elif end >= past:  # what is still going on may be a lasting shift
                size[start:end] = 0
        # The shop's peak stands in as far as the group's own years could have missed one of that size.
        missed = np.where(years > 1, np.exp(-years * (size / noise) ** 2), 1.0)
        found += np.where((own != 0) & (years > 1), [own, own_variance], [missed * size, missed * variance])
    size, variance = found[0].round(2), found[1] * (found[0] != 0)
    return Peaks(size, float(np.sqrt(variance[past:].sum() / (size[past:] @ size[past:] + 1e-9))))


def _excess(sums: np.ndarray, first_day: int) -> tuple[np.ndarray, np.ndarray]:
    """Of runs of days, and what single days add to that."""
    trade, trend = sums
    day = weekday(first_day + np.arange(len(trade)))
    trend = trend * (np.bincount(day, trade) / np.maximum(np.bincount(day, trend), 1e-9))[day]
    excess = np.log((trade + FEW) / (trend + FEW))  # a few lines say little
    runs = median_filter(excess, 7, mode="reflect")
    return runs - median_filter(runs, QUARTER, mode="reflect"), excess - runs


def _recurring(
    excess: np.ndarray, is_seen: np.ndarray, first_day: int, calendar: Calendar
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """By day: the peak, its variance between years, and the years seen. Then the size that chance gives one year."""
    moving, dates, past = calendar.by_holiday[first_day:], calendar.by_date[first_day:], len(excess)
    # The upper quartile of a normal's size is 1.15 standard deviations.
    noise = (
        max(SIGMAS * np.quantile(np.abs(excess[is_seen]), 0.75) / 1.15, LEAST_SWING) if is_seen.any() else 1
    )
    # A holiday counts unless the other years predict its days plainly better by their dates.
    mean, _, years = np.stack([_over_years(excess, is_seen, label)[:, :past] for label in (dates, moving)], 1)
    misses = (
        (excess - (mean * years - excess) / np.maximum(years - 1, 1)) ** 2 * (years > 1).all(axis=0) * is_seen
    )
    holiday = moving // HOLIDAY_LABELS
    worse = np.bincount(holiday[:past], misses[1] - misses[0], holiday.max() + 1)
    moving = moving * (worse < noise**2)[holiday]
    # What a holiday did must not also stay on its date, so the nearest other day stands in there.
    other = distance_transform_edt(moving[:past] > 0, return_distances=False, return_indices=True)[0]
    mean, variance, years = np.where(
        moving > 0, _over_years(excess, is_seen, moving), _over_years(excess[other], is_seen[other], dates)
    )
    doubt = (noise**2 + 1.5 * variance) / np.maximum(years, 1)
    return mean * np.maximum(1 - doubt / (mean**2 + 1e-12), 0), variance, years, noise


def _over_years(values: np.ndarray, is_seen: np.ndarray, label: np.ndarray) -> np.ndarray:
    """For each day: the mean, the variance and the number of the past days with its label."""
    years, total, squares = (
        np.bincount(label[: len(values)], is_seen * values**power, label.max() + 1) for power in range(3)
    )
    mean = total / np.maximum(years, 1)
    return np.array([mean, np.maximum(squares - total * mean, 0) / np.maximum(years - 1, 1), years])[:, label]
