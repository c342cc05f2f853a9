from datetime import date

import numpy as np
import pandas as pd
import pytest
from deltalake import DeltaTable

import edf_spark
from edf_spark.cli.demo.sales import write_csv
from edf_spark.engines.in_pandas.run import night
from edf_spark.engines.in_pandas.shop import Shop
from edf_spark.warehouse.all_tables import ALL_TABLES

RECOMMENDED = "run_id product_id model_version period period_start price demand revenue ending_inventory"
CONTRACT = {
    "daily_sales": "product_id date units retail_price min_other_price competitive_indicator is_holiday is_weekend",
    "eligibility": "run_id product_id eligible reasons",
    "models": "run_id product_id model_version elasticity elasticity_low elasticity_high beta_price beta_competition",
    "forecasts": "run_id product_id date price demand demand_low demand_high",
    "demand_curves": "run_id product_id period price demand revenue",
    "price_plans": "run_id product_id status starting_inventory expected_revenue baseline_revenue sell_through",
    "price_recommendations": RECOMMENDED,
    "current_prices": RECOMMENDED,
    "rejected_rows": "run_id source reason row",
    "runs": "run_id as_of status settings input_versions counts timings",
}


def same(first, second, ignore=("run_id",)):
    pd.testing.assert_frame_equal(
        first.drop(columns=list(ignore)), second.drop(columns=list(ignore)), rtol=1e-9
    )


def test_deltalake_reads_every_table_with_its_declared_columns(finished, read):
    only_when_used = ("store_zones", "dated_costs", "price_relations", "assignments", "decisions")
    only_when_used += ("shop_goals", "listed_deals", "past_deals", "deal_calendar", "staged_sales")
    for table in ALL_TABLES:
        if not table.name.startswith(("backtest", "realised_gains", *only_when_used)):
            assert DeltaTable(f"{finished.warehouse}/{table.name}").protocol().min_reader_version == 1
            assert list(read(finished.warehouse, table.name).columns) == table.names
    for name, columns in CONTRACT.items():
        rows = read(finished.warehouse, name)
        assert len(rows) and set(columns.split()) <= set(rows.columns)


def test_run_records_what_it_did(finished, read):
    (run,) = read(finished.warehouse, "runs").to_dict("records")
    assert (run["status"], run["as_of"]) == ("succeeded", date(2025, 9, 28))
    assert edf_spark.Settings.from_json(run["settings"]) == edf_spark.Settings()
    assert (
        dict(run["input_versions"])["transactions"]
        == DeltaTable(f"{finished.warehouse}/transactions").version()
    )
    assert "8 in, 7 eligible, 7 priced, 0 failed" in str(finished)
    (rejected,) = read(finished.warehouse, "rejected_rows").to_dict("records")
    assert (rejected["reason"], finished.rejected_rows) == ("quantity: is not a number", 1)
    assert "many" in rejected["row"]
    assert (
        "30 are needed"
        in read(finished.warehouse, "eligibility").set_index("product_id").loc["P00007", "reasons"][0]
    )


def test_spark_equals_the_pandas_path(finished, shop, read):
    local = edf_spark.run_in_pandas(**shop)
    compared = {
        "eligibility": ["eligible"],
        "models": [
            "elasticity",
            "elasticity_low",
            "beta_competition",
            "cross_elasticity",
            "own_share",
            "holdout_wape",
        ],
        "price_plans": ["status", "expected_revenue", "baseline_revenue", "gain_low", "explanation"],
        "price_recommendations": ["period", "price", "demand"],
    }
    for name, columns in compared.items():
        columns = ["product_id", *columns]
        pd.testing.assert_frame_equal(
            read(finished.warehouse, name)[columns], local[name][columns], check_dtype=False, rtol=1e-6
        )


