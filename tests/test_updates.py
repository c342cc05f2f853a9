"""Nights on which a model is updated, and what makes a refit due. In pandas; `test_pipeline.py` has the command."""

from copy import copy
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from edf_spark import Settings, load_settings
from edf_spark.demand.dynamics import initial_variances
from edf_spark.demand.fitting.statespace import run_filter
from edf_spark.demand.fitting.update import filter_days
from edf_spark.demand.model import Model
from edf_spark.demand.models import Models
from edf_spark.engines.in_pandas.run import night
from edf_spark.engines.in_pandas.shop import LastRun, Shop
from edf_spark.pricing.optimiser.joint import JointPlan
from edf_spark.records import batches
from edf_spark.records.convert import from_record, to_records
from scripts.simulation.shop import ShopDesign, simulate_shop

START, ITEM, ON_DEAL = ShopDesign().last_day, "P00001", "P00007"
DAYS = pd.date_range(START + timedelta(1), periods=30)


class Nights:
    """Eight products that go on selling at their last prices, unless a test edits `inputs`."""

    def __init__(self):
        design = ShopDesign(
            products=8, days=400, units_per_day=(20.0,), stockouts=False, yearly=0.0, basket=1.0
        )
        shop, random = simulate_shop(design), np.random.default_rng(0)
        self.inputs = dict(shop.inputs)
        self.inputs["products"] = self.inputs["products"].assign(category="all")
        price = self.inputs["prices"].sort_values("date").groupby("product_id")["price"].last()
        for name, truth in shop.truth.items():
            units = random.poisson(truth.daily(price[name], len(DAYS)))
            self.add("transactions", name, timestamp=DAYS, quantity=units, unit_price=price[name])
        self.inputs["transactions"] = self.inputs["transactions"].query("quantity > 0")
        self.price, self.last = price[ITEM], None
        self.run(0)

    def add(self, table, product=ITEM, **columns):
        rows = pd.DataFrame({"product_id": product, **columns})
        self.inputs = self.inputs | {table: pd.concat([self.inputs.get(table), rows], ignore_index=True)}

    def run(self, day, settings=None, **options):
        settings = settings or Settings()
        shop = Shop.of(self.inputs, settings, START + timedelta(day))
        self.tables, self.last = night(shop, settings, self.last, **options)
        return self.tables["models"].set_index("product_id")

    def reasons(self, day, settings=None):
        models = self.run(day, settings)
        return models["refit_reason"][
            (models["made_by"] == "refit") & (models["refit_reason"] != "turn")
        ].to_dict()

    def copy(self):
        return copy(self)


@pytest.fixture(scope="module")
def first():
    return Nights()


@pytest.fixture
def shop(first):
    return first.copy()


def test_an_update_is_statsmodels_filter_on_its_working_responses(first):
    fitted = from_record(Model, to_records(first.last.fits)[0])
    size, random = len(fitted.state), np.random.default_rng(1)
    prior_sd = np.full(len(fitted.terms), 0.1)
    start = np.diag(np.append(initial_variances(fitted.variances, fitted.states), prior_sd**2))
    model = replace(fitted, state=np.zeros(size), covariance=start[np.tri(size, dtype=bool)])
    regressors, units = random.normal(size=(40, len(prior_sd))), random.poisson(20, 40).astype(float)
    units[[3, 4, 39]] = np.nan
    (state,), (covariance,), seen = filter_days(Models([model]), regressors[None], units[None])
    (response,), (noise,) = seen.response, seen.noise
    assert np.isnan(response).tolist() == np.isnan(units).tolist()
    expected = run_filter(response, noise, regressors, prior_sd, model.variances, model.states)
    assert state == pytest.approx(expected.state, abs=1e-9)
    assert covariance == pytest.approx(expected.covariance, abs=1e-9)


