"""Goals for the whole shop, from its fits to its plans."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from edf_spark import InputError, run_in_pandas
from edf_spark.cli.frontier import frontier_of
from edf_spark.engines import planner
from edf_spark.engines.planner import Planner
from edf_spark.errors import SettingsError
from edf_spark.planning.line import recommend
from edf_spark.planning.steering.steer import steer_batch
from edf_spark.publishing.goals import goal_lines
from edf_spark.records.convert import to_records
from scripts.benchmarks import goals as benchmark
from tests.steering.shops import DESIGN, fitted, index, market, paths, planned, settings_of, share


@pytest.mark.parametrize("goal", benchmark.GOALS)
def test_a_goal_holds_in_truth_and_earns_most_of_an_oracle_s_gain(goal):
    found = benchmark.judged(replace(benchmark.DESIGN, products_per_aisle=5, days=500, seed=7001), goal, True)
    value = benchmark.GOALS[goal][0]
    assert found["level"] <= value + 0.005 if "_max_" in goal else found["level"] >= 0.985 * value
    assert found["gain"] >= 0.8 * found["oracle"] and found["gain"] > found["each"]


def test_prices_rise_where_shoppers_care_little_and_fall_where_they_care_much():
    free, _ = planned(shop_max_mean_rise="none")
    plans, goals = planned(shop_max_mean_rise="none", shop_min_units=(wanted := 1.05))
    assert share(free, "units") < 0.95
    assert wanted <= share(plans, "units") <= wanted + 0.003
    change = pd.Series(paths(plans)[-1] / plans["current_price"]).groupby(plans.index // 5).mean()
    assert change[0] > 1.03 and change[3] < 0.97
    cut = plans[
        (plans["plan_binding"] == "shop_min_units") & (plans["plan_final_price"] < plans["current_price"])
    ]
    assert len(cut) and cut["plan_explanation"].str.contains("cut for the shop's sake, to serve").all()
    assert goals["shop_min_units"].binds and goals["shop_min_units"].missed_because is None


def test_a_goal_s_price_is_what_one_more_point_costs():
    (looser, _), (_, goals), (stricter, _) = (planned(shop_min_units=goal) for goal in (1.04, 1.06, 1.08))
    cost = (looser["plan_gain"].sum() - stricter["plan_gain"].sum()) / 4
    assert goals["shop_min_units"].cost_per_point == pytest.approx(cost, rel=0.25)


@pytest.mark.parametrize(("seed", "needed"), [(420, 1), (412, 2)])
def test_plans_land_on_a_goal_among_close_substitutes(seed, needed, monkeypatch):
    """The offers overstate both shops' units: the first's by less than is allowed for, and the second's by more."""
    design, tries = replace(DESIGN, closeness=(0.7,), seed=seed), []
    wanted = round(planned(design, shop_min_units=0.5)[1]["shop_min_units"].planned + 0.01, 3)
    monkeypatch.setattr(planner, "steer_batch", lambda *given: tries.append(1) or steer_batch(*given))
    goal = planned(design, shop_min_units=wanted)[1]["shop_min_units"]
    assert goal.binds and wanted <= goal.planned <= wanted + 0.003 and len(tries) == needed


def test_a_goal_that_does_not_bind_changes_nothing():
    loose = {"shop_min_units": 0.5, "shop_max_price_index": 1.5}
    (free, _), (plans, goals) = (planned(shop_max_mean_rise="none", **given) for given in ({}, loose))
    assert (paths(plans) == paths(free)).all()
    assert [(one.binds, one.cost_per_point) for one in goals.values()] == [(False, 0)] * 2


def small_case(seed):
    closeness = (0.0, 0.7, 0.4)[seed % 3]
    factors = np.random.default_rng(seed).uniform(0.7, 3.2, 2)
    return replace(
        DESIGN,
        aisles=2,
        days=730,
        products_per_aisle=2,
        closeness=(closeness,),
        sensitivity_factors=tuple(factors),
        seed=seed,
    )


