"""An item's track record: for each period, what was drawn, published and forecast, and what then happened."""

from dataclasses import dataclass, fields, replace

import numpy as np

from edf_spark.demand.cleaning.nudges import charged
from edf_spark.demand.history import History, carry_forward
from edf_spark.pricing.guard import WINDOW_DAYS

_LOT_DAYS = 730  # by then the prices that it drew are most of the history


@dataclass(frozen=True)
class TrackRecord:
    """Each field is by period. Prices and units are NaN where they are not known."""

    start: np.ndarray
    days: np.ndarray
    # As they stood on the day before `drawn_on`, which is the first day of its wave, or else its own.
    drawn_on: np.ndarray
    lot: np.ndarray  # the random part of what history expects prices to do to log units; its mean is 0
    spread: np.ndarray  # the mean square of `lot` over all draws, over that of this one
    base_price: np.ndarray
    base_units: np.ndarray  # forecast at that price
    kept_price: np.ndarray  # if it waits for its wave
    # As they stood on the day before `start`.
    price: np.ndarray
    last_price: np.ndarray  # published for the period before
    old_price: np.ndarray  # had no plan ever moved it
    forecast: np.ndarray
    factor: np.ndarray  # on history's response, in that forecast
    paid_share: np.ndarray
    net_share: np.ndarray  # profit is revenue times this, less units times `unit_cost`
    unit_cost: np.ndarray
    # Once it has ended.
    units: np.ndarray
    revenue: np.ndarray
    charged_price: np.ndarray  # the geometric mean over its days
    was_charged: np.ndarray  # 1 if `price` was seen on any of them, 0 if only others were

    @staticmethod
    def of(stored: np.ndarray | None) -> "TrackRecord":
        return TrackRecord(*np.reshape([] if stored is None else stored, (-1, len(fields(TrackRecord)))).T)

    @staticmethod
    def joined(*parts: "TrackRecord") -> "TrackRecord":
        return TrackRecord.of(np.concatenate([part.stored for part in parts]))

    @property
    def stored(self) -> np.ndarray:
        return np.array(list(vars(self).values()), dtype=float).T.ravel()

    def where(self, kept: np.ndarray) -> "TrackRecord":
        return TrackRecord(*(values[kept] for values in vars(self).values()))

    def before(self, tomorrow: int) -> "TrackRecord":
        """The periods that have begun, as far back as they are of use."""
        age = tomorrow - self.start
        return self.where((age > 0) & (age <= np.where(self.lot != 0, _LOT_DAYS, WINDOW_DAYS)))

    def with_sales(self, history: History, first_day: int, end: int) -> "TrackRecord":
        """Periods from `first_day` to before `end` are counted anew, so that corrections reach them."""
        found = np.array([self.units, self.revenue, self.charged_price, self.was_charged])
        shelf = np.log(np.where(np.isnan(history.listed_price), history.typical_price, history.listed_price))
        for row in np.flatnonzero((self.start >= first_day) & (self.start + self.days <= end)):
            own = slice(*np.searchsorted(history.day, [self.start[row], self.start[row] + self.days[row]]))
            seen, matches = (days[own] for days in charged(history, np.array(self.price[row])))
            # Prices change as a period starts, so a day with no sale has the next price seen within it.
            known = carry_forward(carry_forward(shelf[own][::-1])[::-1])
            # One that sold nothing is taken to follow the feed if it did so before.
            follows = row and found[3, row - 1] == 1
            unseen = self.price[row] if follows else found[2, row - 1] if row else self.base_price[row]
            found[:, row] = (
                history.units[own].sum(),
                np.nansum(history.units[own] * history.retail_price[own]),
                np.exp(known.mean()) if seen.any() else unseen,
                matches.any() if seen.any() else np.nan,
            )
        return replace(self, units=found[0], revenue=found[1], charged_price=found[2], was_charged=found[3])

    @property
    def missed_price(self) -> float:
        """That of its last change, if every price that was seen since is another; else NaN."""
        ended = self.where(~np.isnan(self.units))
        changes = np.flatnonzero(ended.price != ended.last_price)
        since = ended.was_charged[changes[-1] :] if len(changes) else np.zeros(0)
        return float(ended.price[-1]) if (since == 0).any() and not (since == 1).any() else np.nan


def effects(changes: np.ndarray, slopes: np.ndarray, weight: np.ndarray, period: np.ndarray) -> np.ndarray:
    """What log `changes` of price do to log units, within one group. Each row is an item in a `period`, from 0.

    `slopes` has each row's own elasticity and cross coefficient.
    """
    moved, whole = (np.bincount(period, values)[period] for values in (weight * changes, weight))
    return slopes[:, 0] * changes + slopes[:, 1] * (moved - weight * changes) / np.maximum(whole, 1e-300)
