"""The paper's experiment: one inelastic product, two years of history, eight weeks, and a rising target."""

from pathlib import Path

import numpy as np
import pandas as pd

from edf_spark import load_settings, run_in_pandas
from scripts.benchmarks.markdown import print_table

_UNHURRIED = {"pricing.time_limit_seconds": 300}  # so that a slow machine finds the same plans
TARGETS = (0.4, 0.5, 0.6, 0.7)
ELASTICITY = -0.75
STOCK = 9000.0
PAPER_SETTINGS = Path(__file__).parents[2] / "conf" / "paper.toml"


def sales() -> pd.DataFrame:
    """A hundred units a day at a price of 20, which moves between 12 and 30 every fortnight."""
    random, days = np.random.default_rng(0), pd.date_range("2023-01-02", periods=728)
    price = np.repeat(random.permutation(np.linspace(12, 30, 52).round(2)), 14)
    demand = 100 * (price / 20) ** ELASTICITY * np.where(days.dayofweek >= 5, 1.2, 0.92)
    units = random.poisson(demand * random.lognormal(0, 0.05, len(days)))
    return pd.DataFrame({"product_id": "item", "timestamp": days, "quantity": units, "unit_price": price})


def experiment() -> dict[float, dict[str, pd.DataFrame]]:
    stock = pd.DataFrame({"product_id": ["item"], "on_hand": [STOCK]})
    settings = {
        target: load_settings(PAPER_SETTINGS, {"pricing.min_sell_through": target, **_UNHURRIED})
        for target in TARGETS
    }
    return {target: run_in_pandas(sales(), inventory=stock, settings=settings[target]) for target in TARGETS}


if __name__ == "__main__":
    results = experiment()
    print(results[TARGETS[0]]["models"][["elasticity", "elasticity_low", "elasticity_high"]].round(2))
    print_table(
        "Plans by target",
        (
            {
                "Target": target,
                "Prices, weeks 1 to 8": " ".join(
                    f"{price:.2f}" for price in tables["price_recommendations"]["price"]
                ),
                "Mean price": f"{tables['price_recommendations']['price'].mean():.2f}",
                "Sell-through": f"{tables['price_plans']['sell_through'].item():.3f}",
                "Revenue": f"{tables['price_plans']['expected_revenue'].item():,.0f}",
            }
            for target, tables in results.items()
        ),
    )
