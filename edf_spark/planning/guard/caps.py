"""The two caps, from run to run: `pricing.max_total_change` for a product, and `pricing.shop_max_mean_rise` for a zone.

The second ties all partitions together, and `planning/steering/` meets it. This file says what counts toward it.
"""

from math import isnan, log

import numpy as np

from edf_spark.catalog.context import RunContext
from edf_spark.catalog.state import State
from edf_spark.demand.model import or_zero
from edf_spark.planning.stages import ApprovedPrices, PricingProblem
from edf_spark.planning.waiting import while_waiting
from edf_spark.pricing import guard
from edf_spark.pricing.ladder import nearest_allowed, price_range
from edf_spark.pricing.periods import stretched
from edf_spark.pricing.timeline import NO_PRICE
from edf_spark.records.copying import replace

_NOTABLE_COST = 0.1  # a rise, in logs
_NO_PAST = guard.Ledger(*np.empty((3, 0)))


def past_of(item: PricingProblem, tomorrow: int) -> guard.Ledger:
    """Its ledger up to today, once `starting_price` is known."""
    state, cost = item.state, item.product.unit_cost
    if state.ledger is not None:
        ledger, last_cost = guard.Ledger(*state.ledger.reshape(-1, 3).T), item.last_cost
    else:  # it is new, or a release before the guard published its prices
        days, prices = state.timeline.days, state.timeline.prices
        moves = np.diff(np.log(np.where(prices == NO_PRICE, np.nan, prices)))
        ledger = guard.Ledger(days[1:], np.nan_to_num(moves), np.zeros(len(moves)))
        last_cost = item.activity.cost_when_priced
    ledger = ledger.between(tomorrow - guard.WINDOW_DAYS, tomorrow)
    if cost and last_cost > 0:
        ledger = ledger.plus(tomorrow - 1, 0.0, log(cost / last_cost))
    published = float(state.timeline.at(tomorrow - 1)) or state.usual_price
    charged = item.sound_price if item.has_wrong_price else item.starting_price or item.today
    return ledger.after_change_by_hand(log(charged / published)) if published > 0 and charged > 0 else ledger


def with_caps(item: PricingProblem, context: RunContext) -> PricingProblem:
    """Once its horizon and any decision are known. Its moves count from where a limit or an override puts it."""
    tomorrow, cap = context.periods.tomorrow, item.settings.max_total_change
    past, total_change = past_of(item, tomorrow), None
    if context.waves.go_back:
        past = past.taking_back(context.waves.rounds[-2].start, tomorrow)
    if cap is not None and not item.follows_override:
        start = start_of(item)
        low, high = guard.total_change_room(
            past, tomorrow, cap, inflation_of(item, context), _coming_costs(item)
        )
        total_change = (start * low, start * high)
    return replace(item, past=past, total_change=total_change)


def next_ledger(item: PricingProblem, prices: np.ndarray | None, context: RunContext) -> State:
    """Its state with the moves of the `prices` that are published, if any."""
    ledger = item.past if item.past is not None else past_of(item, context.periods.tomorrow)
    if prices is not None:
        days = context.periods.first_days(len(prices))
        ledger = ledger.plus(days, np.diff(_counted(item, prices, context), prepend=0.0), 0.0)
    share = revenue_share(item, context)
    return replace(item.state, ledger=np.array(ledger).T.ravel(), revenue_share=share)


def cost_to_pass_on(item: PricingProblem, tomorrow: int) -> float:
    """In logs."""
    return float(
        guard.explained_rises(item.past or _NO_PAST, tomorrow, np.append(0, _coming_costs(item)))[-1]
    )


def has_new_cost(item: PricingProblem, tomorrow: int) -> bool:
    return cost_to_pass_on(item, tomorrow) > _NOTABLE_COST


def start_of(item: PricingProblem) -> float:
    """The published price, or where a limit puts it."""
    return nearest_allowed(item, item.allowed_changes.published_price)


def free_prices(items: list[PricingProblem], periods: int, context: RunContext) -> np.ndarray:
    """Of a line, by period: a rise up to these passes on a cost, undoes a wave or ends a clearance's cut.

    It does not count. A cost that is still to come frees nothing until it has come.
    """
    start, tomorrow = max(_counts_from(item, context) for item in items), context.periods.tomorrow
    rises = [guard.explained_rises(item.past or _NO_PAST, tomorrow, _coming_costs(item)) for item in items]
    free = start * np.exp(np.min([stretched(own, periods) for own in rises], axis=0))
    return np.maximum(free, min(item.price_to_go_back_to(context.waves) for item in items))


