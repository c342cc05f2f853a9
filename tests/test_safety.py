"""Default plans where costs are missing, inputs slip, shoppers forget, or steps add up over many runs."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from edf_spark import load_settings, run_in_pandas
from edf_spark.cli.demo.aisles import AisleDesign, simulate_aisles
from edf_spark.engines.in_pandas.run import night
from edf_spark.engines.in_pandas.shop import Shop
from scripts.benchmarks import slips
from scripts.benchmarks.safety import forgetful_shop, gain_knowing, real_plans
from scripts.benchmarks.shops import SHOPS
from scripts.benchmarks.trading import NightlyJob
from scripts.simulation.shop import ShopDesign, simulate_shop
from scripts.simulation.trading import trade

SMALL = AisleDesign(2, 6, 420, units_per_day=20.0, closeness=(0.5, 0.0), daily_totals=True, seed=11)
LAST = SMALL.last_day


class Nights:
    """Runs on one shop's history, each going on from the last."""

    def __init__(self, inputs, **overrides):
        self.inputs, self.overrides, self.last = inputs, overrides, None

    def run(self, decisions=None, as_of=None, **changed):
        settings = load_settings(overrides=self.overrides)
        shop = Shop.of(self.inputs | changed, settings, as_of)
        self.tables, self.last = night(shop, settings, self.last, decisions and pd.DataFrame(decisions))
        if self.tables["price_plans"].empty:
            return self
        self.plans = self.tables["price_plans"].set_index("product_id")
        self.feed = (
            self.tables["current_prices"]
            .reindex(columns=["product_id", "period_start", "price"])
            .set_index("product_id")
        )
        self.moved = set(self.feed.index[self.feed["price"] != self.plans["current_price"][self.feed.index]])
        self.held = self.plans.query("binding == 'guard'")["held_for"].to_dict()
        return self

    def accept(self, *products):
        return {
            "product_id": products,
            "decision": "accept",
            "proposal": self.plans["proposal"][[*products]].tolist(),
        }


@pytest.fixture(scope="module")
def aisles():
    return simulate_aisles(SMALL)


