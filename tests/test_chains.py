"""Stores, zones, weekly totals and till logs in pandas, with short forms of `scripts/benchmark chains`."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

from edf_spark import InputError, Settings, load_settings, run_in_pandas
from scripts.benchmarks.chains import BY_STORE, TILL, errors, till
from scripts.simulation.chain import ChainDesign, simulate_chain

NAMES = {"sku": "product_id", "date": "timestamp", "units": "quantity", "price": "unit_price"}


@pytest.mark.parametrize(
    ("name", "zone_by", "today", "elasticity"),
    [
        ("two_stores", "store", [10, 13], (-2.2, -1.8)),
        ("stores_stale_today", "none", [7], (-2.2, -1.8)),
        ("promo_flag_in_sales", "none", [10], (-2.2, -1.8)),
        ("price_zero_when_unsold", "none", [10], (-2.3, -1.7)),
        ("weekly", "none", [10] * 3, (-2.2, -1.8)),
        ("mixed_till_prices", "none", [3] * 6, (-2.05, -1.5)),
    ],
)
def test_known_answers(cases, name, zone_by, today, elasticity):
    sales = pd.read_csv(cases / f"{name}.csv").rename(columns=NAMES)
    tables = run_in_pandas(sales, settings=load_settings(overrides={"pricing.zone_by": zone_by}))
    assert tables["price_plans"]["current_price"].tolist() == today
    assert elasticity[0] < tables["models"]["elasticity"].mean() < elasticity[1]


def test_stores_borrow_from_each_other_without_overstating_what_they_know():
    chain = simulate_chain(ChainDesign(products=12, stores=8, seed=7))
    found = errors(chain, chain.store_totals(), BY_STORE)
    assert (found["found"] - found["truth"]).abs().mean() < (found["own"] - found["truth"]).abs().mean() / 2
    assert found["covered"].mean() > 0.8


def test_copies_of_one_store_are_hardly_more_evidence_than_one():
    chain = simulate_chain(ChainDesign(products=1, stores=1, units_per_day=30.0, seed=2))
    sales = chain.store_totals()
    one, many = (
        run_in_pandas(pd.concat(sales.assign(store=f"S{copy}") for copy in range(copies)), settings=BY_STORE)[
            "models"
        ].iloc[0]
        for copies in (1, 16)
    )
    assert many["elasticity_high"] - many["elasticity"] > 0.7 * (one["elasticity_high"] - one["elasticity"])


def test_mix_of_stores_is_no_price_change():
    random, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=400)
    # The cheap store opens later and has busy spells, which the average price paid would turn into an elasticity.
    rates = {("dear", 13.0): np.full(400, 2.0), ("cheap", 10.0): np.repeat([0, 1, 6, 1, 8], 80)}
    sales = pd.concat(
        pd.DataFrame(
            {
                "product_id": "a",
                "timestamp": days,
                "quantity": random.poisson(rate),
                "unit_price": price,
                "store": store,
            }
        )
        for (store, price), rate in rates.items()
    )
    (verdict,) = run_in_pandas(sales)["eligibility"].itertuples()
    assert not verdict.eligible and verdict.reason_codes[0] in ("few_prices", "little_price_movement")


def test_till_log_forecasts_as_well_as_its_daily_totals():
    found = till(replace(TILL, products=12, units_per_day=1.0, seed=3))
    assert found["WAPE from the lines"] < 1.08 * found["From daily totals"]
    assert float(found["Median estimate / truth"]) == pytest.approx(1, abs=0.15)


def weekly(units, step="7D"):
    price = np.resize(np.repeat([10.0, 12.0, 9.0], 10), len(units))
    days = pd.date_range("2023-01-02", periods=len(units), freq=step)
    return pd.DataFrame(
        {"product_id": "a", "timestamp": days, "quantity": units * (price / 10) ** -2, "unit_price": price}
    )


@pytest.mark.parametrize("kind", ["counts", "paper"])
def test_weekly_totals_with_a_missing_week_and_a_stock_out(kind):
    sales = weekly(np.random.default_rng(0).poisson(700, 80).astype(float))
    sales.loc[50, "quantity"] /= 3
    counts = pd.DataFrame(
        {
            "product_id": "a",
            "date": sales["timestamp"][50] + pd.to_timedelta([2, 6], "D"),
            "on_hand": [0, 1e6],
        }
    )
    tables = run_in_pandas(
        sales.drop(30), inventory=counts, settings=load_settings(overrides={"model.kind": kind})
    )
    (model,), (plan,) = tables["models"].itertuples(), tables["price_plans"].itertuples()
    assert (model.absent_days, model.stockout_days, model.days_used) == (7, 7, 7 * 78)
    assert model.elasticity == pytest.approx(-2, abs=0.2)
    assert plan.baseline_revenue == pytest.approx(8 * 12 * 700 / 1.44, rel=0.05)
    assert tables["price_recommendations"]["period_start"][0] == date(2024, 7, 15)


def test_empty_weeks_of_a_slow_seller_count_and_a_few_weeks_are_too_few():
    sales = weekly(np.ones(150))
    sales["quantity"] = np.random.default_rng(1).poisson(sales["quantity"] * 1.5)
    assert run_in_pandas(sales)["models"]["absent_days"][0] == 0
    assert "sold in 8 weeks" in run_in_pandas(weekly(np.full(8, 50.0)))["eligibility"]["reasons"][0][0]


@pytest.mark.parametrize(
    ("sales", "settings", "cause"),
    [
        (weekly(np.ones(24), "MS"), Settings(), "monthly"),
        (weekly(np.ones(24)).assign(currency=["EUR", "PLN"] * 12), Settings(), "transactions.currency=EUR"),
        (weekly(np.ones(24)), BY_STORE, "no sale names its store"),
    ],
)
def test_what_cannot_be_priced_is_refused(sales, settings, cause):
    with pytest.raises(InputError, match=cause):
        run_in_pandas(sales, settings=settings)


def six_stores():
    days = pd.MultiIndex.from_product(
        [[*"abcdef"], pd.date_range("2024-01-01", periods=300)], names=["store", "timestamp"]
    )
    sales = days.to_frame(index=False).assign(product_id="p")
    price = np.where(sales["timestamp"].dt.month % 2, 12.0, 10.0)
    return sales.assign(unit_price=price, quantity=np.random.default_rng(0).poisson(2000 * price**-2.0))


@pytest.mark.parametrize(
    ("stores", "today"), [({"a": 9.5}, 10), ({"a": 8, "b": 10}, 10), ({"a": 9.5, "b": 9.5}, 9.5)]
)
def test_stores_that_have_not_sold_follow_several_others_but_not_one(stores, today):
    late = {
        "product_id": "p",
        "store": [*stores],
        "timestamp": pd.Timestamp("2024-10-27"),
        "quantity": 20,
        "unit_price": [*stores.values()],
    }
    tables = run_in_pandas(pd.concat([six_stores(), pd.DataFrame(late)]))
    assert tables["price_plans"]["current_price"].tolist() == [today]


def test_list_of_a_closed_store_does_not_dampen_the_others_changes():
    sales = six_stores().query("store < 'd' or timestamp < '2024-03-16'")  # not on the day of a change
    listed = sales.rename(columns={"timestamp": "date", "unit_price": "price"}).drop(columns="quantity")
    assert run_in_pandas(sales, prices=listed)["models"]["elasticity"][0] == pytest.approx(-2, abs=0.25)


def test_dollar_sign_is_the_only_dollar_that_is_named():
    sales = six_stores()
    sales["currency"] = sales["store"].map({"a": "USD", "b": "EUR"}).fillna("$")
    daily = run_in_pandas(sales, settings=load_settings(overrides=["transactions.currency=USD"]))[
        "daily_sales"
    ]
    assert daily["units"].sum() == sales.query("store != 'b'")["quantity"].sum()


def test_return_does_not_take_a_stores_day_out_of_the_price():
    sales = six_stores().query("store < 'c'")
    sales.loc[sales["store"] == "b", ["unit_price", "quantity"]] *= [1.5, 0]
    sales["quantity"] += 5
    returns = sales.query("store == 'a' and timestamp.dt.weekday > 0").assign(quantity=-1)
    assert run_in_pandas(pd.concat([sales, returns]))["price_plans"]["current_price"].tolist() == [10]


def test_stores_and_zones_that_differ_only_in_case_are_named(caplog):
    sales = pd.DataFrame(
        {
            "product_id": "a",
            "timestamp": "2025-01-01",
            "quantity": 1,
            "unit_price": 5,
            "store": ["Bath", "BATH"],
        }
    )
    run_in_pandas(sales, stores=pd.DataFrame({"store": ["Bath", "York"], "zone": ["West", "west "]}))
    assert "stores 'BATH' and 'Bath' differ only" in caplog.text and "zones 'West' and 'west '" in caplog.text
