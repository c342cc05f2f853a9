"""An item's settled prices as its rows of the result tables."""

from dataclasses import dataclass

import numpy as np

from edf_spark.pricing.expected_gain import ExpectedGain
from edf_spark.pricing.explain import NO_COST, action, binding_constraint, effect_of, out_of_stock, sentence
from edf_spark.pricing.item import PlanningItem
from edf_spark.pricing.optimiser.joint import JointPlan
from edf_spark.pricing.optimiser.price_line import PriceLine
from edf_spark.pricing.optimiser.problem import TOLERANCE, sell
from edf_spark.pricing.result import Curves, Plan, Schedule, Status
from edf_spark.pricing.rules import bounds_of, later_bounds_of, rules_of
from edf_spark.pricing.rules.changes import ChangeBudget
from edf_spark.pricing.rules.goals import GOAL_NAMES, ShopGoal, ShopRise
from edf_spark.records.copying import replace

BELOW_COST = "it is sold below its cost"

_GUESSES = {
    "assumed": "no unit_cost, so its profit rests on assumed_margin",
    "category": "no unit_cost, so it takes its category's margin, and moves only where that leaves no doubt",
    "unknown": "no unit_cost, so it moves only where that gains at any margin",
}
_UNBOUND = (None, "min_gain", "tested_range", "borrowed_range", "shop_max_mean_rise")
_MIN_CURVE_PRICES = 5
_NOTABLE_SHARE = 0.05


@dataclass(frozen=True)
class Planned:
    plan: Plan
    schedule: Schedule
    curves: Curves


def describe(
    joint: JointPlan, line: PriceLine, item: PlanningItem, expected: ExpectedGain, missed: tuple[str, ...]
) -> Planned:
    """`missed` are the targets of its category that are out of reach."""
    price_context, supply, prices = item.price_context, item.supply, joint.prices[item]
    ruled, solution = line.ruled[line.items.index(item)], line.solution
    slack = 0.0 if supply is None else TOLERANCE * float(supply[-1])
    shortfall = item.shelf.target - float(expected.sales.sum())
    shortfall *= shortfall > slack
    runs_out = supply is not None and bool((expected.demand.cumsum() > supply + slack).any())
    broken = tuple(
        dict.fromkeys(link.rule for link in joint.links.of(item) if link.excess(joint.prices).any())
    )
    gave_way = (
        ("min_sell_through",) * bool(shortfall)
        + (item.steering.missed_goals or ())
        + missed
        + broken
        + ruled.gave_way
    )
    is_solved = solution is not None and bool(np.all(solution.path == line.path))

    is_proven = (is_solved and item.is_certain) or line.proven
    steered_by = item.steering.steered_by if (prices == item.steering.ceilings)[-1] else None
    is_rationed = not steered_by and _is_rationed(line)
    held = ChangeBudget.name if is_rationed and not line.ladder.changes(line.chosen) else line.held
    held = None if steered_by else held
    binding = (
        ChangeBudget.name
        if is_rationed
        else steered_by or held or _binding(joint, line, item, bool(shortfall))
    )
    if item.value_error and not item.has_cost and binding in _UNBOUND and (prices == item.today).all():
        held = binding = NO_COST
    # Related prices are searched together, and that search is no proof.
    is_proven &= not any(link.rule == binding and link.other.priced for link in joint.links.of(item))
    status: Status = "optimal" if is_proven else "best_found"
    status = "held" if held else "rule_gave_way" if gave_way else status
    status = "target_unreachable" if shortfall else "stock_limited" if runs_out else status
    if solution and solution.status == "time_limit" and (is_solved or line.held):
        status = "time_limit"
    status = "past_sell_by" if item.is_past_date else status
    # A markup that was charged may allow a price that never was.
    lowest = round(float(np.fmax(price_context.lowest, price_context.charged[0])), price_context.decimals)
    highest = round(float(np.fmin(price_context.highest, price_context.charged[1])), price_context.decimals)
    tested = min(lowest, item.today), max(highest, item.today)
    gap = solution.gap if solution and is_solved and item.is_certain else 0.0 if line.proven else np.nan
    whose = (
        " for its group"
        if item.curve.cross and joint.group_of(item)
        else " for its line" * (len(line.items) > 1)
    )
    aim = item.objective + whose + " at its worst margin" * bool(item.value_error)
    is_moved = (prices != item.today).any()
    # One product of a price line may lose for the others' sake.
    is_a_loss = len(line.items) == 1 and is_moved and expected.group_gain[0] < 0
    forced_by = _against_today(joint, item, expected) or binding if is_a_loss else None
    if steered_by:
        forced_by = steered_by if prices.min() < item.allowed_changes.published_price else None
    plan = Plan(
        status=status,
        explanation="",
        binding=binding,
        gave_way=gave_way,
        notes=(*_notes(item, prices), *sorted(joint.links.notes.get(item, ()))),
        objective=item.objective,
        basis=item.basis,
        cost_basis=item.guess.basis,
        untested_prices=bool(prices.min() < tested[0] or prices.max() > tested[1]),
        solver=solution.method if solution else "shortcut" if line.proven else "search",
        gap=np.nan if line.held else gap,
    )
    plan = replace(_with_money(plan, item, prices, expected), cost_to_group=expected.cost_to_group)
    effect = effect_of(plan, item.curve.own, float(item.margin(item.today)[0])) if is_moved else None
    does = action(price_context, prices)
    if is_moved or item.has_arrived[-1]:
        why = sentence(status, does, effect, aim, binding, gave_way, abs(shortfall), forced_by)
    else:
        why = out_of_stock(does)
    plan = replace(plan, explanation=why)
    if supply is not None:
        plan = _with_stock(plan, item, expected, abs(shortfall))
    return Planned(plan, schedule_of(item, prices, expected), _curves(joint, line, item, tested))


