"""Short forms of `scripts/benchmark margins`, and what lies behind them."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from edf_spark import InputError, Settings, load_settings, run_in_pandas
from edf_spark.demand.money import FOLLOWS_COST, price_level
from edf_spark.engines.in_pandas.baskets import add_ons
from edf_spark.engines.in_pandas.run import night
from edf_spark.engines.in_pandas.shop import Shop
from scripts.benchmarks.margins import SHOPS, trade
from scripts.simulation.margins import simulate_margins


def small(name, **changes):
    design = SHOPS[name]
    return replace(
        design, shop=replace(design.shop, **{"aisles": 4, "units_per_day": 12.0, "seed": 11} | changes)
    )


@pytest.mark.parametrize("name", ["Tax and fees", "A cost rise", "Competitors who follow"])
def test_plans_earn_what_they_claim_and_more_than_blind_ones(name):
    found, blind = trade(small(name)), trade(small(name), is_blind=True)
    assert found.true > 0.65 * found.oracle and found.true > blind.true
    assert found.claimed == pytest.approx(found.true, rel=0.3, abs=0.01)


def test_plans_gain_where_everything_meets():
    """The claim of one small shop like this can be far off: see docs/benchmarks.md."""
    found, blind = trade(small("All of these")), trade(small("All of these"), is_blind=True)
    assert found.true > 0.65 * found.oracle and found.true > max(blind.true, found.raising)


def test_prices_that_drift_up_together_are_inflation_and_no_substitution():
    design = small("Inflation", closeness=(0.0,))
    shop, inputs = simulate_margins(design)
    models = run_in_pandas(**inputs)["models"]
    assert models["inflation"].mean() == pytest.approx(0.12, abs=0.025)
    assert models["cross_elasticity"].mean() < 0.45
    assert (models["highest_price"] / shop.tested()[1]).median() == pytest.approx(1, abs=0.02)


def test_a_rise_made_once_is_no_inflation():
    moves = np.array([np.zeros(730), np.full(730, 40)])
    moves[0, 400] = 40 * 0.08
    assert not price_level(moves, None).any()
    moves[0, ::30] = 40 * 0.005
    assert price_level(moves, None)[0] < -0.12
    assert price_level(moves, 0.1)[-366] == pytest.approx(-np.log(1.1), abs=1e-3)


@pytest.fixture
def vegetables():
    """Priced at 1.5 times a cost that has been three times today's."""
    random, days = np.random.default_rng(0), pd.date_range("2023-01-01", periods=760)
    cost = 3 * np.exp(
        0.5 * np.cos(np.arange(760) / 49)[:, None] + random.normal(0, 0.1, (26, 6)).repeat(30, 0)[:760]
    )
    rows = pd.DataFrame(cost.round(2), days.rename("timestamp"), pd.Index(list("ABCDEF"), name="product_id"))
    rows = rows.stack().reset_index(name="unit_cost")
    price = (1.5 * rows["unit_cost"]).round(2)
    return rows.assign(unit_price=price, quantity=random.poisson(60 * price**-0.8))


@pytest.mark.parametrize("costs_are", ["in the sales", "a file", "unknown"])
def test_a_markup_never_charged_is_not_passed_off_as_tested(vegetables, costs_are):
    sales, costs = vegetables.drop(columns="unit_cost"), vegetables[["product_id", "timestamp", "unit_cost"]]
    tables = run_in_pandas(
        vegetables if costs_are == "in the sales" else sales,
        costs=costs.rename(columns={"timestamp": "date"}) if costs_are == "a file" else None,
        products=costs.groupby("product_id", as_index=False)["unit_cost"].last(),
    )
    models = tables["models"]
    assert (models["highest_price"] < 1.35 * models["current_price"]).all()
    assert all((FOLLOWS_COST in notes) == (costs_are == "unknown") for notes in models["notes"])
    if costs_are != "unknown":  # price and cost never parted, so nothing shows what a markup does
        assert (models["own_standard_error"] > 0.5).all()


def test_bad_costs_and_rates_are_refused(vegetables):
    costs = vegetables.rename(columns={"timestamp": "date"})[["product_id", "date", "unit_cost"]]
    with pytest.raises(InputError, match="costs are in USD, and the sales are in EUR"):
        run_in_pandas(vegetables.assign(currency="EUR"), costs=costs.assign(currency="USD"))
    with pytest.raises(InputError, match="negative"):
        run_in_pandas(vegetables, costs=costs.assign(unit_cost=-1.0))
    with pytest.raises(InputError, match="write 20% as"):
        run_in_pandas(vegetables, products=pd.DataFrame({"product_id": ["A"], "tax_rate": [20]}))


