"""One product's daily history as plain arrays, and days as integers."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from datetime import date, timedelta
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from edf_spark.demand.deal import Deal
from edf_spark.demand.scales import QUARTER
from edf_spark.records.convert import is_null
from edf_spark.records.key import ITEM_KEY, ItemKey

_EPOCH = date(1970, 1, 1)
MOSTLY = 0.75  # of the days


def day_number(day: date) -> int:
    """Days since 1970-01-01."""
    return (day - _EPOCH).days


def day_date(number: int) -> date:
    return _EPOCH + timedelta(days=int(number))


def day_numbers(dates: pd.Series) -> np.ndarray:
    return pd.to_datetime(dates).to_numpy("datetime64[D]").astype(np.int64)


@dataclass(frozen=True)
class History:
    """Consecutive days of `daily_sales`, as floats with NaN for null."""

    day: np.ndarray
    units: np.ndarray
    lines: np.ndarray
    retail_price: np.ndarray
    listed_price: np.ndarray
    promotion: np.ndarray
    sold_on_promotion: np.ndarray
    line_price: np.ndarray
    typical_price: np.ndarray
    typical_lines: np.ndarray
    low_price: np.ndarray
    high_price: np.ndarray
    min_other_price: np.ndarray
    on_hand: np.ndarray
    published_price: float = 0.0  # what this job gave for the last day; charged, it is no deal
    # Where stores share the price: rows of day, store, price, lines and units. A listed price has no lines, and its
    # store is -1 if it holds in all.
    store_points: np.ndarray | None = None
    # Rows of first day, planned price, price drawn and the one not drawn. Prices of 0 end a stretch of them.
    nudges: np.ndarray | None = None
    launch_day: int | None = None  # if its age is known
    is_clearing: bool = False  # it has a `sell_by`, so a cut is likely to last
    costs: np.ndarray | None = None  # rows of a day and the unit cost from then on
    priced_since: float = np.inf  # the first day on which this job gave it a price
    # Of the listed deals: those that the till shows, those that it never did, and those that have yet to end.
    deals: tuple[Deal, ...] = ()
    unseen_deals: tuple[Deal, ...] = ()
    booked: tuple[Deal, ...] = ()
    deal_stretches: tuple[Deal, ...] = ()  # in which their prices really stood

    def __len__(self) -> int:
        return len(self.day)

    @cached_property
    def flagged(self) -> np.ndarray:
        """By the listed price's promotion flag, or by that of the last day on which the sales gave one."""
        return (self.promotion == 1) | (carry_forward(self.sold_on_promotion) == 1)

    @cached_property
    def featured(self) -> np.ndarray:
        """Flagged in a quarter of a year that nearly all was. Such a flag is the product's usual state, and no cut."""
        if not self.flagged.any():
            return self.flagged
        days = min(QUARTER, len(self))
        is_usual = np.convolve(self.flagged, np.ones(days), "valid") >= MOSTLY * days
        return self.flagged & (np.convolve(is_usual, np.ones(days)) > 0)

    @cached_property
    def promoted(self) -> np.ndarray:
        """Flagged for a passing promotion."""
        return self.flagged & ~self.featured

    @cached_property
    def on_listed_deal(self) -> np.ndarray:
        return self._within(self.deals)

    @cached_property
    def at_deal_price(self) -> np.ndarray:
        return self._within(self.deal_stretches)

    def _within(self, deals: tuple[Deal, ...]) -> np.ndarray:
        return np.sum([deal.covers(self.day) for deal in deals], axis=0) + 0 * self.day > 0

    def between(self, first_day: int, last_day: int) -> "History":
        kept = slice(*np.searchsorted(self.day, [first_day, last_day + 1]))
        return replace(self, **{name: getattr(self, name)[kept] for name in ("day", *MEASURES)})


MEASURES = tuple(field.name for field in fields(History))[1:-11]
DAYS = "days"  # the column that holds a history as one array: each day's number, then its `MEASURES`
# Few days have any of these, so they travel apart, in the same form.
EXTRAS, EXTRA_DAYS = ("returned_units", "cancelled_units", "unit_cost", "tax_rate", "fee_rate"), "extra_days"


def split_histories(daily: pd.DataFrame) -> Iterator[tuple[ItemKey, History]]:
    """Each item's history, from rows of `daily_sales` in any order, with `date` or an integer `day`."""
    codes = daily.groupby(ITEM_KEY, dropna=False).ngroup().to_numpy()
    days = daily["day"].to_numpy(np.int64) if "day" in daily else day_numbers(daily["date"])
    order = np.lexsort((days, codes))
    columns = [days[order], *(daily[name].to_numpy(float, na_value=np.nan)[order] for name in MEASURES)]
    starts = np.flatnonzero(np.diff(codes[order], prepend=-1))
    keys = daily[ITEM_KEY].iloc[order[starts]].itertuples(index=False)
    for key, (start, end) in zip(keys, pairwise([*starts, len(order)]), strict=True):
        day, *measures = (values[start:end].copy() for values in columns)
        yield ItemKey(*key), History(day, **dict(zip(MEASURES, measures, strict=True)))


def history_of(record: Mapping[str, Any], published_price: float = 0.0) -> History:
    """From a row with `DAYS`, in any order."""
    rows = np.reshape(record[DAYS], (-1, 1 + len(MEASURES)))
    columns = rows[np.argsort(rows[:, 0], kind="stable")].T.copy()
    days, measures = columns[0].astype(np.int64), dict(zip(MEASURES, columns[1:], strict=True))
    points = None
    if not is_null(record.get("store_points")):
        points = np.reshape(record["store_points"], (-1, 5))
        points = points[np.lexsort(points.T[::-1])]
        if points[:, 3].max() <= 1:  # each store's daily totals, which say nothing of baskets
            measures["lines"] = np.minimum(measures["lines"], 1)
    return History(days, **measures, published_price=published_price, store_points=points)


def carry_forward(values: np.ndarray) -> np.ndarray:
    """Each NaN replaced by the last number before it."""
    return values[np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))]


def fill_gaps(values: np.ndarray) -> np.ndarray:
    """Carried forward, with leading NaNs taking the first number."""
    return carry_forward(carry_forward(values)[::-1])[::-1]


def runs_of(flags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each run of true values starts, and one past where it ends."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[::2], edges[1::2]
