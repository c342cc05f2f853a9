"""What is to be charged for an item, now and later."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np

LOOK_BACK_DAYS = 30  # an announced cut is stated against the lowest price of these, in the EU


class Change(NamedTuple):
    period: int
    day: date
    old_price: float
    price: float
    lowest_price_30_days: float | None  # before its day; None unless it is a cut, and its past is known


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
    is_overridden: bool = False

    @property
    def price(self) -> float:
        return self.prices[0]

    @property
    def lasting_deal(self) -> float | None:
        """The price of a running deal, unless the new regular price is as low."""
        return self.deal_price if self.deal_price and self.deal_price < self.price else None

    def changes(self) -> Iterator[Change]:
        for place, (old, new) in enumerate(zip([self.today, *self.prices], self.prices, strict=False)):
            if new != old:
                lowest = self._lowest_before(place) if new < old and len(self.past) else None
                yield Change(place + 1, self.days[place], old, new, lowest)

    def _lowest_before(self, place: int) -> float:
        lengths = [
            (end - start).days for start, end in zip(self.days, self.days[1 : place + 1], strict=False)
        ]
        planned = np.repeat(self.prices[:place], lengths)[::-1]
        latest = np.fmin(self.past[:1], self.deal_price or self.today)
        return round(float(np.nanmin(np.concatenate([planned, latest, self.past[1:]])[:LOOK_BACK_DAYS])), 6)
