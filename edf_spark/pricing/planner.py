"""Plan one product's prices: ladder, optimum, comparison with today's price, and the reason."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from edf_spark.pricing.explain import binding_constraint, sentence
from edf_spark.pricing.ladder import build_ladder
from edf_spark.pricing.problem import Problem, sell
from edf_spark.pricing.product import Market, Product
from edf_spark.pricing.result import Curves, Plan, Schedule, Status
from edf_spark.pricing.solve import solve, status_of
from edf_spark.settings.pricing import PricingSettings

_MIN_CURVE_PRICES = 5


class Demand(Protocol):
    """What `demand.outlook.Outlook` offers; a benchmark's oracle offers it too."""

    def demand(self, prices: np.ndarray) -> np.ndarray: ...
    def band(self, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...
    def errors(self, paths: np.ndarray) -> np.ndarray: ...
    def scatter(self, demand: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True)
class Planned:
    plan: Plan
    schedule: Schedule
    curves: Curves


@dataclass(frozen=True)
class _Option:
    """One path of prices, at expected demand and under each draw of the true one."""

    prices: np.ndarray
    demand: np.ndarray
    sales: np.ndarray
    value: float
    drawn_demand: np.ndarray
    drawn_value: np.ndarray


def plan_prices(product: Product, market: Market, outlook: Demand, settings: PricingSettings) -> Planned:
    rules, today = product.rules(settings), market.today
    supply = product.supply(rules.periods, rules.period_days)
    objective = rules.objective if product.unit_cost is not None else "revenue"
    unit_worth = _unit_worth(product, rules, objective, today)
    ruled = build_ladder(market, product.unit_cost, rules)
    ladder = ruled.ladder
    target = 0.0 if supply is None else rules.min_sell_through * float(supply[-1])
    problem = Problem(
        ladder,
        np.ascontiguousarray(outlook.demand(ladder.prices)),
        ladder.prices - unit_worth,
        supply,
        target,
    )
    solution = solve(problem, rules)

    path = solution.path
    paths = np.array([ladder.prices[path], np.full(rules.periods, today)])
    demands = [problem.demand_on(path), outlook.demand(np.array([today]))[:, 0]]
    chosen, baseline = (
        _option(prices, demand, errors, unit_worth, supply)
        for prices, demand, errors in zip(paths, demands, outlook.errors(paths), strict=True)
    )
    status: Status = solution.status
    stay = np.full(rules.periods, ladder.today)
    can_stay = ladder.today >= 0 and ladder.permits(stay) and (path != stay).any()
    reaches_as_far = baseline.sales.sum() >= min(target, chosen.sales.sum()) - problem.slack
    if can_stay and reaches_as_far and (binding := _reason_to_hold(chosen, baseline, rules)):
        chosen = baseline
        if status != "time_limit":
            status = "held" if (kept := status_of(problem, stay)) == "optimal" else kept
    else:
        binding = binding_constraint(problem, ruled, path, _wanted_moves(chosen, outlook, unit_worth))

    if status == "optimal" and ruled.gave_way:
        status = "rule_gave_way"
    shortfall = target - chosen.sales.sum() if chosen.sales.sum() < target - problem.slack else 0.0
    gave_way = ("min_sell_through",) * bool(shortfall) + ruled.gave_way
    tested = (
        min(round(market.lowest, market.decimals), today),
        max(round(market.highest, market.decimals), today),
    )
    plan = Plan(
        status=status,
        explanation=sentence(status, market, chosen.prices, objective, binding, gave_way, shortfall),
        binding=binding,
        gave_way=gave_way,
        notes=_notes(product, market, rules),
        objective=objective,
        untested_prices=bool(chosen.prices.min() < tested[0] or chosen.prices.max() > tested[1]),
        solver=solution.method,
        gap=solution.gap if chosen is not baseline else np.nan,
    )
    plan = _with_money(plan, chosen, baseline, product.unit_cost)
    if supply is not None:
        plan = _with_stock(
            plan, problem, outlook.scatter(chosen.drawn_demand), product, rules, float(shortfall)
        )
    stock = None if supply is None else np.maximum(supply - chosen.sales.cumsum(), 0)
    return Planned(
        plan,
        Schedule(chosen.prices, chosen.demand, chosen.sales, stock),
        _curves(problem, tested, outlook, rules, market.decimals),
    )


def _unit_worth(product: Product, rules: PricingSettings, objective: str, today: float) -> float:
    """What selling one more unit gives up."""
    keeps = rules.leftover_value if product.on_hand is not None else None
    if objective == "profit":
        return (product.unit_cost or 0.0) * (1.0 if keeps is None else keeps)
    return today * (keeps or 0.0)


def _option(
    prices: np.ndarray, demand: np.ndarray, errors: np.ndarray, unit_worth: float, supply: np.ndarray | None
) -> _Option:
    sales, drawn, unit_value = sell(demand, supply), demand * errors, prices - unit_worth
    return _Option(prices, demand, sales, float(sales @ unit_value), drawn, sell(drawn, supply) @ unit_value)


def _wanted_moves(chosen: _Option, outlook: Demand, unit_worth: float) -> np.ndarray:
    """The sign of the price change that would earn more in each period."""
    nudged = chosen.prices * 1.001
    earned = chosen.demand * (chosen.prices - unit_worth)
    return np.sign(np.diag(outlook.demand(nudged)) * (nudged - unit_worth) - earned)


def _reason_to_hold(chosen: _Option, baseline: _Option, rules: PricingSettings) -> str | None:
    if chosen.value - baseline.value <= rules.min_gain * abs(baseline.value):
        return "min_gain"
    if np.mean(chosen.drawn_value > baseline.drawn_value) < rules.min_chance_of_gain:
        return "min_chance_of_gain"
    return None


def _with_money(plan: Plan, chosen: _Option, baseline: _Option, unit_cost: float | None) -> Plan:
    cost = np.nan if unit_cost is None else unit_cost
    gain, gains = chosen.value - baseline.value, np.sort(chosen.drawn_value - baseline.drawn_value)
    tenth = len(gains) // 10
    return replace(
        plan,
        current_price=float(baseline.prices[0]),
        first_price=float(chosen.prices[0]),
        expected_units=float(chosen.sales.sum()),
        expected_revenue=float(chosen.sales @ chosen.prices),
        baseline_revenue=float(baseline.sales @ baseline.prices),
        expected_profit=float(chosen.sales @ (chosen.prices - cost)),
        baseline_profit=float(baseline.sales @ (baseline.prices - cost)),
        gain=gain,
        # A plan that just empties the shelf does worse under nearly every draw; the interval still holds it.
        gain_low=min(float(gains[tenth]), gain),
        gain_high=max(float(gains[-1 - tenth]), gain),
        chance_of_gain=float(np.mean(gains > 0)) if (chosen.prices != baseline.prices).any() else np.nan,
    )


def _with_stock(
    plan: Plan,
    problem: Problem,
    asked_for: np.ndarray,
    product: Product,
    rules: PricingSettings,
    shortfall: float,
) -> Plan:
    """`asked_for` holds draws of what shoppers ask for, as [draw, period]."""
    assert problem.supply is not None
    supplied, on_hand = float(problem.supply[-1]), max(product.on_hand or 0.0, 0.0)
    met = sell(asked_for, problem.supply).sum(axis=1) >= problem.target - problem.slack
    return replace(
        plan,
        starting_inventory=on_hand,
        delivered_units=supplied - on_hand,
        sell_through=min(plan.expected_units / supplied, 1.0) if supplied else np.nan,
        target_sell_through=rules.min_sell_through,
        shortfall_units=shortfall,
        chance_of_target=float(met.mean()) if problem.target else np.nan,
    )


def _notes(product: Product, market: Market, rules: PricingSettings) -> tuple[str, ...]:
    no_cost, no_stock = product.unit_cost is None, product.on_hand is None
    lacking = {
        "no unit_cost, so revenue is maximised in place of profit": no_cost and rules.objective == "profit",
        "no unit_cost, so min_margin is not applied": no_cost and rules.min_margin is not None,
        "no stock count, so min_sell_through is not applied": no_stock and rules.min_sell_through > 0,
        "no stock count, so deliveries are not applied": no_stock and bool(product.deliveries),
        "no competitor price, so max_competitor_gap is not applied": (
            np.isnan(market.competitor) and rules.max_competitor_gap is not None
        ),
    }
    return tuple(note for note, applies in lacking.items() if applies)


def _curves(
    problem: Problem, tested: tuple[float, float], outlook: Demand, rules: PricingSettings, decimals: int
) -> Curves:
    """On the ladder; where rules leave too few prices to draw a curve, on the tested range as well."""
    prices, demand = problem.ladder.prices, problem.demand
    if len(prices) < min(_MIN_CURVE_PRICES, rules.price_levels):
        prices = np.union1d(prices, np.linspace(*tested, rules.price_levels).round(decimals))
        demand = outlook.demand(prices)
    low, high = outlook.band(prices)
    return Curves(prices, demand.ravel(), (demand * low).ravel(), (demand * high).ravel())
