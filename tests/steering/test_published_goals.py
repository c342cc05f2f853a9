"""Goals in the prices that are published, night after night."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from edf_spark import run_in_pandas
from edf_spark.cli.demo.aisles import simulate_aisles
from scripts.benchmarks.shops import SHOPS
from scripts.benchmarks.trading import NightlyJob
from scripts.simulation.trading import trade
from tests.steering.shops import DESIGN, market, settings_of


@pytest.mark.parametrize(
    ("holding", "cause"), [({"experiment.waves": True}, "wave"), ({"review.mode": "all"}, "review")]
)
def test_what_is_held_back_is_counted_in_what_is_published(holding, cause):
    tables = run_in_pandas(**market().inputs, settings=settings_of(shop_min_units=1.004, **holding))
    goal = tables["shop_goals"].set_index("goal").loc["shop_min_units"]
    published = tables["current_prices"]["demand"].sum() / tables["price_plans"]["baseline_units"].sum()
    assert goal["planned"] >= 1.004 and goal["published"] == pytest.approx(published) != goal["planned"]
    assert cause in goal["missed_because"] if published < 1.004 else pd.isna(goal["missed_because"])


def test_cuts_for_a_goal_that_the_shelf_misses_wait_for_no_wave():
    tables = run_in_pandas(
        **market().inputs, settings=settings_of(shop_max_price_index=0.99, **{"experiment.waves": True})
    )
    goal = tables["shop_goals"].set_index("goal").loc["shop_max_price_index"]
    assert (
        goal["today"] > 1 and goal["published"] <= 0.99 and tables["price_plans"]["waits_until"].notna().any()
    )


@pytest.mark.parametrize("goal", ["shop_min_units", "category_min_units"])
def test_a_goal_neither_ratchets_nor_makes_prices_flicker(goal):
    shop = simulate_aisles(replace(DESIGN, cost_shares=(0.7, 0.8), products_per_aisle=3))
    job = NightlyJob(settings_of(**{goal: 0.97}, shop_max_mean_rise="none"))
    done, first = trade(shop, job, 7 * 8, every=7), shop.regular[-1]
    kept = shop.shoppers.choices(done.price[-1]).sum() / shop.shoppers.choices(first).sum()
    assert 0.94 < kept < 1 and job.tables[-1]["shop_goals"]["today"].between(0.96, 1.0).any()
    steps = np.sign(np.diff(done.price[::7], axis=0, prepend=first[None]))
    turns = sum((np.diff(own[own != 0]) != 0).sum() for own in steps.T)
    assert turns <= len(first) / 2


def test_nights_within_a_period_keep_the_plan_and_its_price():
    job = NightlyJob(settings_of(shop_min_units=1.06))
    trade(market().shop, job, 4, every=1)
    feeds = [tables["current_prices"]["price"].tolist() for tables in job.tables]
    costs = [tables["shop_goals"]["cost_per_point"][0] for tables in job.tables]
    assert feeds == [feeds[0]] * 4 and costs == pytest.approx([costs[0]] * 4) and costs[0] > 0


def test_a_product_that_is_left_to_the_shop_still_feels_its_substitutes_prices():
    design = replace(SHOPS["All of these"], aisles=6, units_per_day=10.0, daily_totals=True, seed=8201)
    settings = settings_of(shop_min_units=1.0, assumed_margin=0.15, **{"experiment.waves": False})
    inputs = simulate_aisles(design).inputs
    tables = run_in_pandas(
        **inputs | {"products": inputs["products"].drop(columns="unit_cost")}, settings=settings
    )
    goal = tables["shop_goals"].set_index("goal").loc["shop_min_units"]
    assert tables["price_plans"]["explanation"].str.contains("it was lately cut").any()
    assert goal["published"] == pytest.approx(goal["planned"]) and goal["planned"] >= 1
