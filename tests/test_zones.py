"""One run through Spark with weekly sales and two zones, one of whose stores differ in price."""

import io
import json
import re
import shutil
from contextlib import redirect_stdout
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import edf_spark
from edf_spark.cli import main
from edf_spark.cli.demo.sales import write_csv
from scripts.simulation.chain import ChainDesign, simulate_chain
from tests.doc_examples import blocks, commands
from tests.looking import assert_same_without_spark

SETTINGS = edf_spark.load_settings(overrides={"pricing.zone_by": "zone"})


@pytest.fixture(scope="module")
def inputs():
    chain = simulate_chain(ChainDesign(products=5, stores=3, units_per_day=10.0, premiums=(1.0, 1.2, 1.1)))
    counts = {
        "product_id": "P00000",
        "store": chain.stores,
        "date": ["2025-09-21", "2025-09-28", "2025-09-28"],
        "on_hand": [900, 800, 700],
    }
    return {
        "transactions": chain.store_totals(7).assign(flyer=0),
        "products": chain.products.assign(category="all"),
        "inventory": pd.DataFrame(counts),
        "stores": pd.DataFrame({"store": chain.stores, "zone": ["north", "north", "o'south"]}),
    }


@pytest.fixture(scope="module")
def zoned(spark, inputs, tmp_path_factory):
    """By the command in the docs."""
    folder = tmp_path_factory.mktemp("zoned")
    files = {"W": folder / "w"} | dict(
        zip(
            ("sales.csv", "products.csv", "stock.csv", "zones.csv"),
            write_csv(inputs, folder).values(),
            strict=True,
        )
    )
    (arguments,) = commands("docs/load-your-data.md")
    arguments += ["--products", "products.csv", "--inventory", "stock.csv"]
    with redirect_stdout(io.StringIO()) as said:
        assert main([str(files.get(argument, argument)) for argument in arguments]) == 0
    return SimpleNamespace(warehouse=folder / "w", said=said.getvalue())


def test_each_zone_has_its_own_model_stock_and_plan_as_in_pandas(zoned, inputs, read):
    local = edf_spark.run_in_pandas(**inputs, settings=SETTINGS)
    compared = {
        "models": ["elasticity", "elasticity_low", "cross_elasticity"],
        "price_plans": ["current_price", "starting_inventory", "gain"],
    }
    for name, columns in compared.items():
        columns = ["product_id", "zone", *columns]
        pd.testing.assert_frame_equal(read(zoned.warehouse, name)[columns], local[name][columns], rtol=1e-5)
    last_week = inputs["transactions"].query("product_id == 'P00000' and store == 'S00'")["quantity"].iloc[-1]
    assert read(zoned.warehouse, "price_plans")["starting_inventory"][:2].tolist() == pytest.approx(
        [1700 - last_week, 700]
    )


def test_summary_says_what_it_found_and_what_it_left_out(zoned):
    for words in (
        "weekly sales; 3 stores",
        "leaves out 'flyer'",
        "stores charge different prices for 5 products",
    ):
        assert words in zoned.said


def test_forecast_and_export_work_by_zone(zoned, edf, read, tmp_path):
    stored = read(zoned.warehouse, "forecasts").query("product_id == 'P00001'").groupby("zone").head(7)
    rows = edf_spark.forecast(
        zoned.warehouse,
        pd.concat([stored, stored[:1].assign(zone=None)])[["product_id", "zone", "date", "price"]],
    )
    assert np.allclose(rows["demand"][:-1], stored["demand"]) and "names none" in rows["note"].iloc[-1]
    assert rows["demand"][:7].max() < 1.2 * rows["demand"][:7].min()
    assert edf("export", "--warehouse", zoned.warehouse, "--output", tmp_path / "prices.csv")[0] == 0
    assert set(pd.read_csv(tmp_path / "prices.csv")["zone"]) == {"north", "o'south"}
    assert edf("plan", "--warehouse", zoned.warehouse, "--set", "pricing.zone_by=store")[0] == 2


def test_queries_in_the_docs_keep_zones_apart(spark, zoned):
    for query in blocks("docs/review-and-publish.md", "sql"):
        query = re.sub(r"\bpricing\.(\w+)", rf"delta.`{zoned.warehouse}/\1` \1", query)
        rows = spark.sql(query.replace("current_date()", "DATE'2025-11-23'")).collect()
        assert len(rows) == len({(row.product_id, row.zone) for row in rows}) == 10
        if "current_date()" in query:  # on the day after the plan's last
            assert spark.sql(query.replace("current_date()", "DATE'2025-11-24'")).isEmpty()


def test_one_price_for_the_chain_has_no_zone(finished, read):
    assert all(
        read(finished.warehouse, name)["zone"].isna().all()
        for name in ("daily_sales", "models", "current_prices")
    )


@pytest.mark.long
def test_the_other_commands_work_by_zone(zoned, read, tmp_path):
    warehouse = shutil.copytree(zoned.warehouse, tmp_path / "w")
    assert np.allclose(edf_spark.what_if(warehouse)["gain"], read(warehouse, "price_plans")["gain"])
    assert edf_spark.backtest(warehouse, overrides={"backtest.origins": 1})["weeks"] == 10 * 4
    assert len(read(warehouse, "backtests")) == 10 + 1
    page = edf_spark.write_report(warehouse, tmp_path / "report.html").read_text()
    details = json.loads(re.search(r'id="data"[^>]*>(.*?)</script>', page, re.DOTALL)[1])["details"]
    assert len({(detail["id"], detail["zone"]) for detail in details if detail["plan"]}) == 10
    assert edf_spark.plan(warehouse).totals.priced == 10
    assert edf_spark.run(warehouse).totals.products == 5
    assert read(warehouse, "daily_sales")["zone"].isna().all()


def test_zones_are_read_alike_without_spark(zoned, edf, monkeypatch, tmp_path):
    assert_same_without_spark(edf, zoned.warehouse, monkeypatch, tmp_path)
    status, said = edf(
        "export",
        "--warehouse",
        zoned.warehouse,
        "--format",
        "amazon",
        "--date",
        "2025-09-29",
        "--output",
        tmp_path / "a.txt",
    )
    assert status == 2 and "add --zone" in said
