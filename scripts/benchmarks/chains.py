"""Simulated chains: pooling over stores, one price for stores that differ, weekly totals, and till logs."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from datetime import timedelta
from functools import partial

import numpy as np
import pandas as pd

from edf_spark import Settings, load_settings
from edf_spark.demand.model import Model
from edf_spark.engines.in_pandas.shop import Shop
from scripts.benchmarks.fitted import fit_catalog
from scripts.benchmarks.markdown import print_table
from scripts.simulation.chain import ChainDesign, SimulatedChain, simulate_chain

BY_STORE = load_settings(overrides={"pricing.zone_by": "store"})
TILL = ChainDesign(products=60, stores=8, premiums=(1.0, 1.0, 1.0, 1.0, 1.0, 1.06), deal_weeks=0.15)


def errors(chain: SimulatedChain, sales: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Each model's elasticity beside the truth, which for the chain is its stores', weighted by their sales."""
    catalog = fit_catalog(Shop.of({"transactions": sales, "products": chain.products}, settings), settings)
    by_store = pd.DataFrame(chain.elasticity, chain.products["product_id"], chain.stores)
    by_store[""] = np.average(chain.elasticity, axis=1, weights=chain.demand.sum(axis=0))

    def row(model: Model, truth: float) -> dict[str, object]:
        estimate = model.estimate
        covered = estimate.elasticity_low <= truth <= estimate.elasticity_high
        return {"found": estimate.elasticity, "own": model.own_elasticity, "truth": truth, "covered": covered}

    return pd.DataFrame(
        row(judged.model, by_store.loc[item.product_id, item.zone]) | {"eligible": not judged.reasons}
        for item, judged in catalog.items.items()
        if judged.model
    )


def pooling(design: ChainDesign) -> dict[str, pd.DataFrame]:
    chain = simulate_chain(design)
    sales = chain.store_totals()
    # Each store as a shop of its own, which pools within its categories alone.
    alone = (
        replace(chain, elasticity=chain.elasticity[:, [index] * design.stores])
        for index in range(design.stores)
    )
    return {
        "Each store alone": pd.concat(
            errors(own, sales[sales["store"] == store], Settings())
            for store, own in zip(chain.stores, alone, strict=True)
        ),
        "By store, pooled": errors(chain, sales, BY_STORE),
        "By store, from weekly totals": errors(chain, chain.store_totals(7), BY_STORE),
        "One price for the chain": errors(chain, sales, Settings()),
        "For the chain, from weekly totals": errors(chain, chain.store_totals(7), Settings()),
    }


def summary(rows: pd.DataFrame) -> dict[str, object]:
    return {
        "Models": len(rows),
        "Eligible": f"{rows['eligible'].mean():.0%}",
        "Median estimate / truth": f"{(rows['found'] / rows['truth']).median():.2f}",
        "Mean error, unpooled": f"{(rows['own'] - rows['truth']).abs().mean():.2f}",
        "Pooled": f"{(rows['found'] - rows['truth']).abs().mean():.2f}",
        "95% coverage": f"{rows['covered'].mean():.1%}",
    }


def weekly_error(sales: pd.DataFrame, products: pd.DataFrame) -> tuple[float, float]:
    """WAPE of ours and of a 28-day mean, over eight weeks from two origins."""
    settings = load_settings(overrides={"backtest.horizon_weeks": 8, "eligibility.min_distinct_prices": 1})
    shop = Shop.of({"transactions": sales, "products": products}, settings)
    weeks = pd.concat(
        fit_catalog(shop, settings, shop.zoned.as_of - timedelta(back)).scores(shop) for back in (112, 56)
    )
    ours, naive = (
        (weeks[name] - weeks["actual"]).abs().sum() / weeks["actual"].sum()
        for name in ("forecast", "mean_forecast")
    )
    return ours, naive


def till(design: ChainDesign) -> dict[str, object]:
    chain = simulate_chain(design)
    lines = chain.till_log()
    days = lines.assign(
        revenue=lines["quantity"] * lines["unit_price"], timestamp=lines["timestamp"].dt.normalize()
    )
    days = days.groupby(["product_id", "timestamp"], as_index=False)[["quantity", "revenue"]].sum()
    (from_lines, naive), (from_days, _) = (weekly_error(sales, chain.products) for sales in (lines, days))
    found = summary(errors(chain, lines, Settings()))
    return {
        "Units a day": f"{design.units_per_day * design.stores:g}",
        "WAPE from the lines": round(from_lines, 3),
        "From daily totals": round(from_days, 3),
        "28-day mean": round(naive, 3),
        **{name: found[name] for name in ("Eligible", "Median estimate / truth", "Pooled", "95% coverage")},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=5000, help="seeds below 1000 were used for tuning")
    parser.add_argument("--seeds", type=int, default=4)
    options = parser.parse_args()
    seeded = partial(replace, seed=options.first_seed)
    with ProcessPoolExecutor() as pool:
        tills = pool.map(till, [seeded(TILL, units_per_day=rate) for rate in (0.3, 1.0, 5.0)])
        chains = list(
            pool.map(pooling, [ChainDesign(seed=options.first_seed + seed) for seed in range(options.seeds)])
        )
    print_table(
        "Stores", ({"Fit": name} | summary(pd.concat(chain[name] for chain in chains)) for name in chains[0])
    )
    print_table("Till logs", tills)


if __name__ == "__main__":
    main()
