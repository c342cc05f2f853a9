"""Default runs of a misled shop, from its files to the scorecard and the report."""

import re
from dataclasses import replace

import numpy as np

from edf_spark import Settings
from edf_spark.cli.demo.aisles import simulate_aisles
from edf_spark.cli.demo.sales import write_csv
from scripts.benchmarks.waves import SHOPS, CarelessJob
from scripts.simulation.trading import trade
from tests.doc_examples import blocks


def test_publishing_is_the_experiment(edf, read, page, spark, tmp_path):
    design = replace(
        SHOPS["overstated"], aisles=20, products_per_aisle=3, units_per_day=100.0, days=400, seed=3
    )
    warehouse, job, said = tmp_path / "w", CarelessJob(Settings(), left_out=0.2), []

    def both(inputs, as_of):
        files = write_csv(inputs, tmp_path)
        status, text = edf(
            "run", "--warehouse", warehouse, *(f"--{name}={path}" for name, path in files.items())
        )
        assert status == 0, text
        said.append(" ".join(text.split()))
        feed, prices = job(inputs, as_of), read(warehouse, "current_prices")
        assert prices["price"].tolist() == job.tables[-1]["current_prices"]["price"].tolist()
        return feed

    trade(simulate_aisles(design), both, 15, every=14)
    assert "from 2025-09-29 to 2025-10-12, each group's new prices go out with a chance of 33%" in said[0]
    assert re.search(
        "stops and its prices go back.*times the response.*never reached the shelf.*measured gain", said[1]
    )

    first, second = read(warehouse, "runs")["run_id"]
    drawn = read(warehouse, "assignments", first).query("period == 1").dropna(subset="other_price")
    assert drawn.groupby(["test", "arm"])["chance"].mean().round(2).to_dict() == {
        ("waves", "control"): 0.67,
        ("waves", "treated"): 0.33,
    }
    stored, expected = (
        rows.sort_values(["category", "week_start"]).select_dtypes("number")
        for rows in (read(warehouse, "scorecard", second), job.tables[1]["scorecard"])
    )
    assert len(stored) == 2 * 21 and np.allclose(stored, expected[stored.columns], rtol=1e-4, atol=1e-3)
    for name in ("scorecard", "current_prices"):
        spark.read.format("delta").load(str(warehouse / name)).createOrReplaceTempView(name)
    (query,) = blocks("docs/measure-the-gain.md", "sql")
    (total,) = spark.sql(query).collect()
    assert f"measured gain {total['measured']:+,.0f} profit" in said[1]

    assert edf("report", "--warehouse", warehouse, "--output", tmp_path / "report.html")[0] == 0
    page.goto((tmp_path / "report.html").as_uri())
    shown = " ".join(page.inner_text("#scorecard").split())
    assert f"Measured gain {total['measured']:+,.0f} 95% interval" in shown and "Claimed gain" in shown
    waiting = read(warehouse, "price_plans", second).dropna(subset="waits_until").iloc[0]
    page.goto(f"{(tmp_path / 'report.html').as_uri()}#product={waiting['product_id']}")
    assert f"It waits for its wave, until {waiting['waits_until']}" in page.inner_text("#product")


def test_small_shop_is_told_why_it_has_no_waves(finished, read):
    assert "none: waves need 10 groups" in str(finished) and read(finished.warehouse, "scorecard").empty