def test_tables_agree_with_each_other(finished, read):
    plans, periods, curves, forecasts = (
        read(finished.warehouse, name)
        for name in ("price_plans", "price_recommendations", "demand_curves", "forecasts")
    )
    plans, by_product = plans.set_index("product_id"), periods.groupby("product_id")
    (shop,) = read(finished.warehouse, "shop_gains").query("category.isna()").itertuples()
    assert shop.gain == pytest.approx(plans["group_gain"].sum(), rel=0.02)
    assert f"{shop.gain_low:+,.0f} to {shop.gain_high:+,.0f}" in str(finished)
    assert np.allclose(by_product["revenue"].sum(), plans["expected_revenue"])
    assert np.allclose(
        plans["starting_inventory"] - by_product["demand"].sum(),
        by_product["ending_inventory"].last(),
        equal_nan=True,
    )
    today = curves[curves["price"] == curves["product_id"].map(plans["current_price"])]
    assert np.allclose(
        today.groupby("product_id")["demand"].sum(), forecasts.groupby("product_id")["demand"].sum()
    )
    assert periods["period_start"].min() == forecasts["date"].min() == date(2025, 9, 29)
    while_waiting = periods.filter(like="published_")
    assert while_waiting.isna().all(axis=None)
    same(read(finished.warehouse, "current_prices"), periods.drop(columns=list(while_waiting)), ignore=())


@pytest.mark.long
def test_later_rows_row_order_and_partitioning_change_nothing(finished, earlier, warehouse, read):
    backfill = edf_spark.run(warehouse, as_of=earlier.as_of)
    for name in ("models", "price_recommendations"):
        same(
            read(warehouse, name, backfill.run_id), read(earlier.warehouse, name), ("run_id", "model_version")
        )
    assert not backfill.published
    assert set(read(warehouse, "current_prices")["run_id"]) == {finished.run_id}


def test_second_run_adds_a_model_version_and_no_duplicate_sales(finished, earlier, nightly, shop, read):
    assert len(read(nightly.warehouse, "transactions")) == len(shop["transactions"])
    same(read(nightly.warehouse, "daily_sales"), read(finished.warehouse, "daily_sales"), ignore=())
    models = read(nightly.warehouse, "models")
    assert models["model_version"].tolist() == [1, 2] * 7
    assert set(models["searched_on"]) == {earlier.as_of}
    assert set(read(nightly.warehouse, "current_prices")["run_id"]) == {nightly.run_id}


def test_a_quiet_night_updates_as_in_pandas_and_a_flag_refits_all(edf, warehouse, shop, read, tmp_path):
    settings, listed = (
        edf_spark.Settings(),
        shop["prices"].sort_values("date").groupby("product_id")["price"].last(),
    )
    listed["P00004"] += 1
    day = pd.Timestamp("2025-09-29")
    new = {
        "prices": listed.reset_index().assign(date=day),
        "transactions": listed[listed.index != "P00007"]
        .reset_index(name="unit_price")
        .assign(timestamp=day, quantity=7),
    }
    flags = [part for name, path in write_csv(new, tmp_path).items() for part in (f"--{name}", path)]
    later = Shop.of(shop | {name: pd.concat([shop[name], rows]) for name, rows in new.items()}, settings)
    last = night(Shop.of(shop, settings), settings)[1]
    for refit, made in ((False, {"new", "price"}), (True, {"forced"})):
        status, said = edf("run", "--warehouse", warehouse, *flags, *["--refit"] * refit)
        tables, last = night(later, settings, last, refit=refit)
        run_id = read(warehouse, "runs")["run_id"].iloc[-1]
        models = read(warehouse, "models", run_id)
        assert (status, set(models["refit_reason"]) - {"turn"}) == (0, made)
        updated = (models["made_by"] == "update").sum()
        assert updated == 0 if refit else f"{updated} updated, {7 - updated} refitted" in said
        for name, columns in {
            "models": ["made_by", "refitted_on", "elasticity", "elasticity_low", "days_used", "group_index"],
            "forecasts": ["demand", "demand_high"],
            "price_recommendations": ["price", "demand"],
        }.items():
            found = read(warehouse, name, run_id)[columns]
            pd.testing.assert_frame_equal(found, tables[name][columns], check_dtype=False, rtol=1e-5)


def test_second_run_scores_the_first_ones_forecast(earlier, nightly, read):
    scores = read(nightly.warehouse, "forecast_scores")
    sold = (
        read(nightly.warehouse, "daily_sales")
        .query("date > @earlier.as_of")
        .groupby("product_id")["units"]
        .sum()
    )
    assert scores["actual"].tolist() == sold[scores["product_id"]].tolist()
    assert scores["forecast"].sum() == pytest.approx(scores["actual"].sum(), rel=0.25)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "there is no file"),
        ("product_id,timestamp,unit_price\na,2024-01-01,2\n", "has no column quantity"),
        ("", "is empty"),
    ],
)
def test_bad_input_stops_the_run_before_anything_is_written(edf, tmp_path, text, cause):
    if text is not None:
        (tmp_path / "sales.csv").write_text(text)
    status, said = edf("run", "--warehouse", tmp_path / "w", "--transactions", tmp_path / "sales.csv")
    assert (status, (tmp_path / "w").exists()) == (2, False)
    assert cause in said and "sales.csv" in said


