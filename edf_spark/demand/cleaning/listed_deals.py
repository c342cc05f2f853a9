"""Mark the listed deals in a history. One that the till never shows did not run, and teaches nothing."""

from dataclasses import replace

import numpy as np

from edf_spark.demand.deal import Deal
from edf_spark.demand.history import History, carry_forward
from edf_spark.demand.scales import MONTH, SAME_PRICE

_SHOWN = 1 / 3  # of its cut. Some stores may not run it, and a week's total may hold days without it.
_EARLY = 7  # days that a deal may reach the till ahead of its date


def with_listed_deals(history: History, deals: tuple[Deal, ...]) -> History:
    """An advertised one sets the promotion flag. One that was taken off at the till lowers the listed price."""
    if not deals:
        return history
    day, today = history.day, history.day[-1]
    flags, listed = history.promotion.copy(), history.listed_price.copy()
    charged = np.fmin(np.where(history.units > 0, history.retail_price, np.nan), listed)
    is_ours = np.abs(carry_forward(charged) / history.published_price - 1) < SAME_PRICE / 2
    is_regular = ~np.any([deal.covers(day) for deal in deals], axis=0) & ~np.isnan(charged)
    shown, unseen, stretches = [], [], []
    for deal in (deal for deal in deals if deal.start <= today + _EARLY and deal.end >= day[0]):
        days, before = deal.covers(day), np.flatnonzero(is_regular & (day < deal.start))[-MONTH:]
        around = np.fmax(_median(charged[before]), _median(charged[is_regular & (day > deal.end)][:MONTH]))
        around = charged[before[-1]] if len(before) and is_ours[before[-1]] and deal.end >= today else around
        price, during = deal.price_from(around), _median(charged[days])
        if deal.end > today - _EARLY:  # it may have started late
            during = np.fmin(during, _median(charged[days & ~np.isnan(charged)][-1:]))
        has_cut = price < around * (1 - SAME_PRICE)
        is_shown = during <= around - _SHOWN * (around - price) if has_cut else deal.is_advertised == 1
        if deal.start > today:
            during = price
        elif is_shown or (np.isnan(around) and during <= price * (1 + SAME_PRICE)):
            shown.append(deal)
            flags[days] = 1 if deal.is_advertised == 1 else flags[days]
            listed[days] = np.minimum(listed[days], np.fmax(during, price))
        elif deal.end <= today:
            unseen.append(deal)
        if deal in shown[-1:] or (deal.start > today and has_cut):
            is_alike = np.abs(carry_forward(charged) - during) < _SHOWN * (around - during)
            stretches.append(stretch := _stretched(deal, day, is_alike & ~is_ours))
            is_regular &= ~stretch.covers(day)
    return replace(
        history,
        promotion=flags,
        listed_price=listed,
        deals=tuple(shown),
        unseen_deals=tuple(unseen),
        booked=tuple(deal for deal in deals if deal.end > today),
        deal_stretches=tuple(stretches),
    )


def _stretched(deal: Deal, day: np.ndarray, is_alike: np.ndarray) -> Deal:
    """With the days next to it that had its price. Taken for the regular one, that would be cut again."""
    before, after = is_alike[day < deal.start][::-1], is_alike[day > deal.end]
    early, late = (int(np.cumprod(days).sum()) for days in (before, after))
    first = min(deal.start, int(day[-1]) + 1) - early
    return Deal(first if deal.start - first <= _EARLY else deal.start, deal.end + min(late, MONTH))


def _median(values: np.ndarray) -> float:
    return float(np.median(known)) if len(known := values[~np.isnan(values)]) else np.nan
