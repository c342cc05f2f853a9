"""What a run stores of each item, for the next run to go on from."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from edf_spark.pricing.price_tests.track_record import TrackRecord
from edf_spark.pricing.steering import Steering
from edf_spark.pricing.timeline import Timeline, timeline_of
from edf_spark.records.schema import column

STATE = "state_"  # starts the names of the published state's columns beside an item's others
OVERRULED = "overruled_"  # the same for a later run that was rolled back


@dataclass(frozen=True)
class Enrolment:
    """An item's place in the latest test. Only one that was there at the start has a frozen forecast."""

    test_id: str | None = column("The latest test that it was in.", None)
    arm: str | None = column("`control` or `treated`.", None)
    cluster: str | None = column(
        "What was drawn with it: its zone and substitute group, or the first of those linked.", None
    )
    frozen_units: np.ndarray | None = column(
        "Units forecast before the test, for each of its first 52 weeks.", None
    )
    frozen_price: float = column("What shoppers paid of the price that they were forecast at.", np.nan)
    claimed_units: float = column("Units under the test's first plans, over those at that price.", np.nan)
    claimed_revenue: float = column("The same for revenue.", np.nan)


@dataclass(frozen=True)
class Outcome:
    test_weeks: np.ndarray | None = column(
        "In fours, by week of the latest test: units, revenue, and whether a price was seen, and the published one.",
        None,
    )


@dataclass(frozen=True)
class Held:
    hold: str | None = column("The `proposal` under which the guard holds it, or held it.", None)
    hold_keys: tuple[str, ...] | None = column("What accepting that releases.", None)
    released_until: date | None = column("The last day of that release.", None)


@dataclass(frozen=True)
class State:
    given_days: np.ndarray | None = column("Days since 1970 from which each of `given_prices` holds.", None)
    given_prices: np.ndarray | None = column(
        "The prices published so far, then the planned ones; 0 for none.", None
    )
    sell_by: date | None = column("The date of its target.", None)
    target_set_on: date | None = column("The last day of history when that date was set.", None)
    target_stock: float = column("Its stock on that day.", np.nan)
    stock: float = column("Its stock in this run.", np.nan)
    refills_seen: np.ndarray | None = column("Days since 1970 on which its stock rose between runs.", None)
    nudges: np.ndarray | None = column(
        "In fours: a period's first day, planned price, price drawn, and the other.", None
    )
    enrolment: Enrolment = column("Its place in a test.", Enrolment())
    usual_price: float = column(
        "The price that it last had with `usual_cost`, for `pricing.fallback`.", np.nan
    )
    usual_cost: float = column("Its cost then.", np.nan)
    proposed_days: np.ndarray | None = column("Days since 1970 on which its plan changes the price.", None)
    proposed_prices: np.ndarray | None = column("The prices of those changes.", None)
    is_held_back: bool | None = column("Whether review keeps some of them out of `given_prices`.", None)
    earlier_price: float = column("The price that comes back when its override ends.", np.nan)
    first_price: float = column("Its regular price when it was first planned.", np.nan)
    guessed_cost: float = column("The cost that a margin gave it, where it has none.", np.nan)
    trusted_inputs: np.ndarray | None = column(
        "Its last sound price, cost, limits, fees, rates and size, in the order of `planning/guard/slips.py`.",
        None,
    )
    trusted_stock: np.ndarray | None = column(
        "The day, since 1970, of its last sound stock, that stock, and what was due then.", None
    )
    held: Held = column("What the guard holds.", Held())
    ledger: np.ndarray | None = column(
        "In threes, for the caps: a day since 1970, and the log changes of its price by plans and of its cost.",
        None,
    )
    revenue_share: float = column("Its weight in its zone's mean rise.", np.nan)
    steering: Steering = column("Its part in the shop's goals.", Steering())
    track_record: np.ndarray | None = column(
        "By period: what was drawn, published, forecast and sold, as in `pricing/price_tests/track_record.py`.",
        None,
    )
    drawn_with: str | None = column("The cluster whose lot it shares in waves.", None)
    baseline_price: float | None = column("The price that its goals for units and revenue count from.", None)
    baseline_day: date | None = column("The day on which it had that price.", None)
    key_item: str | None = column("Its `eligibility.key_item_source`.", None)

    @property
    def record(self) -> TrackRecord:
        return TrackRecord.of(self.track_record)

    @property
    def proposal(self) -> Timeline:
        return timeline_of(self.proposed_days, self.proposed_prices)

    @property
    def timeline(self) -> Timeline:
        return timeline_of(self.given_days, self.given_prices)

    @property
    def nudge_rows(self) -> np.ndarray:
        """As `History` holds them."""
        return np.empty((0, 4)) if self.nudges is None else self.nudges.reshape(-1, 4)
