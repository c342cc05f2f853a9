"""Add tonight's periods to each item's track record."""

from collections import defaultdict

import numpy as np

from edf_spark.catalog.context import RunContext
from edf_spark.demand.group_price import weight_of
from edf_spark.planning.stages import PricingProblem, PublishedPrices
from edf_spark.planning.waves import is_urgent
from edf_spark.pricing.price_tests.track_record import TrackRecord, effects
from edf_spark.records.copying import replace

_OF_THE_DRAW = ("lot", "spread", "base_price", "base_units", "kept_price")


def next_records(published: list[PublishedPrices], context: RunContext) -> dict[PricingProblem, TrackRecord]:
    """Of the items that are in the plan, priced or not. The others keep their past."""
    groups, records = defaultdict(list), {}
    for each in published:
        records[each.item] = each.item.state.record.before(context.periods.tomorrow)
        if each.expected:
            groups[each.item.group or each.item].append(each)
    for members in groups.values():
        coming = [_coming(each, records[each.item], context) for each in members]
        counts, rows = [len(own.start) for own in coming], TrackRecord.joined(*coming)
        slopes = np.repeat([_history_slopes(each.item) for each in members], counts, axis=0)
        period = np.unique(rows.start, return_inverse=True)[1]
        lots = effects(rows.lot, slopes, weight_of(rows.base_units, rows.base_price), period)
        for each, own, lot in zip(members, coming, np.split(lots, np.cumsum(counts)[:-1]), strict=True):
            own = _as_drawn(replace(own, lot=lot), each.item.state.record, context.periods.tomorrow)
            records[each.item] = TrackRecord.joined(records[each.item], own)
    return records


def _history_slopes(item: PricingProblem) -> np.ndarray:
    factor = item.model.factor if item.model and not item.reasons else 1.0
    return np.array([item.curve.own, item.curve.cross * bool(item.group)]) / factor


def _coming(published: PublishedPrices, past: TrackRecord, context: RunContext) -> TrackRecord:
    """The periods that have not begun. Their `lot` is still the random part of the item's own log price."""
    item, approved, expected = published.item, published.approved, published.expected
    assert expected
    starts, unknown = context.periods.starts(len(item.lengths)), np.full(len(item.lengths), np.nan)
    drawn_on, lot, spread, kept = starts, np.zeros(len(starts)), np.ones(len(starts)), unknown
    if published.drawn is not None:
        lot = np.log(published.drawn[:, 0] / published.drawn[:, 1]) / 2
    if context.waves:
        wave, (goes, chance, _) = context.waves.last, context.waves.lots(item.cluster)[-1]
        within = (starts >= wave.start) & (starts < wave.end)
        drawn_on = np.where(within, wave.start, starts)
        if chance < 1:
            spread = np.where(within, chance * (1 - chance) / (goes - chance) ** 2, 1.0)
        if approved.lot and published.schedule:
            kept = np.where(within, approved.lot.kept, np.nan)
            lot = np.nan_to_num((goes - chance) * np.log(approved.recommended.prices / kept))
    prices = published.schedule.path_price if published.schedule else item.todays_prices
    start = item.allowed_changes.published_price if published.schedule else item.today
    has_profit = item.has_cost and item.objective == "profit"
    found = TrackRecord(
        start=starts,
        days=item.lengths,
        drawn_on=drawn_on,
        lot=lot,
        spread=spread,
        base_price=item.todays_prices,
        base_units=expected.baseline_sales,
        kept_price=kept,
        price=prices,
        last_price=np.append(start * item.nudged_by, prices[:-1]),
        old_price=_old_prices(published, past, start, context),
        forecast=published.schedule.path_sales if published.schedule else expected.sales,
        factor=np.full(len(starts), item.model.factor if item.model else 1.0),
        paid_share=np.full(len(starts), item.revenue(1.0)),
        net_share=np.full(len(starts), item.profit_on(1.0, 0.0)) if has_profit else unknown,
        unit_cost=np.full(len(starts), -item.profit_on(0.0, 1.0)) if has_profit else unknown,
        units=unknown,
        revenue=unknown,
        charged_price=unknown,
        was_charged=unknown,
    )
    return found.where(starts >= context.periods.tomorrow)


def _old_prices(
    published: PublishedPrices, past: TrackRecord, start: float, context: RunContext
) -> np.ndarray:
    """The shop's own changes, and those that it would have had to make, are no work of the plans."""
    item, prices, moved = published.item, published.approved.prices, 0.0
    if len(past.start):
        given = float(item.state.timeline.at(context.periods.tomorrow - 1)) or start
        moved = np.clip(
            np.log(start / past.old_price[-1]), *sorted((0.0, np.log(given / past.old_price[-1])))
        )
    standing = np.full(len(prices), start)
    is_forced = published.schedule and is_urgent(published.approved, standing, context)
    return (prices if is_forced else standing) * np.exp(-moved)


def _as_drawn(coming: TrackRecord, stored: TrackRecord, tomorrow: int) -> TrackRecord:
    """Once a wave has begun, a new forecast would know its outcome. An item that was not in it has no lot."""
    changes = {name: getattr(coming, name).copy() for name in _OF_THE_DRAW}
    for row in np.flatnonzero(coming.drawn_on < tomorrow):
        changes["lot"][row] = 0.0
        for earlier in np.flatnonzero(stored.start == coming.start[row]):
            for name, values in changes.items():
                values[row] = getattr(stored, name)[earlier]
    return replace(coming, **changes)
