"""Short forms of `scripts/benchmark price_tests`, and tests that run night after night."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from edf_spark import load_settings
from edf_spark.cli.demo.aisles import simulate_aisles
from scripts.benchmarks.price_tests import HONEST, MISLED, MIXED, TESTED, UNMOVED, simulated_tests
from scripts.benchmarks.trading import NightlyJob, broken_rules
from scripts.simulation.trading import trade

SMALL = {"aisles": 10, "products_per_aisle": 5, "units_per_day": 100.0, "days": 500, "seed": 3}


def test_intervals_hold_the_true_gain():
    tests = pd.DataFrame(simulated_tests(replace(MIXED, products_per_aisle=3, seed=3), 15))
    assert tests["held"].mean() > 0.8 and tests["true"].max() > 0.05


def test_nudges_correct_a_misleading_history():
    shop, job = simulate_aisles(replace(MISLED, **SMALL)), NightlyJob(load_settings(overrides=TESTED))
    trade(shop, job, 57, every=28)
    first, last = job.tables[0]["models"], job.tables[-1]["models"]
    assert first["elasticity"].median() < -3 and set(first["rests_on"]) == {"history"}
    assert last[["elasticity", "nudge_elasticity"]].median().tolist() == pytest.approx([-1.5, -1.5], abs=0.6)
    assert last["history_elasticity"].median() < -2.5 and "history" not in set(last["rests_on"])
    result = job.tables[-1]["realised_gains"].iloc[0]
    assert result["gain_share_low"] < 0 < result["gain_share_high"] < result["claimed_gain_share"]
    assert result["applied_share"] == 1


def test_catalog_that_was_never_repriced_becomes_priced():
    shop, job = (
        simulate_aisles(replace(UNMOVED, **SMALL)),
        NightlyJob(load_settings(overrides=["experiment.nudge=0.05"])),
    )
    trade(shop, job, 57, every=56)
    before, after = job.tables
    assert (
        set(before["price_plans"]["status"]) == {"testing"} and after["eligibility"]["eligible"].mean() > 0.8
    )
    truth = np.median(shop.shoppers.elasticities(shop.regular[-1]))
    assert after["models"]["elasticity"].median() == pytest.approx(truth, abs=0.5)


def test_nightly_runs_keep_the_arms_the_weeks_price_and_the_step_even_when_the_test_stops():
    shop = simulate_aisles(replace(HONEST, **SMALL | {"aisles": 4, "products_per_aisle": 3}))
    job = NightlyJob(load_settings(overrides=TESTED | {"experiment.control_share": 0.5}))

    def stopping(inputs, as_of):
        if as_of >= shop.design.last_day + timedelta(16):
            job.settings = load_settings()
        return job(inputs, as_of)

    done = trade(shop, stopping, 29, every=1)
    held = [set(table["price_plans"].query("status == 'control'")["product_id"]) for table in job.tables[:16]]
    control = np.isin(shop.product_ids, list(set.union(*held)))
    assert control.sum() == 6 and (done.price[:21, control] == shop.regular[-1, control]).all()
    assert broken_rules(shop.regular[-1], done, job.settings) == 0
    assert job.tables[0]["price_plans"]["nudge_cost"].sum() > 0


def test_line_across_groups_stays_whole_and_a_new_product_joins_its_group():
    inputs = simulate_aisles(replace(UNMOVED, **SMALL | {"aisles": 6, "products_per_aisle": 2})).inputs
    inputs = {
        "transactions": inputs["transactions"].assign(unit_price=10.0),
        "prices": None,
        "products": inputs["products"],
    }
    inputs["products"]["price_line"] = [None, "x", "x", *[None] * 9]
    job, sales = (
        NightlyJob(load_settings(overrides=TESTED | {"experiment.control_share": 0.4})),
        inputs["transactions"],
    )
    arms = []
    for back, absent in ((7, "P00011"), (0, "P00004")):
        rows = sales[(sales["product_id"] != absent) | (back == 0) & (sales["timestamp"] < "2025-09-22")]
        prices = job(inputs | {"transactions": rows}, UNMOVED.last_day - timedelta(back))
        arms.append(
            {
                plan["product_id"]: plan["state_arm"]
                for plan in job.last.plans.dropna(subset="regular_price").to_dict("records")
            }
        )
        line = prices[prices["product_id"].isin(["P00001", "P00002"])]
        assert (line.groupby("period")["price"].nunique() == 1).all()
    assert arms[1] == arms[0] | {"P00011": arms[0]["P00010"]}
    assert len({arms[0][f"P0000{index}"] for index in range(4)}) == 1 and len(set(arms[0].values())) == 2
