"""Waves: the draw, the estimator, and shops that trade with them."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from edf_spark import Settings, load_settings
from edf_spark.cli.demo.aisles import simulate_aisles
from edf_spark.engines.in_pandas.run import night
from edf_spark.engines.in_pandas.shop import Shop
from edf_spark.pricing.periods import Periods
from edf_spark.pricing.price_tests.response import Response, estimate_response, lot_sums
from edf_spark.pricing.price_tests.waves import SHARES, Waves, next_waves, why_too_small
from scripts.benchmarks.trading import NightlyJob, broken_rules
from scripts.benchmarks.waves import SHOPS, CarelessJob, pretended
from scripts.simulation.trading import trade

SMALL = {"aisles": 20, "products_per_aisle": 3, "units_per_day": 100.0, "days": 400, "seed": 3}
TINY = replace(SHOPS["true"], **SMALL | {"aisles": 6, "products_per_aisle": 2})
FORCED = load_settings(overrides={"experiment.waves": True})


def periods(tomorrow):
    return Periods.of(tomorrow, 0, Settings().pricing)


def by_week(tables, name="current_prices"):
    return tables[name].pivot(index="product_id", columns="period", values="price")


@pytest.mark.parametrize("factor", [0.0, 0.25, 1.0, 2.5])
def test_response_is_unbiased_where_the_shop_refuses_cuts_before_good_weeks(factor):
    random, found = np.random.default_rng(0), []
    for _ in range(200):
        cluster, effect = np.arange(400) // 10, random.choice([-0.25, 0.25], 400)
        goes, luck = (
            (random.random(40) < 0.4)[cluster],
            random.normal(0, 0.1, 400) + random.normal(0, 0.04, 40)[cluster],
        )
        charged = effect * goes * ~((effect > 0) & (luck > 0))
        units = random.poisson(90 * np.exp(factor * charged + luck)) * (random.random(400) > 0.03)
        rows = lot_sums((goes - 0.4) * effect, 0.24 / (goes - 0.4) ** 2, charged, units, np.full(400, 70.0))
        found.append(estimate_response({(0, str(n), ""): rows[cluster == n].sum(axis=0) for n in range(40)}))
    assert np.mean([each.estimate for each in found]) == pytest.approx(factor, abs=0.05)
    assert np.mean([abs(each.estimate - factor) <= each.margin for each in found]) >= 0.95


def test_nothing_is_learnt_from_prices_that_were_never_charged():
    lot, units = np.resize([0.2, -0.1, -0.1], 60), np.random.default_rng(0).poisson(70, 60)
    rows = lot_sums(lot, np.ones(60), np.zeros(60), units, np.full(60, 70.0))
    assert estimate_response({(0, str(n), ""): row for n, row in enumerate(rows)}) is None


def test_pretended_waves_on_real_sales_seldom_find_an_effect(shared_data):
    found = pretended("orange_juice", shared_data, 40, 0)
    assert float(found["Held zero at every look"].rstrip("%")) >= 87


def test_waves_grow_when_borne_out_stop_when_not_and_stand_without_evidence():
    right, wrong = Response(1.1, 0.1, 0.3, 1.0), Response(0.3, 0.1, 0.3, 0.3)
    waves, seen = Waves(), []
    for fortnight, response in enumerate([None, None, right, right, right, wrong, wrong]):
        waves = Waves.from_json(next_waves(waves, periods(14 * fortnight), response).to_json())
        seen.append((SHARES.index(waves.last.share), waves.last.takes_back))
    assert seen == [(0, False), (0, False), (1, False), (2, False), (2, False), (0, True), (1, False)]


def test_wave_stands_once_begun_and_one_that_no_run_drew_starts_with_the_next_period():
    first = next_waves(Waves(), periods(0), None)
    assert all(next_waves(first, periods(day), None) == first for day in range(8))
    coming = next_waves(first, periods(8), None)
    assert coming.last.start == 14 and next_waves(coming, periods(16), Response(0, 0.1, 0.3, 0.1)) == coming
    assert next_waves(first, periods(16), None).last.start == 21


def test_each_cluster_goes_by_its_chance_and_never_sits_out_three_waves():
    waves = Waves()
    for fortnight in range(6):
        waves = next_waves(waves, periods(14 * fortnight), None)
    goes, chance, _ = np.array([waves.lots(str(name)) for name in range(3000)]).T
    assert goes.mean(axis=1) == pytest.approx(chance.mean(axis=1), abs=0.03)
    assert (goes[:-2] + goes[1:-1] + goes[2:]).all()


@pytest.mark.parametrize(
    ("precision", "words"),
    [
        ([500.0] * 6, "the shop has 6"),
        ([20.0] * 12, "too small"),
        ([40.0] * 12, "None"),
        ([300.0] * 24, "None"),
    ],
)
def test_auto_says_why_a_shop_cannot_learn(precision, words):
    assert words in str(why_too_small(np.array(precision), False))


def test_misled_shop_learns_takes_its_cuts_back_and_gains_though_a_third_is_never_uploaded():
    shop, job = (
        simulate_aisles(replace(SHOPS["overstated"], **SMALL)),
        CarelessJob(Settings(), left_out=1 / 3),
    )
    done, today = trade(shop, job, 56, every=14), shop.regular[-1]
    first, last = job.tables[0]["models"], job.tables[-1]["models"]
    assert first["elasticity"].median() < -2.3 and last["history_elasticity"].median() < -2.1
    assert last["elasticity"].median() > -1.2 and "history" not in set(last["rests_on"])
    assert job.last.waves.rounds[1].takes_back
    was_cut = done.price[13] < 0.95 * today
    assert was_cut.sum() > 3 and np.median((done.price[-1] / today)[was_cut]) > 0.99
    assert (done.wanted * (done.price - shop.unit_cost))[-7:].sum() > (
        shop.weekly_traffic(8)[-1] * shop.shoppers.choices(today) @ (today - shop.unit_cost)
    )
    plans = job.tables[1]["price_plans"].set_index("product_id").reindex(shop.product_ids)
    given = by_week(job.tables[0]).reindex(shop.product_ids)
    never = (given[2] != given[1]) | (given[1] != today)
    assert (
        plans["missed_price"].notna().tolist()
        == (never & given[2].notna() & (given[2] != done.price[13])).tolist()
    )


@pytest.fixture(scope="module")
def nights():
    shop, job = simulate_aisles(TINY), NightlyJob(FORCED)

    def missing_one(inputs, as_of):
        return (
            job.tables[-1]["current_prices"] if as_of == TINY.last_day + timedelta(14) else job(inputs, as_of)
        )

    return shop, job, trade(shop, missing_one, 29, every=1)


def test_nightly_runs_keep_waiting_prices_until_their_day_and_break_no_rule(nights):
    shop, job, done = nights
    plans = job.tables[0]["price_plans"].set_index("product_id").reindex(shop.product_ids)
    waits, first = plans["waits_until"].notna().to_numpy(), TINY.last_day + timedelta(1)
    assert 0 < waits.sum() < len(waits) and set(plans["waits_until"].dropna()) == {first + timedelta(28)}
    assert plans["explanation"][waits].str.endswith(f"until {first + timedelta(28)} at the latest.").all()
    assert (done.price[:14, waits] == shop.regular[-1, waits]).all()
    assert (done.price[28] != shop.regular[-1])[waits].mean() > 0.7
    assert broken_rules(shop.regular[-1], done, job.settings) == 0


def test_scorecard_adds_up_what_was_published_and_sold(nights):
    shop, job, done = nights
    card = job.tables[-1]["scorecard"]
    weeks = card[card["category"].isna()].set_index("week_start")
    changes = np.diff(done.price[:28:7], axis=0, prepend=shop.regular[-1:]) != 0
    assert (
        weeks["changes_published"].tolist()
        == weeks["changes_charged"].tolist()
        == changes.sum(axis=1).tolist()
    )
    profit = (done.units * (done.price - shop.unit_cost))[:28].reshape(4, -1).sum(axis=1)
    assert weeks["profit"].tolist() == pytest.approx(profit)
    feed = job.tables[0]["current_prices"].query("period == 1").merge(shop.inputs["products"])
    whole = feed.groupby("category")["demand"].sum(min_count=2).dropna()
    first = card[card["week_start"] == weeks.index[0]].set_index("category")["forecast_units"]
    assert len(whole) and first[whole.index].tolist() == pytest.approx(whole.tolist())
    assert (
        card.dropna(subset="category").groupby("week_start")["units"].sum().tolist()
        == weeks["units"].tolist()
    )


def test_late_correction_and_a_product_that_leaves_reach_the_scorecard():
    shop, job, seen = simulate_aisles(TINY), NightlyJob(FORCED), []

    def late(inputs, as_of):
        sales = inputs["transactions"]
        sales = sales[(sales["product_id"] != "P00000") | (sales["timestamp"] < "2025-10-02")]
        seen.append(
            sales
            if len(seen) != 1
            else sales.assign(quantity=sales["quantity"].mask(sales["timestamp"] == "2025-10-01", 1))
        )
        return job(inputs | {"transactions": seen[-1]}, as_of)

    trade(shop, late, 15, every=7)
    sold = [sales.query("'2025-09-29' <= timestamp <= '2025-10-05'")["quantity"].sum() for sales in seen[1:]]
    assert [tables["scorecard"]["units"][0] for tables in job.tables[1:]] == sold and sold[0] < sold[1]


@pytest.fixture(scope="module")
def first_night():
    inputs = simulate_aisles(TINY).inputs
    tables, last = night(Shop.of(inputs, FORCED), FORCED)
    return inputs, tables, last


def test_rerun_draws_the_same_lots_and_keeps_their_record(first_night):
    inputs, tables, last = first_night
    again, state = night(Shop.of(inputs, FORCED), FORCED, last)
    assert by_week(again).equals(by_week(tables))
    before, after = (np.concatenate(each.plans["state_track_record"]) for each in (last, state))
    assert np.allclose(before, after, equal_nan=True, rtol=1e-3)


def test_prices_that_were_published_before_waves_began_stay(first_night):
    shop = Shop.of(first_night[0], FORCED)
    before, last = night(shop, load_settings(overrides={"experiment.waves": False}))
    after, _ = night(shop, FORCED, last)
    assert by_week(after).equals(by_week(before)) and not by_week(before).equals(by_week(first_night[1]))


@pytest.mark.parametrize("cause", ["limit", "clearance", "cost", "override"])
def test_what_must_change_does_not_wait(first_night, cause):
    inputs, tables, last = first_night
    plan = tables["price_plans"].dropna(subset="waits_until").query("first_price > current_price").iloc[0]
    products, price, decisions = inputs["products"], plan["current_price"], None
    own = products["product_id"] == plan["product_id"]
    if cause == "limit":
        products = products.assign(min_price=np.where(own, 1.02 * price, np.nan))
    elif cause == "clearance":
        products = products.assign(
            sell_by=np.where(own, TINY.last_day + timedelta(28), None),
            min_sell_through=np.where(own, 0.9, np.nan),
        )
        inputs = inputs | {
            "inventory": pd.DataFrame(
                {"product_id": [plan["product_id"]], "on_hand": plan["baseline_units"] * 0.65}
            )
        }
    elif cause == "cost":
        products = products.assign(unit_cost=products["unit_cost"] * np.where(own, 1.08, 1))
    else:
        row = {
            "product_id": plan["product_id"],
            "decision": "override",
            "price": round(1.03 * price, 2),
            "by": "Ann",
        }
        decisions = pd.DataFrame([row])
    after, _ = night(Shop.of(inputs | {"products": products}, FORCED), FORCED, last, decisions)
    published, wanted = (
        by_week(after, name).loc[plan["product_id"]].dropna()
        for name in ("current_prices", "price_recommendations")
    )
    assert published.equals(wanted) and published[1] != price


def test_groups_that_a_relation_joins_share_one_lot(first_night):
    inputs = first_night[0]
    ids = inputs["products"]["product_id"]
    relations = pd.DataFrame(
        {"product_id": ids[1:-1:2].to_numpy(), "reference_id": ids[2::2].to_numpy(), "max_ratio": 50.0}
    )
    _, last = night(Shop.of(inputs | {"relations": relations}, FORCED), FORCED)
    assert last.plans["state_drawn_with"].nunique() == last.plans["assigned_arm"].nunique() == 1
    assert first_night[2].plans["assigned_arm"].nunique() == 2
