"""Elasticities against a known truth, and forecasts on public data beside four baselines."""

import argparse
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from operator import attrgetter
from pathlib import Path

import numpy as np
import pandas as pd

from edf_spark import Settings, load_settings
from scripts.benchmarks import forecasters, public_data
from scripts.benchmarks.fitted import fit_catalog
from scripts.benchmarks.markdown import print_table
from scripts.benchmarks.simulated import fit_shop
from scripts.simulation.shop import ShopDesign

RATES = (0.5, 2.0, 30.0)
SEED = 2026
BASELINES = {"AutoETS": forecasters.auto_ets, "LightGBM": forecasters.light_gbm, "Paper": forecasters.paper}


def recovery(rate: float, listed_prices: bool) -> dict[str, object]:
    fitted = fit_shop(
        ShopDesign(products=400, units_per_day=(rate,), seed=SEED), Settings(), listed_prices=listed_prices
    )
    models = {key: found.model for key, found in fitted.catalog.products.items() if found.model}
    truth = np.array([fitted.shop.truth[key].elasticity for key in models])
    pooled, low, high, own = (
        np.array([attrgetter(name)(model) for model in models.values()])
        for name in (
            "estimate.elasticity",
            "estimate.elasticity_low",
            "estimate.elasticity_high",
            "own_elasticity",
        )
    )
    return {
        "Units a day": f"{rate:g}",
        "Listed prices": "given" if listed_prices else "not given",
        "Median estimate / truth": f"{np.median(pooled / truth):.2f}",
        "95% coverage": f"{np.mean((low <= truth) & (truth <= high)):.1%}",
        "Mean error, unpooled": f"{np.nanmean(np.abs(own - truth)):.2f}",
        "Pooled": f"{np.mean(np.abs(pooled - truth)):.2f}",
    }


def false_elasticities(name: str, **design: float | bool) -> dict[str, object]:
    """No product responds to price, and no listed prices are given."""
    shop = ShopDesign(products=180, units_per_day=RATES, elasticity=0.0, basket=3.0, seed=SEED, **design)  # type: ignore[arg-type]
    products = fit_shop(shop, Settings(), listed_prices=False).catalog.products
    return {"Shop": name, **_verdicts([found.reasons for found in products.values()])}


def online_retail(folder: Path) -> dict[str, object]:
    settings = load_settings(Path("conf/examples/online_retail.toml"))
    products = fit_catalog(public_data.online_retail(folder, settings), settings).products
    return {"Shop": "online_retail", **_verdicts([found.reasons for found in products.values()])}


def _verdicts(reasons: list[tuple]) -> dict[str, object]:
    counts = Counter(found[0].code for found in reasons if found)
    named = ", ".join(f"{count:,} `{code}`" for code, count in counts.most_common(4))
    return {
        "Products": f"{len(reasons):,}",
        "Eligible": len(reasons) - counts.total(),
        "Commonest reasons": named,
    }


def accuracy(load: Callable[[], public_data.Trial], baselines: bool) -> dict[str, object]:
    trial, frames, cases = load(), [], 0
    for origin in trial.origins:
        frame = forecasters.product_scores(trial, origin)
        scores = frame["product_id"].unique()
        for name, forecaster in BASELINES.items() if baselines else ():
            weekly = forecaster(trial, origin, list(scores))
            frame[name] = np.concatenate([weekly[key] for key in scores])
        frames.append(frame)
        cases += len(scores)
    weeks = pd.concat(frames).rename(columns={"forecast": "edf-spark", "mean_forecast": "28-day mean"})
    actual = weeks["actual"]
    errors = dict.fromkeys(("edf-spark", "28-day mean", *BASELINES), "")
    errors |= {
        name: f"{(weeks[name] - actual).abs().sum() / actual.sum():.3f}" for name in errors if name in weeks
    }
    return {
        "Data": trial.name,
        "Cases": cases,
        **errors,
        "Our bias": f"{weeks['edf-spark'].sum() / actual.sum() - 1:+.1%}",
        "80% coverage": f"{actual.between(weeks['forecast_low'], weeks['forecast_high']).mean():.0%}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--data", type=Path, default=Path("../shared/data"), help="holds m5_tiny, b2w and online_retail"
    )
    parser.add_argument("--all-baselines", action="store_true", help="on every quarter of m5_tiny; slow")
    options = parser.parse_args()
    tables: dict[str, list[Callable[[], dict[str, object]]]] = {
        "Elasticity": [partial(recovery, rate, listed) for listed in (True, False) for rate in RATES],
        "Prices that follow demand": [
            partial(false_elasticities, "Bulk discounts", bulk_discount=0.1, repricing=False),
            partial(false_elasticities, "Member discounts", member_discount=0.1, repricing=False),
            partial(false_elasticities, "Bulk discounts and price changes", bulk_discount=0.1),
        ],
    }
    if options.data.is_dir():
        tables["Prices that follow demand"].append(partial(online_retail, options.data))
        quarters = [partial(public_data.m5, options.data, quarter) for quarter in range(4)]
        tables["Weekly WAPE"] = [
            *(partial(accuracy, load, options.all_baselines or load is quarters[0]) for load in quarters),
            partial(accuracy, partial(public_data.b2w, options.data), True),
        ]
    else:
        print(f"{options.data} is absent, so only simulated shops are measured")
    with ProcessPoolExecutor() as pool:
        futures = {title: [pool.submit(job) for job in jobs] for title, jobs in reversed(tables.items())}
        for title in tables:  # the last is the slowest, so it was started first
            print_table(title, (row.result() for row in futures[title]))


if __name__ == "__main__":
    main()
