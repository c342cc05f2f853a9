"""Elasticities against a known truth, and where prices only follow demand."""

import argparse
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from operator import attrgetter
from pathlib import Path

import numpy as np

from edf_spark import Settings
from scripts.benchmarks import real_shops
from scripts.benchmarks.fitted import fit_catalog
from scripts.benchmarks.markdown import print_table
from scripts.benchmarks.simulated import fit_shop
from scripts.simulation.shop import ShopDesign

RATES = (0.5, 2.0, 30.0)
SEED = 2026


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
    real = real_shops.online_retail(folder / "online_retail")
    products = fit_catalog(real.shop(), real.settings).products
    return {"Shop": "online_retail", **_verdicts([found.reasons for found in products.values()])}


def _verdicts(reasons: list[tuple]) -> dict[str, object]:
    counts = Counter(found[0].code for found in reasons if found)
    named = ", ".join(f"{count:,} `{code}`" for code, count in counts.most_common(4))
    return {
        "Products": f"{len(reasons):,}",
        "Eligible": len(reasons) - counts.total(),
        "Commonest reasons": named,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="holds online_retail")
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
    else:
        print(f"{options.data} is absent, so only simulated shops are measured")
    with ProcessPoolExecutor() as pool:
        futures = {title: [pool.submit(job) for job in jobs] for title, jobs in reversed(tables.items())}
        for title in tables:  # the last is the slowest, so it was started first
            print_table(title, (row.result() for row in futures[title]))


if __name__ == "__main__":
    main()
