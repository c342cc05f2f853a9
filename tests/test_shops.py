"""Short forms of `scripts/benchmark shops`: plans are judged by what a shop earns from them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from edf_spark import load_settings, run_in_pandas
from edf_spark.cli.demo.aisles import AisleDesign, simulate_aisles
from scripts.benchmarks.fitted import fit_catalog
from scripts.benchmarks.judging import UNCAPPED
from scripts.benchmarks.real_shops import REAL_SHOPS
from scripts.benchmarks.shops import SHOPS, trade

SMALL = {"aisles": 6, "units_per_day": 10.0, "daily_totals": True, "seed": 7}


@pytest.mark.parametrize("name", ["Close substitutes", "Advertised deals", "All of these"])
def test_plans_earn_most_of_an_oracles_gain(name):
    found = trade(replace(SHOPS[name], **SMALL))
    assert found.true > 0.7 * found.oracle
    assert found.claimed == pytest.approx(found.true, rel=0.35)


def test_prices_that_always_moved_together_leave_a_wide_prior_and_not_zero():
    random, inputs = (
        np.random.default_rng(0),
        simulate_aisles(AisleDesign(**SMALL | {"aisles": 1, "repricing": False})).inputs,
    )
    sales = inputs["transactions"]
    level = random.choice([0.9, 1.0, 1.1], 20)[(sales["timestamp"] - sales["timestamp"].min()).dt.days // 70]
    sales = sales.assign(
        quantity=random.poisson(sales["quantity"] * level**-2),
        unit_price=(sales["unit_price"] * level).round(2),
    )
    models = run_in_pandas(sales)["models"]
    assert (models["elasticity"] + models["cross_elasticity"]).mean() == pytest.approx(-2, abs=0.6)
    assert models["cross_elasticity"].min() > 0.2
    assert (models["cross_elasticity_high"] - models["cross_elasticity_low"]).min() > 1.5


def test_member_of_a_line_that_cannot_be_modelled_follows_the_line():
    inputs = simulate_aisles(AisleDesign(**SMALL | {"aisles": 1, "products_per_aisle": 6})).inputs
    sales, today = inputs["transactions"], inputs["prices"].query("product_id == 'P00000'")["price"].iloc[-1]
    sales = sales[(sales["product_id"] != "P00001") | (sales["timestamp"] > "2025-09-20")]
    sales = sales.assign(unit_price=sales["unit_price"].mask(sales["product_id"] == "P00001", today))
    products = inputs["products"].assign(price_line=["x", "x", None, None, None, None], unit_cost=0.5 * today)
    products["max_price"] = [0.95 * today] + [None] * 5
    settings = load_settings(overrides=["pricing.min_gain=0", "eligibility.min_confidence=0.9"])
    tables = run_in_pandas(sales, products=products, settings=settings)
    prices = tables["price_recommendations"].pivot(index="period", columns="product_id", values="price")
    assert not tables["eligibility"]["eligible"][1]
    assert (prices["P00001"] == prices["P00000"]).all() and (prices["P00001"] != today).any()


def test_plain_products_whose_prices_ranged_widely_rise_as_an_oracles_do():
    random, days = np.random.default_rng(1), pd.date_range(end="2025-06-29", periods=700)
    levels = [np.append(random.choice([14.0, 17, 20, 24, 30], 19), 20).repeat(35) for _ in range(12)]
    sales = pd.concat(
        pd.DataFrame({"product_id": f"P{index}", "timestamp": days, "unit_price": price}).assign(
            quantity=random.poisson(20 * (price / 20) ** -1.2)
        )
        for index, price in enumerate(levels)
    )
    products = sales[["product_id"]].drop_duplicates().assign(unit_cost=10.0)
    prices = run_in_pandas(sales, products=products, settings=UNCAPPED)["price_recommendations"]
    assert prices.query("period == 8")["price"].tolist() == [30] * 12


@pytest.mark.parametrize(
    ("name", "product", "low", "high"), [("b2w", "P7", 699, 699), ("gadgets", "8", 100, 115)]
)
def test_todays_price_of_real_products(shared_data, name, product, low, high):
    real = REAL_SHOPS[name](shared_data / name)
    assert low <= fit_catalog(real.shop(), real.settings).products[product].model.prices.current_price <= high
