"""Tell from a product's last `QUARTER` alone whether its new days are more of the same, and need no cleaning."""

from dataclasses import dataclass, replace

import numpy as np

from edf_spark.demand.calendar import Calendar
from edf_spark.demand.cleaning.days import CleanHistory, shut_days, sold_out_days, stockouts
from edf_spark.demand.cleaning.on_shelf import absences
from edf_spark.demand.cleaning.paid_share import paid_days, with_days
from edf_spark.demand.cleaning.shelf_price import shelf_price
from edf_spark.demand.eligibility import competitor_ratio, cut_days
from edf_spark.demand.history import History
from edf_spark.demand.scales import RECENT_DAYS, SAME_PRICE, WAVER
from edf_spark.records.schema import column


@dataclass(frozen=True)
class HistoryEnd:
    """How the cleaned history ended."""

    shelf_price: float = column("The price charged.")
    shelf_source: str = column("Where that was read from.")
    is_price_fitted: bool = column(
        "Whether the fit has seen that price: days without stock may have hidden it."
    )
    is_on_deal: bool = column("Whether it is taken for a deal with no flag, which may yet prove to last.")
    is_dormant: bool = column("Whether it looks delisted.")
    is_out_of_stock: bool = column("Whether its last count was zero, with no sale since.")
    last_cost: float = column("Its cost, if its history has any.")
    competitor_ratio: float = column("Its usual price over the cheapest competitor's.")
    cut_days: np.ndarray = column("1 for each of its last days that had a deal or a promotion.")
    paid_days: np.ndarray = column("What its paid share is the mean of.")
    fitted_price: float = column("What that share is of: the price charged, or the index of its stores.")

    @property
    def is_promoted(self) -> bool:
        return bool(self.cut_days[-1]) and not self.is_on_deal

    def after(self, recent: History, new: "NewDays") -> "HistoryEnd":
        count, is_cut = len(new.new_units), self.cut_days[-1]
        days = len(recent) - count + np.flatnonzero(new.usable & (new.new_units > 0) & (not is_cut))
        return replace(
            self,
            cut_days=np.append(self.cut_days, [is_cut] * count)[-min(RECENT_DAYS, len(recent)) :],
            paid_days=with_days(
                self.paid_days, recent.units[days], recent.retail_price[days], self.fitted_price
            ),
        )


@dataclass(frozen=True)
class NewDays:
    new_units: np.ndarray = column("Units sold on each day since the last run.")
    new_kinds: np.ndarray = column(
        "0 if the day says something of demand; else 1 if closed, 2 without stock, 3 if absent."
    )
    new_other_price: np.ndarray = column("The cheapest competitor.")

    @property
    def usable(self) -> np.ndarray:
        return self.new_kinds == 0

    @property
    def counts(self) -> list[int]:
        """Of usable, closed, stock-out and absent days."""
        return np.bincount(self.new_kinds.astype(int), minlength=4).tolist()


def history_end(cleaned: CleanHistory) -> HistoryEnd:
    history, shelf = cleaned.history, cleaned.shelf
    return HistoryEnd(
        shelf_price=shelf.today,
        shelf_source=shelf.source,
        is_price_fitted=_is_near(cleaned.path.price[-1], shelf.price[-1]),
        is_on_deal=bool(cleaned.path.on_deal[-1] and not history.promoted[-1]),
        is_dormant=cleaned.dormant_days > 0,
        is_out_of_stock=bool(stockouts(history)[-1]),
        last_cost=_last_cost(history),
        competitor_ratio=competitor_ratio(cleaned),
        cut_days=cut_days(cleaned) * 1.0,
        paid_days=paid_days(cleaned),
        fitted_price=float(shelf.price[-1]),
    )


def new_days(recent: History, count: int, end: HistoryEnd, calendar: Calendar) -> NewDays | str:
    """The last `count` days of `recent`, or the `refit_reason` that they give."""
    if end.is_out_of_stock:  # that count may be older than these days
        recent = replace(recent, on_hand=np.append(0.0, recent.on_hand[1:]))
    new, (closed, stockout) = slice(len(recent) - count, None), shut_days(recent, calendar)
    sold, is_open = recent.units > 0, ~closed & ~stockout
    if count and (_has_moved(recent, count, end) or (not end.is_price_fitted and is_open[new].any())):
        return "price"
    if not np.isnan(cost := _last_cost(recent)) and not _is_near(cost, end.last_cost):
        return "cost"
    if np.isnan(end.competitor_ratio) and not np.isnan(recent.min_other_price[-1]):
        return "competitor"
    if (sold_out_days(recent) & stockout)[new].any():
        return "stock"
    if end.is_dormant:
        has_turned = sold[new].any()
    else:
        has_turned = (is_open & ~sold)[new].any() and absences(recent, is_open, 1)[new].any()
    if has_turned:
        return "sales"
    kinds = np.argmax([is_open & (not end.is_dormant), closed, stockout, is_open], axis=0)
    return NewDays(recent.units[new], kinds[new] * 1.0, recent.min_other_price[new])


def _has_moved(recent: History, count: int, end: HistoryEnd) -> bool:
    """Its price, or whether it is on promotion: a flag that stays on long enough no longer is one."""
    days, points = slice(-count - 1, None), recent.store_points
    flagged, listed = recent.flagged[days], np.nan_to_num(recent.listed_price[days])
    if (flagged != flagged[0]).any() or recent.promoted[-1] != end.is_promoted:
        return True
    if np.ptp(listed) > WAVER * listed[0]:
        return True
    by_store = points is not None and ((points[:, 0] >= recent.day[-count]) & (points[:, 1] >= 0)).any()
    if not (by_store or np.ptp(listed) or recent.units[-count:].any()):
        return False  # nothing shows a price
    if not recent.units.any():
        return True
    # Which of several prices is on offer takes the whole history to tell, unless the commonest is still that one.
    typical = recent.typical_price[-count:][recent.units[-count:] > 0]
    if end.shelf_source == "standing" and (np.abs(np.log(typical / end.shelf_price)) > SAME_PRICE).any():
        return True
    shelf = shelf_price(recent)
    is_same = shelf.source == end.shelf_source and abs(shelf.today / end.shelf_price - 1) < 1e-9
    return not (is_same and np.ptp(np.log(shelf.price[days])) <= WAVER)


def _last_cost(history: History) -> float:
    return np.nan if history.costs is None else float(history.costs[-1, 1])


def _is_near(first: float, second: float) -> bool:
    return bool(abs(np.log(first / second)) <= WAVER)
