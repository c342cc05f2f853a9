"""From one product's model to its forecast and plan. Spark's tasks and the pandas path both call this."""

from dataclasses import dataclass, replace

import numpy as np

from edf_spark.demand.forecasting.outlook import Outlook
from edf_spark.demand.model import Model, Prices
from edf_spark.pricing.currency import FINEST, decimals_of, product_decimals
from edf_spark.pricing.product import Market, Product
from edf_spark.pricing.result import Curves, Plan, Schedule
from edf_spark.records.schema import column
from edf_spark.settings.pricing import PricingSettings
from edf_spark.steps.survey import Survey


@dataclass(frozen=True)
class DailyForecast:
    forecast_price: float = column("Today's price.")
    forecast_demand: np.ndarray = column("Expected units by day.")
    forecast_low: np.ndarray = column("Lower end of the 80% interval.")
    forecast_high: np.ndarray = column("Upper end of the 80% interval.")


@dataclass(frozen=True)
class Recommendation:
    forecast: DailyForecast | None = None
    plan: Plan | None = None
    schedule: Schedule | None = None
    curves: Curves | None = None


def recommend(
    model: Model, eligible: bool, product: Product, survey: Survey, settings: PricingSettings
) -> Recommendation:
    """A model that is not `eligible` is still forecast at today's price, but prices nothing."""
    from edf_spark.pricing.planner import plan_prices  # loads numba, which a driver does not need

    forecast = None
    try:
        outlook = Outlook(model, survey.calendar, settings.periods, settings.period_days)
        daily = outlook.at_todays_price.daily()
        forecast = DailyForecast(model.prices.current_price, daily.demand, daily.low, daily.high)
        if not eligible:
            return Recommendation(forecast)
        planned = plan_prices(
            product,
            market_of(model.prices, product.rules(settings), survey.price_decimals),
            outlook,
            settings,
        )
        plan = planned.plan
        weekly_units = 7 * plan.expected_units / (settings.periods * settings.period_days)
        if len(model.weekly_fit) and weekly_units > model.weekly_fit.max():
            plan = replace(
                plan, notes=(*plan.notes, "it counts on selling more every week than in its best week so far")
            )
        return Recommendation(forecast, plan, planned.schedule, planned.curves)
    except Exception as error:
        return Recommendation(forecast, Plan("failed", f"The plan failed: {type(error).__name__}: {error}"))


def market_of(prices: Prices, rules: PricingSettings, shop_decimals: int) -> Market:
    """A price paid can be an average, and is rounded. One that is listed or locked stays what it is."""
    today, decimals = prices.current_price, rules.price_decimals
    if decimals is None:
        decimals = product_decimals(shop_decimals, today, rules.price_endings)
    is_exact = (prices.price_source == "listed" or rules.locked) and decimals_of(today) <= max(decimals, 4)
    today = round(today, FINEST) if is_exact else max(round(today, decimals), round(0.1**decimals, decimals))
    return Market(today, prices.lowest_price, prices.highest_price, prices.competitor_price, decimals)
