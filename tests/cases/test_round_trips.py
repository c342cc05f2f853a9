"""Each platform's shop exports its orders, runs the job, uploads its file and trades, three times over."""

from datetime import date, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd

from tests.cases.platform_shops import VAT, Amazon, Shopify, Square, WooCommerce, cents

FIRST_DAY, HISTORY = date(2025, 1, 6), 210
RULES = (
    "calendar.country=GB",
    "pricing.max_step=0.04",
    "pricing.shop_max_mean_rise=none",
    "pricing.min_gain=0",
)


def on_sale(shop):
    return [product for product in shop.rows if product != "parent"]


def trade(shops, days, random):
    for day in days:
        for shop in shops:
            for product in on_sale(shop):
                units = random.poisson(20 * (float(shop.pays(product)) / 15) ** -1.5)
                for size in [1] * min(units, 2) + [units - 2] * (units > 2):
                    shop.sell(product, FIRST_DAY + timedelta(day), size)


def test_shoppers_pay_the_published_price_and_nothing_else_changes(run, edf, read, tmp_path):
    random, shops = (
        np.random.default_rng(0),
        [kind.opened() for kind in (Shopify, WooCommerce, Square, Amazon)],
    )
    for week in range(0, HISTORY, 35):
        for shop in shops:
            for product in on_sale(shop):
                shop.set_price(
                    product, (13 if week == HISTORY - 35 else random.choice([12, 14, 17])) + random.random()
                )
        trade(shops, range(week, week + 35), random)
    for folder in ("orders", "products"):
        (tmp_path / folder).mkdir()
    catalogs = {shop.format: tmp_path / "products" / f"{shop.format}{shop.suffix}" for shop in shops}
    reachable = {net + cents(net * VAT) for net in (Decimal(number) / 100 for number in range(3000))}

    for day in range(HISTORY, HISTORY + 21, 7):
        for shop in shops:
            pd.DataFrame(shop.orders).to_csv(tmp_path / "orders" / f"{shop.format}.csv", index=False)
            shop.products(catalogs[shop.format])
        status, said, warehouse = run(tmp_path / "orders", *RULES, products=tmp_path / "products")
        assert status == 0, said
        feed = read(warehouse, "current_prices").query("period == 1")
        published = {
            product: cents(price) for product, price in zip(feed["product_id"], feed["price"], strict=True)
        }
        assert set(published) == {product for shop in shops for product in on_sale(shop)}, said
        trade(shops, [day], random)  # stock sells between the export and the upload

        for shop in shops:
            before, paid = shop.all_but_prices(), {product: shop.pays(product) for product in on_sale(shop)}
            output, catalog = tmp_path / f"upload{shop.suffix}", ("--catalog", catalogs[shop.format])
            export = (
                "export",
                "--warehouse",
                warehouse,
                "--date",
                FIRST_DAY + timedelta(day),
                "--output",
                output,
            )
            export += ("--format", shop.format, *catalog * (shop.format != "amazon"))
            status, said = edf(*export)
            assert status == 0, said
            shop.upload(output)
            assert shop.all_but_prices() == before
            assert any(shop.pays(product) != price for product, price in paid.items()), said
            for product in paid:
                is_out_of_reach = shop.format == "square" and published[product] not in reachable
                assert shop.pays(product) == published[product] - is_out_of_reach * Decimal("0.01"), said
            if shop.format != "amazon":
                shop.products(catalogs[shop.format])
                assert edf(*export)[0] == 0 and shop.uploaded(output) == []

        # WooCommerce sends Google its posts' ids, and Google refuses a price that the page does not show.
        flags = ("--format", "google", "--catalog", catalogs["woocommerce"], "--currency", "GBP")
        assert edf(*export[:7], *flags)[0] == 0
        pages = {
            f"gla_{shops[1].rows[product]['ID']}": f"{shops[1].pays(product)} GBP"
            for product in on_sale(shops[1])
        }
        listed = pd.read_csv(output, sep="\t", index_col="id")["price"].to_dict()
        assert listed and listed.items() <= pages.items()
        trade(shops, range(day + 1, day + 7), random)

    products = read(warehouse, "products").set_index("product_id")
    assert products.loc[
        ["Tee - M", "00123", "RUG-L", "Beans / Large"], ["category", "unit_cost"]
    ].to_numpy().tolist() == [
        ["Shopify", 7],
        ["Shopify", 7],
        ["Woo", 8],
        ["Square", 8],
    ]
    assert products.loc[["Tee - M", "RUG-L", "TEA"], "stock"].between(80_000, 89_000).all()
