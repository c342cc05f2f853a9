import csv
import re
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from deltalake import DeltaTable

import edf_spark
from edf_spark.catalog.chain import Chain
from edf_spark.publishing.cautions import cautions, newly_priced
from edf_spark.publishing.publish import reason_to_withhold
from edf_spark.warehouse.runs import Run


def files_in(folder):
    return {path: path.stat().st_mtime_ns for path in Path(folder).rglob("*")}


def test_forecast_matches_the_stored_tables_and_keeps_every_row(edf, finished, read, tmp_path):
    stored = (
        read(finished.warehouse, "forecasts")
        .query("product_id in ('00123', '=1+1')")
        .sample(frac=1, random_state=0)
    )
    today = stored[["product_id", "date", "price"]].assign(label="today")
    curve = read(finished.warehouse, "demand_curves").query("product_id == '00123' and period == 8").iloc[0]
    cheap = pd.DataFrame(
        {
            "product_id": "00123",
            "date": sorted(set(today["date"]))[-7:],
            "price": curve["price"],
            "label": "cheap",
        }
    )
    odd = [
        ("nobody", "2025-10-01", 5),
        ("P00007", "2025-10-01", 5),
        ("00123", "2025-09-01", 5),
        ("00123", "2025-10-01", "free"),
    ]
    odd = pd.DataFrame([*odd, ("00123", "2025-10-01", 900)], columns=["product_id", "date", "price"]).assign(
        label="odd"
    )
    scenario = pd.concat(
        [today, cheap, cheap.assign(label="undercut", competitor_price=curve["price"] * 0.8), odd]
    )
    scenario.to_csv(tmp_path / "scenario.csv", index=False)

    arguments = ("--scenario", tmp_path / "scenario.csv", "--output", tmp_path / "out.csv")
    status, said = edf("forecast", "--warehouse", finished.warehouse, *arguments)
    assert (status, "no forecast for 4 rows" in said) == (0, True)
    rows = pd.read_csv(tmp_path / "out.csv", dtype={"product_id": str})
    assert rows["label"].tolist() == scenario["label"].tolist()
    assert {"00123", "'=1+1"} <= set(rows["product_id"])
    by_label = dict(list(rows.groupby("label")))
    assert np.allclose(by_label["today"]["demand"], stored["demand"])
    assert np.allclose(by_label["today"]["revenue"], stored["demand"] * stored["price"])
    assert by_label["cheap"]["demand"].sum() == pytest.approx(curve["demand"])
    assert by_label["undercut"]["demand"].sum() < curve["demand"]
    causes = [
        "unknown",
        "no model: sold on",
        "not within",
        "price: is not a number",
        "outside those ever charged",
    ]
    assert all(cause in note for cause, note in zip(causes, by_label["odd"]["note"], strict=True))


def test_scenario_of_every_plan_sells_what_the_plans_expect(finished, read):
    last = read(finished.warehouse, "price_recommendations").query("period == 8").set_index("product_id")
    days = pd.DataFrame({"date": pd.date_range(last["period_start"].iloc[0], periods=7)})
    rows = edf_spark.forecast(finished.warehouse, last["price"].reset_index().merge(days, how="cross"))
    assert np.allclose(
        rows.groupby("product_id")["demand"].sum(), last["demand"] + last["lost_demand"], rtol=1e-4
    )


def test_group_too_large_for_a_task_is_planned_in_parts(finished, warehouse, shop, read, monkeypatch):
    from edf_spark.planning import partitions

    whole = edf_spark.what_if(finished.warehouse)
    monkeypatch.setattr(partitions, "MOST_PRODUCTS", 1)
    parts, local = edf_spark.what_if(finished.warehouse), edf_spark.run_in_pandas(**shop)["price_plans"]
    assert np.allclose(parts["expected_profit"], local["expected_profit"])
    assert parts["expected_profit"].sum() == pytest.approx(whole["expected_profit"].sum(), rel=0.01)
    on_spark = read(warehouse, "price_plans", edf_spark.plan(warehouse).run_id)
    assert np.allclose(on_spark["expected_profit"], local["expected_profit"])


