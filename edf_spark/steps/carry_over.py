"""What tonight's plan takes over from the published one, and what it hands on."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from edf_spark.demand.history import day_date, day_number
from edf_spark.demand.stock import is_refilled
from edf_spark.pricing.item import Terms
from edf_spark.pricing.periods import Periods
from edf_spark.pricing.product import Product
from edf_spark.pricing.timeline import NEVER_PRICED, NO_PRICE, Timeline, allowed_changes
from edf_spark.records.convert import from_record, is_null
from edf_spark.records.schema import column
from edf_spark.settings.pricing import PricingSettings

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


@dataclass(frozen=True)
class Stock:
    """`product` has the stock that limits the plan. `whole` is what a target with a date is a share of."""

    product: Product
    state: State
    restocked: bool | None
    whole: float = np.nan


def timeline_of(record: Mapping[str, Any], prefix: str = STATE) -> Timeline:
    days, prices = record.get(f"{prefix}given_days"), record.get(f"{prefix}given_prices")
    return NEVER_PRICED if is_null(days) else Timeline(np.asarray(days, float), np.asarray(prices, float))


def nudges_of(record: Mapping[str, Any]) -> np.ndarray | None:
    """As `History` holds them."""
    return (
        None
        if is_null(found := record.get(f"{STATE}nudges"))
        else np.reshape(np.asarray(found, float), (-1, 4))
    )


def published_price_on(record: Mapping[str, Any], day: int) -> float:
    return float(timeline_of(record).at(day))


def stock_of(record: Mapping[str, Any], product: Product, rules: PricingSettings, periods: Periods) -> Stock:
    """`restocked` is True, False for one that was refilled and no longer is, or None without evidence."""
    state, today = from_record(State, record, STATE), periods.tomorrow - 1
    if product.on_hand is None:
        return Stock(product, replace(state, stock=np.nan), None)
    sold, since_target, delivered = (
        0.0 if is_null(record[name]) else record[name]
        for name in ("sold_since_count", "sold_since_target", "delivered_since_count")
    )
    left = max(product.on_hand, 0.0) + delivered - sold
    on_hand = max(left, 0.0)
    seen = np.append(_days(state.refills_seen), [today] * bool(on_hand >= state.stock + 2))[-52:]

    restocked: bool | None = rules.restocked is True or None
    if rules.restocked == "auto" and not (product.deliveries or rules.sell_by or rules.min_sell_through):
        refills = np.append(seen, _days(record["refill_days"]))
        sold_what_it_lacked = -left >= max(2, sold / 10)
        restocked = sold_what_it_lacked or is_refilled(refills, today, periods.count * periods.days)

    if state.sell_by != rules.sell_by or is_null(state.target_stock):
        set_on = rules.sell_by and day_date(today)
        state = replace(
            state, sell_by=rules.sell_by, target_set_on=set_on, target_stock=on_hand if set_on else np.nan
        )
        since_target = 0.0
    # What is here and what was sold add up to more than the stock of that day by the deliveries since.
    whole = max(state.target_stock, on_hand + since_target) if rules.sell_by else np.nan
    product = (
        replace(product, on_hand=None, deliveries=()) if restocked else replace(product, on_hand=on_hand)
    )
    return Stock(product, replace(state, stock=on_hand, refills_seen=seen), restocked, whole)


def last_planned_day(rules: PricingSettings, periods: Periods) -> int | None:
    """A `sell_by` that is still to come."""
    day = day_number(rules.sell_by) if rules.sell_by else None
    return day if day is not None and day >= periods.tomorrow else None


def terms_of(
    record: Mapping[str, Any],
    stock: Stock,
    charged: float,
    lengths: np.ndarray,
    rules: PricingSettings,
    periods: Periods,
) -> Terms:
    timeline, overruled = timeline_of(record), timeline_of(record, OVERRULED)
    changes = np.union1d(*(line.changes_before(periods.tomorrow) for line in (timeline, overruled)))
    if overruled.at(periods.tomorrow - 1) not in (NO_PRICE, timeline.at(periods.tomorrow - 1)):
        changes = np.append(changes, periods.tomorrow - 1)  # the rollback was one too
    window, is_over = rules.periods, rules.sell_by is not None and last_planned_day(rules, periods) is None
    if stock.state.target_set_on and not is_over:  # a clearance is one horizon from start to end
        window = max(
            window, len(lengths) + int(periods.age(np.array(day_number(stock.state.target_set_on) + 1)))
        )
    free = allowed_changes(timeline, changes, charged, periods, len(lengths), window, rules)
    if is_over:
        return Terms(lengths, replace(free, wait=len(lengths)), stock.whole, is_over=True)
    if rules.sell_by is None:
        return Terms(lengths, free)
    days_left = day_number(rules.sell_by) - periods.tomorrow + 1
    return Terms(lengths, free, whole_stock=stock.whole, share_due=min(lengths.sum() / days_left, 1.0))


def next_state(
    record: Mapping[str, Any],
    stock: Stock,
    periods: Periods,
    published_price: float,
    prices: np.ndarray | None,
) -> State:
    """Without `prices`, the item has none from tomorrow on."""
    timeline = timeline_of(record)
    if prices is None and not len(timeline.days):
        return stock.state
    if prices is None:
        published_price, prices = float(timeline.at(periods.tomorrow - 1)), np.array([NO_PRICE])
    timeline = timeline.continued(periods.tomorrow, published_price, periods.first_days(len(prices)), prices)
    return replace(stock.state, given_days=timeline.days, given_prices=timeline.prices)


def _days(values: Any) -> np.ndarray:
    return np.array([] if is_null(values) else values, dtype=float)
