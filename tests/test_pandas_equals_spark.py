"""Random small shops give the same tables in pandas as through the command, with and without each optional input."""

import numpy as np
import pandas as pd
import pytest

import edf_spark
from edf_spark.cli.demo.sales import write_csv
from scripts.simulation.shop import ShopDesign, simulate_shop

OPTIONAL = ("competitors", "prices", "inventory", "products", "deliveries", "stores", "costs")
COMPARED = {
    "daily_sales": ["date", "units", "revenue", "retail_price", "listed_price", "min_other_price", "on_hand"],
    "eligibility": ["eligible", "reason_codes"],
    "models": ["elasticity", "elasticity_low", "cross_elasticity", "prior_source"],
    "price_plans": [
        "status",
        "explanation",
        "notes",
        "gain",
        "baseline_revenue",
        "starting_inventory",
        "delivered_units",
    ],
    "price_recommendations": ["period", "price", "demand", "revenue"],
}


def random_shop(seed):
    """Seeds come in pairs: the odd one has just the optional inputs that the even one lacks."""
    random = np.random.default_rng(seed)
    inputs = simulate_shop(
        ShopDesign(
            products=7,
            days=300,
            elasticity=-3.0,
            units_per_day=(3.0, 9.0),
            member_discount=0.05 * (seed % 2),
            seed=seed,
        )
    ).inputs
    for name in ("transactions", "inventory"):
        inputs[name]["store"] = random.choice(["north", "south", "west"], len(inputs[name]))
    ids = inputs["products"]["product_id"]
    inputs["products"].loc[random.random(len(ids)) < 0.5, "category"] = None
    inputs["products"].loc[len(ids)] = {"product_id": "never sold", "unit_cost": 1.0}
    inputs["deliveries"] = pd.DataFrame(
        {
            "product_id": random.choice(ids, 12),
            "date": pd.Timestamp("2025-09-28") + pd.to_timedelta(random.integers(-20, 70, 12), unit="D"),
            "quantity": random.integers(10, 90, 12),
            "store": random.choice(["north", "south"], 12),
        }
    )
    inputs["costs"] = inputs["deliveries"][["product_id", "date"]].drop_duplicates()
    inputs["costs"]["unit_cost"] = inputs["products"].set_index("product_id")["unit_cost"][
        inputs["costs"]["product_id"]
    ].to_numpy() * random.choice([0.9, 1.1], len(inputs["costs"]))
    inputs["stores"] = pd.DataFrame({"store": ["north", "south", "west"], "zone": ["A", "A", "B"]})
    given = dict(zip(OPTIONAL, np.random.default_rng(seed // 2).random(len(OPTIONAL)) < 0.5, strict=True))
    given["deliveries"] = (
        given["inventory"] if seed < 4 else given["deliveries"]
    )  # they only matter beside stock
    inputs = {name: rows for name, rows in inputs.items() if name not in given or given[name] != seed % 2}
    overrides = {
        "pricing.zone_by": "zone" if "stores" in inputs else "none",
        "transactions.exclude_products": "P00006",
    }
    return inputs, overrides


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(1, 8))])
def test_same_tables(edf, read, tmp_path, seed):
    inputs, overrides = random_shop(seed)
    flags = [part for name, path in write_csv(inputs, tmp_path).items() for part in (f"--{name}", path)]
    flags += [part for key, value in overrides.items() for part in ("--set", f"{key}={value}")]
    status, said = edf("run", "--warehouse", tmp_path / "w", *flags)
    assert status == 0, said
    local = edf_spark.run_in_pandas(**inputs, settings=edf_spark.load_settings(overrides=overrides))
    assert len(local["price_plans"]) >= 3
    for name, columns in COMPARED.items():
        found, expected = (
            rows[["product_id", "zone", *columns]]
            .map(lambda cell: str(list(map(str, cell))) if np.ndim(cell) else cell)
            .map(lambda cell: np.nan if pd.isna(cell) else str(cell)[:10] if hasattr(cell, "year") else cell)
            .sort_values(["product_id", "zone"], kind="stable", ignore_index=True)
            for rows in (read(tmp_path / "w", name), local[name])
        )
        pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-5, obj=name)
