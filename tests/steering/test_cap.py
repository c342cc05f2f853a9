"""The cap on the shop's mean rise, which is met as a goal is."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd

from edf_spark.cli.demo.aisles import simulate_aisles
from edf_spark.engines.in_pandas.shop import Shop
from edf_spark.engines.planner import Planner, results_of
from scripts.benchmarks.fitted import fit_catalog
from scripts.benchmarks.margins import SHOPS
from scripts.benchmarks.trading import NightlyJob
from scripts.simulation.margins import simulate_margins
from scripts.simulation.trading import trade
from tests.steering.shops import DESIGN, market, paths, planned, settings_of


def test_the_cap_cuts_prices_only_beside_a_goal_and_none_whose_cost_is_in_doubt():
    facts = {"unit_cost": np.where(np.arange(20) % 2, market().shop.unit_cost, np.nan)}
    free, _ = planned(facts=facts, shop_max_mean_rise="none")
    (alone, cap), (beside, goals) = (
        planned(facts=facts, shop_max_mean_rise=0.0, shop_min_units=goal) for goal in ("none", 0.5)
    )
    lowest = np.minimum(paths(free)[-1], free["current_price"])
    lowered = paths(beside)[-1] < lowest
    assert lowered[1::2].any() and not lowered[::2].any() and (paths(alone)[-1] >= lowest).all()
    assert max(cap["shop_max_mean_rise"].planned, goals["shop_max_mean_rise"].planned) <= 1e-6


def test_no_price_is_slashed_to_make_room_for_rises_that_a_rule_asks():
    margin = {"category_min_margin": 0.9, "shop_min_units": 0.5}
    (free, _), (capped, goals) = (planned(shop_max_mean_rise=cap, **margin) for cap in ("none", 0.0))
    assert (paths(capped) >= np.minimum(paths(free), market().today)).all()
    assert goals["shop_max_mean_rise"].planned <= 1e-6
    assert np.isnan(goals["shop_max_mean_rise"].cost_per_point)  # a rule gave way, which has no price


def test_a_cost_that_is_still_to_come_makes_no_room_under_the_cap():
    design = SHOPS["All of these"]
    shop = replace(design.shop, aisles=2, products_per_aisle=6, days=420, units_per_day=9.0)
    _, inputs = simulate_margins(replace(design, shop=shop))
    inputs["products"]["tax_rate"] = 0.2
    settings = settings_of(fee_rate=0.15, return_cost=0.5)
    catalog = fit_catalog(Shop.of(inputs, settings), settings)
    plans = Planner(catalog.engine, catalog.fits, catalog.priors, catalog.context).plans()
    (cap,) = results_of(catalog.engine, plans, catalog.context)
    assert 0.025 < cap.planned <= 0.03 and 0 < cap.cost_per_point < plans["plan_gain"].sum()


def test_a_clearance_may_take_its_cut_back_under_the_cap():
    shop = simulate_aisles(
        replace(DESIGN, aisles=1, products_per_aisle=1, sensitivity_factors=(2.5,), seed=5)
    )
    rules = {
        "sell_by": DESIGN.last_day + timedelta(weeks=8),
        "min_sell_through": 0.9,
        "max_step": 0.2,
        "untested_range": 0.2,
    }
    stock = 1.6 * shop.weekly_traffic(8).sum() * shop.shoppers.choices(shop.regular[-1])
    job, feeds = NightlyJob(settings_of(**rules)), []

    def with_less_stock(inputs, day):
        counts = pd.DataFrame({"product_id": ["P00000"], "on_hand": stock * (0.45 if feeds else 1)})
        feeds.append(job(inputs | {"inventory": counts}, day))
        return feeds[-1]

    done = trade(shop, with_less_stock, 21, every=14)
    assert done.price[13, 0] < 0.95 * shop.regular[-1, 0] and done.price[-1, 0] > 1.05 * done.price[13, 0]