def _against_today(joint: JointPlan, item: PlanningItem, expected: ExpectedGain) -> str | None:
    """The strongest rule that keeping today's price would break."""
    bounds, today = (*bounds_of(item), *later_bounds_of(item)), item.todays_prices
    broken = [
        *(rule.name for rule, own in bounds if own.excess(today).any() and not isinstance(rule, ShopGoal)),
        *(link.rule for link in joint.links.of(item) if link.is_broken_today),
        *["min_sell_through"] * bool(item.shelf.target > expected.baseline_sales.sum()),
    ]
    return next(iter(broken), None)


def schedule_of(item: PlanningItem, prices: np.ndarray, expected: ExpectedGain) -> Schedule:
    supply = item.supply
    stock = None if supply is None else np.maximum(supply - expected.sales.cumsum(), 0) * item.kept_share
    return Schedule(prices, expected.demand, expected.sales, stock)


def _is_rationed(line: PriceLine) -> bool:
    """Whether it would earn notably more if it could change its price in any period."""
    ladder, choice = line.ladder, line.choice
    if ladder.may_change is None or choice is None:
        return False
    wish, _ = choice.on(line.unrationed(ladder)).best(line.path)
    return choice.merit(wish) + choice.change_penalty - choice.merit(line.chosen) > max(
        line.least_gain, choice.change_penalty + 1e-9
    )


def _binding(joint: JointPlan, line: PriceLine, item: PlanningItem, falls_short: bool) -> str | None:
    ruled = line.ruled[line.items.index(item)]
    assert line.choice is not None and line.path is not None
    if "price_line" in ruled.gave_way:
        return "price_line"
    nearby = joint.prices[item][-1] * np.array([1, 1.001])
    wants = float(np.diff(item.planning_demand(nearby)[-1] * item.values(nearby)[-1])[0])
    binding = binding_constraint(
        line.choice,
        ruled,
        line.path,
        line.items.index(item),
        falls_short,
        wants,
        not item.settings.markdown_only,
    )
    if binding in (*GOAL_NAMES, ShopRise.name):  # its ceilings only hold it to what it chose itself
        binding = None
    if binding is None and item.product.category in joint.incentives:
        return "category_targets"
    return binding or ("price_line" if len(line.items) > 1 else None)


