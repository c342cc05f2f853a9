"""Histories that once gave a wrong price for today, or a wrong profit, through `edf run`. The elasticity is -2."""

import numpy as np
import pandas as pd
import pytest

LEVELS = [10.0, 12.0, 9.0, 11.5, 8.5, 10.0]


def sales(product, price, per_row, step, lift=1.0, **columns):
    random = np.random.default_rng(list(product.encode()))
    units = random.poisson(per_row * lift * (price / 10) ** -2.0)
    dates = pd.date_range(end="2025-06-02", periods=len(price), freq=f"{step}D")
    return pd.DataFrame({"sku": product, "date": dates, "units": units, "price": price, **columns})


def plans_and_models(read, warehouse):
    return (read(warehouse, name).set_index("product_id") for name in ("price_plans", "models"))


def test_weekly_sales_with_flags_and_stores_and_no_category(run, read, tmp_path):
    price, week = np.repeat(LEVELS, [14, 14, 14, 14, 14, 30]), np.arange(100)
    advertised, for_months = week % 9 == 4, week >= 78
    rows = [
        sales("plain", price, 700, 7, store="S0"),
        sales(
            "advertised",
            price * np.where(advertised, 0.75, 1),
            700,
            7,
            1.0 + advertised,
            promotion=advertised,
            store="S0",
        ),
        sales(
            "dear week",
            np.where(week == 97, 13.5, price),
            700,
            7,
            promotion=for_months & (week != 97),
            store="S0",
        ),
        sales("flash", np.where(week == 99, 7.0, price), 700, 7, promotion=week < 99, store="S0"),
        # Two stores stopped selling before the others moved to 7.
        *(
            sales("stale", np.where(week > 89, 7.0, price), 90, 7, store=f"S{n}")[: 100 if n > 1 else 90]
            for n in range(8)
        ),
    ]
    pd.concat(rows).to_csv(tmp_path / "sales.csv", index=False)
    status, said, warehouse = run(tmp_path / "sales.csv")
    assert (status, "weekly sales" in said, "5 priced" in said) == (0, True, True), said
    plans, models = plans_and_models(read, warehouse)
    assert plans["current_price"].to_dict() == dict.fromkeys(plans.index, 10) | {"stale": 7}
    # The chain lost two stores' sales of "stale" just as it was cut, so its total shows no elasticity of -2.
    assert np.allclose(models["elasticity"].drop("stale"), -2, atol=0.25)
    assert plans.loc["plain", "baseline_revenue"] == pytest.approx(8 * 700 * 10, rel=0.05)
    assert models.loc["advertised", "beta_promotion"] == pytest.approx(np.log(2), abs=0.25)


def test_daily_sales_with_coupons_and_a_list_above_what_is_paid(run, read, tmp_path):
    price = np.repeat(LEVELS * 2, [60] * 11 + [70])
    slow = sales("slow", price, 3, 1)
    slow["price"] *= slow["units"] > 0
    listed = sales("listed", price, 40, 1)
    # One line in four has a coupon for 20% off.
    till = sales("till", price, 12, 1)
    till = till.loc[till.index.repeat(till["units"])].assign(units=1)
    till["price"] *= np.where(np.random.default_rng(0).random(len(till)) < 0.25, 0.8, 1)
    pd.concat([slow, listed.assign(price=0.7 * price), till]).to_csv(tmp_path / "sales.csv", index=False)
    pd.concat([slow, listed]).to_csv(tmp_path / "prices.csv", index=False)
    (tmp_path / "products.csv").write_text("sku,cost,substitute group\nslow,4,a\nlisted,6,b\ntill,4,c\n")

    inputs = {name: tmp_path / f"{name}.csv" for name in ("prices", "products")}
    status, said, warehouse = run(tmp_path / "sales.csv", "pricing.min_margin=0.2", **inputs)
    assert (status, "revenue is counted as paid" in said, "pace gives" in said) == (0, True, False), said
    plans, models = plans_and_models(read, warehouse)
    assert plans["current_price"].tolist() == [10] * 3
    assert np.allclose(models["elasticity"], -2, atol=0.45)
    assert plans.loc["listed", "baseline_profit"] == pytest.approx(56 * 40 * (7 - 6), rel=0.1)
    assert plans.loc["till", "baseline_revenue"] == pytest.approx(56 * 12 * 9.5, rel=0.1)
    published = read(warehouse, "current_prices").query("product_id == 'listed'")
    assert (1 - 6 / (0.7 * published["price"]) >= 0.2).all()
    assert published["revenue"].sum() == pytest.approx(plans.loc["listed", "expected_revenue"])
