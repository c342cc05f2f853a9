"""Put settled plans into the running test: each item's arm and frozen forecast, and the nudges around its prices."""

from collections import defaultdict
from typing import Any

import numpy as np

from edf_spark.catalog.context import RunContext
from edf_spark.catalog.state import Enrolment
from edf_spark.demand.forecasting.forecast import Forecast, Scenario
from edf_spark.demand.history import day_number
from edf_spark.demand.metrics import weekly_totals
from edf_spark.demand.models import Models
from edf_spark.planning.stages import ApprovedPrices, PricingProblem, PublishedPrices
from edf_spark.pricing.currency import spelled
from edf_spark.pricing.explain import action
from edf_spark.pricing.ladder import price_range
from edf_spark.pricing.optimiser.joint import JointPlan
from edf_spark.pricing.periods import Periods
from edf_spark.pricing.price_tests.assignment import CONTROL, TREATED
from edf_spark.pricing.price_tests.nudges import Room, coins, nudge_path
from edf_spark.pricing.result import Plan, Schedule
from edf_spark.pricing.rules import may_be_nudged
from edf_spark.pricing.rules.changes import PriceEndings
from edf_spark.pricing.timeline import NO_PRICE
from edf_spark.records.copying import replace

_FROZEN_WEEKS = 52
_KEPT_DAYS = 1095
_NO_ROOM = "its rules leave no room for nudges"


def enrol(published: PublishedPrices, context: RunContext) -> Enrolment:
    """The forecast is frozen by the last run before the test's first day."""
    item, expected = published.item, published.expected
    test, before = context.running_test, item.state.enrolment
    if test is None or not item.has_sold:
        return before
    own = before if before.test_id == test.id else Enrolment(test.id, item.arm, item.facts.new_cluster)
    if day_number(test.start) < context.periods.tomorrow:
        return own
    if not item.is_selling:  # its return would pass for a gain
        return Enrolment(own.test_id, own.arm, own.cluster)
    units = np.full(_FROZEN_WEEKS, 7 * item.activity.recent_units)
    price = item.revenue(item.activity.regular_price)
    if (model := item.model) and model.converged and not published.approved.recommended.error:
        conditions = Scenario.steady(models := Models([model]), 7 * _FROZEN_WEEKS)
        units = weekly_totals(Forecast(models, context.calendar, conditions).demand[0])
    claimed = 1.0, 1.0
    if expected and (baseline := expected.baseline_sales.sum()):
        claimed = (
            expected.sales.sum() / baseline,
            expected.sales @ published.approved.prices / baseline / item.today,
        )
    return Enrolment(own.test_id, own.arm, own.cluster, units, price, *map(float, claimed))


def nudge(published: list[PublishedPrices], joint: JointPlan, context: RunContext) -> list[PublishedPrices]:
    """The recommendation shows its nudges too, unless it is held back. Expected totals stay as they were planned."""
    paths = _draw(published, joint, context)

    def nudged(each: PublishedPrices) -> PublishedPrices:
        item, drawn = each.item, paths.get(each.item)
        if not (each.plan and each.recommended and each.schedule) or item.rule_price:
            return each
        schedule = _nudged_schedule(item, each.schedule, drawn)
        if each.approved.is_held_back:
            return replace(each, schedule=schedule, drawn=drawn)
        is_same = each.schedule is each.recommended
        recommended = schedule if is_same else _nudged_schedule(item, each.recommended, drawn)
        plan = _in_test(item, each.plan, each.recommended, drawn, context)
        return replace(each, plan=plan, recommended=recommended, schedule=schedule, drawn=drawn)

    return list(map(nudged, published))


def _draw(
    published: list[PublishedPrices], joint: JointPlan, context: RunContext
) -> dict[PricingProblem, np.ndarray]:
    """The `nudge_path` of each item that is nudged, or is on its way back. A price line has one for all."""
    test, lines = context.running_test, defaultdict(list)
    prices = joint.prices | {each.item: each.approved.prices for each in published}
    planned = {each.item for each in published if each.schedule and not each.item.rule_price}
    decided = {each.item for each in published if each.schedule and _is_up_to_a_reviewer(each.approved)}
    for item in (each.item for each in published):
        if item in planned or item.is_selling:
            lines[item.product.price_line or item].append(item)
    drawn: dict[PricingProblem, np.ndarray] = {}
    for line in lines.values():
        wanted = (
            test.nudge if test and all(item.arm == TREATED and item not in decided for item in line) else 0.0
        )
        priced = [item for item in line if item in planned]
        if not priced or not (wanted or any(item.nudged_by != 1 for item in line)):
            continue
        is_one = len(priced) == len(line) and all(
            np.array_equal(prices[item], prices[line[0]]) for item in line
        )
        size = wanted * (is_one and all(may_be_nudged(item.settings) and not item.deals for item in line))
        for sharing in [line] if is_one else [[item] for item in priced]:
            room = replace(_room(sharing), factors=joint.links.room_to_nudge([*sharing], prices))
            if any(item.verb == "override" for item in sharing):
                room = replace(room, step=np.inf)
            drawn |= dict.fromkeys(sharing, _path(sharing[0], prices[sharing[0]], size, room, context))
    return drawn


def _is_up_to_a_reviewer(approved: ApprovedPrices) -> bool:
    return bool(
        approved.is_held_back or approved.recommended.holds or approved.item.verb in ("reject", "override")
    )