def test_updating_beside_others_changes_no_digit_and_a_damaged_model_fails_alone(shop, monkeypatch):
    alone, damaged = shop.copy(), shop.copy()
    together = shop.run(2)
    updated = together.index[together["made_by"] == "update"]
    assert together.loc[updated, "terms"].map(tuple).duplicated().any()

    fits = damaged.last.fits.copy()
    row = fits.index[fits["product_id"] == updated[0]][0]
    fits.at[row, "state"] = fits.at[row, "state"] * np.nan
    damaged.last = replace(damaged.last, fits=fits)
    assert sorted(damaged.run(2).index) == sorted(together.index.drop(updated[0]))

    monkeypatch.setattr(batches, "_MOST_AT_ONCE", 1)
    pd.testing.assert_frame_equal(together, alone.run(2), check_exact=True)


def test_four_weeks_of_updates_stay_near_refits_and_each_product_has_its_turn(shop):
    turns = []
    for day in range(2, 29, 2):
        before, models = shop.copy(), shop.run(day)
        turns += list(models.index[(models["made_by"] == "refit") & (models["refit_reason"] == "turn")])
        if day % 14 == 0:
            fresh = before.run(day, refit=True)
            assert (models["made_by"] == "update").sum() >= 5
            assert models["elasticity"].to_numpy() == pytest.approx(fresh["elasticity"].to_numpy(), abs=0.1)
            for name in ("current_price", "competitor_price", "days_used", "as_of"):
                pd.testing.assert_series_equal(models[name], fresh[name])
            assert np.allclose(models["remembered_price"], fresh["remembered_price"])
            ours, theirs = (
                each.tables["forecasts"].groupby("product_id")["demand"].sum() for each in (shop, before)
            )
            assert np.abs(ours / theirs - 1).mean() < 0.02
            for name in ("recent_units", "daily_revenue", "sold_since_count", "regular_price"):
                assert np.allclose(shop.last.plans[name], before.last.plans[name])
    assert sorted(turns) == sorted(models.index)


def test_the_sums_of_a_group_go_on_as_if_built_again(shop):
    """Its neighbours' prices reach an updated model, through the level."""
    quiet = shop.copy()
    for name in ("P00000", "P00002", "P00003", "P00004"):
        price = shop.inputs["prices"].query("product_id == @name").sort_values("date")["price"].iloc[-1]
        shop.add("prices", name, date=DAYS[:1], price=round(1.3 * price, 2))
    before = shop.copy()
    moved = shop.run(1)["group_index"][ITEM] - quiet.run(1)["group_index"][ITEM]
    assert shop.tables["models"].set_index("product_id")["made_by"][ITEM] == "update"
    assert moved > 0.05
    assert moved == pytest.approx(
        before.run(1, refit=True)["group_index"][ITEM] - quiet.run(1)["group_index"][ITEM], abs=0.005
    )


def test_a_forced_refit_equals_a_rebuild(shop):
    shop.run(3)
    rebuilt = shop.copy()
    rebuilt.last = LastRun(shop.last.period_start, shop.last.plans.filter(regex="^(product_id|zone|state_)"))
    forced, fresh = shop.run(4, refit=True), rebuilt.run(4)
    assert set(forced["refit_reason"]) == {"forced"}
    pd.testing.assert_frame_equal(forced.drop(columns="refit_reason"), fresh.drop(columns="refit_reason"))
    pd.testing.assert_frame_equal(shop.tables["current_prices"], rebuilt.tables["current_prices"])


