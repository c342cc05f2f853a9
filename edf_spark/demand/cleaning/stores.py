"""One price for stores that charge differently, which does not move with who happened to sell.

    log price of store s on day t = premium_s + index_t + what that store alone did

The index is a mean over the stores whose price is known that day, with fixed weights. It is stated at the premium of
the stores that charge today's price, which is the one that most of the trade meets.
"""

from dataclasses import dataclass, replace

import numpy as np

from edf_spark.demand.cleaning.mix import PriceMix, price_mix
from edf_spark.demand.cleaning.offered import offered_price
from edf_spark.demand.history import History, fill_gaps
from edf_spark.demand.scales import QUARTER, SAME_PRICE, WAVER

_ROUNDS = 8


@dataclass(frozen=True)
class ChainPrice:
    price: np.ndarray
    today: float
    share: float
    mix: PriceMix | None
    is_listed: bool


def chain_price(history: History) -> ChainPrice | None:
    """None unless several stores sold it."""
    if history.store_points is None:
        return None
    points, days = history.store_points[history.store_points[:, 0] <= history.day[-1]], len(history)
    sales = points[(points[:, 3] > 0) & (points[:, 0] >= history.day[0])]
    codes, store = np.unique(sales[:, 1], return_inverse=True)
    if len(codes) < 2:
        return None
    day, (price, lines, units) = (sales[:, 0] - history.day[0]).astype(int), sales[:, 2:].T
    listed = _listed(points[points[:, 3] == 0], codes, history)
    last_sale = np.zeros(len(codes), int)
    np.maximum.at(last_sale, store, day)
    has_closed = last_sale <= day.max() - QUARTER
    listed[has_closed[:, None] & (np.arange(days) > last_sale[:, None])] = np.nan
    known, order = np.full((len(codes), days), np.nan), np.lexsort((price, lines))
    known[store[order], day[order]] = price[order]  # the price on most lines is written last
    known = np.log(np.where(np.isnan(listed), known, listed))
    is_listed = bool(np.isnan(listed[store, day]).mean() <= 0.5)

    weight = np.bincount(store, units)
    recent = np.bincount(store, units * (day > day.max() - QUARTER))
    premium = _premiums(known, weight)
    busiest = store == weight.argmax()
    if not is_listed and (mix := price_mix(_alone(history, day[busiest], sales[busiest, 2:]))):
        usual = _commonest(premium, recent)
        level = price * np.exp(np.median(premium[usual]) - premium[store])
        offer = offered_price(day, level, lines, days).round(6)
        on_list = _commonest(np.log(listed[:, -1]), recent)
        today = listed[on_list, -1].max() if 2 * recent[on_list].sum() > recent.sum() else offer[-1]
        return ChainPrice(offer, float(today), recent[usual].sum() / recent.sum(), mix, False)

    index = fill_gaps(_mean(known - premium[:, None], weight))
    last = days - 1 - np.argmax(~np.isnan(known[:, ::-1]), axis=1)
    seen, since = known[np.arange(len(codes)), last], index[-1] - index[last]
    # A store that has not sold since most others moved is taken to have moved with them. One alone may be a coupon.
    later = last > last[:, None]
    movers = (later & ((seen - premium - index[last][:, None]) * np.sign(since)[:, None] > WAVER)).sum(axis=1)
    moved = np.where((np.abs(since) > WAVER) & (movers > np.maximum(later.sum(axis=1) / 2, 1)), since, 0.0)
    now = seen + moved
    usual = _commonest(now, recent)
    today = now[np.lexsort((now, recent, moved == 0, usual))[-1]]
    level = np.exp(index + np.median(premium[usual])).round(6)
    return ChainPrice(
        level, round(float(np.exp(today)), 6), recent[usual].sum() / recent.sum(), None, is_listed
    )


def _listed(listings: np.ndarray, codes: np.ndarray, history: History) -> np.ndarray:
    """[store, day]. The listings are in order of day, with one for all stores before a store's own."""
    latest = np.full((len(codes) + 1, len(history)), -1)
    day = np.maximum(listings[:, 0] - history.day[0], 0).astype(int)
    kept = np.flatnonzero(np.isin(listings[:, 1], [-1, *codes]))
    row = np.where(listings[:, 1] < 0, -1, np.searchsorted(codes, listings[:, 1]))
    np.maximum.at(latest, (row[kept], day[kept]), kept)
    return np.append(listings[:, 2], np.nan)[
        np.maximum.accumulate(np.maximum(latest[:-1], latest[-1]), axis=1)
    ]


def _mean(values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Over stores, of those that are known."""
    return weight @ np.nan_to_num(values) / (weight @ ~np.isnan(values))


def _premiums(known: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Each store's median distance from the index. By week, because slow stores seldom sell on the same day."""
    weeks = np.fmax.reduceat(known, np.arange(0, known.shape[1], 7), axis=1)
    count, premium = np.count_nonzero(~np.isnan(weeks), axis=1), np.zeros(len(known))
    for _ in range(_ROUNDS):
        apart = np.sort(weeks - _mean(weeks - premium[:, None], weight), axis=1)
        premium = np.nan_to_num(apart[np.arange(len(known)), np.maximum(count - 1, 0) // 2])
    return premium


def _commonest(logs: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Which stores have the value with most weight; the higher in a tie."""
    alike = np.abs(logs - logs[:, None]) < SAME_PRICE
    return alike[np.lexsort((np.nan_to_num(logs), alike @ weight))[-1]]


def _alone(history: History, day: np.ndarray, sales: np.ndarray) -> History:
    """One store's history, as far as `price_mix` reads it. `sales` has price, lines and units, with prices rising."""
    price, lines, units = sales.T
    low, high, typical = np.full((3, len(history)), np.nan)
    order = np.lexsort((price, lines))
    high[day], low[day[::-1]], typical[day[order]] = price, price[::-1], price[order]
    count, sold, by_line, by_unit = (
        np.bincount(day, part, len(history)) for part in (lines, units, lines * price, units * price)
    )
    history = replace(history, low_price=low, high_price=high, typical_price=typical)
    return replace(history, units=sold, lines=count, line_price=by_line / count, retail_price=by_unit / sold)
