"""Life cycles, yearly peaks and goods that go out of season, against a known truth."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from edf_spark import Settings, run_in_pandas
from edf_spark.engines.in_pandas.shop import Shop
from scripts.benchmarks.catalog import turnover
from scripts.benchmarks.fitted import fit_catalog
from scripts.simulation.fashion import FashionDesign
from scripts.simulation.yearly import simulate_year


def weekly(units):
    """By week and category."""
    return units.T.groupby(lambda name: name[:-2]).sum().T.resample("W").sum()


@pytest.mark.parametrize(
    "last_day", [date(2025, 3, 16), date(2025, 11, 16)], ids=["Easter and May", "Christmas"]
)
def test_each_category_has_its_own_peaks_on_the_right_dates(last_day):
    shop = simulate_year(last_day, each=3, seed=5)
    rows = run_in_pandas(**shop.inputs, as_of=last_day)["forecasts"]
    found = weekly(
        rows.assign(date=pd.to_datetime(rows["date"])).pivot(
            index="date", columns="product_id", values="demand"
        )
    )
    truth = weekly(shop.coming[:56])
    assert (truth.max() > 3 * truth.min()).any()
    assert ((found - truth).abs() < 0.3 * truth + 5).all(axis=None), (found / truth).round(2)


def test_peak_that_came_once_to_one_category_is_not_repeated():
    last_day = date(2025, 8, 31)
    inputs = simulate_year(last_day, each=2, seed=5).inputs
    sales = inputs["transactions"]
    sales.loc[
        sales["product_id"].str.startswith("Soap") & sales["timestamp"].between("2024-09-15", "2024-09-24"),
        "quantity",
    ] *= 5
    rows = run_in_pandas(**inputs, as_of=last_day)["forecasts"].query("product_id == 'Soap 0'")
    weeks = rows["demand"].to_numpy().reshape(8, 7).sum(axis=1)
    assert weeks.max() < 1.3 * weeks.min()


def test_young_and_unsold_products_are_forecast_from_those_before_them():
    found = turnover(FashionDesign(past_seasons=2, styles_per_category=8, seed=5))
    assert found["selling_wape"] < found["selling_naive"] and abs(found["selling_bias"]) < 0.2
    assert abs(np.log1p(found["unsold_bias"])) < np.log(2)


def test_products_that_enter_and_leave_do_not_move_their_groups_price():
    days, random = pd.date_range(end="2025-06-29", periods=400), np.random.default_rng(0)
    lives = {"stays": (0, 400, 10.0), "leaves": (0, 200, 30.0), "enters": (250, 400, 3.0)}
    sales = pd.concat(
        pd.DataFrame(
            {"product_id": name, "timestamp": days, "quantity": random.poisson(20, 400), "unit_price": price}
        )[start:end]
        for name, (start, end, price) in lives.items()
    )
    assert run_in_pandas(sales)["models"].set_index("product_id")["group_index"]["stays"] == pytest.approx(
        0, abs=1e-3
    )


def test_christmas_week_of_the_known_file(cases):
    rows = run_in_pandas(pd.read_csv(cases / "christmas_peak.csv", parse_dates=["timestamp"]))["forecasts"]
    weeks = rows.groupby("date")["demand"].sum().to_numpy().reshape(8, 7).sum(axis=1)
    assert weeks[3] / weeks[0] == pytest.approx(5, rel=0.2)


def test_stray_sales_out_of_season_do_not_inflate_the_forecast(cases):
    sales = pd.read_csv(cases / "seasonal_with_stray_sales.csv", parse_dates=["timestamp"])
    shop = Shop.of({"transactions": sales}, Settings())
    origins = (shop.zoned.as_of - timedelta(days) for days in (28, 56, 84))
    weeks = pd.concat(fit_catalog(shop, Settings(), origin).scores(shop) for origin in origins)
    errors = weeks[["forecast", "mean_forecast"]].sub(weeks["actual"], axis=0).abs()
    assert errors["forecast"].sum() < errors["mean_forecast"].sum()
    assert errors["forecast"][weeks["product_id"] == "P0"].max() < 30