def _relative_demand(item: PricingProblem, paths: np.ndarray) -> np.ndarray:
    """[period, path], over that on the first of these paths."""
    demand = np.array([np.diag(item.curve.demand(path)) for path in paths.T]).T
    return np.divide(demand, demand[:, :1], out=np.ones_like(demand), where=demand[:, :1] > 0)


def _nudged_schedule(item: PricingProblem, schedule: Schedule, drawn: np.ndarray | None) -> Schedule:
    if drawn is None:
        return schedule
    relative = _relative_demand(item, np.column_stack([schedule.path_price, drawn[:, 0]]))[:, 1]
    demand, sales = schedule.path_demand * relative, schedule.path_sales * relative
    return replace(schedule, path_price=drawn[:, 0], path_demand=demand, path_sales=sales)


def _in_test(
    item: PricingProblem, plan: Plan, schedule: Schedule, drawn: np.ndarray | None, context: RunContext
) -> Plan:
    prices, is_control = schedule.path_price, item.arm == CONTROL
    if item.kept_price and plan.binding != "review":
        does = f"Keep {spelled(float(prices[0]), item.price_context.decimals)}"
        if prices[0] != item.allowed_changes.published_price:
            does = f"{action(item.price_context, prices)}, as its own limits require"
        why = (
            "in the control of a price test"
            if is_control
            else "not eligible until nudges show what its price does"
        )
        plan = replace(plan, explanation=f"{does}: it is {why}.", binding=None, gave_way=())
        plan = replace(plan, status="control" if is_control else "testing")
    if drawn is None:
        return plan
    paths = np.column_stack([prices, drawn])
    value = schedule.path_sales @ (
        _relative_demand(item, paths) * (item.value(paths.T).T - plan.cost_to_group)
    )
    wanted = item.arm == TREATED and context.running_test and context.running_test.nudge
    return replace(
        plan,
        notes=(
            *plan.notes,
            *["its prices are nudged at random" if np.diff(drawn).any() else _NO_ROOM] * bool(wanted),
        ),
        current_price=item.charged,
        first_price=float(drawn[0, 0]),
        change_now=bool(drawn[0, 0] != item.charged),
        nudge_cost=float(value[0] - value[1:].mean()),
    )


def assignment(published: PublishedPrices, periods: Periods) -> dict[str, Any]:
    """In a test, an item with no plan keeps its regular price. A wave lists only the items that its lot bears on."""
    item, planned, lot = published.item, published.prices, published.approved.lot
    if lot and planned is not None and (lot.kept != (wanted := published.approved.recommended.prices)).any():
        arm, price, other = TREATED if lot.goes else CONTROL, planned, lot.kept if lot.goes else wanted
        planned, chance = wanted, lot.chance if lot.goes else 1 - lot.chance
    elif item.arm and item.has_sold:
        planned = np.full(periods.count, item.activity.regular_price) if planned is None else planned
        price, other = (planned, planned) if published.drawn is None else published.drawn.T
        arm, chance = item.arm, 0.5
    else:
        return {}
    found = {"arm": arm, "plan": planned, "price": price, "other": other, "chance": chance}
    return {f"assigned_{name}": value for name, value in found.items()}


def next_nudges(
    item: PricingProblem, planned: np.ndarray | None, drawn: np.ndarray | None, periods: Periods
) -> np.ndarray | None:
    """The past ones, then tonight's."""
    if item.state.nudges is None and drawn is None:
        return None
    past, coming, end = item.state.nudge_rows, np.empty((0, 4)), periods.tomorrow
    past = past[(past[:, 0] < periods.tomorrow) & (past[:, 0] > periods.tomorrow - _KEPT_DAYS)]
    if planned is not None and drawn is not None:
        coming = np.column_stack([periods.first_days(len(planned)), planned, drawn])
        end = periods.starts(len(planned) + 1)[-1]
    rows = np.vstack([past, coming, [end, NO_PRICE, NO_PRICE, NO_PRICE]])
    return rows[np.diff(rows[:, 1:], axis=0, prepend=-1).any(axis=1)].ravel()


def _room(items: list[PricingProblem]) -> Room:
    """What the rules of items that share a price leave to a nudge."""
    spans = [(price_range(item, lambda rule: rule.binds_nudges), item.price_context.scale) for item in items]
    low = max(span.low / scale for span, scale in spans)
    high = min(span.high / scale for span, scale in spans)
    step = min(np.inf if item.settings.max_step is None else item.settings.max_step for item in items)
    return Room(low, high, step, items[0].price_context.scale, PriceEndings.of(items[0]))


def _path(
    item: PricingProblem, planned: np.ndarray, size: float, room: Room, context: RunContext
) -> np.ndarray:
    """A period that has begun keeps what was published for it, unless the plan itself had to change."""
    periods, test, past = context.periods, context.running_test, item.state.nudge_rows
    # Today's planned price, the one drawn, and the other.
    begun, today = np.empty((0, 2)), np.vstack([np.zeros(4), past[past[:, 0] < periods.tomorrow]])[-1, 1:]
    if periods.has_begun:
        is_same = today[0] == planned[0] and room.low <= today[1] <= room.high
        begun = np.array([today[1:] if is_same else [planned[0]] * 2])
    days, own = periods.starts(len(planned))[len(begun) :], item.product.price_line or item.product.product_id
    ups = coins(test, item.group_key, own, days) if test else [False] * len(days)
    before, published = (float(begun[0, 0]), 0.0) if len(begun) else (item.charged, float(today[1]))
    return np.vstack([begun, nudge_path(planned[len(begun) :], before, size, ups, room, published)])