def one_product(elasticity, days=300):
    random = np.random.default_rng(0)
    price = np.repeat([*random.choice([8.0, 10.0, 12.5], days // 20 - 1), 10.0], 20)
    sales = pd.DataFrame(
        {"product_id": "p", "timestamp": pd.date_range(end=LAST, periods=days), "unit_price": price}
    )
    return {"transactions": sales.assign(quantity=random.poisson(60 * (price / 10) ** elasticity))}


@pytest.mark.parametrize("margin", [0.15, 0.7])
@pytest.mark.parametrize("known", ["none", "half the categories", "half of each category"])
def test_missing_costs_lose_nothing(margin, known):
    assert gain_knowing(SMALL, margin, known) > -0.005


def test_a_right_assumed_margin_earns_what_costs_do():
    with_costs, assumed = (gain_knowing(SMALL, 0.28, known) for known in ("costs", "one margin"))
    assert assumed > 0.9 * with_costs > 0.02


def test_with_no_cost_only_a_move_that_gains_at_every_margin_is_made():
    elastic, inelastic = (
        Nights(one_product(e), **{"pricing.shop_max_mean_rise": "none"}).run() for e in (-3, -0.4)
    )
    assert (elastic.moved, elastic.plans["binding"]["p"]) == (set(), "no_cost")
    (plan,) = inelastic.plans.itertuples()
    assert (plan.final_price, plan.cost_basis, np.isnan(plan.expected_profit)) == (12.0, "unknown", True)
    assert plan.gain == pytest.approx(
        plan.expected_revenue - plan.baseline_revenue
    )  # its gain at a cost of 0


@pytest.mark.parametrize("target", [0.0, 0.9])
def test_a_clearance_with_no_cost_still_clears_and_may_pass_the_cap(target):
    stock = {"inventory": pd.DataFrame({"product_id": ["p"], "on_hand": 9000})}
    rules = {
        "pricing.sell_by": LAST + timedelta(56),
        "pricing.min_sell_through": target,
        "pricing.untested_range": 0.2,
    }
    assert Nights(one_product(-3) | stock, **rules).run().plans["final_price"]["p"] < 7.5


def test_an_assumed_cost_stays_put_when_the_price_moves():
    inputs = one_product(-1.5)
    nights = Nights(inputs, **{"pricing.assumed_margin": 0.3}).run()
    later = inputs["transactions"].tail(21).assign(unit_price=12.0, quantity=45)
    later["timestamp"] += pd.Timedelta(days=21)
    nights.run(transactions=pd.concat([inputs["transactions"], later]))
    assert nights.plans.loc["p", ["current_price", "cost_basis"]].tolist() == [12.0, "assumed"]
    assert nights.plans["current_margin"]["p"] == pytest.approx(1 - 7 / 12)


def test_steps_never_add_up_past_either_cap():
    shop = simulate_aisles(replace(SMALL, cost_shares=(0.7, 0.8), products_per_aisle=4))
    job = NightlyJob(
        load_settings(overrides={"pricing.untested_range": 0.3, "pricing.max_total_change": 0.06})
    )
    done, start = trade(shop, job, 7 * 12, every=14), shop.regular[-1]
    weights = job.tables[0]["price_plans"]["baseline_revenue"]
    level = (done.price / start - 1) @ weights / weights.sum()
    assert 0.05 < np.abs(done.price / start - 1).max() <= 0.06 + 1e-9
    assert 0.025 < level.max() <= 0.0305


def test_a_cost_rise_is_passed_on_beyond_the_shop_s_cap(aisles):
    products = aisles.inputs["products"]
    nights = Nights(aisles.inputs).run().run(products=products.assign(unit_cost=1.4 * products["unit_cost"]))
    rise = np.average(
        nights.plans["final_price"] / nights.plans["current_price"], weights=nights.plans["baseline_revenue"]
    )
    assert not nights.held and rise > 1.06


@pytest.mark.parametrize(
    ("column", "value"),
    [
        ("unit_cost", 0.31),
        ("unit_cost", 95.0),
        ("max_price", 0.15),
        ("min_price", 1299.0),
        ("locked_price", 0.5),
    ],
)
def test_one_slip_holds_its_product_until_a_person_accepts_it(aisles, column, value):
    sound, products = Nights(aisles.inputs).run(), aisles.inputs["products"]
    victim = sound.plans.loc[sorted(sound.moved), "current_price"].idxmax()
    slipped = products.assign(**{column: products.get(column, pd.Series(np.nan, products.index))})
    slipped.loc[slipped["product_id"] == victim, column] = value
    # Without the shop's cap, which the others' rises would have used up by the time it is accepted.
    nights = Nights(aisles.inputs | {"products": slipped}, **{"pricing.shop_max_mean_rise": "none"}).run()
    proposal = nights.plans["proposal"][victim]
    assert nights.held == {victim: (column,)} and victim not in nights.moved and nights.moved
    assert f"{value:g}" in nights.plans["explanation"][victim]
    assert nights.run().plans["proposal"][victim] == proposal
    assert not nights.run(nights.accept(victim)).held and victim in nights.moved
    assert not nights.run().held


def test_a_rise_that_the_shop_has_no_room_for_names_the_cap(aisles):
    products = aisles.inputs["products"]
    dear = products.assign(unit_cost=products["unit_cost"].mask(products["product_id"] == "P00006", 95.0))
    nights = Nights(aisles.inputs | {"products": dear}).run()
    plans = nights.run(nights.accept("P00006")).plans
    kept = plans.query("final_price == current_price and binding == 'shop_max_mean_rise'")
    assert len(kept) and kept["explanation"].str.contains("cap on the shop's mean rise").all()
    assert "P00006" in nights.moved  # its rise earns most, so it takes the room of those not yet made


def test_a_slip_that_is_mended_releases_its_product(aisles):
    products = aisles.inputs["products"]
    sound, nights = Nights(aisles.inputs).run(), Nights(aisles.inputs).run()
    assert len(nights.run(products=products.assign(unit_cost=products["unit_cost"] / 4)).held) == 12
    assert not nights.moved
    assert not nights.run().held and nights.feed["price"].equals(sound.feed["price"])


def test_a_price_that_jumps_is_not_published(aisles):
    prices, week_ago = aisles.inputs["prices"], LAST - timedelta(7)
    slip = (
        prices.query("product_id == 'P00001'")
        .tail(1)
        .assign(date=pd.Timestamp(week_ago + timedelta(1)), price=64.0)
    )
    nights = Nights(aisles.inputs).run(as_of=week_ago).run(prices=pd.concat([prices, slip]))
    assert nights.held == {"P00001": ("price",)} and "P00001" not in nights.feed.index


def later(inputs, days, price, **others):
    """The same shop some days on, at another price."""
    sales = inputs["transactions"]
    since = sales.tail(days).assign(unit_price=price)
    since["timestamp"] += pd.Timedelta(days=days)
    listed = pd.concat([sales, since])
    prices = listed.rename(columns={"timestamp": "date", "unit_price": "price"}).drop(columns="quantity")
    return {"transactions": listed, "prices": prices, **others}


def costing(cost):
    return {"products": pd.DataFrame({"product_id": ["p"], "unit_cost": cost})}


def test_a_new_pack_in_the_middle_of_a_week_does_not_get_the_old_price():
    nights = Nights(one_product(-2) | costing(5.0)).run()
    assert nights.run(**later(nights.inputs, 3, 60.0, **costing(30.0))).feed["price"].min() > 45


def test_with_no_cost_a_fresh_cut_is_left_to_the_shop():
    nights = Nights(one_product(-3))
    cut = later(nights.inputs, 35, 8.0)
    cut["transactions"]["quantity"] = cut["transactions"]["quantity"].mask(np.arange(335) >= 300, 117)
    assert nights.run(**cut).feed.empty and nights.plans.loc["p", ["current_price", "binding"]].tolist() == [
        8,
        "no_cost",
    ]


def test_the_caps_do_not_keep_a_deal_on_the_shelf():
    """This shop's history ends in the first days of deals that pass for regular prices."""
    design = replace(SHOPS["All of these"], aisles=6, units_per_day=10.0, daily_totals=True, seed=8201)
    assert gain_knowing(design, 0.15, "costs") > 0


def test_the_price_that_comes_back_after_an_override_is_no_slip():
    nights = Nights(one_product(-2) | costing(5.0)).run()
    slipped = later(nights.inputs, 7, 40.0)
    assert nights.run(**slipped).held == {"p": ("price",)}
    override = {
        "product_id": ["p"],
        "decision": "override",
        "price": 9.5,
        "until": LAST + timedelta(14),
        "confirm": True,
    }
    assert set(nights.run(override, **slipped).feed["price"]) == {9.5, 10.0}


def test_a_line_mate_s_floor_holds_after_an_override():
    sales = one_product(-2)["transactions"]
    products = pd.DataFrame(
        {"product_id": ["p", "q"], "price_line": "l", "unit_cost": 5.0, "min_price": [None, 12.0]}
    )
    nights = Nights(
        {"transactions": pd.concat([sales, sales.assign(product_id="q")]), "products": products}
    ).run()
    nights.run({"product_id": ["p"], "decision": "override", "price": 12.5, "until": LAST + timedelta(7)})
    assert nights.feed["price"]["q"].min() >= 12


def test_a_cost_slips_neither_in_a_new_file_nor_after_a_night_without_one():
    dated = pd.DataFrame({"product_id": ["p"], "date": pd.Timestamp(LAST), "unit_cost": 0.7})
    assert Nights(one_product(-2) | {"costs": dated}).run().held == {"p": ("unit_cost",)}
    nights = Nights(one_product(-2)).run(**costing(7.0)).run(**costing(np.nan)).run(**costing(1.4))
    assert nights.held == {"p": ("unit_cost",)}


def test_a_forecast_far_from_recent_sales_is_held_and_can_be_released():
    nights = Nights(one_product(-3), **{"pricing.assumed_margin": 0.7}).run()
    assert nights.moved == {"p"}
    nights.last.fits.loc[0, "mean_units"] *= 5  # a model gone wrong, which tonight's update goes on from
    nights.last = replace(nights.last, plans=None)
    assert nights.run().held == {"p": ("forecast",)} and not nights.moved
    assert nights.plans["proposed_price"]["p"] < 10 and nights.plans["gain"]["p"] == pytest.approx(
        0, abs=1e-6
    )
    assert nights.run(nights.accept("p")).moved == {"p"}


@pytest.mark.parametrize("has_model", [True, False])
@pytest.mark.parametrize("days", [3, 7, 10, 200])
def test_an_override_ends_on_its_day_with_no_further_run(has_model, days):
    inputs = one_product(-2 * has_model)
    inputs["transactions"] = inputs["transactions"].assign(**{} if has_model else {"unit_price": 10.0})
    until = LAST + timedelta(days)
    feed = (
        Nights(inputs)
        .run()
        .run({"product_id": ["p"], "decision": "override", "price": 7.5, "until": until})
        .feed
    )
    in_force = feed.set_index("period_start")["price"]
    assert in_force.index.is_monotonic_increasing and in_force.index.is_unique
    assert [in_force.asof(day) for day in (LAST + timedelta(1), until, until + timedelta(1), date.max)] == [
        7.5,
        7.5,
        10,
        10,
    ]


@pytest.mark.parametrize("days_late", [0, 2])
def test_a_run_after_an_override_brings_the_earlier_price_back(days_late):
    sales = one_product(-2)["transactions"]
    nights = Nights({"transactions": sales}).run()
    nights.run({"product_id": ["p"], "decision": "override", "price": 13.0, "until": LAST + timedelta(3)})
    since = sales.tail(3 + days_late).assign(unit_price=13.0, quantity=35)
    since["timestamp"] += pd.Timedelta(days=len(since))
    assert set(nights.run(transactions=pd.concat([sales, since])).feed["price"]) == {10.0}


def test_shoppers_who_get_used_to_a_price_are_not_harvested():
    found = forgetful_shop(5, 0.45, products=12)
    assert found["turns"] == 0 and found["true"] >= 0 and found["year"] >= 0
    assert found["claimed"] == pytest.approx(found["true"], abs=0.015)


def test_misread_sales_and_a_far_tighter_gap_move_no_price():
    shop = slips.sound_shop(500)
    for slip in (
        ("swapped columns", "transactions", "quantity"),
        ("a twelfth", "transactions", "quantity"),
        ("a twelfth", "settings", "pricing.max_competitor_gap"),
    ):
        inputs, overrides = shop.slipped(slips.Slip(*slip, None, 0))
        settings, decisions = load_settings(overrides=overrides), inputs.pop("decisions")
        tables = night(Shop.of(inputs, settings), settings, replace(shop.first_run, fits=None), decisions)[0]
        plans = tables["price_plans"].query("review != 'overridden'")
        assert (plans["binding"] == "guard").all() and (plans["final_price"] == plans["current_price"]).all()


@pytest.mark.parametrize(("elasticity", "held"), [(-2, {"p": ("sales",)}), (0, None)])
def test_a_week_without_its_sales_holds_only_a_price_that_a_model_sets(elasticity, held):
    sales = one_product(elasticity)["transactions"]
    sales.loc[sales.index[-7:], "quantity"] = 2
    plans = run_in_pandas(sales, settings=load_settings(overrides={"eligibility.min_recent_level": 0}))[
        "price_plans"
    ]
    assert (plans.set_index("product_id")["held_for"].to_dict() if len(plans) else None) == held


def test_random_slips_lose_nothing():
    drawn = [slip for slip in map(slips.random_slip, range(500, 530)) if not slip.needs_files]
    found = pd.DataFrame(slips.outcome(slip, 500) for slip in drawn)
    assert {"held", "refused", "planned"} == set(found["result"]) and found["today"].min() > -0.01


@pytest.mark.parametrize("name", ["b2w", "gadgets", "orange_juice"])
def test_real_shops_move_by_a_fifth_at_most(shared_data, name):
    plans = real_plans(name, shared_data, 0.3)
    assert plans["move"].abs().max() <= 0.2 + 1e-9 and plans["move"].any()


def test_a_sale_dated_months_ahead_is_not_today():
    sales = one_product(-2)["transactions"]
    stray = sales.tail(1).assign(timestamp=pd.Timestamp(LAST + timedelta(90)))
    assert run_in_pandas(pd.concat([sales, stray]))["models"]["as_of"].tolist() == [LAST]


def stocked(inputs, on_hand, **overrides):
    """Its first four products are close substitutes of two that have no count."""
    ids = inputs["products"]["product_id"][:4]
    counts = pd.DataFrame({"product_id": ids, "on_hand": on_hand})
    return Nights(inputs | {"inventory": counts}, **overrides).run(), ids


@pytest.mark.parametrize(
    "overrides",
    [
        {},
        {"pricing.min_gain": 0},
        {"pricing.objective": "revenue"},
        {"pricing.min_sell_through": 0.8, "pricing.leftover_value": 0},
        {"pricing.solver": "milp"},
    ],
)
def test_a_product_with_nothing_to_sell_keeps_its_price(aisles, overrides):
    nights, ids = stocked(aisles.inputs, 0, **overrides)
    plans = nights.plans.loc[ids]
    assert nights.moved and nights.moved.isdisjoint(ids)
    assert (plans[["expected_units", "baseline_units", "gain", "group_gain"]] == 0).all(axis=None)
    assert plans["explanation"].str.contains("out of stock").all()


def test_a_few_units_left_cannot_send_many_shoppers_to_substitutes(aisles):
    nights, ids = stocked(aisles.inputs, 3)
    plans = nights.plans.loc[ids]
    assert ((plans["group_gain"] - plans["gain"]).abs() < plans["baseline_revenue"]).all()


def test_an_empty_shelf_is_not_made_dear_while_it_waits_for_a_delivery():
    inputs = simulate_shop(ShopDesign(products=8, days=300, elasticity=-3.0, units_per_day=(3.0, 9.0))).inputs
    day = inputs["transactions"]["timestamp"].max().normalize() + pd.Timedelta(days=30)
    due = pd.DataFrame({"product_id": ["P00002"], "date": day, "quantity": 2000})
    nights = Nights(inputs | {"deliveries": due, "inventory": due[["product_id"]].assign(on_hand=0)}).run()
    prices = nights.feed.loc["P00002", "price"]
    assert prices.max() <= max(nights.plans["current_price"]["P00002"], prices.iloc[4:].max())
