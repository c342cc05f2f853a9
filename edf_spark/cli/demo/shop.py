"""The demo's shop: aisles of goods in two pack sizes, a competitor, and garden furniture to clear by a date."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd

from edf_spark.cli.demo.aisles import AisleDesign, AisleShop, simulate_aisles

CLEARANCE = "Garden"
CLEARANCE_WEEKS = 8

_DESIGN = AisleDesign(
    aisles=6, units_per_day=3.0, closeness=(0.6, 0.3, 0.0), advertised_deals=True, sale_weeks=True
)
_GOODS = {
    "Coffee": ("House blend", "Espresso", "Decaf", "Colombia", "Mocha"),
    "Tea": ("Assam", "Earl Grey", "Sencha", "Chai", "Oolong"),
    "Pet food": ("Puppy", "Adult dog", "Senior dog", "Kitten", "Adult cat"),
    "Nuts": ("Almonds", "Cashews", "Pecans", "Walnuts", "Pistachios"),
    "Laundry": ("Powder", "Colour powder", "Wool wash", "Stain remover", "Soda"),
}
_GARDEN = "Parasol,Deck chair,Hammock,Lantern,Planter,Cushion,Cool box,Picnic rug,Sprinkler,Paddling pool"
_SMALL_PACK = 500  # grams
_OVERSTOCK = 1.4  # times what sells by the date at today's price


def demo_shop() -> AisleShop:
    shop = _with_large_packs(simulate_aisles(_DESIGN))
    products = (
        shop.inputs["products"].drop(columns=["name", "category"]).join(_descriptions(shop.regular[-1]))
    )
    inputs = {"products": products, "inventory": _stock(shop, products), "competitors": _competitor(shop)}
    return replace(shop, inputs=shop.inputs | inputs)


def _with_large_packs(shop: AisleShop) -> AisleShop:
    """The dearer half of each aisle of goods costs twice as much, with the same shoppers."""
    rank = shop.regular[-1].reshape(_DESIGN.aisles, -1).argsort().argsort()
    is_large = (
        (rank >= _DESIGN.products_per_aisle // 2) & (np.arange(len(rank)) < len(_GOODS))[:, None]
    ).ravel()
    large, inputs = np.array(shop.product_ids)[is_large], dict(shop.inputs)
    for name, column in (("transactions", "unit_price"), ("prices", "price"), ("products", "unit_cost")):
        rows = inputs[name]
        doubled = (2 * rows[column] + 0.01).round(2)  # so that it ends in 9 again
        inputs[name] = rows.assign(**{column: doubled.where(rows["product_id"].isin(large), rows[column])})
    shoppers = replace(shop.shoppers, list_price=shop.shoppers.list_price * (1 + is_large))
    return replace(
        shop,
        inputs=inputs,
        shoppers=shoppers,
        regular=np.where(is_large, 2 * shop.regular + 0.01, shop.regular),
    )


def _descriptions(today: np.ndarray) -> pd.DataFrame:
    """An aisle's five cheapest are small packs. Each has a large one that is a little cheaper by the gram."""
    rows, count = {}, _DESIGN.products_per_aisle
    for aisle, (category, goods) in enumerate(_GOODS.items()):
        by_price = aisle * count + np.argsort(today[aisle * count :][:count])
        for good, small, large in zip(goods, *by_price.reshape(2, -1), strict=True):
            grams = 250 * int(np.ceil(1.1 * _SMALL_PACK * today[large] / today[small] / 250))
            for place, size in ((small, f"{_SMALL_PACK} g"), (large, f"{grams / 1000:g} kg")):
                rows[place] = {
                    "name": f"{good}, {size}",
                    "category": category,
                    "size": size,
                    "size_family": good,
                }
    rows |= {
        place: {"name": name, "category": CLEARANCE}
        for place, name in enumerate(_GARDEN.split(","), len(rows))
    }
    return pd.DataFrame.from_dict(rows, orient="index")


def _stock(shop: AisleShop, products: pd.DataFrame) -> pd.DataFrame:
    """Half a year's, so that the shelves stay full; and too much for the garden."""
    plenty = (shop.weekly_traffic(26) * shop.shoppers.choices(shop.regular.min(axis=0))).sum(axis=0) + 50
    season = (shop.weekly_traffic(CLEARANCE_WEEKS) * shop.shoppers.choices(shop.regular[-1])).sum(axis=0)
    on_hand = np.where(products["category"] == CLEARANCE, _OVERSTOCK * season, plenty)
    return pd.DataFrame({"product_id": shop.product_ids, "on_hand": on_hand.round()})


def _competitor(shop: AisleShop) -> pd.DataFrame:
    """Seen weekly. Our shoppers never look there, so only `max_competitor_gap` makes it matter."""
    random, weeks = np.random.default_rng(0), _DESIGN.days // 7
    levels = random.lognormal(0.03, 0.04, (weeks // 8 + 1, len(shop.product_ids))).repeat(8, axis=0)[:weeks]
    days = pd.date_range(end=_DESIGN.last_day - timedelta(1), periods=weeks, freq="7D", name="timestamp")
    prices = np.ceil(10 * levels * shop.regular.mean(axis=0)) / 10 - 0.01
    rows = pd.DataFrame(prices.round(2), days, pd.Index(shop.product_ids, name="product_id"))
    return rows.stack().reset_index(name="price")
