"""Put settled plans into the running test: each item's arm and frozen forecast, and the nudges around its prices."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from edf_spark.demand.forecasting.forecast import Forecast, coming_days
from edf_spark.demand.history import day_number
from edf_spark.demand.metrics import weekly_totals
from edf_spark.price_tests.assignment import CONTROL, TREATED
from edf_spark.price_tests.nudges import Room, coins, may_be_nudged, nudge_path
from edf_spark.pricing.currency import spelled
from edf_spark.pricing.describe import Planned
from edf_spark.pricing.expected_gain import ExpectedGain
from edf_spark.pricing.explain import action
from edf_spark.pricing.item import PlanningItem
from edf_spark.pricing.ladder import endings_of, price_limits
from edf_spark.pricing.periods import Periods
from edf_spark.pricing.timeline import NO_PRICE
from edf_spark.records.convert import is_null
from edf_spark.settings.pricing import PricingSettings
from edf_spark.steps.carry_over import Enrolment, nudges_of
from edf_spark.steps.context import RunContext
from edf_spark.steps.group_covariates import group_of
from edf_spark.steps.items import Entry, nudged_by
from edf_spark.steps.price_context import paid_share_of

_FROZEN_WEEKS = 52
_KEPT_DAYS = 1095
_NO_ROOM = "its rules leave no room for nudges"


def enrol(entry: Entry, expected: ExpectedGain | None, context: RunContext) -> Enrolment:
    """The forecast is frozen by the last run before the test's first day."""
    test, record, before = context.running_test, entry.record, entry.stock.state.enrolment
    if test is None or is_null(record["regular_price"]):
        return before
    own = before if before.test_id == test.id else Enrolment(test.id, entry.arm, record["new_cluster"])
    if day_number(test.start) < context.periods.tomorrow:
        return own
    if not _is_selling(entry):  # its return would pass for a gain
        return Enrolment(own.test_id, own.arm, own.cluster)
    units, price = (
        np.full(_FROZEN_WEEKS, 7 * record["recent_units"]),
        record["regular_price"] * paid_share_of(record),
    )
    if (model := entry.judged.model) and model.converged and not entry.error:
        conditions = coming_days(model, np.full(7 * _FROZEN_WEEKS, model.prices.current_price))
        units = weekly_totals(Forecast(model, context.calendar, conditions).demand)
    claimed = 1.0, 1.0
    if expected and entry.item and (baseline := expected.baseline_sales.sum()):
        claimed = (
            expected.sales.sum() / baseline,
            expected.sales @ entry.item.prices / baseline / entry.item.price_context.today,
        )
    return Enrolment(own.test_id, own.arm, own.cluster, units, price, *map(float, claimed))


def draw_nudges(
    entries: list[Entry],
    planned: Mapping[PlanningItem, Planned],
    context: RunContext,
    pricing: PricingSettings,
) -> dict[PlanningItem, np.ndarray]:
    """The `nudge_path` of each item that is nudged, or is on its way back. A price line has one for all."""
    test, lines = context.running_test, defaultdict(list)
    for entry in entries:
        if entry.item in planned or _is_selling(entry):
            lines[entry.stock.product.price_line or id(entry)].append(entry)
    drawn: dict[PlanningItem, np.ndarray] = {}
    for line in lines.values():
        wanted = test.nudge if test and all(entry.arm == TREATED for entry in line) else 0.0
        items = {entry.item: entry for entry in line if entry.item and entry.item in planned}
        if not items or not (wanted or any(nudged_by(entry.record) != 1 for entry in line)):
            continue
        rules = {item: entry.stock.product.rules(pricing) for item, entry in items.items()}
        first = next(iter(items))
        is_one = len(items) == len(line) and all(np.array_equal(item.prices, first.prices) for item in items)
        size = wanted * (is_one and all(map(may_be_nudged, rules.values())))
        for sharing in [list(items)] if is_one else [[item] for item in items]:
            room = _room({item: rules[item] for item in sharing})
            drawn |= dict.fromkeys(sharing, _path(items[sharing[0]], sharing[0], size, room, context))
    return drawn