def test_within_a_period_checking_the_plans_finds_what_a_whole_search_does(shop, monkeypatch):
    def later_prices(each):
        return each.tables["current_prices"].query("product_id == @ITEM and period > 1")["price"].mean()

    shop.run(2)
    before, cost = shop.copy(), shop.inputs["products"].set_index("product_id")["unit_cost"][ITEM]
    shop.add("costs", date=DAYS[2:3], unit_cost=cost / 2)
    searched = shop.copy()
    with monkeypatch.context() as patch:
        patch.delattr(JointPlan, "settle_from_both_sides")
        shop.run(3)
    monkeypatch.setattr(JointPlan, "check_published", JointPlan.settle_from_both_sides)
    searched.run(3)
    assert later_prices(shop) < 0.97 * later_prices(before)
    gains = [each.tables["shop_gains"]["gain"][0] for each in (shop, searched)]
    assert gains[0] == pytest.approx(gains[1], rel=0.02)

    monkeypatch.delattr(JointPlan, "check_published")  # the night before a period searches every plan
    shop.run(7)
    assert not shop.tables["price_plans"]["status"].eq("failed").any()


def test_a_second_run_on_the_same_day_changes_nothing(shop):
    pd.testing.assert_frame_equal(shop.run(2), shop.run(2))


@pytest.mark.parametrize("factor", [0.75, 1.001])
def test_any_new_price_is_refitted_at_once(shop, factor):
    shop.add("prices", date=DAYS[1:2], price=shop.price * factor)
    assert (shop.reasons(1), shop.reasons(2), shop.reasons(3)) == ({}, {ITEM: "price"}, {})
    assert shop.run(3)["charged_price"][ITEM] == pytest.approx(shop.price * factor)


def test_a_price_that_only_the_sales_show_is_refitted_too(shop):
    del (inputs := dict(shop.inputs))["prices"]
    sales = inputs["transactions"].copy()
    sales.loc[(sales["product_id"] == ITEM) & (sales["timestamp"] >= DAYS[1]), "unit_price"] *= 1.05
    shop.inputs, shop.last = inputs | {"transactions": sales}, None
    shop.run(0)
    assert (shop.reasons(1), shop.reasons(2), shop.reasons(3)) == ({}, {ITEM: "price"}, {})


def test_a_running_deal_is_looked_at_before_each_period_and_when_it_ends(shop):
    assert shop.run(0).loc[ON_DEAL, ["current_price", "charged_price"]].tolist() == [33.34, 26.09]
    shop.add("prices", ON_DEAL, date=DAYS[8:9], price=33.34)
    assert [shop.reasons(day).get(ON_DEAL) for day in (1, 6, 7, 9)] == [None, None, "deal", "price"]


def test_a_correction_of_old_sales_refits_only_its_product(shop):
    shop.add("transactions", timestamp=DAYS[:1] - timedelta(300), quantity=1, unit_price=shop.price)
    assert (shop.reasons(1), shop.reasons(2)) == ({ITEM: "corrected"}, {})


def test_a_correction_of_one_stores_listings_refits_its_product(shop):
    """The other stores outvote it in the chain's listed price."""
    stores = pd.DataFrame({"store": ["a", "b", "c"]})
    sales, prices = (shop.inputs[name].merge(stores, "cross") for name in ("transactions", "prices"))
    shop.inputs, shop.last = {"transactions": sales, "prices": prices}, None
    shop.run(0)
    shop.add("prices", date=DAYS[:1], store="a", price=shop.price)
    assert (shop.reasons(1), shop.reasons(2)) == ({}, {})
    prices = shop.inputs["prices"].copy()
    prices.loc[prices.index[(prices["product_id"] == ITEM) & (prices["store"] == "a")][1], "price"] *= 0.8
    shop.inputs = shop.inputs | {"prices": prices}
    assert (shop.reasons(3), shop.reasons(4)) == ({ITEM: "corrected"}, {})


def test_a_damaged_checkpoint_is_refitted_and_says_so(shop):
    fits = shop.last.fits.copy()
    fits.at[fits.index[fits["product_id"] == ITEM][0], "kept_next_day"] = np.zeros(1)
    shop.last = replace(shop.last, fits=fits)
    assert (shop.reasons(1), shop.reasons(2)) == ({ITEM: "fault"}, {})


def test_a_window_that_slides_is_no_correction(shop):
    short = load_settings(overrides={"model.history_days": 300})
    assert set(shop.reasons(1, short).values()) == {"settings"}
    assert shop.reasons(2, short) == shop.reasons(6, short) == {}


