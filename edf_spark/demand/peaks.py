"""The peaks that a shop or a group has every year, from sums over its long-lived products.

    excess_t = log (trade_t / trend_t), less its running median       the trend is a half-year mean

A peak recurs as far as all years agree on it: the smallest of their excesses, or 0 if their signs differ. Years are
lined up twice, by the date and by the holidays that move. A peak that was seen only once counts only for the whole
shop, and as far as the shop's other peaks did come again.
"""

import numpy as np
from scipy.ndimage import convolve1d, median_filter, uniform_filter1d

from edf_spark.demand.calendar import Calendar, weekday

_LEAST_LIFE = 300  # days from the first sale to the last; a shorter life shows a life cycle, and no year
_TREND_DAYS = 183
_SMOOTHING = np.array([1, 2, 3, 2, 1]) / 3
_NOISE_LINES = 10.0
_SIGMAS, _SIGMAS_IF_ONCE, _LEAST_PEAK = 2.0, 4.0, 0.1
_MOST_TIMES = 20  # the usual, that one product's day can count for
_TRUST = 2.0  # a peak is expected to come again, as firmly as if a week of 70% more trade had


def trade_and_trend(lines: np.ndarray, is_ordinary: np.ndarray) -> np.ndarray:
    """A product's part of the two sums. Only the days that are `is_ordinary`, on sale at the regular price, count."""
    sold = np.flatnonzero(lines)
    if sold[-1] - sold[0] < _LEAST_LIFE:
        return np.zeros((2, len(lines)))
    total, days = uniform_filter1d(
        np.array([lines, 1 + 0 * lines]) * is_ordinary, _TREND_DAYS, mode="constant"
    )
    trend = is_ordinary * np.maximum(total, 0) / np.maximum(days, 1 / _TREND_DAYS)
    return np.array([capped_trade(lines * is_ordinary, trend), trend])


def capped_trade(lines: np.ndarray, trend: np.ndarray) -> np.ndarray:
    return np.minimum(lines, _MOST_TIMES * trend + 5)


def yearly_peaks(group: np.ndarray, shop: np.ndarray, first_day: int, calendar: Calendar) -> np.ndarray:
    """In logs, for each day from `first_day` on. `group` and `shop` are sums of `trade_and_trend`."""
    labels = calendar.by_holiday[first_day:], calendar.by_date[first_day:]
    of_shop = _recurring(*_excess(shop, first_day), labels, counts_once=True)
    excess, is_seen = _excess(group, first_day)
    own = _recurring(excess, is_seen, labels, counts_once=False)
    years = _agreed(excess, is_seen, labels[1])[1]
    # The shop's peak stands in as far as the group's own years could have missed one of that size.
    missed = np.where(years > 1, np.exp(-((of_shop / (_SIGMAS * _noise(excess, is_seen))) ** 2)), 1.0)
    return np.where(own != 0, own, missed * of_shop).round(2)


def _noise(excess: np.ndarray, is_seen: np.ndarray) -> float:
    """The standard deviation of ordinary days, from the median."""
    return max(1.48 * float(np.median(np.abs(excess[is_seen]))), 0.01) if is_seen.any() else np.inf


def _excess(sums: np.ndarray, first_day: int) -> tuple[np.ndarray, np.ndarray]:
    trade, trend = sums
    day = weekday(first_day + np.arange(len(trade)))
    trend = trend * (np.bincount(day, trade) / np.maximum(np.bincount(day, trend), 1e-9))[day]
    trade, trend = convolve1d(np.array([trade, trend]), _SMOOTHING, mode="nearest")
    excess = np.log((trade + _NOISE_LINES) / (trend + _NOISE_LINES))
    return excess - median_filter(excess, _TREND_DAYS // 2, mode="reflect"), trend > 0


def _recurring(
    excess: np.ndarray, is_seen: np.ndarray, labels: tuple[np.ndarray, np.ndarray], counts_once: bool
) -> np.ndarray:
    """Of the two orders of lining up, the one that explains more; in a tie, holidays first."""
    if not is_seen.any():
        return np.zeros(len(labels[0]))
    noise, past = _noise(excess, is_seen), len(excess)
    found = []
    for order in (labels, labels[::-1]):
        agreed, once = np.zeros((2, len(labels[0])))
        for label in order:
            size, years = _agreed(excess - (agreed + once)[:past], is_seen, label)
            agreed += _beyond(size, _SIGMAS * noise) * (years > 1)
            once += _beyond(size, _SIGMAS_IF_ONCE * noise) * (years == 1) * counts_once
        found.append((round(float(np.sum((excess - agreed[:past])[is_seen] ** 2)), 6), agreed, once))
    _, agreed, once = min(found, key=lambda each: each[0])
    missed = _beyond(excess - (agreed + once)[:past], _SIGMAS_IF_ONCE * noise)[is_seen]
    kept = _TRUST + np.sum(agreed[:past] ** 2)
    once[past:] *= kept / (kept + np.sum(missed**2))
    return agreed + once


def _agreed(values: np.ndarray, is_seen: np.ndarray, label: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each day, what all past days of its label agree on, and how many there are. A label of 0 is none."""
    past = label[: len(values)] * is_seen
    low, high = np.full((2, label.max() + 1), [[np.inf], [-np.inf]])
    np.minimum.at(low, past, values)
    np.maximum.at(high, past, values)
    years = np.bincount(past, minlength=len(low))
    years[0] = 0
    return np.where(years, np.clip(0, low, high), 0.0)[label], years[label]


def _beyond(size: np.ndarray, noise: float) -> np.ndarray:
    """0 within the noise, and nearly the whole size far beyond it: the non-negative garrote."""
    return size * np.maximum(1 - max(noise, _LEAST_PEAK) ** 2 / (size**2 + 1e-12), 0)