def in_test(entry: Entry, planned: Planned, drawn: np.ndarray | None, context: RunContext) -> Planned:
    """The plan with the prices that are published. Its expected totals stay those of the planned prices."""
    plan, schedule, item = planned.plan, planned.schedule, entry.item
    assert item is not None
    if entry.arm == CONTROL or entry.is_only_nudged:
        why = (
            "it is in the control of a price test"
            if entry.arm == CONTROL
            else "it is not eligible until nudges show what its price does"
        )
        price = float(item.prices[0])
        if price == item.terms.allowed_changes.published_price:
            kept = f"Keep {spelled(price, item.price_context.decimals)}: {why}."
        else:
            kept = f"{action(item.price_context, item.prices)}, as its own limits require: {why}."
        plan = replace(
            plan,
            status="control" if entry.arm == CONTROL else "testing",
            explanation=kept,
            binding=None,
            gave_way=(),
        )
    if drawn is None:
        return replace(planned, plan=plan)
    prices = np.column_stack([item.prices, drawn])
    demand = np.array([np.diag(item.curve.demand(path)) for path in prices.T]).T
    relative = np.divide(demand, demand[:, :1], out=np.ones_like(demand), where=demand[:, :1] > 0)
    value = schedule.path_sales @ (relative * (item.margin(prices) - plan.cost_to_group))
    is_nudged, today = bool(np.diff(drawn).any()), entry.charged
    wanted = entry.arm == TREATED and context.running_test and context.running_test.nudge
    plan = replace(
        plan,
        notes=(*plan.notes, *["its prices are nudged at random" if is_nudged else _NO_ROOM] * bool(wanted)),
        current_price=today,
        first_price=float(drawn[0, 0]),
        change_now=bool(drawn[0, 0] != today),
        nudge_cost=float(value[0] - value[1:].mean()),
    )
    moved = {
        "path_demand": schedule.path_demand * relative[:, 1],
        "path_sales": schedule.path_sales * relative[:, 1],
    }
    return replace(planned, plan=plan, schedule=replace(schedule, path_price=drawn[:, 0], **moved))


def assignment(
    entry: Entry, planned: np.ndarray | None, drawn: np.ndarray | None, periods: Periods
) -> dict[str, np.ndarray]:
    """An item with no plan keeps its regular price."""
    if entry.arm is None or is_null(entry.record["regular_price"]):
        return {}
    planned = np.full(periods.count, entry.record["regular_price"]) if planned is None else planned
    price, other = (planned, planned) if drawn is None else drawn.T
    return {"assigned_plan": planned, "assigned_price": price, "assigned_other": other}


def next_nudges(
    record: Mapping[str, Any], planned: np.ndarray | None, drawn: np.ndarray | None, periods: Periods
) -> np.ndarray | None:
    """The past ones, then tonight's."""
    past = nudges_of(record)
    if past is None and drawn is None:
        return None
    past = (
        np.empty((0, 4))
        if past is None
        else past[(past[:, 0] < periods.tomorrow) & (past[:, 0] > periods.tomorrow - _KEPT_DAYS)]
    )
    coming, end = np.empty((0, 4)), periods.tomorrow
    if planned is not None and drawn is not None:
        coming = np.column_stack([periods.first_days(len(planned)), planned, drawn])
        end = periods.starts(len(planned) + 1)[-1]
    rows = np.vstack([past, coming, [end, NO_PRICE, NO_PRICE, NO_PRICE]])
    return rows[np.diff(rows[:, 1:], axis=0, prepend=-1).any(axis=1)].ravel()


def _is_selling(entry: Entry) -> bool:
    record, model = entry.record, entry.judged.model
    is_dormant = model and model.days.dormant_days
    return not (is_null(record["regular_price"]) or is_dormant) and record["recent_units"] > 0


def _room(rules: Mapping[PlanningItem, PricingSettings]) -> Room:
    limits = np.array(
        [price_limits(item.price_context, item.product.unit_cost, own) for item, own in rules.items()]
    )
    step = min(np.inf if own.max_step is None else own.max_step for own in rules.values())
    first, own = next(iter(rules.items()))
    return Room(
        limits[:, 0].max(),
        limits[:, 1].min(),
        step,
        first.price_context.scale,
        endings_of(first.price_context, own),
    )


def _path(entry: Entry, item: PlanningItem, size: float, room: Room, context: RunContext) -> np.ndarray:
    """A period that has begun keeps what it was given, unless the plan itself had to change."""
    periods, test, planned = context.periods, context.running_test, item.prices
    begun, given = np.empty((0, 2)), _last_nudge(entry, periods)
    if periods.has_begun:
        is_same = given[0] == planned[0] and room.low <= given[1] <= room.high
        begun = np.array([given[1:] if is_same else [planned[0]] * 2])
    days = periods.starts(len(planned))[len(begun) :]
    own = item.product.price_line or item.product.product_id
    ups = coins(test, group_of(entry.record), own, days) if test else [False] * len(days)
    before = float(begun[0, 0]) if len(begun) else entry.charged
    published = 0.0 if len(begun) else float(given[1])
    return np.vstack([begun, nudge_path(planned[len(begun) :], before, size, ups, room, published)])


def _last_nudge(entry: Entry, periods: Periods) -> np.ndarray:
    """Today's planned price, the one drawn, and the other."""
    past = nudges_of(entry.record)
    past = np.empty((0, 4)) if past is None else past[past[:, 0] < periods.tomorrow]
    return past[-1, 1:] if len(past) else np.full(3, NO_PRICE)
