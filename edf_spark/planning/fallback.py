"""Prices for the products with no usable model: those that their limits or `pricing.fallback` ask for."""

from math import isnan

import numpy as np

from edf_spark.planning.stages import PricingProblem
from edf_spark.pricing.describe import Planned
from edf_spark.pricing.explain import action, words_for
from edf_spark.pricing.ladder import nearest_allowed
from edf_spark.pricing.result import Plan
from edf_spark.pricing.rules import broken_limits
from edf_spark.pricing.rules.changes import PriceEndings
from edf_spark.records.copying import replace

_AIMS = {"margin": "keeps its usual margin", "competitor": "keeps its usual ratio to the cheapest competitor"}
_CAPS = ("max_total_change", "shop_max_mean_rise")
_LEAST_MOVE = 0.005


def with_usual_margin(item: PricingProblem) -> PricingProblem:
    """Today's price is its usual one for today's cost, unless the cost has changed and the price has yet to follow."""
    cost, state = item.product.unit_cost, item.state
    if not (cost and item.has_sold):
        return item
    wanted = (
        _on_the_shelf(item, state.usual_price * cost / state.usual_cost) if state.usual_cost > 0 else np.nan
    )
    is_behind = abs(wanted / item.today - 1) > _LEAST_MOVE and cost != state.usual_cost
    if is_behind and item.settings.fallback == "margin":
        return item
    return replace(item, state=replace(state, usual_price=item.today, usual_cost=cost))


def rule_price(item: PricingProblem) -> float | None:
    """None if nothing asks it to leave today's price."""
    price = nearest_allowed(item, _aim(item))
    return None if price == item.today else price


def by_rule(item: PricingProblem, planned: Planned) -> Planned:
    """Nothing is known of what the price will do, so the plan states no money."""
    found, broken = planned.plan, broken_limits(item, np.array([item.today]))
    causes = [f"today's price breaks {words_for(rule)}" for rule in broken]
    if _aim(item) != item.today:
        causes.append(f"this {_AIMS[item.settings.fallback]}, as far as its rules allow")
    causes = causes or [
        "it has a listed deal"
        if item.has_listed_deal and not item.product.price_line
        else "this follows its price line"
    ]
    plan = Plan(
        "by_rule",
        f"{action(item.price_context, planned.schedule.path_price)}: {', and '.join(causes)}. "
        "It has no usable model, so no gain is claimed.",
        binding=broken[0] if broken else found.binding if found.binding in _CAPS else "fallback",
        gave_way=tuple(
            rule for rule in found.gave_way if rule not in ("fallback", "tested_range", "min_sell_through")
        ),
        current_price=found.current_price,
        first_price=found.first_price,
        final_price=found.final_price,
        change_now=found.change_now,
        untested_prices=found.untested_prices,
        basis="rules",
    )
    return replace(planned, plan=plan)


def _aim(item: PricingProblem) -> float:
    state, fallback = item.state, item.settings.fallback
    price = item.activity.competitive_price if fallback == "competitor" else np.nan
    if fallback == "margin" and item.product.unit_cost:
        price = state.usual_price * item.product.unit_cost / state.usual_cost
    if isnan(price) or abs(price / item.today - 1) <= _LEAST_MOVE:
        return item.today
    return _on_the_shelf(item, price)


def _on_the_shelf(item: PricingProblem, price: float) -> float:
    """The nearest price with an allowed ending."""
    scale = item.price_context.scale
    around = np.concatenate(PriceEndings.of(item).around(np.array([max(round(price * scale), 1)])))
    return float(around[np.abs(around - price * scale).argmin()] / scale)
