"""Simulated shops, fitted through the pandas path."""

from dataclasses import dataclass

from edf_spark import Settings
from edf_spark.local.catalog import FittedCatalog, fit_catalog
from edf_spark.local.daily import daily_sales
from edf_spark.simulation.shop import Shop, ShopDesign, simulate_shop


@dataclass(frozen=True)
class FittedShop:
    shop: Shop
    catalog: FittedCatalog


def fit_shop(design: ShopDesign, settings: Settings, *, listed_prices: bool = True) -> FittedShop:
    shop = simulate_shop(design)
    inputs = shop.inputs
    prices = inputs["prices"] if listed_prices else None
    daily = daily_sales(
        inputs["transactions"],
        inputs.get("competitors"),
        prices,
        inputs["inventory"],
        settings,
        design.last_day,
    )
    return FittedShop(
        shop, fit_catalog(daily, inputs["products"], settings, design.last_day, inputs["inventory"])
    )