@pytest.mark.parametrize("days_left", [None, 13])
def test_within_a_period_add_ons_count_at_their_published_prices(days_left):
    inputs, settings = simulate_margins(small("Machines and supplies"))[1], Settings()
    last_day = pd.to_datetime(inputs["transactions"]["timestamp"]).max().date()
    if days_left:  # a cost that comes after the end of their plans must not count
        products = inputs["products"] = inputs["products"].assign(sell_by=last_day + timedelta(days_left))
        inputs["costs"] = products[["product_id"]].assign(
            date=pd.Timestamp(last_day + timedelta(21)), unit_cost=1.5 * products["unit_cost"]
        )
    _, planned = night(Shop.of(inputs, settings, last_day - timedelta(1)), settings)
    _, checked = night(Shop.of(inputs, settings, last_day), settings, planned)
    before, after = (run.plans["basket_margin"].dropna() for run in (planned, checked))
    assert len(before) and after.to_dict() == pytest.approx(before.to_dict(), rel=0.01)


def test_add_ons_outlast_a_change_of_zones_within_a_period():
    inputs, by_store = (
        simulate_margins(small("Machines and supplies"))[1],
        load_settings(overrides=["pricing.zone_by=store"]),
    )
    inputs = {"transactions": inputs["transactions"].assign(store="a"), "products": inputs["products"]}
    last_day = pd.to_datetime(inputs["transactions"]["timestamp"]).max().date()
    _, before = night(Shop.of(inputs, Settings(), last_day - timedelta(1)), Settings())
    _, after = night(Shop.of(inputs, by_store, last_day), by_store, before)
    assert set(after.plans["zone"]) == {"a"}
    assert after.plans["brought_by"].count() == before.plans["brought_by"].count() > 0


def orders(lines):
    rows = pd.DataFrame(lines, columns=["transaction_id", "product_id"]).astype(str)
    return rows.assign(
        date=pd.Timestamp("2025-01-01"), store=None, quantity=1.0, price=100 - rows["product_id"].astype(int)
    )


def found_in(lines, categories=None):
    products = pd.DataFrame({"product_id": np.arange(40).astype(str), "category": categories})
    found = add_ons(orders(lines), products, pd.Timestamp("2025-01-01").date())
    return found.explode(["brought_by", "add_on_units"])


def test_products_that_are_found_in_large_orders_bring_nothing():
    random = np.random.default_rng(0)
    lines = [
        (order, product)
        for order in range(9000)
        for product in random.choice(range(1, 40), 1 + order % 15, False)
    ]
    assert found_in(lines + [(order, 0) for order in range(9000) if order % 15 > 11]).empty


@pytest.mark.parametrize("any_supply", [False, True])
def test_the_dearer_product_is_credited_with_its_add_ons_once(any_supply):
    random, lines = np.random.default_rng(0), []
    for order in range(30_000):
        basket = set(random.choice(40, random.geometric(0.6)).tolist())
        basket |= {30 + (random.integers(10) if any_supply else 0)} if 0 in basket and order % 2 else set()
        lines += [(order, product) for product in basket]
    found = found_in(lines, ["machine"] * 30 + ["supply"] * 10 if any_supply else None)
    assert set(found["brought_by"]) == {"0"}
    assert found["add_on_units"].sum() == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize(("machine", "supply"), [(30, 0), (0, 30)], ids=["cheaper", "dearer"])
@pytest.mark.parametrize("sold_alone", [0.05, 1.0])
def test_the_orders_show_which_product_brings_the_other(machine, supply, sold_alone):
    random, lines = np.random.default_rng(0), []
    for month, appeal in enumerate(random.lognormal(0, 0.3, (13, 40))):
        appeal[supply] *= sold_alone
        for order in range(3000):
            basket = set(random.choice(40, random.geometric(0.6), p=appeal / appeal.sum()).tolist())
            basket |= {supply} if machine in basket and order % 2 else set()
            lines += [(3000 * month + order, product) for product in basket]
    sales = orders(lines)
    sales["date"] -= pd.to_timedelta(28 * (sales["transaction_id"].astype(int) // 3000), unit="D")
    found = add_ons(sales, pd.DataFrame({"product_id": ["0"], "category": None}), sales["date"].max().date())
    assert found[["product_id", "brought_by"]].to_numpy().tolist() == [[str(supply), [str(machine)]]]
