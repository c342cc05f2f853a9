"""The files of `../shared/cases/demand`, each with a known answer: through the command, and quickly in pandas."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from edf_spark import load_settings, run_in_pandas


@pytest.fixture(params=["pandas", pytest.param("command", marks=[pytest.mark.long, pytest.mark.spark])])
def tables_of(request, cases, read, tmp_path):
    def tables(name, *settings, until="2100", with_counts=False):
        sales = pd.read_csv(cases / "demand" / f"{name}.csv", parse_dates=["timestamp"])
        sales = sales[sales["timestamp"] <= until]
        counts = sales.rename(columns={"timestamp": "date"})
        if request.param == "pandas":
            inventory = counts[["product_id", "date", "on_hand"]] if with_counts else None
            return run_in_pandas(sales, inventory=inventory, settings=load_settings(overrides=settings)).get
        sales.to_csv(file := tmp_path / "sales.csv", index=False)
        inputs = {"inventory": file} if with_counts else {}
        status, said, warehouse = request.getfixturevalue("run")(file, *settings, **inputs)
        assert status == 0, said
        return lambda table: read(warehouse, table)

    return tables


def by_day(table, column="demand"):
    """The shop's forecast, over that of its first week."""
    rows = table("forecasts")
    days = rows.groupby(pd.to_datetime(rows["date"]))
    return days[column].sum() / days["demand"].sum()[:7].mean()


def test_a_cut_is_not_followed_by_a_rise(tables_of):
    table = tables_of("cut_then_raise", "pricing.objective=revenue")
    models = table("models")
    assert models["elasticity"].mean() == pytest.approx(-1.6, abs=0.2)
    assert models["lasting_elasticity"].mean() == pytest.approx(-0.6, abs=0.15)
    paths = table("price_recommendations").pivot(index="period", columns="product_id", values="price")
    assert (paths >= table("price_plans").set_index("product_id")["current_price"]).all(axis=None)


def test_black_friday_comes_on_its_day_and_no_higher_than_last_year(tables_of):
    days = by_day(tables_of("second_black_friday"))
    assert days[:"2024-11-28"].max() < 1.15 and days["2024-11-29"] > 1.8
    assert 2.1 < days["2024-11-29":"2024-12-22"].mean() <= days.max() <= 2.5


def test_what_was_seen_once_is_shrunk_and_doubted(tables_of):
    table = tables_of("one_off_panic_buying")
    days, march = by_day(table), slice("2021-03-12", "2021-03-22")
    assert days.max() < 2.5
    assert by_day(table, "demand_low")[march].max() < 1 and by_day(table, "demand_high")[march].min() > 2.2


def test_closed_dates_teach_nothing(tables_of):
    closed = ", ".join(str(date(2020, 3, day)) for day in range(11, 32))
    assert by_day(tables_of("one_off_panic_buying", f"calendar.closed_dates=[{closed}]")).max() < 1.15


def test_a_holiday_that_moves_takes_its_days_with_it(tables_of):
    days = by_day(tables_of("lunar_new_year", "calendar.country=CN"))
    assert days["2025-01-15":"2025-01-28"].tolist() == pytest.approx([2.5] * 14, rel=0.1)
    assert days["2025-01-29":"2025-02-04"].tolist() == pytest.approx([0.4] * 7, abs=0.1)
    assert days["2025-02-05":].tolist() == pytest.approx([1] * 21, rel=0.15)


def test_being_in_a_sale_is_apart_from_its_depth(tables_of):
    models = tables_of("season_sale_launch")("models")
    lifts = [
        state[-len(terms) :][list(terms).index("sale")]
        for state, terms in models[["state", "terms"]].to_numpy()
        if "sale" in terms
    ]
    assert models["elasticity"].mean() == pytest.approx(-1.2, abs=0.2)
    assert np.exp(np.mean(lifts)) == pytest.approx(1.8, rel=0.12)


def test_intervals_hold_the_truth_after_a_week_of_sale(tables_of):
    models = tables_of("season_sale_launch", until="2025-10-19")("models")
    assert ((models["elasticity_low"] < -1.2) & (models["elasticity_high"] > -1.2)).mean() > 0.9


def test_a_day_that_sold_out_had_at_least_that_demand(tables_of):
    assert tables_of("sells_out_daily", with_counts=True)("models")["elasticity"].mean() == pytest.approx(
        -2, rel=0.1
    )


def test_stock_counts_reach_the_model_through_the_command(run, cases, read):
    file = cases / "demand" / "sells_out_daily.csv"
    assert read(run(file, inventory=file)[2], "models")["elasticity"].mean() == pytest.approx(-2, rel=0.1)


def test_a_shop_whose_trade_halved_is_followed(tables_of):
    assert tables_of("shop_halves")("forecasts")["demand"].sum() == pytest.approx(3631, rel=0.06)


def test_and_within_two_weeks(tables_of, cases):
    days = pd.read_csv(cases / "demand" / "shop_halves.csv").groupby("timestamp")["quantity"].sum()
    sales_a_day = days["2025-05-04":"2025-05-17"].mean()
    assert sales_a_day < 0.6 * days["2025-04-20":"2025-05-03"].mean()
    table = tables_of("shop_halves", until="2025-05-17")
    assert table("forecasts")["demand"].sum() == pytest.approx(56 * sales_a_day, rel=0.12)
