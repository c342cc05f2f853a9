"""From an item's row and model to what its plan starts from: the product, its market and its forecast."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from edf_spark.demand.forecasting.demand_curve import DemandCurve
from edf_spark.demand.forecasting.forecast import Forecast, coming_days
from edf_spark.demand.model import Model
from edf_spark.pricing.currency import FINEST, decimals_of, product_decimals
from edf_spark.pricing.endings import ANY_ENDING
from edf_spark.pricing.product import PriceContext, Product
from edf_spark.records.convert import from_record, is_null
from edf_spark.records.schema import column
from edf_spark.settings.pricing import PricingSettings
from edf_spark.steps.context import RunContext


@dataclass(frozen=True)
class DailyForecast:
    forecast_price: float = column("Today's price.")
    forecast_demand: np.ndarray = column("Expected units by day.")
    forecast_low: np.ndarray = column("Lower end of the 80% interval.")
    forecast_high: np.ndarray = column("Upper end of the 80% interval.")


def daily_forecast(curve: DemandCurve, context: RunContext, days: int) -> DailyForecast:
    """For as many days in every run, wherever the plan ends."""
    model, forecast = curve.model, curve.at_todays_price
    if len(forecast.demand) != days:
        forecast = Forecast(
            model, context.calendar, coming_days(model, np.full(days, model.prices.current_price))
        )
    daily = forecast.daily()
    return DailyForecast(model.prices.current_price, daily.demand, daily.low, daily.high)


def price_context_of(
    record: Mapping[str, Any], model: Model | None, rules: PricingSettings, context: RunContext
) -> PriceContext:
    """A price paid can be an average, and is rounded. One that is listed or locked stays what it is."""
    prices, decimals = model.prices if model else None, rules.price_decimals
    today = prices.current_price if prices else record["regular_price"]
    if prices and rules.locked and prices.charged_price < today:  # a lock keeps what is on the shelf
        today = prices.charged_price
    if decimals is None:
        decimals = product_decimals(context.price_decimals, today, rules.price_endings)
    is_listed = prices is not None and prices.price_source == "listed"
    is_exact = (is_listed or rules.locked) and decimals_of(today) <= max(decimals, 4)
    today = round(today, FINEST) if is_exact else max(round(today, decimals), round(0.1**decimals, decimals))
    endings = context.endings if decimals == context.price_decimals else ANY_ENDING
    known = (
        (prices.lowest_price, prices.highest_price, prices.competitor_price)
        if prices
        else (today, today, np.nan)
    )
    return PriceContext(today, *known, decimals, endings, paid_share_of(record))


def paid_share_of(record: Mapping[str, Any]) -> float:
    """A run of format 3 or older recorded none."""
    return 1.0 if is_null(record["paid_share"]) else float(record["paid_share"])


def product_of(record: Mapping[str, Any]) -> Product:
    days, units = record["delivery_days"], record["delivery_units"]
    deliveries = () if is_null(days) else tuple(zip(map(int, days), map(float, units), strict=True))
    return from_record(Product, {**record, "deliveries": deliveries})
