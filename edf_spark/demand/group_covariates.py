"""What went on around a product: the prices of the rest of its group, and how busy the shop was.

Everything here is a sum over products. Each adds its part to its group's and the shop's, and later takes it out
again, so no task ever needs a whole group.

    group price_t = -log (sum_j share_j (price_jt / usual_j)^-k / sum_j share_j) / k    with its own at the usual
    busy_t        = log (sum_j units_jt / sum_j usual units_jt)       over products whose price stood still
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.ndimage import median_filter

from edf_spark.demand.calendar import Calendar
from edf_spark.demand.cleaning.days import CleanHistory
from edf_spark.demand.cleaning.deals import DEEP_CUT
from edf_spark.demand.features import from_zero
from edf_spark.demand.group_price import weight_of
from edf_spark.demand.money import price_level, price_moves
from edf_spark.demand.peaks import LEAST_SWING, Peaks, capped_trade, trade_and_trend, yearly_peaks
from edf_spark.demand.scales import FEW, FURTHEST, MONTH, WAVER, YEAR
from edf_spark.records.schema import column

_OF_GROUP = ("share", "regular", "charged", "nudged", "entered", "units", "usual")
SERIES = (*_OF_GROUP, "trade", "trend", "moved", "listed")
_YEARLY, _MOVES = SERIES.index("trade"), SERIES.index("moved")
_ONLY_ONCE, _LEVELS, _TRADED = (
    [SERIES.index(name) for name in names]
    for names in (("entered", "moved"), ("usual", "trend"), ("units", "usual", "trade", "trend"))
)
# k: among rivals, a product that got cheaper counts for more. Among others it does not matter.
_SWITCHING = 3.5
# Shares only stand in for who takes from whom. That noise would pull the cross elasticity toward 0 by this factor.
_RELIABILITY = 0.92
_BUSY_LINES = 20.0  # a day with fewer usual lines than this says little of an event
_GRAIN = 2.0**-16  # multiples of this add up exactly, in any order


@dataclass(frozen=True)
class GroupCovariates:
    """By day: the logs of the group's regular price, deals and nudges, and of how busy the shop and the group were."""

    cross: np.ndarray
    cross_deal: np.ndarray
    cross_nudge: np.ndarray
    busy: np.ndarray
    peaks: Peaks  # the yearly ones, which go on after the history
    range_cuts: np.ndarray  # whether the group's price fell deeply that day
    price_level: np.ndarray  # in logs
    rest_share: Any  # of the group's weight; 0 for a product that is alone


@dataclass(frozen=True)
class Pace:
    """How a product's part of the sums goes on while its price stands still."""

    next_day: np.ndarray = column("Its part of each series on an ordinary day.")
    units_a_line: float = column("What its units are divided by.")
    steady_days: int | None = column("The days behind its usual sales; null while its price is cut.")


def past_share(cleaned: CleanHistory) -> float:
    """The product's weight in its group while it is on sale: from its sales a day over its last two years."""
    year = _year(cleaned)
    return float(
        weight_of(cleaned.history.units[year], cleaned.path.regular[year]).sum() / max(year.sum(), MONTH)
    )


def contribution(cleaned: CleanHistory, days: int) -> np.ndarray:
    """[series, day] over the last `days`. It is in its group from its first sale until it stops selling for good.

    Its share and its usual price are those of its last two years.
    """
    path, history = cleaned.path, cleaned.history
    steady, lines = cleaned.usable & _at_regular_price(cleaned), history.units / _units_a_line(cleaned)
    usual = _usual(lines, steady, path.regular)
    sold = _capped(lines, usual) * steady
    year, last = _year(cleaned), len(history) - cleaned.dormant_days
    share = past_share(cleaned) * (np.arange(len(history)) < last)
    relative = (
        np.array([path.lasting, path.price]) / (path.regular[year] if year.any() else path.regular).mean()
    )
    appeal = share * np.clip(relative, 1 / FURTHEST, FURTHEST) ** -_SWITCHING
    entered = np.zeros(len(history) + 1)
    entered[[0, last]] = appeal[0, 0], -appeal[0, last - 1]
    of_group = [share, *appeal, share * cleaned.nudges.chance, entered[:-1], sold, usual]
    parts = [*of_group, *trade_and_trend(lines, steady), *price_moves(cleaned)]
    series = np.zeros((len(SERIES), days))
    series[:, -len(history) :] = np.array(parts)[:, -days:]
    return _rounded(series)


