"""Tell the regular price from deals, by the path of the price alone.

A short cut comes with advertising, display and stockpiling, so it says little of what a lasting price would do.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, minimum_filter1d

from edf_spark.demand.history import carry_forward, fill_gaps, runs_of

LONGEST_DEAL_DAYS = 28
_ADVERTISED_DAYS = 16
_LONGEST_MARKDOWN_DAYS = 63
_LEAST_CUT = 0.05  # in logs; an average price paid wavers by less
_WAVER_DAYS = 13  # a price that stands for less than half of this is no regular one
_USUAL_DEAL_CUT = 0.17  # without a precedent, a cut this deep is taken for a deal while it is fresh
_ALIKE_DEPTHS = 0.3  # in logs of the depth
_USUALLY_CUT = 0.25  # of the days
_MOSTLY = 0.75


@dataclass(frozen=True)
class PricePath:
    """A price in layers, by how soon each cut was over.

    `regular` is the price apart from promotions and from cuts of up to `LONGEST_DEAL_DAYS`. For the fit,

        log price = log lasting + taken_back + passing

    `passing` is over within about two weeks, as advertising is; `deal` marks its cuts that have no promotion flag.
    `taken_back` is over within two months, and often answered slow sales.
    """

    price: np.ndarray
    regular: np.ndarray
    deal: np.ndarray
    passing: np.ndarray
    taken_back: np.ndarray
    rests_on_cuts: bool = False

    @property
    def lasting(self) -> np.ndarray:
        return self.price * np.exp(-self.passing - self.taken_back)

    @property
    def without_passing(self) -> np.ndarray:
        return self.price * np.exp(-self.passing)

    @property
    def on_deal(self) -> np.ndarray:
        return self.price < self.regular * np.exp(-_LEAST_CUT)

    def unless_usual(self, promoted: np.ndarray) -> "PricePath":
        """Where one regular price is cut every few weeks with no flag, those cuts are read as plain prices.

        They are all that such a history can show. They may still have been advertised, so they test no lasting price.
        """
        is_usual = np.mean(np.abs(np.log(self.regular / np.median(self.regular))) < 0.01) >= _MOSTLY
        if not is_usual or self.on_deal.mean() < _USUALLY_CUT or promoted.any():
            return self
        return replace(PricePath.without_deals(self.price), regular=self.regular, rests_on_cuts=True)

    @staticmethod
    def without_deals(price: np.ndarray) -> "PricePath":
        return PricePath(price, price, np.zeros(len(price), dtype=bool), 0 * price, 0 * price)


def find_deals(
    price: np.ndarray,
    promoted: np.ndarray,
    is_regular_today: bool = False,
    is_featured: bool = False,
    is_clearing: bool = False,
) -> PricePath:
    """`price` has no gaps. A `promoted` day's price is never the regular one.

    A product that `is_featured` has a flag that is always on, and cannot mark its deals: a fresh cut is taken for one.
    For one that `is_clearing` and never had a deal, a fresh cut is a markdown.
    """
    unpromoted = np.log(fill_gaps(np.where(promoted, np.nan, price)))
    short, brief = (_dips(unpromoted, days) > 0 for days in (LONGEST_DEAL_DAYS, _ADVERTISED_DAYS))
    is_regular_today |= is_clearing and not short.any()
    running = len(price) if is_regular_today else _running_deal(unpromoted, short, is_featured)
    short[running:] = True
    brief[running:] |= len(price) - running <= _ADVERTISED_DAYS

    regular, base = (
        median_filter(fill_gaps(np.where(cut | promoted, np.nan, price)), _WAVER_DAYS, mode="nearest")
        for cut in (short, brief)
    )
    passing = np.log(price / base)
    # A deal that is still running counts as taken back tomorrow.
    taken_back = -_dips(np.log(np.append(base, regular[-1])), _LONGEST_MARKDOWN_DAYS)[:-1]
    return PricePath(price, regular, (passing < -_LEAST_CUT) & ~promoted, passing, taken_back)


def _dips(log_price: np.ndarray, longest: int) -> np.ndarray:
    """The depth of each dip that is over within `longest` days: what a morphological closing fills.

    A history that opens on a low price may open in the middle of a dip, so its start is mirrored.
    """
    size = longest + 1
    padded = np.concatenate(
        [
            np.resize(np.append(log_price, log_price[::-1]), size)[::-1],
            log_price,
            np.full(size, log_price[-1]),
        ]
    )
    filled = minimum_filter1d(maximum_filter1d(padded, size), size)
    depth = filled[size:-size] - log_price
    return np.where(depth > _LEAST_CUT, depth, 0.0)


def _running_deal(log_price: np.ndarray, deal: np.ndarray, is_featured: bool) -> int:
    """The first day of a cut that has not ended yet, if most such cuts did end; else the history's length.

    A past cut of depth d votes with weight exp(-(log(d / depth) / 0.3)^2 / 2), where `depth` is that of today's.
    It is a deal if past deals that stood as long, with a hunch of half a vote, outweigh the cuts that lasted.
    """
    days = len(log_price)
    kept = carry_forward(np.where(deal, np.nan, log_price))
    # The way back from a dear week or two is no cut.
    recent = kept[-LONGEST_DEAL_DAYS - 1 :] - _dips(-kept, _ADVERTISED_DAYS)[-LONGEST_DEAL_DAYS - 1 :]
    above = np.flatnonzero(recent - log_price[-1] > _LEAST_CUT)
    if not len(above):
        return days
    start, depth = days - len(recent) + above[-1] + 1, recent[above[-1]] - log_price[-1]

    if is_featured and days - start <= _ADVERTISED_DAYS:
        return start

    def alike(depths: np.ndarray) -> np.ndarray:
        return np.exp(-((np.log(np.maximum(depths, 1e-9) / depth) / _ALIKE_DEPTHS) ** 2) / 2)

    # Past cuts vote, each by how alike it is in depth: deals that stood as long against cuts that lasted.
    starts, ends = runs_of(deal)
    dips = np.array([kept[a] - log_price[a:b].min() for a, b in zip(starts, ends, strict=True)])
    went_back = (
        np.abs(log_price[np.maximum(starts - 1, 0)] - log_price[np.minimum(ends, days - 1)]) < _LEAST_CUT
    )
    # A price that wanders every few weeks has dips too, but seldom goes back to where it was.
    votes = np.where(went_back | (2 * went_back.sum() > len(went_back)), 1, -1) * (
        ends - starts >= days - start
    )
    lasting = -np.diff(kept[:start])
    hunch = 0.5 if depth >= _USUAL_DEAL_CUT and days - start <= _ADVERTISED_DAYS else -0.5
    is_deal = hunch + np.nansum(votes * alike(dips)) > alike(lasting[lasting > _LEAST_CUT]).sum()
    return start if is_deal else days
