"""One test from its assignment to `realised_gains`."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import edf_spark
from edf_spark.cli.demo.aisles import simulate_aisles
from edf_spark.cli.demo.sales import write_csv
from scripts.benchmarks.price_tests import MISLED
from scripts.benchmarks.trading import NightlyJob
from scripts.simulation.trading import trade
from tests.doc_examples import commands

SETTINGS = edf_spark.load_settings(
    overrides={"experiment": {"control_share": 0.5, "nudge": 0.05, "weeks": 2}}
)


def test_from_assignment_to_realised_gains(edf, read, tmp_path):
    shop = simulate_aisles(replace(MISLED, aisles=8, products_per_aisle=2, days=400, units_per_day=100.0))
    warehouse, job, nights = tmp_path / "w", NightlyJob(SETTINGS), []

    def local(inputs, as_of):
        sales = inputs["transactions"].copy()
        if nights:  # a slump among the treated, which the summary must not miss
            treated = {
                plan["product_id"]
                for plan in job.last.plans.to_dict("records")
                if plan["state_arm"] == "treated"
            }
            sales.loc[
                (sales["timestamp"] > "2025-09-28") & sales["product_id"].isin(treated), "quantity"
            ] //= 2
        nights.append({"transactions": sales, "prices": None, "products": inputs["products"]})
        return job(nights[-1], as_of)

    trade(shop, local, 15, every=14)
    first = edf_spark.run(
        warehouse,
        **write_csv({key: nights[0][key] for key in ("transactions", "products")}, tmp_path),
        settings=SETTINGS,
    )
    assert re.search(r"a new test starts.*expected to cost.*can detect a gain of", str(first), re.DOTALL)
    assigned, prices = read(warehouse, "assignments"), read(warehouse, "current_prices")
    assert prices["price"].tolist() == job.tables[0]["price_recommendations"]["price"].tolist()
    assert prices.merge(assigned, on=["product_id", "period", "price"]).shape[0] == len(prices)
    control = assigned.query("arm == 'control'")
    assert len(control) == 8 * 8 and (control["chance"] == 1).all() and set(assigned["chance"]) == {0.5, 1}
    assert (
        control["price"]
        == control["product_id"].map(dict(zip(shop.product_ids, shop.regular[-1], strict=True)))
    ).all()
    status, said = edf("evaluate", "--warehouse", warehouse)
    assert (status, "too few days" in said) == (2, True)

    sales = write_csv({"transactions": nights[1]["transactions"]}, tmp_path)
    assert str(edf_spark.run(warehouse, **sales, settings=SETTINGS)).startswith("THE SHOP IS LOSING MONEY")
    sizing, result = (
        edf(*(warehouse if part == "W" else part for part in line))
        for line in commands("docs/measure-the-gain.md")
    )
    assert (sizing[0], "can detect" in sizing[1]) == (0, True)
    assert (result[0], "a loss" in result[1], "100% of treated prices" in result[1]) == (0, True, True)
    stored, expected = read(warehouse, "realised_gains"), job.tables[1]["realised_gains"]
    shares = ["gain_share", "gain_share_low", "gain_share_high", "claimed_units_share"]
    assert np.allclose(
        stored.sort_values("category")[shares], expected.sort_values("category")[shares], rtol=1e-5
    )
    assert pd.isna(stored["category"]).sum() == 1
    page = edf_spark.write_report(warehouse, tmp_path / "report.html").read_text()
    shown = json.loads(re.search(r'id="data"[^>]*>(.*?)</script>', page, re.DOTALL)[1])["realised"][0]
    assert shown["gain_share"] == pytest.approx(expected["gain_share"][0], abs=1e-4)


def test_run_without_a_test_says_so_and_can_size_one_up(edf, finished):
    assert "untested estimate" in str(finished)
    status, said = edf("evaluate", "--warehouse", finished.warehouse)
    assert (status, "has no test" in said) == (2, True)
    status, said = edf(
        "power",
        "--warehouse",
        finished.warehouse,
        "--set",
        "experiment.control_share=0.1",
        "--set",
        "experiment.nudge=0.01",
    )
    assert (status, "too small to confirm" in said, "too small to learn from" in said) == (0, True, True)
