"""A deal that is agreed: in the forecast, the plans and each platform's file."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

import edf_spark
from edf_spark import InputError
from edf_spark.cli.demo.aisles import AisleDesign, simulate_aisles
from edf_spark.deals.listed import merged
from edf_spark.publishing.write_back.deals import with_deal
from edf_spark.publishing.write_back.offers import Offer
from edf_spark.publishing.write_back.prices import BookedDeal, ItemPrices, Wanted

DESIGN = AisleDesign(
    aisles=2, products_per_aisle=6, units_per_day=12, closeness=(0.5,), stockpiling=True, daily_totals=True
)
START, END = DESIGN.last_day + timedelta(22), DESIGN.last_day + timedelta(28)  # period 4


@pytest.fixture(scope="module")
def inputs():
    inputs = simulate_aisles(DESIGN).inputs
    return inputs | {"inventory": inputs["products"][["product_id"]].assign(on_hand=20_000)}


@pytest.fixture(scope="module")
def without(inputs):
    return edf_spark.run_in_pandas(**inputs)


def deal(product_id="P00000", **more):
    return pd.DataFrame([{"product_id": product_id, "start": START, "end": END, "discount": 0.25} | more])


def test_a_booked_deal_is_in_the_forecast_the_stock_and_the_plans(inputs, without):
    plans = without["price_plans"].dropna(subset="first_price").set_index("product_id")
    rising = (plans["first_price"] / plans["current_price"]).idxmax()
    today, booked = (
        plans.loc[rising, "current_price"],
        edf_spark.run_in_pandas(**inputs, promotions=deal(rising)),
    )
    before, after = (
        tables["current_prices"].set_index(["product_id", "period"]).loc[rising]
        for tables in (without, booked)
    )
    assert before["price"][1] > today and (after["price"][:4] <= today).all()
    assert after["deal_price"].dropna().to_dict() == {4: round(0.75 * today, 2)}
    assert after["demand"][4] > 2 * after["demand"][3]

    ratio = booked["forecasts"].set_index(["product_id", "date"])["demand"]
    ratio = (ratio / without["forecasts"].set_index(["product_id", "date"])["demand"]).unstack()
    aisle = inputs["products"].set_index("product_id")["category"]
    is_near = (aisle == aisle[rising])[ratio.index]
    assert ratio.loc[rising, START] > 2 and ratio.loc[rising, END + timedelta(1)] < 0.95
    assert (ratio.loc[is_near, START].drop(rising) < 0.99).all()
    assert np.allclose(ratio[~is_near], 1, atol=1e-3) and np.allclose(
        ratio[START - timedelta(1)], 1, atol=1e-3
    )


def test_no_cut_eats_into_a_booked_deal_unless_a_rule_asks_and_then_it_is_told(inputs, without):
    plans = without["price_plans"].dropna(subset="first_price").set_index("product_id")
    falling = (plans["final_price"] / plans["current_price"]).idxmin()
    today, shallow = plans.loc[falling, "current_price"], deal(falling, discount=0.03)
    assert plans.loc[falling, "final_price"] < 0.97 * today

    def planned(**rules):
        settings = edf_spark.load_settings(overrides={"pricing.products": {falling: rules}})
        tables = edf_spark.run_in_pandas(**inputs, promotions=shallow, settings=settings)
        plan = tables["price_plans"].set_index("product_id").loc[falling]
        return plan, tables["current_prices"].set_index(["product_id", "period"]).loc[falling]

    plan, feed = planned()
    assert (feed["price"][:4] == today).all()
    assert feed["deal_price"][4] == round(0.97 * today, 2) and "left out" not in str(plan["notes"])
    plan, feed = planned(max_price=0.95 * today)
    assert feed["deal_price"].isna().all() and "deal_depth" in plan["gave_way"]
    assert "a booked deal is left out" in str(plan["notes"])


def test_a_deal_sells_no_more_than_the_stock(inputs):
    stock = inputs["inventory"].assign(on_hand=[400, *[20_000] * 11])
    rows = edf_spark.run_in_pandas(**inputs | {"inventory": stock}, promotions=deal())["current_prices"]
    own = rows[rows["product_id"] == "P00000"]
    assert own["demand"].sum() <= 400 + 1e-6 and own["deal_price"].notna().any()


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (pd.concat([deal(), deal(start=END, end=END)]), "row 2.*overlaps the deal in row 1"),
        (deal(end=START - timedelta(1)), "row 1.*end: it is before the start"),
        (deal(price=999.0), "row 1.*price: it is above the regular one"),
        (deal(discount=25), "row 1.*write 25% as 0.25"),
        (deal(discount=None), "row 1.*neither a price nor a discount"),
        (deal("nobody"), "row 1.*neither the sales nor products have it"),
        (deal(zone="Moon"), "row 1.*no prices are set for 'Moon'"),
        (deal(fixed_cost=-5.0), "row 1.*fixed_cost: it is negative"),
    ],
)
def test_a_bad_deal_is_named_by_row(inputs, rows, cause):
    with pytest.raises(InputError, match=cause):
        edf_spark.run_in_pandas(**inputs, promotions=rows)


def test_a_file_replaces_the_deals_to_come_and_keeps_those_that_began():
    def at(start, product="a"):
        return {"product_id": product, "zone": "", "start": date(2025, start, 1), "end": date(2025, start, 9)}

    assert merged([at(1), at(2), at(9), at(9, "b")], [at(2), at(10)], date(2025, 6, 1)) == [
        at(1),
        at(2),
        at(10),
    ]


@pytest.mark.parametrize("cut", [0.1, 0.25])
@pytest.mark.parametrize(
    ("spans", "charged", "last_sale"),
    [
        ([(-4, 6)], (-4, 0), 0),
        ([(-4, 6)], (-5, 0), 0),  # it reached the till early
        ([(2, 9)], (-1, 0), 0),
        ([(-3, 6)], (0, 0), 0),  # or late
        ([(-49, -20), (-19, 10)], (-49, 0), 0),
        ([(-9, -3)], (-9, -3), -3),  # nothing has sold since
        ([(-16, -10)], (-16, 0), 0),  # it was never taken off
    ],
)
def test_a_listed_deals_price_never_becomes_the_regular_one(cut, spans, charged, last_sale):
    """Days count from today. One product is locked, and the other has no model."""
    day, ids = np.arange(-200, last_sale + 1), ["locked", "plain"]
    sales = pd.DataFrame({"timestamp": pd.Timestamp(START) + pd.to_timedelta(day, "D"), "quantity": 3})
    sales["unit_price"] = np.where((day >= charged[0]) & (day <= charged[1]), 10 * (1 - cut), 10)
    deals = [
        deal(name, start=START + timedelta(a), end=START + timedelta(b), discount=cut)
        for a, b in spans
        for name in ids
    ]
    rows = edf_spark.run_in_pandas(
        transactions=pd.concat(sales.assign(product_id=name) for name in ids),
        products=pd.DataFrame({"product_id": ids, "locked": [True, False]}),
        promotions=pd.concat(deals),
        as_of=START,
    )["current_prices"]
    assert set(rows["product_id"]) == set(ids) and set(rows["price"]) == {10}
    assert set(rows["deal_price"].dropna()) == ({10 * (1 - cut)} if spans[-1][1] > 0 else set())


@pytest.mark.parametrize("list_price", [None, 14.0])
def test_where_a_platform_has_no_dates_the_deal_goes_on_and_comes_off(list_price):
    wanted, offer = (
        Wanted("a", "", 10.0, 10.0, booked=BookedDeal(7.5, START, END, was=9.5)),
        Offer(10.0, None, list_price),
    )
    assert with_deal(offer, wanted, START - timedelta(1), False, True)[0] == {}
    wanted = replace(wanted, begun=[7.5])
    on = offer._replace(**with_deal(offer, wanted, START, False, True)[0])
    assert on == Offer(7.5, None, list_price or 9.5) and with_deal(on, wanted, END, False, True)[0] == {}
    ended = Wanted("a", "", 10.4, 10.0, begun=[7.5])
    assert on._replace(**with_deal(on, ended, END + timedelta(1), False, True)[0]) == offer._replace(
        price=10.4
    )


@pytest.mark.parametrize(
    "offer", [Offer(10.0, 7.5), Offer(10.0, 6.0, sale_is_booked=True), Offer(7.5, None, 10.0)]
)
def test_the_shops_own_sale_stays_until_the_booked_one_is_due(offer):
    running = offer.paid if offer.paid < 10 else None
    wanted = Wanted("a", "", 10.0, 10.0, deal_price=running, booked=BookedDeal(7.5, START, END))
    assert with_deal(offer, wanted, START - timedelta(9), bool(offer.sale_price), True)[0] == {}


def test_a_was_price_is_the_lowest_of_the_30_days_before():
    days = [START + timedelta(7 * week) for week in (-2, -1, 0)]
    item = ItemPrices("a", "", 10.0, None, days, [10.0, 9.8, 9.8], np.array([10.0] * 15 + [9.0] + [5.0] * 9))
    assert item.with_was(BookedDeal(7.5, START, END)).was == 9.0
    item = replace(item, past=np.full(30, 10.0), deals=[BookedDeal(7.5, days[0], days[0])])
    assert [change.lowest_price_30_days for change in item.changes()] == [7.5]
