"""Tell the regular price from deals, by the path of the price alone.

A short cut comes with advertising, display and stockpiling, so it says little of what a lasting price would do.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, minimum_filter1d

from edf_spark.demand.history import MOSTLY, carry_forward, fill_gaps, runs_of
from edf_spark.demand.scales import FORTNIGHT, MONTH, QUARTER, RECENT_DAYS, WAVER

DEEP_CUT = 0.16  # in logs: deals are usually as deep
_LEAST_CUT = 0.05
_FRESH_DAYS = FORTNIGHT + 2  # two weeks of advertising, and the days that it takes to change labels
_ALIKE_DEPTHS = 0.3  # in logs of the depth


@dataclass(frozen=True)
class PricePath:
    """`regular` is the price apart from promotions and from cuts that were over within a `MONTH`."""

    price: np.ndarray
    regular: np.ndarray
    # One regular price is cut every few weeks with no flag. Those cuts are all that such a history can show, so they
    # are fitted as plain prices. They may still have been advertised, so they test no lasting price.
    rests_on_cuts: bool = False

    @property
    def lasting(self) -> np.ndarray:
        """What is fitted as a plain price."""
        return self.price if self.rests_on_cuts else self.regular

    @property
    def passing(self) -> np.ndarray:
        """The log of the price over that."""
        return np.log(self.price / self.lasting)

    @property
    def taken_back(self) -> np.ndarray:
        """The log depth of the lasting cuts that were undone within `RECENT_DAYS`, unless those are its routine."""
        depth = _dips(np.log(self.regular), RECENT_DAYS)
        return -depth * (np.mean(depth > 0) < 1 - MOSTLY)

    @property
    def advertised(self) -> np.ndarray:
        """The deals that were short enough for that, also within a longer cut."""
        is_brief = _dips(np.log(np.append(self.price, self.regular[-1])), _FRESH_DAYS)[:-1] > 0
        return self.on_deal & is_brief & (not self.rests_on_cuts)

    @property
    def on_deal(self) -> np.ndarray:
        return self.price < self.regular * np.exp(-_LEAST_CUT)

    @staticmethod
    def without_deals(price: np.ndarray) -> "PricePath":
        return PricePath(price, price)


def find_deals(
    price: np.ndarray,
    promoted: np.ndarray,
    is_regular_today: bool = False,
    is_featured: bool = False,
    is_clearing: bool = False,
) -> PricePath:
    """`price` has no gaps. A `promoted` day's price is not the regular one.

    A product that `is_featured` has a flag that is always on, and cannot mark its deals: a fresh cut is taken for one.
    For one that `is_clearing` and never had a deal, a fresh cut is a markdown.
    """
    unpromoted = np.log(fill_gaps(np.where(promoted, np.nan, price)))
    is_cut = _dips(unpromoted) > 0
    if not (is_regular_today or (is_clearing and not is_cut.any())):
        is_cut[_running_deal(unpromoted, is_cut, is_featured) :] = True
    regular = fill_gaps(np.where(is_cut | promoted, np.nan, price))
    # A price that stands for less than a week is no regular one.
    path = PricePath(price, median_filter(_back_to_usual(price, regular), FORTNIGHT - 1, mode="nearest"))
    is_usual = np.mean(np.abs(np.log(path.regular / np.median(path.regular))) < WAVER / 2) >= MOSTLY
    is_often_cut = path.on_deal.mean() >= 1 - MOSTLY and not promoted.any()
    return replace(path, rests_on_cuts=bool(is_usual and is_often_cut))


def _back_to_usual(price: np.ndarray, regular: np.ndarray) -> np.ndarray:
    """The way back from a dear week or two is no cut: today's price is regular if it has been the commoner one."""
    as_today, as_regular = (
        np.abs(np.log(price[-QUARTER:] / each[-1])) < _LEAST_CUT for each in (price, regular)
    )
    starts, ends = runs_of(as_regular)
    if not len(starts) or as_regular[-1] or ends[-1] - starts[-1] > _FRESH_DAYS:
        return regular
    since = len(price) - len(as_today) + ends[-1]
    is_commoner = as_today.sum() > max(as_regular.sum(), len(as_today) / 3)
    return np.append(regular[:since], price[since:]) if is_commoner else regular


def _dips(log_price: np.ndarray, days: int = MONTH) -> np.ndarray:
    """The depth of each dip that is over within so many days: what a morphological closing fills.

    A history that opens on a low price may open in the middle of a dip, so its start is mirrored.
    """
    size = days + 1
    mirrored = np.resize(np.append(log_price, log_price[::-1]), size)[::-1]
    padded = np.concatenate([mirrored, log_price, np.full(size, log_price[-1])])
    depth = minimum_filter1d(maximum_filter1d(padded, size), size)[size:-size] - log_price
    return np.where(depth > _LEAST_CUT, depth, 0.0)


def _running_deal(log_price: np.ndarray, deal: np.ndarray, is_featured: bool) -> int:
    """The first day of a cut that has not ended yet, if most such cuts did end; else the history's length.

    A past cut of depth d votes with weight exp(-(log(d / depth) / 0.3)^2 / 2), where `depth` is that of today's.
    It is a deal if past deals that stood as long, with a hunch of half a vote, outweigh the cuts that lasted.
    """
    days = len(log_price)
    kept = carry_forward(np.where(deal, np.nan, log_price))
    recent = kept[-MONTH - 1 :]
    above = np.flatnonzero(recent - log_price[-1] > _LEAST_CUT)
    if not len(above):
        return days
    start, depth = days - len(recent) + above[-1] + 1, recent[above[-1]] - log_price[-1]
    is_fresh = days - start <= _FRESH_DAYS
    if is_featured and is_fresh:
        return start

    def alike(depths: np.ndarray) -> np.ndarray:
        return np.exp(-((np.log(np.maximum(depths, 1e-9) / depth) / _ALIKE_DEPTHS) ** 2) / 2)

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
    hunch = 0.5 if depth >= DEEP_CUT and is_fresh else -0.5
    is_deal = hunch + np.nansum(votes * alike(dips)) > alike(lasting[lasting > _LEAST_CUT]).sum()
    return start if is_deal else days