def counted_changes(approved: ApprovedPrices, paths: np.ndarray, context: RunContext) -> np.ndarray:
    """[path, period] of what these prices would add to the ledger, as far as they would be published."""
    item, lot, periods = approved.item, approved.lot, context.periods
    if not approved.recommended.planned:
        return np.zeros((len(paths), periods.count))
    if context.settings.review.mode == "exceptions":  # a cut that waits makes no room for a rise
        paths = np.maximum(paths, np.minimum(approved.prices, item.allowed_changes.published_price))
    if lot and not lot.goes:  # nor does one that waits for its wave
        paths = np.array([while_waiting(item, path, lot.kept, context)[0] for path in paths])
    return stretched(_counted(item, paths, context), periods.count)


def going_back(approved: ApprovedPrices, context: RunContext) -> np.ndarray:
    """By period, the part of its planned rise that undoes a stopped wave. The cap always has room for that."""
    if not context.waves.go_back:
        return np.zeros(context.periods.count)
    path = np.minimum(approved.recommended.prices, approved.item.price_to_go_back_to(context.waves))
    return np.maximum(counted_changes(approved, path[None], context)[0], 0)


def since_each_week(item: PricingProblem, context: RunContext) -> tuple[np.ndarray, np.ndarray]:
    """As the guard's function of that name, and the changes of cost to come."""
    tomorrow = context.periods.tomorrow
    past = item.past if item.past is not None else past_of(item, tomorrow)
    costs = stretched(_coming_costs(item), context.periods.count)
    return guard.since_each_week(past, tomorrow, inflation_of(item, context)), costs


def rise_sums(approved: ApprovedPrices, context: RunContext) -> np.ndarray:
    """[with no new rise or as planned, week, period]: what an item adds to its zone's mean rise since each week.

    A last week repeats the rise from today, weighted by forecast revenue, which is how the summary states it.
    """
    item, planned = approved.item, counted_changes(approved, approved.recommended.prices[None], context)
    (moved, rise, cut), costs = since_each_week(item, context)
    totals = moved[:, None] + np.array([going_back(approved, context)[None], planned])
    rises = guard.unexplained(totals, rise[:, None], cut[:, None], costs)
    return np.concatenate([revenue_share(item, context) * rises, item.daily_revenue * rises[:, :1]], axis=1)


def highest_rises(sums: np.ndarray, daily_revenue: float, context: RunContext) -> list[float]:
    """From a zone's `rise_sums`: with no new rise, and as planned. The last week's weights move every night."""
    rises = (
        sums.reshape(2, guard.WEEKS + 1, -1) / np.append(np.ones(guard.WEEKS), daily_revenue or 1)[:, None]
    )
    return rises[:, : guard.WEEKS + (not context.is_within_period)].max(axis=(1, 2)).round(9).tolist()


def _counts_from(item: PricingProblem, context: RunContext) -> float:
    """A clearance's cuts do not count, and so neither does taking them back."""
    timeline, tomorrow = item.state.timeline, context.periods.tomorrow
    if not (item.is_clearing and timeline.at(tomorrow - 1) == item.starting_price):
        return start_of(item)
    since = timeline.days[(timeline.days > tomorrow - guard.WINDOW_DAYS) & (timeline.days < tomorrow)]
    return max(start_of(item), float(timeline.at(np.append(since, tomorrow - guard.WINDOW_DAYS)).max()))


def _counted(item: PricingProblem, prices: np.ndarray, context: RunContext) -> np.ndarray:
    """The changes from its published price, less those of a limit, an override or a clearance."""
    if item.follows_override:
        return np.zeros(prices.shape)
    limits, scale = price_range(item, lambda rule: rule.is_limit), item.price_context.scale
    # As it is while it waits.
    is_outside = (prices * scale < limits.low - 1e-6) | (prices * scale > limits.high + 1e-6)
    changes = np.where(is_outside, 0.0, np.log(prices / _counts_from(item, context)))
    return np.maximum(changes, 0) if item.is_clearing else changes


def _coming_costs(item: PricingProblem) -> np.ndarray:
    cost = item.product.unit_cost
    return np.log(item.product.costs(item.lengths) / cost) if cost else np.zeros(len(item.lengths))


def inflation_of(item: PricingProblem, context: RunContext) -> float:
    stated = context.settings.model.inflation
    return (
        stated if stated is not None else max(or_zero(item.model.prices.inflation), 0) if item.model else 0.0
    )


def revenue_share(item: PricingProblem, context: RunContext) -> float:
    """As it was before its moves, which would otherwise shrink the weight of each rise and so make room for more."""
    stored, has_moved = item.state.revenue_share, item.past is not None and item.past.moves.any()
    if has_moved and not isnan(stored):
        return stored
    whole = context.survey.revenue.get(item.facts.zone)
    return max(or_zero(item.activity.daily_revenue), 0) / whole if whole else 0.0
