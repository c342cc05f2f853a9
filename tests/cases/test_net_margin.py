"""Tax, fees, returns, costs, replies and baskets, through the command."""

import json
import re
from dataclasses import replace

import pandas as pd
import pytest

from edf_spark import load_settings, run_in_pandas
from edf_spark.cli.demo.sales import write_csv
from scripts.benchmarks.margins import SHOPS
from scripts.simulation.margins import simulate_margins


def test_all_together_from_files_to_tables(run, edf, read, tmp_path):
    design = SHOPS["All of these"]
    design = replace(
        design, shop=replace(design.shop, aisles=2, products_per_aisle=6, days=420, units_per_day=9.0)
    )
    shop, inputs = simulate_margins(design)
    inputs["products"]["tax_rate"] = 0.2
    files = write_csv(inputs | {"products": inputs["products"].assign(tax_rate="20%")}, tmp_path / "inputs")
    settings = ("pricing.fee_rate=0.15", "pricing.return_cost=0.5", "calendar.country=GB")
    status, said, warehouse = run(files.pop("transactions"), *settings, **files)
    assert status == 0 and "no rate is known" not in said, said
    assert all(
        words in said for words in ("competitors follow", "orders bring other", "cost changes within")
    ), said

    plans, local = (
        read(warehouse, "price_plans"),
        run_in_pandas(**inputs, settings=load_settings(overrides=settings)),
    )
    for column in ("first_price", "gain", "basket_gain", "unit_profit", "return_rate"):
        assert plans[column].tolist() == pytest.approx(
            local["price_plans"][column].tolist(), rel=1e-4, nan_ok=True
        )
    assert plans["return_rate"].mean() == pytest.approx(0.25, abs=0.02)
    assert (plans["expected_profit"] - plans["baseline_profit"]).tolist() == pytest.approx(
        plans["gain"].tolist()
    )
    verdicts, models = read(warehouse, "eligibility"), read(warehouse, "models")
    assert [list(by) for by in verdicts["brought_by"].dropna()] == [[id] for id in shop.product_ids[:6]]
    reply = models["competitor_reply"]
    assert reply[shop.follows].mean() > 0.5 > 0.15 > reply[~shop.follows].mean()

    assert edf("whatif", "--warehouse", warehouse, "--output", tmp_path / "same.csv")[0] == 0
    assert pd.read_csv(tmp_path / "same.csv")["gain"].tolist() == pytest.approx(
        plans["gain"].tolist(), rel=1e-4
    )
    off = ("--set", "model.baskets=false", "--set", "model.competitor_reply=false")
    status, said = edf("whatif", "--warehouse", warehouse, *off)
    assert status == 0 and "competitors follow" not in said and "orders bring" not in said

    assert edf("report", "--warehouse", warehouse, "--output", tmp_path / "r.html")[0] == 0
    data = json.loads(re.search('id="data">(.*?)</script>', (tmp_path / "r.html").read_text("utf-8"))[1])
    shown = next(detail for detail in data["details"] if detail["id"] == "P00000")["margin"]
    steps = [shown[name][1] for name in ("price", "refunds", "tax", "fees", "return_handling", "goods")]
    assert sum(steps) == pytest.approx(plans["unit_profit"][0], abs=1e-3) and shown["basket"][1] > 0


def test_prices_that_follow_costs_and_costs_that_are_wrong(run, cases, read, tmp_path):
    products = pd.read_csv(cases / "price_follows_cost_products.csv").assign(tax_rate=[0, 0, 0, 20, 0, 0])
    products.loc[4:, "unit_cost"] = [201, 4.5]
    products.to_csv(tmp_path / "products.csv", index=False)
    settings = ("calendar.country=DE", "products.max_rejected_share=0.2")
    status, said, warehouse = run(
        cases / "price_follows_cost.csv", *settings, products=tmp_path / "products.csv"
    )
    assert status == 0 and re.search(r"history to \S+\n  Tax +prices in this country", said), said
    assert (
        "give --costs" in said
        and "do not cover their cost, tax and fees within the rules, as for 'P5'" in said
    )
    plans, prices = read(warehouse, "price_plans"), read(warehouse, "price_recommendations")
    highest = prices.groupby("product_id")["price"].max().to_numpy()
    assert len(plans) == 4 and ((highest < 1.25 * plans["current_price"]) | plans["untested_prices"]).all()
    reasons = read(warehouse, "eligibility")["reasons"]
    assert "write 20% as 0.2" in reasons[3][0] and "other units" in reasons[4][0]