@pytest.mark.parametrize("seed", range(300, 312))
def test_small_cases_are_within_half_a_percent_of_brute_force(seed):
    rules = {
        "periods": 1,
        "price_levels": 6,
        "min_gain": 0.0,
        "max_step": 0.15,
        "model.borrow_elasticity": True,
    }
    catalog = fitted(small_case(seed))
    context = replace(catalog.context, settings=settings_of(**rules))
    context = replace(context, periods=replace(context.periods, count=1))
    fits = catalog.fits.assign(price_line=list("abcd"))  # so that no fresh cut is left to the shop as a deal
    plan = recommend(to_records(fits), catalog.priors, context)[1].plan
    items = sorted(plan.items, key=lambda item: item.product.product_id)
    today = np.array([item.today for item in items])
    base = np.array([item.baseline_sales for item in items])

    def outcome(prices):
        charged = plan.charging({item: np.array([price]) for item, price in zip(items, prices, strict=True)})
        beside = [np.exp(charged.response(item) * charged.shift(item))[0] for item in items]
        units = beside * np.array([item.curve.demand(charged.prices[item])[0, 0] for item in items])
        weights = base * today / (base @ today)
        return {
            "profit": charged.earnings(),
            "shop_min_units": units.sum() / base.sum(),
            "shop_min_revenue": units @ prices / (base @ today),
            "shop_max_price_index": -(weights @ (prices / [item.price_context.competitor for item in items])),
            "shop_max_mean_rise": -(weights @ (prices / today - 1)),
        }

    ladders = {
        line.items[0]: line.own_ladder.prices[line.own_ladder.allowed[0]]
        for line in plan.lines
        if not line.is_fixed
    }
    options = itertools.product(*(ladders.get(item, [item.today]) for item in items))
    every = pd.DataFrame(outcome(np.array(prices)) for prices in options)
    every = every[every["shop_max_mean_rise"] >= -0.03]
    for goal in ("shop_min_units", "shop_min_revenue", "shop_max_price_index"):
        bound = round((every[goal][every["profit"].idxmax()] + every[goal].max()) / 2, 4)
        asked = replace(context, settings=settings_of(**rules, **{goal: abs(bound)}))
        plans = Planner(catalog.engine, fits, catalog.priors, asked).plans().set_index("product_id")
        plans = plans.loc[[item.product.product_id for item in items]]
        ours = outcome(plans["plan_first_price"].fillna(plans["current_price"]).to_numpy())
        assert ours[goal] >= bound - 1e-6 and ours["shop_max_mean_rise"] >= -0.03
        assert ours["profit"] >= 0.995 * every["profit"][every[goal] >= bound].max(), goal


def test_goals_combine_with_each_other_and_with_rules_targets_and_a_budget():
    is_key = np.arange(20) % 5 == 1
    lines = [None, None, "line", "line", *[None] * 16]
    rules = {"price_endings": [0.49, 0.99], "min_margin": 0.25, "change_budget": 14, "max_step": 0.2}
    goals = {
        "shop_min_units": 1.02,
        "shop_min_revenue": 1.0,
        "shop_max_price_index": 1.04,
        "key_max_price_index": 1.0,
    }
    targets = {
        "pricing.categories.Juice.category_min_units": 1.0,
        "pricing.categories.Cereal.category_min_margin": 0.33,
    }
    plans, results = planned(facts={"key_item": is_key, "price_line": lines}, **rules, **goals, **targets)
    prices, category = paths(plans), market().inputs["products"]["category"]
    assert share(plans, "units") >= 1.02 and share(plans, "revenue") >= 1 and plans["plan_gain"].sum() > 0
    assert index(plans).max() <= 1.04 and index(plans, is_key).max() <= 1.0
    assert share(plans[category == "Juice"], "units") >= 1 - 1e-6
    cereal = plans[category == "Cereal"]
    assert cereal["plan_expected_profit"].sum() >= 0.33 * cereal["plan_expected_revenue"].sum() * (1 - 1e-3)
    changes = np.diff(prices, axis=0, prepend=plans[["current_price"]].T) != 0
    assert changes.sum(axis=1).max() <= 14 and set((prices[changes] % 1).round(2)) <= {0.49, 0.99}
    assert prices[-1, 2] == prices[-1, 3] and not plans["plan_broken_limits"].map(len).any()
    assert results["key_max_price_index"].key_items == "given" and not any(
        one.missed_because for one in results.values()
    )


def test_steering_keeps_to_a_budget_that_the_plans_alone_would_fit():
    plans, goals = planned(min_gain=0.08, change_budget=(budget := 9), shop_max_price_index=1.0)
    changes = np.diff(paths(plans), axis=0, prepend=plans[["current_price"]].T) != 0
    assert 0 < changes.sum(axis=1).max() <= budget and goals["shop_max_price_index"].published <= 1.0


def test_a_cut_for_the_shop_s_sake_keeps_pack_sizes_in_order():
    today = market().today[0]
    families = {
        "size_family": [f"family {place // 2}" for place in range(20)],
        "size": [f"{price:.2f}" for price in today],
    }
    plans, goals = planned(facts=families, shop_max_price_index=0.99)
    assert (
        goals["shop_max_price_index"].published <= 0.99
        and not plans["broken_in_plan"].dropna().map(len).any()
    )