def test_a_new_cost_or_category_is_refitted(shop):
    shop.add("costs", date=DAYS[[0, 3]] - timedelta(2), unit_cost=[1.0, 1.2])
    shop.inputs["products"] = shop.inputs["products"].copy()
    shop.inputs["products"].loc[2, "category"] = "other"
    assert (shop.reasons(1), shop.reasons(2)) == ({ITEM: "settings", "P00002": "settings"}, {ITEM: "cost"})


def test_a_product_that_stops_selling_or_comes_back_is_refitted(shop):
    sales = shop.inputs["transactions"]
    shop.inputs = shop.inputs | {
        "transactions": sales[(sales["product_id"] != ITEM) | ~sales["timestamp"].isin(DAYS[:6])]
    }
    assert shop.reasons(4) == {ITEM: "sales"}
    assert shop.run(5).loc[ITEM, ["made_by", "dormant_days"]].tolist() == ["update", 5]
    assert ITEM not in set(shop.tables["current_prices"]["product_id"])
    assert shop.reasons(7) == {ITEM: "sales", ON_DEAL: "deal"}


def test_a_long_stock_out_is_no_loss_of_demand(shop):
    sales, ran_out = shop.inputs["transactions"], DAYS[0] - timedelta(110)
    shop.inputs, shop.last = (
        shop.inputs | {"transactions": sales[(sales["product_id"] != ITEM) | (sales["timestamp"] < ran_out)]},
        None,
    )
    shop.inputs["inventory"] = pd.DataFrame({"product_id": [ITEM], "date": ran_out, "on_hand": 0})
    before, after = shop.run(0).loc[ITEM], shop.run(6).loc[ITEM]
    assert after["made_by"] == "update"
    assert (after["days_used"], after["stockout_days"]) == (before["days_used"], before["stockout_days"] + 6)


def test_new_coupons_lower_the_paid_share_of_an_updated_product(shop):
    sales = shop.inputs["transactions"].copy()
    sales.loc[sales["timestamp"] >= DAYS[0], "unit_price"] *= 0.75
    shop.inputs = shop.inputs | {"transactions": sales}
    refitted = shop.copy()
    assert shop.run(6)["made_by"][ITEM] != refitted.run(6, refit=True)["made_by"][ITEM]
    assert shop.last.plans["paid_share"].tolist() == refitted.last.plans["paid_share"].tolist()
    assert shop.last.plans["paid_share"][1] < 0.99


def test_a_first_competitor_price_brings_a_refit(shop):
    shop.inputs, shop.last = shop.inputs | {"competitors": None}, None
    shop.run(0)
    shop.add("competitors", timestamp=DAYS[:1], price=shop.price)
    assert shop.reasons(1) == {ITEM: "competitor"}