def test_what_if_sweeps_targets_and_writes_nothing(finished, read):
    before = files_in(finished.warehouse)
    plans = edf_spark.what_if(finished.warehouse, sell_through=[0.0, 0.9])
    free, pressed = (plans[plans["swept_target"] == target].set_index("product_id") for target in (0.0, 0.9))
    assert np.allclose(free["expected_revenue"], read(finished.warehouse, "price_plans")["expected_revenue"])
    # One that was past the target may lose sales to its neighbours' cuts, down to the target.
    assert (pressed["sell_through"] >= free["sell_through"].fillna(0).clip(upper=0.9) - 1e-9).all()
    assert pressed["expected_profit"].sum() < free["expected_profit"].sum()

    undercut = edf_spark.what_if(finished.warehouse, competitor_change=-0.1, product_ids=["00123"])
    assert undercut["baseline_revenue"].item() < free.loc["00123", "baseline_revenue"]
    assert files_in(finished.warehouse) == before


@pytest.mark.long
def test_what_if_takes_competitor_prices_and_rules(edf, finished, read, tmp_path):
    price = read(finished.warehouse, "price_plans").set_index("product_id").loc["00123", "current_price"]
    (tmp_path / "rivals.csv").write_text(
        f"sku,date,price\n00123,2025-09-29,{price * 2}\n00123,2025-09-30,{price * 0.95}\n"
    )
    arguments = (
        "--competitors",
        tmp_path / "rivals.csv",
        "--set",
        "pricing.max_competitor_gap=0",
        "--product",
        "00123",
    )
    status, said = edf(
        "whatif", "--warehouse", finished.warehouse, *arguments, "--output", tmp_path / "plans.csv"
    )
    assert (status, "Nothing was published" in said) == (0, True)
    assert pd.read_csv(tmp_path / "plans.csv").filter(regex=r"price_\d").max().max() <= price * 0.95


def test_backtest_sees_nothing_after_its_origin(edf, warehouse, shop, read):
    from edf_spark.engines.in_pandas.shop import Shop
    from scripts.benchmarks.fitted import fit_catalog

    status, said = edf("backtest", "--warehouse", warehouse, "--set", "backtest.origins=2")
    assert status == 0, said
    (catalog,) = read(warehouse, "backtests").query("product_id.isna()").to_dict("records")
    assert (status, f"{catalog['wape']:.3f}" in said) == (0, True)
    weeks = read(warehouse, "backtest_weeks")
    assert (
        catalog["weeks"] == len(weeks) == 7 * 2 * 4 + 4
    )  # at the earlier origin, one more had sold within a year
    assert catalog["wape"] == pytest.approx(
        (weeks["forecast"] - weeks["actual"]).abs().sum() / weeks["actual"].sum()
    )
    assert catalog["wape"] < catalog["naive_wape"]
    assert len(read(warehouse, "backtests")) == 8 + 1
    assert len(read(warehouse, "runs")) == 1

    origin = weeks["origin"].min()
    blind = fit_catalog(Shop.of(shop, edf_spark.Settings(), origin), edf_spark.Settings())
    expected = blind.scores(Shop.of(shop, edf_spark.Settings())).query("product_id == '00123'")["forecast"]
    assert np.allclose(
        weeks.query("product_id == '00123' and origin == @origin").sort_values("week_start")["forecast"],
        expected,
    )