def test_goals_give_way_in_their_order_and_come_as_near_as_they_can():
    alone = planned(shop_min_revenue=1.5)[1]["shop_min_revenue"]
    assert "out of reach" in alone.missed_because and np.isnan(alone.cost_per_point)
    assert (
        planned(shop_min_revenue=round(alone.planned - 0.002, 4))[1]["shop_min_revenue"].missed_because
        is None
    )
    plans, goals = planned(shop_min_revenue=round(alone.planned - 0.002, 4), shop_max_price_index=0.97)
    assert goals["shop_max_price_index"].missed_because is None and goals["shop_min_revenue"].shortfall > 0
    assert set(plans["plan_gave_way"].dropna()) == {("shop_min_revenue",)}
    said = "\n".join(goal_lines(list(goals.values())))
    assert f"at {goals['shop_min_revenue'].planned:.3f} as published: it is out of reach" in said


def test_an_index_that_takes_two_steps_says_so():
    plans, goals = planned(shop_max_price_index=0.995, max_step=0.02)
    assert index(plans)[0] > 0.995 >= index(plans)[-1]
    assert goals["shop_max_price_index"].missed_because.endswith(f"period {(index(plans) > 0.995).sum() + 1}")


@pytest.mark.parametrize(
    ("measure", "goal"), [("units", "shop_min_units"), ("price", "shop_max_price_index")]
)
def test_a_frontier_falls_and_a_run_with_a_point_s_setting_gives_that_point(measure, goal):
    catalog = fitted()
    stored = catalog.engine.with_facts(planned()[0].filter(regex="^(?!state_|plan_)"), catalog.context)
    today, *points = frontier_of(catalog.engine, stored, catalog.context, measure).itertuples()
    assert len(points) >= 7 and (np.diff([point.profit for point in points]) <= 0).all()
    assert (today.point, today.profit) == ("today", pytest.approx(planned()[0]["plan_baseline_profit"].sum()))
    for point in points[::3]:
        plans, _ = planned(**{goal: point.target})
        assert (
            point.setting == f"pricing.{goal}={point.target:g}"
            and point.gain_low <= point.gain <= point.gain_high
        )
        assert [point.units, point.profit] == pytest.approx(
            plans[["plan_expected_units", "plan_expected_profit"]].sum()
        )


def test_key_items_are_proposed_from_sales_unless_given():
    plans, goals = planned(key_max_price_index=1.0)
    is_key = (plans["key_item_source"] == "proposed").to_numpy()
    assert is_key.sum() == 3 and plans["daily_units"][is_key].min() > plans["daily_units"].median()
    assert index(plans, is_key).max() <= 1 and "proposed" in next(goal_lines([goals["key_max_price_index"]]))
    given, _ = planned(facts={"key_item": [True, *[None] * 19]})
    assert given["key_item_source"].tolist() == ["given", *[None] * 19]


@pytest.mark.parametrize("goal", ["shop_max_price_index", "key_max_price_index"])
def test_an_index_with_too_few_competitor_prices_is_refused(goal):
    inputs = market().inputs
    few = inputs["competitors"].query("product_id == 'P00003'")
    with pytest.raises(InputError, match=f"{goal} has too few competitor prices"):
        run_in_pandas(**inputs | {"competitors": few}, settings=settings_of(**{goal: 1.0}))


@pytest.mark.parametrize(
    ("goal", "value", "message"),
    [
        *(
            (goal, 100, "write 100% as 1")
            for goal in (*benchmark.GOALS, "key_max_price_index", "category_min_units")
        ),
        ("shop_max_price_index", 0.02, "write 2% above competitors as 1.02"),
    ],
)
def test_a_goal_in_other_units_is_refused(goal, value, message):
    with pytest.raises(SettingsError, match=message):
        settings_of(**{goal: value})


def test_each_zone_meets_the_goal_by_itself():
    other = market(replace(DESIGN, seed=4)).inputs["transactions"]
    sales = pd.concat([market().inputs["transactions"].assign(store="north"), other.assign(store="south")])
    settings = settings_of(
        zone_by="store", shop_min_units=1.05, assumed_margin=0.4, **{"experiment.waves": False}
    )
    tables = run_in_pandas(
        sales, products=market().inputs["products"].drop(columns="unit_cost"), settings=settings
    )
    goals = tables["shop_goals"].query("goal == 'shop_min_units'")
    assert goals["zone"].tolist() == ["north", "south"] and goals["published"].between(1.05, 1.06).all()