def pace_of(cleaned: CleanHistory, own: np.ndarray) -> Pace:
    """`own` is its `contribution`."""
    regular, is_regular = cleaned.path.regular, _at_regular_price(cleaned)
    steady, day = cleaned.usable & is_regular, own[:, -1].copy()
    day[_ONLY_ONCE] = 0
    if steady.any():
        day[_LEVELS] = own[_LEVELS, -1 - steady[::-1].argmax()]
    alike = (steady & (np.abs(np.log(regular / regular[-1])) < WAVER))[-MONTH:]
    return Pace(day, _units_a_line(cleaned), int(alike.sum()) if is_regular[-1] else None)


def go_on(pace: Pace, units: np.ndarray, usable: np.ndarray) -> tuple[np.ndarray, Pace]:
    """[day, series]: its `contribution` on further days at the same price, where only the days before are known."""
    rows, day, count = np.tile(pace.next_day, (len(units), 1)), pace.next_day.copy(), pace.steady_days
    rows[:, _TRADED] = 0
    for index in np.flatnonzero(usable):
        if count is not None:
            lines = units[index] / pace.units_a_line
            (usual, trend) = day[_LEVELS]
            count = min(count, MONTH) + 1
            day[_LEVELS[0]] = usual = usual + (lines - usual) / count
            trade = capped_trade(lines, trend) * (trend > 0)
            rows[index, _TRADED] = _capped(lines, usual), usual, trade, trend
    return _rounded(rows), Pace(day, pace.units_a_line, count)


def group_covariates(
    own: np.ndarray, group: np.ndarray, shop: np.ndarray, peaks: Peaks, money: np.ndarray, days: int
) -> GroupCovariates:
    """For the last `days`, from sums of `contribution`s that include `own`: [series, day] or [series, product, day].

    The other arguments start on the sums' first day.
    """
    money, peaks = money[..., -days:], peaks._replace(size=peaks.size[own.shape[-1] - days :])
    share, regular, charged, nudged, entered, *trade = (group - own)[:_YEARLY, ..., -days:]
    elsewhere = _busy(*(shop - group)[_YEARLY - 2 : _YEARLY, ..., -days:])
    # The rest of the group sells less when a member is cut, so only a rise beyond doubt is an event.
    noise = 1.5 * LEAST_SWING + 2 * np.sqrt(2 / (trade[1] + _BUSY_LINES))
    busy = np.maximum(_busy(*trade) - noise, elsewhere)
    on_sale = own[0, ..., -days:] != 0
    last_on_sale = days - 1 - on_sale[..., ::-1].argmax(axis=-1, keepdims=True)
    rest = np.take_along_axis(share * on_sale, last_on_sale, axis=-1).clip(min=0)
    has_rest = rest > 0
    weight = np.where(has_rest, own[0].max(axis=-1, keepdims=True), 1.0)
    # Chained: each day is compared with the day before over the products that were there on both.
    level, on_deal = np.log(np.array([regular, charged]) + weight)
    jumps = from_zero((level - np.log(np.maximum(regular + weight - entered, _GRAIN)))[..., 1:])
    level, on_deal = level - np.log(share[..., :1] + weight) - jumps.cumsum(axis=-1), on_deal - level
    rest_share = rest / (rest + weight)
    cross, cross_deal, cross_nudge = np.where(
        has_rest,
        _RELIABILITY * np.array([-level / _SWITCHING, -on_deal / _SWITCHING, nudged / (share + weight)]),
        0,
    )
    cross -= (money - money[..., -1:]) * rest_share * _RELIABILITY
    range_cuts = (np.diff(cross + cross_deal, prepend=np.nan) < -DEEP_CUT) & (group[-1, ..., -days:] >= FEW)
    return GroupCovariates(
        cross, cross_deal, cross_nudge, busy, peaks, range_cuts, money, rest_share[..., 0].tolist()
    )


