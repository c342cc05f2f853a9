"""Short forms of `scripts/benchmark catalog`, and what borrowing and the fallback rules may do."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from edf_spark import load_settings, run_in_pandas
from edf_spark.cli.demo.aisles import simulate_aisles
from scripts.benchmarks.catalog import STEADY_SHOPS, season, steady
from scripts.benchmarks.judging import UNCAPPED
from scripts.benchmarks.trading import NightlyJob
from scripts.simulation.fashion import FashionDesign
from scripts.simulation.trading import trade

SMALL = {"aisles": 4, "products_per_aisle": 12, "days": 500, "units_per_day": 40.0, "seed": 11}


def steady_design(name="Categories differ", **changes):
    return replace(STEADY_SHOPS[name], **SMALL | changes)


def test_new_styles_are_marked_down_from_past_seasons():
    found = season(FashionDesign(past_seasons=2, styles_per_category=5, units_per_day=8.0, seed=11), every=28)
    assert found["priced"] >= 0.9 and found["plans"] > 0.8 * found["oracle"]
    assert found["claimed"] == pytest.approx(found["first"], rel=0.3)


def test_steady_prices_earn_most_of_an_oracles_gain():
    found = steady(steady_design())
    assert found["priced"] > 0.9 and found["plans"] > 0.6 * found["oracle"] and found["covered"] > 0.85
    assert (
        0.5 < found["claimed_similar"] / found["true_similar"] < 2
    )  # one small shop; the benchmark averages


def test_catalog_with_no_response_is_forecast_but_not_priced_and_is_told_why():
    tables = run_in_pandas(**simulate_aisles(steady_design("No response to price")).inputs)
    assert tables["price_plans"].empty and tables["forecasts"]["product_id"].nunique() == 48
    assert tables["eligibility"]["reasons"].str[0].str.endswith("show no clear response to it").mean() > 0.9


def test_borrowed_prices_do_not_creep_beyond_ten_percent():
    shop = simulate_aisles(steady_design(cost_shares=(0.85, 0.9)))
    done, unmoved = trade(shop, NightlyJob(UNCAPPED), 57, every=28), np.ptp(shop.regular, axis=0) == 0
    after_a_month, at_the_end = (done.price[day, unmoved] / shop.regular[-1, unmoved] for day in (27, -1))
    assert 1.09 < after_a_month.max() <= 1.1
    # Only its own sales at the new price, over two months, take it further.
    assert after_a_month.max() <= at_the_end.max() < 1.17


@pytest.mark.parametrize("cause", ["brand", "price level"])
def test_brand_and_price_level_tell_what_the_category_does_not(cause):
    random, days, rows = np.random.default_rng(0), pd.date_range(end="2025-06-29", periods=280), []
    products = pd.DataFrame(
        {"product_id": [f"p{index:02d}" for index in range(48)], "is_keen": [True, False] * 24}
    )
    for index, product in enumerate(products.itertuples()):
        level = 40.0 if cause == "price level" and product.is_keen else 10.0
        share = random.choice([0.8, 1.0, 1.2], 7).repeat(40) if index > 1 else np.ones(280)
        units = random.poisson(60 * share ** (-3.0 if product.is_keen else -1.2))
        rows.append(
            pd.DataFrame(
                {
                    "product_id": product.product_id,
                    "timestamp": days,
                    "quantity": units,
                    "unit_price": level * share,
                }
            )
        )
    brands = np.where(products["is_keen"], "keen", "loyal") if cause == "brand" else None
    models = run_in_pandas(pd.concat(rows), products=products.assign(brand=brands))["models"]
    assert models["elasticity"][0] < models["elasticity"][1] - 0.8


@pytest.fixture
def unmoved():
    """One product that has always cost 10.00, beside a competitor at 8.00 who goes to 9.00 on the last day."""
    days = pd.DataFrame({"product_id": "p", "timestamp": pd.date_range(end="2025-06-29", periods=120)})
    return {
        "transactions": days.assign(quantity=np.random.default_rng(0).poisson(9, 120), unit_price=10.0),
        "competitors": days.assign(price=[8.0] * 119 + [9.0]),
        "products": pd.DataFrame({"product_id": ["p"], "unit_cost": [6.0]}),
    }


@pytest.mark.parametrize(
    ("setting", "prices", "binding"),
    [
        ("min_price=12.5", [12.5, 12.5], "min_price"),
        ("max_price=9", [9.0, 9.0], "max_price"),
        ("min_margin=0.5", [12.0, 12.0], "min_margin"),
        ("locked_price=7.77", [7.77, 7.77], "locked_price"),
        ("fallback=competitor", [11.0, 11.25], "fallback"),
    ],
)
def test_product_with_no_model_gets_the_price_that_a_rule_asks_for(unmoved, setting, prices, binding):
    tables = run_in_pandas(**unmoved, settings=load_settings(overrides=[f"pricing.{setting}"], base=UNCAPPED))
    (plan,) = tables["price_plans"].itertuples()
    assert tables["price_recommendations"]["price"].iloc[[0, -1]].tolist() == prices
    assert (plan.basis, plan.status, plan.binding, plan.broken_limits) == ("rules", "by_rule", binding, ())
    assert np.isnan([plan.gain, plan.expected_profit]).all() and tables["shop_gains"].empty


@pytest.mark.parametrize("config", [None, "conf/paper.toml"])
def test_no_rule_price_where_none_is_broken_or_under_the_papers_settings(unmoved, config):
    settings = load_settings(config, {"pricing.min_price": 12.5 if config else 5.0})
    assert run_in_pandas(**unmoved, settings=settings)["price_plans"].empty


def test_margin_fallback_follows_a_change_of_cost_until_the_shop_has(unmoved):
    job, day = NightlyJob(load_settings(overrides=["pricing.fallback=margin"])), date(2025, 6, 29)
    dearer = unmoved | {"products": unmoved["products"].assign(unit_cost=6.3)}
    assert job(unmoved, day - timedelta(14)).empty
    assert (
        set(job(dearer, day - timedelta(7))["price"])
        == set(job(dearer, day - timedelta(6))["price"])
        == {10.5}
    )
    dearer["transactions"] = unmoved["transactions"].assign(unit_price=[10.0] * 115 + [10.5] * 5)
    assert job(dearer, day).empty