def test_export_is_safe_in_a_spreadsheet(edf, finished, tmp_path):
    assert edf("export", "--warehouse", finished.warehouse, "--output", tmp_path / "prices.csv")[0] == 0
    with (tmp_path / "prices.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 7 * 8
    assert {"'=1+1", "00123", "o'x`${a}\\"} <= {row["product_id"] for row in rows}


def test_check_says_what_a_run_would_do_and_writes_nothing(edf, shop_files, tmp_path):
    flags = [part for name in ("transactions", "prices") for part in (f"--{name}", shop_files[name])]
    (tmp_path / "stock.csv").write_text("sku,stock\n123,5\np00004,5\nP00005,5\np00005,5\nunsold,5\n")
    (tmp_path / "rivals.csv").write_text("ean,date,price\n4006381333931,2025-09-01,5\n")
    flags += ["--inventory", tmp_path / "stock.csv", "--competitors", tmp_path / "rivals.csv"]
    status, said = edf("check", "--warehouse", tmp_path / "w", *flags)
    assert (status, (tmp_path / "w").exists()) == (0, False)
    assert "quantity = 'quantity'" in said
    assert "1: quantity: is not a number" in said
    assert "7 of 12 products would be eligible" in said
    assert re.findall(r"warning: (\w+) is not used(.*)", said) == [
        ("competitors", ": none of its ids, such as '4006381333931', is in the sales"),
        ("inventory", " for 2 products whose id the sales spell another way: it has '123' for '00123'"),
    ]


def test_check_exits_as_the_run_would(edf, tmp_path):
    (tmp_path / "stock.csv").write_text("SKU;Stock\na;plenty\n")
    status, said = edf("check", "--inventory", tmp_path / "stock.csv")
    assert (status, "a run would stop" in said, "on_hand = 'Stock'" in said) == (2, True, True)


def test_withheld_plan_can_be_published_and_rolled_back(edf, finished, warehouse, read):
    def published():
        (run_id,) = set(read(warehouse, "current_prices")["run_id"])
        return run_id

    rules = ("--set", "pricing.price_endings=[0.99]", "--set", "pricing.min_margin=0.8")
    limits = ("--set", "publish.max_mean_move=none", "--set", "publish.max_move=0.5")
    status, said = edf("plan", "--warehouse", warehouse, *rules, *limits)
    assert (status, "publish.max_move" in said, published()) == (1, True, finished.run_id)
    assert read(warehouse, "runs")["status"].tolist() == ["succeeded", "withheld"]
    assert read(warehouse, "models")["model_version"].max() == 1

    withheld = read(warehouse, "runs")["run_id"].iloc[-1]
    assert (edf("publish", "--warehouse", warehouse, "--run-id", withheld)[0], published()) == (0, withheld)
    status, said = edf("publish", "--warehouse", warehouse, "--run-id", finished.run_id)
    assert (status, published()) == (0, finished.run_id)
    assert "the prices of 7 products break a lock, floor" in said  # the margin of the run that it replaces
    assert edf("publish", "--warehouse", warehouse, "--run-id", "x' OR true")[0] == 2


def test_count_that_a_failed_run_loaded_is_brought_up_to_date_by_its_own_day(
    edf, finished, warehouse, read, tmp_path, monkeypatch
):
    counted_on, days = (
        finished.as_of - timedelta(10),
        read(warehouse, "daily_sales").query("product_id == 'P00004'"),
    )
    left = 400 - days.loc[days["date"] > counted_on, "units"].sum()
    (stock := tmp_path / "stock.csv").write_text(f"product_id,date,on_hand\nP00004,{counted_on},400\n")
    loading = ("--inventory", stock, "--set", "inventory.complete=true")
    status, said = edf("run", "--warehouse", warehouse, *loading, "--as-of", "2001-01-01")
    assert (status, len(read(warehouse, "inventory"))) == (2, 1), said

    for reader in ("local", "spark"):
        monkeypatch.setenv("EDF_READER", reader)
        plan = edf_spark.what_if(warehouse, product_ids=["P00004"]).iloc[0]
        assert 0 < left < 400 and plan["expected_units"] / plan["sell_through"] == pytest.approx(left)
    states = read(warehouse, "plan_states", edf_spark.plan(warehouse).run_id).set_index("product_id")
    assert states["stock"]["P00004"] == pytest.approx(left)


def test_export_states_no_lowest_price_of_a_past_that_is_gone(edf, spark, warehouse, tmp_path):
    spark.sql(f"UPDATE delta.`{warehouse}/current_prices` SET price = price / 2")
    assert edf("export", "--warehouse", warehouse, "--output", tmp_path / "before.csv")[0] == 0
    # As a withheld run by zone leaves it.
    spark.sql(f"UPDATE delta.`{warehouse}/daily_sales` SET zone = 'north'")
    status, said = edf("export", "--warehouse", warehouse, "--output", tmp_path / "after.csv")
    assert (status, "daily_sales has no past prices of 7 items" in said) == (0, True), said
    before, after = (
        pd.read_csv(tmp_path / f"{name}.csv")["lowest_price_30_days"] for name in ("before", "after")
    )
    assert before.notna().any() and after.isna().all()


def test_run_that_would_lose_most_prices_is_withheld(edf, spark, finished, warehouse, read):
    spark.sql(f"UPDATE delta.`{warehouse}/runs` SET counts = map('products', 50L, 'priced', 50L)")
    status, said = edf("plan", "--warehouse", warehouse)
    assert (status, "only 7 products are priced, where 50 were; see publish.max_lost_share" in said) == (
        1,
        True,
    )
    assert set(read(warehouse, "current_prices")["run_id"]) == {finished.run_id}


@pytest.mark.parametrize(
    ("totals", "words"),
    [
        ({}, None),
        ({"mean_move": 0.6}, "publish.max_mean_move"),
        ({"failed": 3}, "publish.max_failed_share"),
    ],
)
def test_other_checks_before_publishing(finished, totals, words):
    reason = reason_to_withhold(replace(finished.totals, **totals), None, edf_spark.Settings().publish)
    assert words in reason if words else reason is None


def test_baseline_far_from_recent_trade_is_named(finished):
    assert "pace gives" not in str(finished)
    far_off = replace(finished.totals, recent_profit=finished.totals.baseline_profit / 3)
    (warning,) = set(cautions(far_off, Chain())) - set(cautions(finished.totals, Chain()))
    assert warning.startswith("profit at today's prices is forecast at")


@pytest.mark.long
def test_upkeep_keeps_what_the_published_run_stands_on(edf, finished, warehouse, read):
    edf_spark.plan(warehouse)
    latest = edf_spark.plan(warehouse)
    status, said = edf("maintain", "--warehouse", warehouse, "--keep-runs", "1")
    assert (status, "Dropped 1 run," in said) == (0, True)
    assert set(read(warehouse, "current_prices")["run_id"]) == {latest.run_id}
    kept = {finished.run_id, latest.run_id}  # the first holds the models that the latest priced with
    assert set(read(warehouse, "runs")["run_id"]) == set(read(warehouse, "price_plans")["run_id"]) == kept
    assert len(DeltaTable(warehouse / "price_plans").file_uris()) == 1


@pytest.mark.parametrize("command", ["backtest", "report", "plan", "export", "whatif", "maintain"])
def test_commands_need_a_finished_run(edf, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    status, said = edf(command, "--warehouse", tmp_path / "nothing")
    assert (status, "edf run" in said, list(tmp_path.iterdir())) == (2, True, [])


def test_demo_leaves_a_real_warehouse_alone(edf, finished):
    status, said = edf("demo", "--warehouse", finished.warehouse)
    assert (status, "holds other data" in said) == (2, True)


def test_first_run_after_an_upgrade_says_what_is_newly_priced(finished):
    totals, now = replace(finished.totals, newly_borrowing=3), edf_spark.Settings().to_json()
    (warning,) = newly_priced(totals, Run("run", now.replace('"fallback"', '"another"')))
    assert "prices 3 more products" in warning and "model.borrow_elasticity = false" in warning
    assert not list(newly_priced(totals, Run("run", now)))