def _with_money(plan: Plan, item: PlanningItem, prices: np.ndarray, expected: ExpectedGain) -> Plan:
    gain, gains, today = float(expected.gain[0]), np.sort(expected.gain[1:]), item.today
    tenth = len(gains) // 10
    return replace(
        plan,
        current_price=today,
        first_price=float(prices[0]),
        final_price=float(prices[-1]),
        baseline_units=float(expected.baseline_sales.sum()),
        change_now=bool(prices[0] != today),
        sell_by=item.settings.sell_by,
        expected_units=float(expected.sales.sum()),
        expected_revenue=float(expected.sales @ item.takings(prices)),
        baseline_revenue=float(expected.baseline_sales @ item.takings(item.todays_prices)),
        expected_profit=float(expected.sales @ item.profit(prices)) + expected.basket_gain,
        baseline_profit=float(expected.baseline_sales @ item.profit(today)),
        basket_gain=expected.basket_gain if item.basket_margin else np.nan,
        gain=gain,
        # A plan that just empties the shelf does worse under nearly every draw; the interval still holds it.
        gain_low=min(float(gains[tenth]), gain),
        gain_high=max(float(gains[-1 - tenth]), gain),
        chance_of_gain=float(np.mean(expected.group_gain[1:] > 0)) if (prices != today).any() else np.nan,
        group_gain=float(expected.group_gain[0]),
        taken_from_group=expected.taken + 0.0,
    )


def _with_stock(plan: Plan, item: PlanningItem, expected: ExpectedGain, shortfall: float) -> Plan:
    assert item.supply is not None
    supplied, on_hand = float(item.supply[-1]), max(item.product.on_hand or 0.0, 0.0)
    target, whole = item.units_to_sell(item.settings.min_sell_through), item.whole_stock
    has_date = item.settings.sell_by is not None and item.settings.min_sell_through > 0
    sold = whole - supplied + plan.expected_units * (not item.is_past_date)
    was_met = sold >= item.settings.min_sell_through * whole * (1 - TOLERANCE)
    met = (
        sell(item.curve.scatter(expected.drawn_demand), item.supply).sum(axis=1)
        >= target - TOLERANCE * supplied
    )
    return replace(
        plan,
        starting_inventory=on_hand,
        delivered_units=round(supplied * item.kept_share - on_hand, 9),
        sell_through=min(sold / whole, 1.0) if whole else np.nan,
        target_sell_through=item.settings.min_sell_through,
        shortfall_units=shortfall,
        on_track=(was_met if item.is_past_date else not shortfall) if has_date else None,
        chance_of_target=float(met.mean()) if target else np.nan,
    )


def _notes(item: PlanningItem, prices: np.ndarray) -> tuple[str, ...]:
    product = item.product
    cautions = {
        **{
            note: item.objective == "profit" and item.guess.basis == basis for basis, note in _GUESSES.items()
        },
        "the shop has not applied the published price yet": item.allowed_changes.published_price
        != item.today,
        "shoppers do not pay its price in full, or pay more, so revenue is counted as paid": (
            abs(item.revenue(1.0) - 1) >= _NOTABLE_SHARE
        ),
        BELOW_COST: (item.profit(prices) < 0).any(),
        "its cost changes within the plan": np.ptp(item.costs) > 0,
        "its orders bring other products, whose profit counts": bool(item.basket_margin),
        "no stock count, so deliveries are not applied": product.on_hand is None and bool(product.deliveries),
        "no stock limits its plan, so leftover_value is not applied": product.on_hand is None
        and item.settings.leftover_value is not None,
    }
    of_rules = (note for rule in rules_of(item.settings) for note in rule.notes(item))
    return (*(note for note, applies in cautions.items() if applies), *of_rules)


def _curves(joint: JointPlan, line: PriceLine, item: PlanningItem, tested: tuple[float, float]) -> Curves:
    """On the ladder; where rules leave too few prices to draw a curve, on the tested range as well."""
    prices, levels = line.ladder.prices, item.settings.price_levels
    if len(prices) < min(_MIN_CURVE_PRICES, levels):
        prices = np.union1d(prices, np.linspace(*tested, levels).round(item.price_context.decimals))
    demand = item.curve.demand(prices)
    if group := joint.group_of(item):
        push = group.ladder_push(item, prices)
        demand = demand * np.exp(group.response(item) * (group.index_of(push) - push[0]))
    low, high = item.curve.band(prices)
    return Curves(prices, demand.ravel(), (demand * low).ravel(), (demand * high).ravel())