def added_appeal(price_ratio: np.ndarray) -> np.ndarray:
    """What a cut to this share of its price adds to a product's weight in its group, as a share of that weight."""
    return np.clip(price_ratio, 1 / FURTHEST, FURTHEST) ** -_SWITCHING - 1


def group_cut(added: np.ndarray, weight: np.ndarray | float) -> np.ndarray:
    """The regressor `cross_deal`, where the others' deals add so much to a group of this weight."""
    return -np.log1p(added / np.maximum(weight, _GRAIN)) / _SWITCHING * _RELIABILITY


def peaks_of(group: np.ndarray, shop: np.ndarray, first_day: int, calendar: Calendar) -> Peaks:
    return yearly_peaks(group[_YEARLY:_MOVES], shop[_YEARLY:_MOVES], first_day, calendar)


def price_level_of(shop: np.ndarray, inflation: float | None) -> np.ndarray:
    return price_level(shop[_MOVES:], inflation)


def _at_regular_price(cleaned: CleanHistory) -> np.ndarray:
    return (np.abs(np.log(cleaned.path.price / cleaned.path.regular)) < WAVER) & ~cleaned.history.promoted


def _units_a_line(cleaned: CleanHistory) -> float:
    """Trade is counted in lines, so that one wholesale order or a product sold by the gram makes no busy day."""
    history = cleaned.history
    return float(history.units.sum() / history.lines.sum()) if history.lines.max() > 1 else 1.0


def _capped(lines: np.ndarray, usual: np.ndarray) -> np.ndarray:
    return np.minimum(lines, 5 * usual + 5)


def _rounded(series: np.ndarray) -> np.ndarray:
    return np.round(series / _GRAIN) * _GRAIN


def _year(cleaned: CleanHistory) -> np.ndarray:
    age = np.arange(len(cleaned.history))[::-1] - cleaned.dormant_days
    return (age >= 0) & (age < 2 * YEAR)


def _busy(sold: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """An event also raises what is usual around it. Taking off the running median undoes that; a lull is no event."""
    busy = np.log((sold + _BUSY_LINES) / (usual + _BUSY_LINES))
    mirrored = busy.take(_mirrored(busy.shape[-1]), axis=-1)  # scipy's filter is only fast on one long row
    median = median_filter(mirrored.ravel(), 2 * MONTH + 1).reshape(mirrored.shape)[..., MONTH:-MONTH]
    return np.maximum(busy - median, 0)


@lru_cache(maxsize=64)
def _mirrored(days: int) -> np.ndarray:
    return np.pad(np.arange(days), MONTH, mode="symmetric")


def _usual(units: np.ndarray, steady: np.ndarray, regular: np.ndarray) -> np.ndarray:
    """The mean of the steady days nearby at the same price, so that a response to a change is not an event."""
    day = np.arange(len(units))
    starts = np.flatnonzero(np.abs(np.diff(np.log(regular), prepend=np.inf)) > WAVER)
    spell = np.searchsorted(starts, day, side="right")
    first = np.maximum(day - MONTH, starts[spell - 1])
    last = np.minimum(day + MONTH + 1, np.append(starts, len(day))[spell])
    total, count = (np.append(0, np.cumsum(values)) for values in (units * steady, steady))
    return steady * (total[last] - total[first]) / np.maximum(count[last] - count[first], 1)
