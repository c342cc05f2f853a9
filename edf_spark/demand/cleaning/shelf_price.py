"""The price a shopper faced each day, as free of the effects of demand as the log allows.

Where several prices are on offer at once (bulk tiers, trade customers), the average price paid falls
whenever a big or favoured order arrives. That looks like a large elasticity and is none.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from edf_spark.demand.cleaning.mix import PriceMix, price_mix
from edf_spark.demand.cleaning.offered import offered_price
from edf_spark.demand.cleaning.stores import chain_price
from edf_spark.demand.history import MOSTLY, History, carry_forward, fill_gaps, runs_of
from edf_spark.demand.scales import SAME_PRICE

PriceSource = Literal["listed", "paid", "standing", "stores"]


@dataclass(frozen=True)
class ShelfPrice:
    price: np.ndarray
    source: PriceSource
    mix: PriceMix | None
    today: float
    share: float = np.nan  # of the trade, in the stores that charge `today`


def shelf_price(history: History) -> ShelfPrice:
    """The listed price where it covers most sales; else the price paid, unless demand itself moves that."""
    if chain := chain_price(history):
        source: PriceSource = "standing" if chain.mix else "listed" if chain.is_listed else "stores"
        return ShelfPrice(chain.price, source, chain.mix, chain.today, chain.share)
    sold = history.units > 0
    listed = ~np.isnan(history.listed_price)
    if listed[-1] and 2 * np.count_nonzero(listed & sold) >= np.count_nonzero(sold):
        return ShelfPrice(history.listed_price, "listed", None, float(history.listed_price[-1]))

    mix = price_mix(history)
    if mix:
        paid, today = price_on_offer(history), None
    else:
        paid, today = paid_price(history), fill_gaps(history.typical_price)[-1]
    price = np.where(listed, history.listed_price, paid)
    today = price[-1] if listed[-1] or today is None else today
    return ShelfPrice(price, "standing" if mix else "paid", mix, float(today))


def later_prices(history: History, origin: int) -> np.ndarray:
    """After that day, the kind of price that a fit of the days until then was given."""
    known, then = history.day <= origin, history.between(history.day[0], origin)
    if (before := chain_price(then)) and (now := chain_price(history)):
        return now.price[~known] * np.median(before.price / now.price[known])
    paid = paid_price(history)
    if price_mix(then):  # a longer history can take another of the same prices for the offer
        paid = price_on_offer(history)
        paid *= price_on_offer(then)[-1] / paid[known][-1]
    return fill_gaps(np.where(np.isnan(history.listed_price), paid, history.listed_price))[~known]


def paid_price(history: History) -> np.ndarray:
    """The mean over lines, which a large order moves no more than a small one.

    It is stated at the level of the commonest price, which is what a plan or a scenario sets.
    """
    return carry_forward(history.line_price) * np.nanmedian(history.typical_price / history.line_price)


def price_on_offer(history: History) -> np.ndarray:
    """The price on offer, from what `daily_sales` keeps of each day's lines: the commonest price and the two ends."""
    sold = np.flatnonzero(history.units > 0)
    typical, low, high = (
        price[sold] for price in (history.typical_price, history.low_price, history.high_price)
    )
    others = np.array([low < typical, high > typical])
    lines = np.concatenate([history.typical_lines[sold], *others])  # an end had at least one line
    day, price = np.tile(sold, 3)[lines > 0], np.concatenate([typical, low, high])[lines > 0]
    return offered_price(day, price, lines[lines > 0], len(history))


def unpriced_days(history: History, shelf: ShelfPrice) -> np.ndarray:
    """Days around a price change that only sales revealed, when the product often sells nothing.

    Nobody knows which price the empty days between two sales had. Leaving out only those would keep the
    sales and lose the zeros, so the sale on either side goes too.
    """
    unknown = np.zeros(len(history), dtype=bool)
    sold = np.flatnonzero(history.units > 0)
    if shelf.source == "listed" or len(sold) > MOSTLY * (sold[-1] - sold[0] + 1):
        return unknown
    changed = np.abs(np.diff(np.log(shelf.price[sold]))) > 2 * SAME_PRICE
    for start, end in zip(*runs_of(changed), strict=True):
        unknown[sold[start] : sold[end] + 1] = True
    unknown &= np.isnan(history.listed_price)
    # A price that differs at nearly every sale leaves nothing to fit; the last price paid stands in.
    return unknown if unknown[sold].mean() <= 0.5 else np.zeros_like(unknown)
