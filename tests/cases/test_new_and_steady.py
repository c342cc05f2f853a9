"""New styles, a coming launch and a price by rule, through the command."""

import pandas as pd
import pytest

from edf_spark import load_settings, run_in_pandas
from edf_spark.cli.demo.sales import write_csv
from scripts.simulation.fashion import FashionDesign, FashionShop

RULES = ("pricing.markdown_only=true", "pricing.max_step=0.4", "pricing.leftover_value=0.25")


def test_whole_catalog_from_files_to_tables(run, edf, read, tmp_path):
    shop = FashionShop(FashionDesign(past_seasons=1, styles_per_category=4, units_per_day=10.0, seed=3))
    inputs, today = shop.inputs(shop.trade(shop.merchant), shop.today), pd.Timestamp(shop.date_of(shop.today))
    others = [
        {"product_id": "coming", "category": "Shoes", "launch_date": today + pd.Timedelta(days=14)},
        {"product_id": "rare", "category": "Shoes", "min_price": 30.0},
    ]
    products = inputs["products"] = pd.concat([inputs["products"], pd.DataFrame(others)], ignore_index=True)
    products["launch_date"] = pd.to_datetime(products["launch_date"])
    rare = pd.DataFrame({"product_id": "rare", "timestamp": today - pd.to_timedelta([30, 3], "D")})
    inputs["transactions"] = pd.concat([inputs["transactions"], rare.assign(quantity=1.0, unit_price=25.0)])
    spelled = products.assign(launch_date=products["launch_date"].dt.strftime("%d %b %Y"))
    files = write_csv(inputs | {"products": spelled}, tmp_path / "inputs")

    status, said, warehouse = run(files.pop("transactions"), *RULES, **files)
    assert status == 0 and "% from similar products" in said and "on similar products" in said, said
    plans = read(warehouse, "price_plans").query("status != 'past_sell_by'").set_index("product_id")
    assert plans["basis"].value_counts().to_dict() == {"similar": 16, "rules": 1}
    assert plans["first_price"]["rare"] == 30 and "breaks the price floor" in plans["explanation"]["rare"]
    assert (plans["first_price"] < 0.85 * plans["current_price"]).any()

    forecasts = read(warehouse, "forecasts").groupby("product_id")["demand"]
    coming = forecasts.get_group("coming").to_numpy()
    assert not coming[:14].any() and coming[14:].all() and forecasts.sum()["rare"] > 0
    expected = run_in_pandas(**inputs, settings=load_settings(overrides=RULES))
    assert expected["forecasts"].groupby("product_id")["demand"].sum().to_dict() == pytest.approx(
        forecasts.sum().to_dict(), rel=1e-4
    )

    assert edf("report", "--warehouse", warehouse, "--output", tmp_path / "report.html")[0] == 0
    assert "% from similar products" in (tmp_path / "report.html").read_text(encoding="utf-8")
    status, said = edf(
        "plan",
        "--warehouse",
        warehouse,
        "--set",
        "model.borrow_elasticity=false",
        "--set",
        "publish.max_lost_share=1",
    )
    assert status == 0 and "similar products" not in said and "experiment.nudge would measure it" in said, (
        said
    )
