"""Simulated shops, fitted through the pandas path."""

from dataclasses import dataclass

from edf_spark import Settings
from edf_spark.engines.in_pandas import shop as frames
from scripts.benchmarks.fitted import FittedCatalog, fit_catalog
from scripts.simulation.shop import Shop, ShopDesign, simulate_shop


@dataclass(frozen=True)
class FittedShop:
    shop: Shop
    catalog: FittedCatalog


def fit_shop(design: ShopDesign, settings: Settings, *, listed_prices: bool = True) -> FittedShop:
    shop = simulate_shop(design)
    inputs = shop.inputs | ({} if listed_prices else {"prices": None})
    return FittedShop(shop, fit_catalog(frames.Shop.of(inputs, settings, design.last_day), settings))
