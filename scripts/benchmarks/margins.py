"""Plans in shops with tax, fees, returns, changing costs, inflation, competitors who follow, and baskets."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd

from edf_spark import load_settings, run_in_pandas
from scripts.benchmarks.judging import NO_CAPS, Outcome, judge, print_coverage, reachable, summarise
from scripts.benchmarks.markdown import print_table
from scripts.simulation.margins import MarginDesign, MarginShop, simulate_margins

SHOPS = {
    "Tax and fees": MarginDesign(tax_rate=0.2, fee_rate=0.15),
    "Returns": MarginDesign(return_rate=0.25),
    "A cost rise": MarginDesign(cost_rise=0.25),
    "Inflation": MarginDesign(inflation=0.12),
    "Competitors who follow": MarginDesign(followers=0.5),
    "Machines and supplies": MarginDesign(baskets=True, machines=True),
    "All of these": MarginDesign(0.2, 0.15, 0.25, 0.25, 0.12, 0.5, baskets=True, machines=True),
    "No reply, chance baskets": MarginDesign(followers=0.0, baskets=True),
    "Supplies as dear as machines": MarginDesign(baskets=True, machines=True, machine_price=1.0),
}
_LEVELS = 21


def oracle_prices(shop: MarginShop, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """One product at a time takes its best price for the first two weeks, and then for the rest."""
    prices = np.tile(shop.price[-1], (len(low), 1))
    for _ in range(2):
        for product in range(prices.shape[1]):
            for weeks in (slice(2, None), slice(2)):
                tried = np.tile(prices, (_LEVELS, 1, 1))
                levels = np.linspace(low[-1, product], high[-1, product], _LEVELS)[:, None]
                tried[:, weeks, product] = levels.clip(low[weeks, product], high[weeks, product])
                prices = tried[shop.profit(tried).argmax()]
    return prices


def trade(design: MarginDesign, is_blind: bool = False) -> Outcome:
    """A job that `is_blind` plans on price less today's cost, in a world that stands still."""
    shop, inputs = simulate_margins(design)
    overrides = shop.settings
    if is_blind:
        inputs.pop("costs", None)
        overrides = {"pricing.return_rate": 0, "model.inflation": 0}
        overrides |= {"model.competitor_reply": False, "model.baskets": False}
    tables = run_in_pandas(**inputs, settings=load_settings(overrides=overrides | NO_CAPS))
    low, high = reachable(shop.price[-1], *shop.tested())
    today = pd.Series(shop.price[-1], shop.product_ids)
    return judge(tables, shop.profit, today, oracle_prices(shop, low, high), high)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=7000, help="seeds below 1000 were used for tuning")
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--shops", nargs="+", default=list(SHOPS), choices=SHOPS)
    parser.add_argument("--blind", action="store_true", help="plan on price less today's cost")
    options = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        jobs = {
            name: [
                pool.submit(
                    trade, replace(design, shop=replace(design.shop, seed=seed + 100 * place)), options.blind
                )
                for seed in range(options.first_seed, options.first_seed + options.seeds)
            ]
            for place, (name, design) in enumerate(SHOPS.items())
            if name in options.shops
        }
        found = {name: [job.result() for job in each] for name, each in jobs.items()}
    print_table("Net profit over eight weeks", ({"Shop": name, **summarise(found[name])} for name in found))
    print_coverage([outcome for outcomes in found.values() for outcome in outcomes])


if __name__ == "__main__":
    main()
