"""The pages of the few products that get one: history, forecast, demand curve, plan and trade-off."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from edf_spark.catalog.context import RunContext
from edf_spark.catalog.state import STATE
from edf_spark.demand.forecasting.demand_curve import demand_curves
from edf_spark.demand.forecasting.forecast import Forecast, Interval, Scenario
from edf_spark.demand.forecasting.period_forecast import PeriodForecast
from edf_spark.demand.model import Model
from edf_spark.demand.models import Models
from edf_spark.engines.engine import Engine, Rows
from edf_spark.engines.opening import StoredRun
from edf_spark.planning.carry_over import with_horizon, with_stock
from edf_spark.planning.pool import pool
from edf_spark.planning.review.override_limits import OF_AN_OVERRIDE, override_limits
from edf_spark.planning.sound_inputs import with_sound_inputs
from edf_spark.planning.stages import PricingProblem
from edf_spark.pricing.cost_guess import CostGuess
from edf_spark.pricing.optimiser.planner import plan_alone
from edf_spark.records.convert import from_record, is_null, to_records
from edf_spark.records.key import CHAIN, ITEM_KEY, ItemKey, key_of
from edf_spark.settings.pricing import PricingSettings
from edf_spark.warehouse.reader import RecentDays
from edf_spark.warehouse.result_tables import DEMAND_CURVES, PRICE_PLANS, PRICE_RECOMMENDATIONS

_WEEKS, _FEW_WEEKS = 104, 26
_TARGETS = np.arange(0, 11) / 10
_SWEEP_SECONDS = 1.0
_MODEL_FACTS = (
    "elasticity elasticity_low elasticity_high lasting_elasticity own_elasticity own_share prior_source "
    "cross_elasticity cross_elasticity_low cross_elasticity_high "
    "history_elasticity nudge_elasticity "
    "holdout_wape naive_wape days_used current_price competitor_price competitor_reply reply_days notes weekly_fit"
)


def product_details(
    stored: StoredRun, chosen: pd.DataFrame, items: list[ItemKey], context: RunContext
) -> list[dict[str, Any]]:
    """`chosen` has the fits of these items, and maybe of their other zones."""
    if not items:
        return []
    reader, pricing = stored.reader, context.settings.pricing
    of_them: dict[str, Any] = {
        "run_id": stored.run.run_id,
        "product_id": sorted({item.product_id for item in items}),
    }
    curves = (
        reader.frame(DEMAND_CURVES, **of_them)
        .sort_values("period")
        .groupby([*ITEM_KEY, "price"], as_index=False)
    )
    fits, plans, periods, curve = map(
        _by_item,
        (
            chosen,
            reader.frame(PRICE_PLANS, **of_them),
            reader.frame(PRICE_RECOMMENDATIONS, **of_them).sort_values("period"),
            curves[["demand", "demand_low", "demand_high"]].sum(min_count=1),
        ),
    )
    history = reader.recent_days(stored.as_of, 7 * _WEEKS, {item.product_id for item in items})

    details = []
    for item in items:
        (record,) = fits[item]
        detail = {
            "id": item.product_id,
            "zone": item.zone or None,
            "history": _by_week(history.get(item)),
        }
        if record["kind"] is not None:
            model = from_record(Model, record)
            detail["model"] = {name: record[name] for name in _MODEL_FACTS.split()}
            detail["forecast"] = _weekly_forecast(model, context, pricing)._asdict()
            if periods[item] and plans[item][0]["status"] != "by_rule":
                fitted = with_sound_inputs(pool([record], None, context)[0], context)
                guessed = record[f"{STATE}guessed_cost"]
                guess = fitted.guess if is_null(guessed) else CostGuess("assumed", guessed)
                fitted = replace(fitted, guess=guess, basket_margin=record["basket_margin"] or 0.0)
                detail |= {
                    "margin": _margin(fitted, plans[item][0]["first_price"], context),
                    "plan": plans[item][0],
                    "periods": _columns(periods[item]),
                    "curve": _columns(curve[item]),
                    "trade_off": _trade_off(fitted, plans[item][0], context),
                }
        details.append(detail)
    return details


def _margin(item: PricingProblem, price: float, context: RunContext) -> dict[str, list[float]] | None:
    """The way from price to profit for one unit, today and in period 1."""
    if item.product.unit_cost is None:
        return None
    prices = np.array([item.today, price])
    costs = np.array([item.product.unit_cost, item.product.costs(context.periods.lengths())[0]])
    paid = item.revenue(prices)
    steps = {"coupons": prices - paid, **item.deductions(paid, np.ones(2), costs)}
    return {
        "price": prices.tolist(),
        **{name: (-amounts).tolist() for name, amounts in steps.items() if amounts.any()},
        "profit": item.profit_on(paid, 1.0, costs).tolist(),
        **({"basket": [item.basket_margin] * 2} if item.basket_margin else {}),
    }


def add_override_limits(table: list[dict[str, Any]], stored: StoredRun, engine: Engine, fits: Rows) -> None:
    """Give each row that has a change its `limits`, so that the page can flag what `edf plan` would refuse."""
    changing = {
        ItemKey(row["id"], row["zone"] or CHAIN): row for row in table if row["proposal"] or row["change_now"]
    }
    for row in table:
        row["limits"] = None
    facts = fits[[name for name in fits.columns if name in OF_AN_OVERRIDE]]
    for fact in to_records(engine.collect(facts)) if changing else ():
        if shown := changing.get(key_of(fact)):
            found = override_limits(fact | {"current_price": shown["price"]}, stored.settings, stored.as_of)
            shown["limits"] = [found.decimals, found.covers_cost, *found.bounds]


def recent_weeks(stored: StoredRun, rows: list[Any]) -> list[list[list[float]] | None]:
    """For each row of the table that has a change, its units and its prices of the last half year."""
    changing = {row["id"] for row in rows if row["proposal"] or row["change_now"]}
    days = stored.reader.recent_days(stored.as_of, 7 * _FEW_WEEKS, changing)
    found = (_by_week(days.get(ItemKey(row["id"], row["zone"] or CHAIN))) for row in rows)
    return [
        None
        if weeks is None
        else [[round(units) for units in weeks["units"]], np.round(weeks["price"], 2).tolist()]
        for weeks in found
    ]


def _by_week(days: RecentDays | None) -> dict[str, list[float]] | None:
    """Whole weeks, oldest first; week 0 ends on the last day of history."""
    if days is None:
        return None
    units, price, other = np.reshape(days, (3, -1, 7))[:, ::-1]
    if not (is_whole := ~np.isnan(units).any(axis=1)).any():
        return None
    with np.errstate(invalid="ignore"):
        means = [np.nansum(values, axis=1) / np.isfinite(values).sum(axis=1) for values in (price, other)]
    weeks = {
        "week": np.arange(1 - len(units), 1),
        "units": units.sum(axis=1),
        "price": means[0],
        "other": means[1],
    }
    return {name: values[is_whole].tolist() for name, values in weeks.items()}


def _weekly_forecast(model: Model, context: RunContext, pricing: PricingSettings) -> Interval:
    days = 7 * max(pricing.periods * pricing.period_days // 7, 1)
    models = Models([model])
    return Forecast(models, context.calendar, Scenario.steady(models, days)).totals(7).of(0)


def _trade_off(
    item: PricingProblem, plan: dict[str, Any], context: RunContext
) -> dict[str, list[Any]] | None:
    """The best plan at each sell-through target that can be met, from the stock that the run had."""
    if not plan["starting_inventory"] or item.reasons or item.model is None:
        return None
    model, periods, points = item.model, context.periods, []
    item = replace(
        item, last_day=periods.last_day(item.settings.sell_by), cost_to_group=plan["cost_to_group"] or 0.0
    )
    item = with_horizon(with_stock(item, periods), periods)
    item = replace(item, product=replace(item.product, on_hand=plan["starting_inventory"]))
    (curve,) = demand_curves(PeriodForecast(Models([model]), context.calendar, item.lengths))
    for target in _TARGETS.tolist():
        settings = replace(item.settings, min_sell_through=target, time_limit_seconds=_SWEEP_SECONDS)
        found = plan_alone(replace(item, settings=settings).plan_with(curve))
        if found.plan.shortfall_units:
            break
        money = {"revenue": found.plan.expected_revenue, "profit": found.plan.expected_profit}
        points.append({"target": target, **money, "price": float(found.schedule.path_price.mean())})
    return _columns(points)


def _by_item(rows: pd.DataFrame) -> dict[ItemKey, list[dict[str, Any]]]:
    grouped = defaultdict(list)
    for row in to_records(rows.drop(columns="run_id", errors="ignore")):
        grouped[key_of(row)].append({name: None if is_null(value) else value for name, value in row.items()})
    return grouped


def _columns(records: list[dict[str, Any]]) -> dict[str, list[Any]] | None:
    return (
        {name: [record[name] for record in records] for name in records[0] if name not in ITEM_KEY}
        if records
        else None
    )
