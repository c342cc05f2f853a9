"""Decide which days say something about demand. A day without a sale is a zero only if one was possible."""

from dataclasses import dataclass

import numpy as np

from edf_spark.demand.calendar import Calendar
from edf_spark.demand.cleaning.deals import LONGEST_DEAL_DAYS, PricePath, find_deals
from edf_spark.demand.cleaning.nudges import Nudges, without_nudges
from edf_spark.demand.cleaning.off_season import quiet_days, season_ahead
from edf_spark.demand.cleaning.shelf_price import ShelfPrice, shelf_price, unpriced_days
from edf_spark.demand.history import History, carry_forward, fill_gaps, runs_of

_MAX_PRICE_RATIO = 10  # further than this from the median, a day's price is a keying error
_NEIGHBOUR_DAYS = 42
_BASKET = 2.0
_GAP_SURPRISE = 7.0  # a run of empty days with probability below exp(-7) is an absence, not chance


@dataclass(frozen=True)
class CleanHistory:
    history: History
    shelf: ShelfPrice
    path: PricePath
    usable: np.ndarray
    closed_days: int
    stockout_days: int
    absent_days: int
    unpriced_days: int
    dormant_days: int
    absurd_today: bool
    span: int
    nudges: Nudges
    season_ahead: np.ndarray | None  # from today on

    @property
    def observed(self) -> np.ndarray:
        """The usable days that the fit reads: with weekly sales, each week's last stands for it."""
        return self.usable & (np.arange(len(self.usable))[::-1] % self.span == 0)

    @property
    def regular_today(self) -> float:
        """Today's price, or the one that a running deal or promotion was cut from."""
        is_cut = max(self.path.price[-1], self.shelf.today) < self.path.regular[-1]
        return float(self.path.regular[-1]) if is_cut else self.shelf.today


def clean(history: History, calendar: Calendar, with_deals: bool = True) -> CleanHistory:
    """`history` must hold a sale. The days before its first are before launch, and are cut off."""
    history = history.between(history.day[np.argmax(history.units > 0)], history.day[-1])
    history, nudges = without_nudges(history)
    sold = history.units > 0
    shelf = shelf_price(history)
    span, (closed, stockout) = calendar.span, shut_days(history, calendar)
    absent = absences(history, ~closed & ~stockout, span)
    if with_deals:  # the paper's model has neither
        absent |= _whole_weeks(quiet_days(history.units, span), span) & ~closed & ~stockout
    usual = np.nanmedian(shelf.price)
    believable = np.abs(np.log(shelf.price / usual)) <= np.log(_MAX_PRICE_RATIO)
    on_sale = ~(closed | stockout | absent)
    unpriced = _whole_weeks(~believable | unpriced_days(history, shelf), span) & on_sale
    last_sale = np.flatnonzero(sold & ~absent if (sold & ~absent).any() else sold)[-1]
    usable = on_sale & ~unpriced
    price = fill_gaps(np.where(usable if usable.any() else True, shelf.price, np.nan))
    is_published = abs(shelf.today - history.published_price) < 1e-3 * shelf.today
    is_featured = bool(history.featured[-LONGEST_DEAL_DAYS:].any())
    return CleanHistory(
        history=history,
        shelf=shelf,
        path=find_deals(price, history.promoted, is_published, is_featured, history.is_clearing).unless_usual(
            history.promoted
        )
        if with_deals
        else PricePath.without_deals(price),
        usable=usable,
        closed_days=int(closed.sum()),
        stockout_days=int(stockout.sum()),
        absent_days=int(absent.sum()),
        unpriced_days=int(unpriced.sum()),
        dormant_days=int(len(history) - 1 - last_sale) if absent[last_sale:].any() else 0,
        absurd_today=not usual / _MAX_PRICE_RATIO <= shelf.today <= usual * _MAX_PRICE_RATIO,
        span=span,
        season_ahead=season_ahead(history.day, history.units, absent | stockout, calendar)
        if with_deals and absent.any()
        else None,
        nudges=nudges,
    )


def shut_days(history: History, calendar: Calendar) -> tuple[np.ndarray, np.ndarray]:
    """The days on which the shop was closed, and the others on which it had no stock."""
    closed = calendar.closed[history.day] & ~(history.units > 0)
    return closed, _whole_weeks(stockouts(history), calendar.span) & ~closed


def _whole_weeks(flags: np.ndarray, span: int) -> np.ndarray:
    """A week's total says nothing if one of its days would not."""
    week = np.arange(len(flags))[::-1] // span
    return flags if span == 1 else np.bincount(week, flags)[week] > 0


def stockouts(history: History) -> np.ndarray:
    """From a count of zero until the next sale or count. The day it ran out shows stock, not demand."""
    counted = ~np.isnan(history.on_hand)
    if not counted.any():
        return counted
    empty = np.where(counted, history.on_hand <= 0, np.where(history.units > 0, 0.0, np.nan))
    return carry_forward(empty) == 1


def absences(history: History, open_days: np.ndarray, span: int) -> np.ndarray:
    """Runs of empty days too long for the selling rate on both sides: unrecorded stock-outs, or delisting."""
    index = np.flatnonzero(open_days)
    sold = history.units[index] > 0
    starts, ends = runs_of(~sold)
    sales = np.concatenate([[0], np.cumsum(sold if span == 1 else history.units[index])])

    def selling_rate(first: np.ndarray, last: np.ndarray) -> np.ndarray:
        return (sales[last] - sales[first]) / (last - first + 1)

    before = selling_rate(np.maximum(starts - _NEIGHBOUR_DAYS, 0), starts)
    after = selling_rate(ends, np.minimum(ends + _NEIGHBOUR_DAYS, len(sold)))
    rate = np.where(ends + 7 > len(sold), before, np.minimum(before, after))
    # Weekly sales do not show how many days sold, so the chance of an empty one follows from the units.
    surprising = (ends - starts) * (
        -np.log1p(-rate) if span == 1 else np.log1p(rate / _BASKET)
    ) > _GAP_SURPRISE

    absent = np.zeros(len(history), dtype=bool)
    for start, end in zip(starts[surprising], ends[surprising], strict=True):
        absent[index[start:end]] = True
    return absent & ~(history.on_hand > 0)
