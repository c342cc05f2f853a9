"""From a user's files and settings to the goals' tables, the frontier and the report."""

import pandas as pd
import pytest

from scripts.benchmarks.real_shops import REAL_SHOPS


def test_from_the_frontier_to_a_published_point_and_its_chart(edf, read, warehouse, tmp_path, page):
    status, said = edf(
        "whatif", "--warehouse", warehouse, "--frontier", "units", "--output", tmp_path / "f.csv"
    )
    today, *points = pd.read_csv(tmp_path / "f.csv").itertuples()
    assert status == 0 and len(points) >= 7 and points[3].setting in said, said
    assert [point.profit for point in points] == sorted((point.profit for point in points), reverse=True)

    status, said = edf("plan", "--warehouse", warehouse, "--set", points[3].setting)
    assert status == 0 and "and binds; one point stricter costs about" in said, said
    run_id = read(warehouse, "runs")["run_id"].iloc[-1]
    plans = read(warehouse, "price_plans", run_id)
    totals = plans[["expected_units", "expected_profit", "baseline_units"]].sum().tolist()
    assert totals == pytest.approx([points[3].units, points[3].profit, today.units])
    goal = read(warehouse, "shop_goals", run_id).set_index("goal").loc["shop_min_units"]
    assert goal["binds"] and goal["zone"] is None and goal["published"] >= goal["target"] == points[3].target

    assert edf("report", "--warehouse", warehouse, "--output", tmp_path / "report.html")[0] == 0
    page.goto((tmp_path / "report.html").as_uri())
    assert page.locator("#frontier circle").count() >= 9 and "NaN" not in page.inner_html("#steering")
    assert all(
        words in page.inner_text("#steering")
        for words in ("80% interval", "This plan", "Whole shop", "Coffee")
    )


def test_key_items_come_from_the_products_file(edf, read, warehouse, shop, tmp_path):
    marks = ["yes", "Y", *["no"] * 2, *[""] * 4]
    shop["products"].assign(**{"Key Item": marks}).to_csv(tmp_path / "products.csv", index=False)
    flags = ("--warehouse", warehouse, "--set", "pricing.key_max_price_index=0.99")
    status, said = edf("run", "--products", tmp_path / "products.csv", *flags)
    assert status == 0 and "key_max_price_index = 0.99" in said and "proposed" not in said, said
    verdicts = read(warehouse, "eligibility", read(warehouse, "runs")["run_id"].iloc[-1])
    given = verdicts.query("key_item_source == 'given'")["product_id"]
    assert set(given) == set(shop["products"]["product_id"][:2])
    status, said = edf("whatif", "--warehouse", warehouse, "--set", "pricing.shop_min_revenue=98")
    assert status == 2 and "write 98% as 0.98" in said


@pytest.mark.long
@pytest.mark.parametrize("name", ["orange_juice", "walmart_store", "b2w"])
def test_each_goal_on_public_data(edf, generated_code, read, shared_data, tmp_path, name):
    flags, warehouse = [], tmp_path / "w"
    for input_name, rows in (real := REAL_SHOPS[name](shared_data / name)).inputs.items():
        rows.to_csv(tmp_path / f"{input_name}.csv", index=False)
        flags += [f"--{input_name}", tmp_path / f"{input_name}.csv"]
    settings = [f"calendar.country={real.settings.calendar.country}", "pricing.assumed_margin=0.3"]
    assert edf("run", "--warehouse", warehouse, *flags, *(f"--set={one}" for one in settings))[0] == 0
    goals = [
        "shop_min_units",
        "shop_min_revenue",
        "category_min_units",
        "shop_max_price_index",
        "key_max_price_index",
    ]
    for goal in goals:
        values = (f"--set=pricing.{other}={1.0 if other == goal else 'none'}" for other in goals)
        status, said = edf("plan", "--warehouse", warehouse, *values)
        if "index" in goal and name != "b2w":
            assert status == 2 and "too few competitor prices" in said
            continue
        found = (
            read(warehouse, "shop_goals", read(warehouse, "runs")["run_id"].iloc[-1])
            .set_index("goal")
            .loc[goal]
        )
        assert status == 0 and (found["planned"] <= 1 if "index" in goal else found["planned"] >= 1 - 1e-6), (
            said
        )
    status, said = edf("whatif", "--warehouse", warehouse, "--frontier", "price")
    assert status == 0 and ("mean rise" in said) == (name != "b2w"), said
