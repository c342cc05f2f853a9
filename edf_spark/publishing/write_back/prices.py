"""What is to be charged for an item, now and later."""

from bisect import bisect_right
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from math import nan
from typing import NamedTuple

import numpy as np

LOOK_BACK_DAYS = 30  # an announced cut is stated against the lowest price of these, in the EU

# What became of a price. Any detail follows a colon.
WRITTEN, AS_IT_WAS, NO_ROW = "written", "already so", "no row matches"
ON_DEAL, UNKNOWN = "left until its deal is over", "left at a price that the run did not know"

_OFF_AVERAGE = 0.02
_DAYS_TO_UPLOAD = 2


class Change(NamedTuple):
    period: int
    day: date
    old_price: float
    price: float
    lowest_price_30_days: float | None  # before its day; None unless it is a cut, and its past is known


class BookedDeal(NamedTuple):
    price: float
    start: date
    end: date
    was: float = nan  # the lowest price of the 30 days before it


@dataclass(frozen=True)
class Wanted:
    """What shoppers are to pay for an item on one day, and what the shop may charge until it is told so."""

    product_id: str
    zone: str
    price: float
    today: float  # the regular price, as the run read it; NaN if it has no plan
    published: Collection[float] = ()  # the other prices of ours that the shop may have by now
    deal_price: float | None = None
    tax_rate: float = 0.0
    tolerance: float = 0.005  # how far a price that was read from sales may be off
    booked: BookedDeal | None = None  # the one in force, or else the next
    begun: Collection[float] = ()  # the prices of its listed deals that are on, or have lately ended

    def expects(self, price: float | None) -> bool:
        return self.is_todays(price) or self._is_ours(price, (self.price, *self.published))

    def is_todays(self, price: float | None) -> bool:
        return self._is_near(price, self.today)

    def is_deal(self, price: float) -> bool:
        return self._is_near(price, self.deal_price or nan)

    def is_listed_deal(self, price: float) -> bool:
        """A cent apart, since a discount's price is rounded. A sale that the run found by itself is the shop's own."""
        return not self.is_deal(price) and any(abs(price - own) < self.tolerance + 0.01 for own in self.begun)

    def is_met_by(self, price: float) -> bool:
        """A price that is to stay is the shop's own, wherever the sales put it."""
        stays = self.price == self.today and self._is_near(price, self.today) and price not in self.published
        return price == self.price or stays

    def _is_near(self, price: float | None, other: float) -> bool:
        return price is not None and abs(price - other) <= self.tolerance

    def _is_ours(self, price: float | None, ours: Collection[float]) -> bool:
        """Tax on top can leave it a cent lower."""
        return price is not None and any(
            0 <= round(other - price, 6) <= 0.01 * bool(self.tax_rate) for other in ours
        )


@dataclass(frozen=True)
class ItemPrices:
    """`days` and `prices` are by period, from tomorrow. `past` is by day, today first."""

    product_id: str
    zone: str
    today: float  # the regular price
    deal_price: float | None
    days: Sequence[date]
    prices: Sequence[float]
    past: np.ndarray
    last_day: date = date.max  # of its plan
    deals: Sequence[BookedDeal] = ()

    def period_on(self, day: date) -> int:
        return max(bisect_right(self.days, day), 1)

    def wanted_on(self, day: date, published: Collection[float], tax_rate: float, decimals: int) -> Wanted:
        """Prices that repeat from day to day are the shelf's. Others are averages, and so is today's."""
        *before, price = self.prices[: self.period_on(day)]
        seen, cent = self.past[~np.isnan(self.past)], 1.01 / 10**decimals
        is_average = len(seen) > 2 and 2 * len(set(seen.round(decimals))) > len(seen) + 1
        off = np.abs(seen - self.today)
        wavers = (
            (off > cent / 1000) & (off < cent)
        ).any()  # as where an export rounds the net price and the tax apart
        tolerance = max(cent if wavers else cent / 2.1, _OFF_AVERAGE * np.nan_to_num(self.today) * is_average)
        ours = {*published, *before} - {self.today}
        booked = next((self.with_was(deal) for deal in self.deals if deal.end >= day), None)
        return Wanted(
            self.product_id, self.zone, price, self.today, ours, self.deal_price, tax_rate, tolerance, booked
        )

    def with_was(self, deal: BookedDeal) -> BookedDeal:
        return deal._replace(was=min(self._lowest_before(deal.start), self.today))

    def may_charge(self, price: float, age: int, decimals: int) -> bool:
        """Whether a price that was to start so many days ago can be the shop's: no later sale shows another."""
        since = self.past[: max(age - _DAYS_TO_UPLOAD + 1, 0)]
        since = since[~np.isnan(since)]
        return not len(since) or bool(abs(since[0] - price) < 1.01 / 10**decimals)

    def changes(self) -> Iterator[Change]:
        for place, (old, new) in enumerate(zip([self.today, *self.prices], self.prices, strict=False)):
            if new != old:
                lowest = self._lowest_before(self.days[place]) if new < old and len(self.past) else None
                yield Change(place + 1, self.days[place], old, new, lowest)

    def _lowest_before(self, day: date) -> float:
        ahead = (day - self.days[0]).days
        planned = [
            min(
                [
                    self.prices[self.period_on(on) - 1],
                    *(deal.price for deal in self.deals if deal.start <= on <= deal.end),
                ]
            )
            for on in (day - timedelta(back) for back in range(1, min(ahead, LOOK_BACK_DAYS) + 1))
        ]
        latest = np.fmin(self.past[0] if len(self.past) else nan, self.deal_price or self.today)
        before = np.append(planned, np.append(latest, self.past[1:])[max(-ahead, 0) :])[:LOOK_BACK_DAYS]
        return round(float(np.fmin.reduce(before, initial=np.inf)), 6)
