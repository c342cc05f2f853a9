"""What tonight's plan takes over from the published one: its stock, its target and its past changes."""

import numpy as np

from edf_spark.demand.history import day_date, day_number
from edf_spark.demand.model import or_zero
from edf_spark.demand.stock import is_refilled
from edf_spark.planning.guard.slips import stock_slip
from edf_spark.planning.review.overrides import dated
from edf_spark.planning.review.proposal import laid_out, still_to_make
from edf_spark.planning.stages import PricingProblem
from edf_spark.pricing.periods import Periods
from edf_spark.pricing.result import Hold
from edf_spark.pricing.timeline import NO_PRICE, Timeline, allowed_changes
from edf_spark.records.copying import replace
from edf_spark.records.key import CHAIN

_DAYS_TO_APPLY = 14
_WAVERING = 0.02  # of a price that is read from sales


def with_stock(item: PricingProblem, periods: Periods) -> PricingProblem:
    """Its count as of today, whether it is refilled, and the start of any target that has a date."""
    product, settings, state, today = item.product, item.settings, item.state, periods.tomorrow - 1
    must_last = settings.sell_by or settings.min_sell_through or settings.restocked is False
    if product.on_hand is None and must_last and item.facts.zone == CHAIN:
        product = replace(product, on_hand=product.stock)
    if product.on_hand is None:
        return replace(item, state=replace(state, stock=np.nan))
    history = item.stock_history
    sold, since_target, delivered = map(
        or_zero, (history.sold_since_count, history.sold_since_target, item.facts.delivered_since_count)
    )
    sold, since_target = sold * item.kept_share, since_target * item.kept_share
    left = max(product.on_hand, 0.0) + delivered - sold
    on_hand = max(left, 0.0)
    seen = np.append(_days(state.refills_seen), [today] * bool(on_hand >= state.stock + 2))[-52:]

    restocked: bool | None = settings.restocked is True or None
    if settings.restocked == "auto" and not (
        product.deliveries or settings.sell_by or settings.min_sell_through
    ):
        refills, sold_what_it_lacked = np.append(seen, _days(history.refill_days)), -left >= max(2, sold / 10)
        restocked = sold_what_it_lacked or is_refilled(refills, today, periods.count * periods.days)

    holds = item.holds
    if not restocked and (slip := _stock_slip(item, on_hand, today)):
        holds, on_hand = (*holds, slip[0]), slip[1]
    elif not restocked:
        due = sum(units for _, units in product.deliveries)
        state = replace(state, trusted_stock=np.array([today, on_hand, due]))

    if state.sell_by != settings.sell_by or np.isnan(state.target_stock):
        set_on, since_target = settings.sell_by and day_date(today), 0.0
        state = replace(
            state, sell_by=settings.sell_by, target_set_on=set_on, target_stock=on_hand if set_on else np.nan
        )
    # What is here and what was sold add up to more than that day's stock by the deliveries since.
    starting_stock = max(state.target_stock, on_hand + since_target) if settings.sell_by else np.nan
    product = (
        replace(product, on_hand=None, deliveries=()) if restocked else replace(product, on_hand=on_hand)
    )
    state = replace(state, stock=on_hand, refills_seen=seen)
    return replace(
        item, product=product, state=state, holds=holds, restocked=restocked, starting_stock=starting_stock
    )


def _stock_slip(item: PricingProblem, on_hand: float, today: int) -> tuple[Hold, float] | None:
    """If the count is so far from the last one that it holds the price: that hold, and what the last one leaves."""
    if item.state.trusted_stock is None or item.model is None or not item.model.spec.safeguards:
        return None
    day, last, due = item.state.trusted_stock.tolist()
    sold = max(or_zero(item.activity.daily_units), or_zero(item.activity.last_units)) * (today - day)
    is_clearing = bool(item.settings.sell_by or item.settings.min_sell_through)
    hold = stock_slip(on_hand, last, sold, last + due if is_clearing else np.inf)
    return (hold, max(last - sold, 0.0)) if hold and hold.key not in item.released else None


def with_horizon(
    item: PricingProblem, periods: Periods, is_reviewed: bool = False, waits: bool = False
) -> PricingProblem:
    """Its periods, and the changes that the prices published so far still allow in them.

    A change that `waits` for its wave is not overdue.
    """
    settings, yesterday, lengths = item.settings, periods.tomorrow - 1, periods.lengths(item.last_day)
    timeline, overruled, count = item.state.timeline, item.overruled.timeline, len(lengths)
    changes = np.union1d(*(line.changes_before(periods.tomorrow) for line in (timeline, overruled)))
    if overruled.at(yesterday) not in (NO_PRICE, timeline.at(yesterday)):
        changes = np.append(changes, yesterday)  # the rollback was one too
    window = settings.periods
    days_left = day_number(settings.sell_by) - yesterday if settings.sell_by else None
    is_past_date = days_left is not None and days_left <= 0
    if item.state.target_set_on and not is_past_date:  # a clearance is one horizon from start to end
        window = max(window, count + int(periods.age(np.array(day_number(item.state.target_set_on) + 1))))
    left = still_to_make(item.state.proposal, float(timeline.at(yesterday)), periods.tomorrow)
    is_overdue = not waits and bool((left.days <= periods.tomorrow).any())
    allowed = allowed_changes(timeline, changes, item.today, periods, count, window, settings, is_overdue)
    is_applied_by_now = not (changes > yesterday - _DAYS_TO_APPLY).any()
    if is_reviewed and is_applied_by_now and abs(item.today / allowed.published_price - 1) > _WAVERING:
        # The shop changed it by hand, and going back would be a change that nobody decided.
        allowed = replace(allowed, published_price=item.today, last_plan=None)
    if item.state.is_held_back and allowed.last_plan is not None:  # what waits is the plan to keep to
        last_plan = laid_out(left, allowed.published_price, periods.first_days(count), allowed.wait)
        allowed = replace(allowed, last_plan=last_plan)
    return replace(
        item,
        lengths=lengths,
        allowed_changes=replace(allowed, wait=count) if is_past_date else allowed,
        starting_price=allowed.published_price,
        is_past_date=is_past_date,
        share_due=min(lengths.sum() / days_left, 1.0) if days_left and not is_past_date else 1.0,
    )


def next_timeline(item: PricingProblem, periods: Periods, prices: np.ndarray | None) -> Timeline:
    """Without `prices`, the item has none from tomorrow on."""
    timeline, start = item.state.timeline, item.starting_price
    if prices is None and not len(timeline.days):
        return timeline
    if prices is None:
        start, prices = float(timeline.at(periods.tomorrow - 1)), np.array([NO_PRICE])
    days = periods.first_days(len(prices))
    return timeline.continued(
        periods.tomorrow, start, *((days, prices) if NO_PRICE in prices else dated(item, days, prices))
    )


def _days(values: np.ndarray | None) -> np.ndarray:
    return np.array([]) if values is None else values