def test_too_many_bad_rows_load_nothing(edf, warehouse, read, tmp_path):
    before = len(read(warehouse, "transactions"))
    (tmp_path / "sales.csv").write_text(
        "product_id,timestamp,quantity,unit_price\na,2025-09-29,1,2\na,soon,1,2\n"
    )
    status, said = edf("run", "--warehouse", warehouse, "--transactions", tmp_path / "sales.csv")
    assert (status, "1 of 2 rows were rejected" in said) == (2, True)
    assert len(read(warehouse, "transactions")) == before
    assert read(warehouse, "runs")["status"].tolist() == ["succeeded", "failed"]


def test_another_time_zone_cannot_count_sales_twice(edf, warehouse, shop_files):
    arguments = ("--transactions", shop_files["transactions"], "--set", "calendar.timezone=Asia/Tokyo")
    status, said = edf("run", "--warehouse", warehouse, *arguments)
    assert (status, "were loaded in UTC" in said) == (2, True)


@pytest.mark.long
def test_paper_settings_run_on_b2w_in_a_catalog_schema(spark, generated_code, shared_data, tmp_path, request):
    conf = request.config.rootpath / "conf"
    settings = edf_spark.load_settings(
        conf / "paper.toml", base=edf_spark.load_settings(conf / "examples" / "b2w.toml")
    )
    spark.sql(f"CREATE SCHEMA shop LOCATION '{tmp_path}'")
    sources = {"transactions": "sales.csv.gz", "competitors": "comp_prices.csv.gz"}
    summary = edf_spark.run(
        "shop", **{name: shared_data / "b2w" / file for name, file in sources.items()}, settings=settings
    )
    assert spark.table("shop.transactions").count() == 351_091
    assert summary.totals.priced >= 5
    assert spark.table("shop.models").where("competitor_price > 4 * current_price").count() == 0
    assert spark.table("shop.current_prices").count() == 8 * summary.totals.priced


def test_next_nights_keep_the_calendar_the_price_and_the_clearance(
    edf, finished, warehouse, shop, read, tmp_path
):
    before = read(warehouse, "current_prices").query("period == 1").set_index("product_id")["price"]
    products = shop["products"].assign(restocked="yes", sell_by=None, min_sell_through=None)
    products.loc[4, ["restocked", "sell_by", "min_sell_through"]] = None, "2025-12-31", 0.5
    sales = pd.DataFrame(
        {
            "product_id": before.index,
            "timestamp": "2025-09-29 12:00",
            "quantity": 9,
            "unit_price": before.to_numpy(),
        }
    )
    settings = edf_spark.load_settings(overrides=["pricing.own_endings=true"])
    summary = edf_spark.run(warehouse, transactions=sales, products=products, settings=settings)

    prices, plans = (
        read(warehouse, "current_prices"),
        read(warehouse, "price_plans", summary.run_id).set_index("product_id"),
    )
    first = prices.query("period == 1").set_index("product_id")
    assert set(first["period_start"]) == {date(2025, 9, 29)}
    assert first["price"].tolist() == first["last_price"].tolist() == before.tolist()
    assert prices.groupby("product_id").size().to_dict() == dict.fromkeys(before.index, 8) | {"P00004": 14}
    counted = shop["inventory"].query("product_id == 'P00004'")["on_hand"].iloc[-1]
    assert (plans.loc["P00004", "starting_inventory"], plans["restocked"].sum()) == (counted - 9, 6)
    assert read(warehouse, "plan_states", summary.run_id)["target_stock"].max() == counted - 9
    assert "Clearance  1 on track" in str(summary)

    assert edf("export", "--warehouse", warehouse, "--changes", "--output", tmp_path / "now.csv")[0] == 0
    assert len(pd.read_csv(tmp_path / "now.csv")) == plans["change_now"].sum() == summary.totals.repriced
