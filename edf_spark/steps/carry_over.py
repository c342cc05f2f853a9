"""What tonight's plan takes over from the published one, and what it hands on."""

from dataclasses import replace

import numpy as np

from edf_spark.demand.history import day_date, day_number
from edf_spark.demand.model import or_zero
from edf_spark.demand.stock import is_refilled
from edf_spark.pricing.periods import Periods
from edf_spark.pricing.timeline import NO_PRICE, allowed_changes
from edf_spark.records.key import CHAIN
from edf_spark.steps.fitted_item import FittedItem
from edf_spark.steps.overrides import dated
from edf_spark.steps.proposal import laid_out, still_to_make
from edf_spark.steps.slips import stock_slip
from edf_spark.steps.state import State

_DAYS_TO_APPLY = 14
_WAVERING = 0.02  # of a price that is read from sales


def update_stock(item: FittedItem, periods: Periods) -> None:
    """Bring its count up to today, see whether it is refilled, and start or go on with any target that has a date.

    `restocked` becomes True, False for one that was refilled and no longer is, or None without evidence.
    """
    product, settings, state, today = item.product, item.settings, item.state, periods.tomorrow - 1
    item.last_day = periods.last_day(settings.sell_by)
    must_last = settings.sell_by or settings.min_sell_through or settings.restocked is False
    if product.on_hand is None and must_last and item.facts.zone == CHAIN:
        product = replace(product, on_hand=product.stock)
    if product.on_hand is None:
        item.state = replace(state, stock=np.nan)
        return
    history = item.stock_history
    sold, since_target, delivered = map(
        or_zero, (history.sold_since_count, history.sold_since_target, item.facts.delivered_since_count)
    )
    sold, since_target = sold * item.kept_share, since_target * item.kept_share
    left = max(product.on_hand, 0.0) + delivered - sold
    on_hand = max(left, 0.0)
    seen = np.append(_days(state.refills_seen), [today] * bool(on_hand >= state.stock + 2))[-52:]

    item.restocked = settings.restocked is True or None
    if settings.restocked == "auto" and not (
        product.deliveries or settings.sell_by or settings.min_sell_through
    ):
        refills, sold_what_it_lacked = np.append(seen, _days(history.refill_days)), -left >= max(2, sold / 10)
        item.restocked = sold_what_it_lacked or is_refilled(refills, today, periods.count * periods.days)

    if not item.restocked:
        on_hand = _sound_stock(item, on_hand, today)
        state = item.state

    if state.sell_by != settings.sell_by or np.isnan(state.target_stock):
        set_on, since_target = settings.sell_by and day_date(today), 0.0
        state = replace(
            state, sell_by=settings.sell_by, target_set_on=set_on, target_stock=on_hand if set_on else np.nan
        )
    if (
        settings.sell_by
    ):  # what is here and what was sold add up to more than that day's stock by the deliveries since
        item.starting_stock = max(state.target_stock, on_hand + since_target)
    item.product = (
        replace(product, on_hand=None, deliveries=()) if item.restocked else replace(product, on_hand=on_hand)
    )
    item.state = replace(state, stock=on_hand, refills_seen=seen)


def _sound_stock(item: FittedItem, on_hand: float, today: int) -> float:
    """The count, unless it is so far from the last one that it holds the price."""
    if item.state.trusted_stock is not None and item.model and item.model.kind != "paper":
        day, last, due = item.state.trusted_stock.tolist()
        sold = max(or_zero(item.activity.daily_units), or_zero(item.activity.last_units)) * (today - day)
        is_clearing = bool(item.settings.sell_by or item.settings.min_sell_through)
        hold = stock_slip(on_hand, last, sold, last + due if is_clearing else np.inf)
        if hold and hold.key not in item.released:
            item.holds += (hold,)
            return max(last - sold, 0.0)
    due = sum(units for _, units in item.product.deliveries)
    item.state = replace(item.state, trusted_stock=np.array([today, on_hand, due]))
    return on_hand


def set_horizon(item: FittedItem, periods: Periods, is_reviewed: bool = False) -> None:
    """Its periods, and the changes that the prices published so far still allow in them."""
    settings, yesterday, item.lengths = item.settings, periods.tomorrow - 1, periods.lengths(item.last_day)
    timeline, overruled, count = item.state.timeline, item.overruled.timeline, len(item.lengths)
    changes = np.union1d(*(line.changes_before(periods.tomorrow) for line in (timeline, overruled)))
    if overruled.at(yesterday) not in (NO_PRICE, timeline.at(yesterday)):
        changes = np.append(changes, yesterday)  # the rollback was one too
    window, days_left = (
        settings.periods,
        day_number(settings.sell_by) - yesterday if settings.sell_by else None,
    )
    item.is_past_date = days_left is not None and days_left <= 0
    if item.state.target_set_on and not item.is_past_date:  # a clearance is one horizon from start to end
        window = max(window, count + int(periods.age(np.array(day_number(item.state.target_set_on) + 1))))
    left = still_to_make(item.state.proposal, float(timeline.at(yesterday)), periods.tomorrow)
    is_overdue = bool((left.days <= periods.tomorrow).any())
    allowed = allowed_changes(timeline, changes, item.today, periods, count, window, settings, is_overdue)
    is_applied_by_now = not (changes > yesterday - _DAYS_TO_APPLY).any()
    if is_reviewed and is_applied_by_now and abs(item.today / allowed.published_price - 1) > _WAVERING:
        # The shop changed it by hand, and going back would be a change that nobody decided.
        allowed = replace(allowed, published_price=item.today, last_plan=None)
    if item.state.is_held_back and allowed.last_plan is not None:  # what waits is the plan to keep to
        last_plan = laid_out(left, allowed.published_price, periods.first_days(count), allowed.wait)
        allowed = replace(allowed, last_plan=last_plan)
    item.allowed_changes, item.standing = allowed, allowed.published_price
    if item.is_past_date:
        item.allowed_changes = replace(item.allowed_changes, wait=count)
    elif days_left:
        item.share_due = min(item.lengths.sum() / days_left, 1.0)


def next_state(item: FittedItem, periods: Periods, prices: np.ndarray | None) -> State:
    """Without `prices`, the item has none from tomorrow on."""
    timeline, start = item.state.timeline, item.standing
    if prices is None and not len(timeline.days):
        return item.state
    if prices is None:
        start, prices = float(timeline.at(periods.tomorrow - 1)), np.array([NO_PRICE])
    days = periods.first_days(len(prices))
    timeline = timeline.continued(
        periods.tomorrow, start, *((days, prices) if NO_PRICE in prices else dated(item, days, prices))
    )
    return replace(item.state, given_days=timeline.days, given_prices=timeline.prices)


def _days(values: np.ndarray | None) -> np.ndarray:
    return np.array([]) if values is None else values
