"""Decide which days say something about demand. A day without a sale is a zero only if one was possible."""

from dataclasses import dataclass

import numpy as np

from edf_spark.demand.calendar import Calendar
from edf_spark.demand.cleaning.deals import PricePath, find_deals
from edf_spark.demand.cleaning.nudges import Nudges, without_nudges
from edf_spark.demand.cleaning.on_shelf import absences, season_ahead
from edf_spark.demand.cleaning.shelf_price import ShelfPrice, shelf_price, unpriced_days
from edf_spark.demand.history import History, carry_forward, fill_gaps
from edf_spark.demand.scales import MONTH, WAVER
from edf_spark.settings.specification import Specification

_MAX_PRICE_RATIO = 10  # further than this from the median, a day's price is a keying error


@dataclass(frozen=True)
class CleanHistory:
    history: History
    shelf: ShelfPrice
    path: PricePath
    usable: np.ndarray
    sold_out: np.ndarray  # usable days whose demand was at least their sales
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
    def sales_seen(self) -> int:
        """Of those, the ones that had a sale and stock left."""
        return int(np.count_nonzero(self.observed & ~self.sold_out & (self.history.units > 0)))

    @property
    def regular_today(self) -> float:
        """Today's price, or the one that a running deal or promotion was cut from: one that was charged."""
        regular, shelf = self.path.regular[-1], self.shelf
        if max(self.path.price[-1], shelf.today) >= regular:
            return shelf.today
        # A mean price paid lies between prices on offer.
        charged = self.history.typical_price[np.abs(np.log(shelf.price / regular)) < WAVER][-MONTH:]
        if shelf.source != "paid" or not len(charged := np.sort(charged[~np.isnan(charged)])):
            return float(regular)
        return max(float(charged[len(charged) // 2]), shelf.today)


def clean(history: History, calendar: Calendar, spec: Specification) -> CleanHistory:
    """`history` must hold a sale. The days before its first are before launch, and are cut off."""
    history = history.between(history.day[np.argmax(history.units > 0)], history.day[-1])
    history, nudges = without_nudges(history)
    sold, shelf, span = history.units > 0, shelf_price(history), calendar.span
    closed, stockout = shut_days(history, calendar, spec.further_terms)
    sold_out = sold_out_days(history) & stockout & (spec.counts and span == 1)
    stockout = stockout & ~sold_out
    absent = absences(history, ~closed & ~stockout, span, spec.further_terms)
    usual = np.nanmedian(shelf.price)
    believable = np.abs(np.log(shelf.price / usual)) <= np.log(_MAX_PRICE_RATIO)
    on_sale = ~(closed | stockout | absent)
    unpriced = (_share_of_week(~believable | unpriced_days(history, shelf), span) > 0) & on_sale
    last_sale = np.flatnonzero(sold & ~absent if (sold & ~absent).any() else sold)[-1]
    usable = on_sale & ~unpriced
    price = fill_gaps(np.where(usable if usable.any() else True, shelf.price, np.nan))
    is_published = abs(shelf.today - history.published_price) < 1e-3 * shelf.today
    is_featured = bool(history.featured[-MONTH:].any())
    return CleanHistory(
        history=history,
        shelf=shelf,
        path=find_deals(
            price, history.promoted | history.at_deal_price, is_published, is_featured, history.is_clearing
        )
        if spec.further_terms
        else PricePath.without_deals(price),
        usable=usable,
        sold_out=sold_out & usable,
        closed_days=int(closed.sum()),
        stockout_days=int(stockout.sum()),
        absent_days=int(absent.sum()),
        unpriced_days=int(unpriced.sum()),
        dormant_days=int(len(history) - 1 - last_sale) if absent[last_sale:].any() else 0,
        absurd_today=not usual / _MAX_PRICE_RATIO <= shelf.today <= usual * _MAX_PRICE_RATIO,
        span=span,
        season_ahead=season_ahead(history, absent | stockout, calendar)
        if spec.further_terms and absent.any()
        else None,
        nudges=nudges,
    )


def shut_days(
    history: History, calendar: Calendar, even_if_sold: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """The days on which the shop was closed, and the others on which it had no stock."""
    closed = calendar.closed[history.day]
    closed &= ((_share_of_week(closed, calendar.span) > 0.5) & even_if_sold) | ~(history.units > 0)
    return closed, (_share_of_week(stockouts(history), calendar.span) > 0) & ~closed


def _share_of_week(flags: np.ndarray, span: int) -> np.ndarray:
    """Of the days that were summed with each one."""
    week = np.arange(len(flags))[::-1] // span
    return flags if span == 1 else np.bincount(week, flags)[week] / span


def stockouts(history: History) -> np.ndarray:
    """From a count of zero until the next sale or count."""
    counted = ~np.isnan(history.on_hand)
    if not counted.any():
        return counted
    empty = np.where(counted, history.on_hand <= 0, np.where(history.units > 0, 0.0, np.nan))
    return carry_forward(empty) == 1


def sold_out_days(history: History) -> np.ndarray:
    """Those that sold and ended on a count of zero. Without stock in the week before, the count may not be kept."""
    if not (ran_out := (history.on_hand <= 0) & (history.units > 0)).any():
        return ran_out
    return ran_out & (np.convolve(history.on_hand > 0, np.ones(8))[: len(history)] > 0)
