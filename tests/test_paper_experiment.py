import numpy as np
import pandas as pd

from scripts.benchmarks.paper_experiment import ELASTICITY, TARGETS, experiment


def test_prices_and_revenue_fall_as_the_target_rises():
    results = experiment().values()
    models, plans = (pd.concat(tables[name] for tables in results) for name in ("models", "price_plans"))
    assert set(models["kind"]) == {"paper"}
    assert np.allclose(models["elasticity"], ELASTICITY, atol=0.05)
    assert set(zip(plans["status"], plans["solver"], strict=True)) == {("optimal", "milp")}
    assert (plans["sell_through"] >= np.array(TARGETS) - 1e-6).all()
    assert (np.diff(plans["expected_revenue"]) < 0).all()
    assert (np.diff([tables["price_recommendations"]["price"].mean() for tables in results]) < 0).all()