def test_a_competitor_that_first_moves_joins_the_model_at_once(shop):
    days, others = pd.date_range(end=DAYS[-1], periods=400), shop.inputs["competitors"]
    shop.inputs, shop.last = shop.inputs | {"competitors": others[others["product_id"] != ITEM]}, None
    shop.add("competitors", timestamp=days, price=np.where(days >= DAYS[1], 9.0, 14.0))
    sales = shop.inputs["transactions"]
    is_lost = (sales["product_id"] == ITEM) & (sales["timestamp"] >= DAYS[1])
    shop.inputs["transactions"] = sales.assign(
        quantity=sales["quantity"] - is_lost * (sales["quantity"] // 4)
    )
    assert np.isnan(shop.run(0)["beta_competition"][ITEM])
    assert (shop.reasons(1), shop.reasons(2), shop.reasons(3)) == ({}, {ITEM: "competitor"}, {})
    assert shop.run(3)["beta_competition"][ITEM] < 0


def test_a_promotion_that_stays_becomes_the_regular_price_on_the_night_that_a_refit_says(shop):
    start, cut, prices = DAYS[0] - timedelta(66), round(0.75 * shop.price, 2), shop.inputs["prices"]
    earlier = prices[(prices["product_id"] != ITEM) | (pd.to_datetime(prices["date"]) < start)]
    sales = shop.inputs["transactions"].copy()
    sales.loc[(sales["product_id"] == ITEM) & (sales["timestamp"] >= start), "unit_price"] = cut
    shop.inputs, shop.last = (
        shop.inputs | {"prices": earlier.assign(promotion=False), "transactions": sales},
        None,
    )
    shop.add("prices", date=[start], price=cut, promotion=True)
    assert shop.run(0)["current_price"][ITEM] > cut
    assert (shop.reasons(2), shop.reasons(3), shop.reasons(4)) == ({}, {ITEM: "price"}, {})
    assert shop.run(4)["current_price"][ITEM] == cut


@pytest.mark.parametrize(
    ("refilled", "is_restocked"), [([-9, -5, -1], False), ([*range(3, 39, 3), -1], True)]
)
def test_an_update_sees_the_refills_that_a_refit_does(shop, refilled, is_restocked):
    """The last quarter's refills alone would say otherwise."""
    days, sales = pd.date_range(end=DAYS[1], periods=52, freq="7D"), shop.inputs["transactions"]
    sales = sales[sales["product_id"] == ITEM]
    sold = sales.groupby(sales["timestamp"].dt.normalize())["quantity"].sum().cumsum()
    sold = sold.reindex(days, method="ffill").to_numpy(float)
    received = np.isin(np.arange(52), np.arange(52)[refilled]) * round((sold[-1] - sold[-13]) / 4)
    counts = received.cumsum() - sold
    shop.inputs, shop.last = shop.inputs | {"inventory": None}, None
    shop.add("inventory", date=days, on_hand=counts - counts.min() + 500)
    shop.run(0)
    for day in (1, 2, 3):
        refitted = shop.copy()
        shop.run(day), refitted.run(day, refit=True)
        ours, theirs = (each.last.plans.set_index("product_id").loc[ITEM] for each in (shop, refitted))
        assert list(ours["refill_days"]) == list(theirs["refill_days"])
    assert (ours["made_by"], len(ours["refill_days"]) > 0) == ("update", is_restocked)


def test_a_mistyped_price_that_is_corrected_the_same_day_leaves_no_trace_in_its_neighbours(shop):
    shop.run(2)
    right = shop.copy()
    shop.add("prices", "P00000", date=DAYS[2:3], price=99.0)
    wrong, shop.inputs = shop.run(3).loc[ITEM], right.inputs
    corrected, expected = shop.run(3).loc[ITEM], right.run(3).loc[ITEM]
    assert abs(wrong["group_index"] - expected["group_index"]) > 0.01
    assert corrected["made_by"] == "update"
    assert corrected["group_index"] == pytest.approx(
        expected["group_index"], abs=2e-4
    )  # a refit renews a share


def test_an_update_that_fails_is_refitted_by_the_next_run_as_a_fault(shop):
    fits = shop.last.fits.copy()
    fits.at[fits.index[fits["product_id"] == ITEM][0], "kept_last_regressors"] = np.zeros(2)
    shop.last = replace(shop.last, fits=fits)
    assert ITEM not in shop.run(1).index
    assert shop.reasons(2) == {ITEM: "fault"}


def test_forecasts_that_go_wrong_bring_a_refit(shop):
    shop.add("transactions", timestamp=DAYS[:4], quantity=80, unit_price=shop.price)
    assert (shop.reasons(4), shop.reasons(5)) == ({}, {ITEM: "forecast"})


@pytest.mark.parametrize("setting", ["model.refit_every_days=1", "model.kind=paper"])
def test_some_settings_never_update(shop, setting):
    settings = load_settings(overrides=[setting])
    shop.run(1, settings)
    assert set(shop.reasons(2, settings).values()) == {"always"}
