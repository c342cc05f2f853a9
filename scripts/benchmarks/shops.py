"""Plans in shops with substitutes, deals and sale weeks, against an oracle that plans each aisle jointly."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from edf_spark import run_in_pandas
from edf_spark.cli.demo.aisles import AisleDesign, AisleShop, simulate_aisles
from scripts.benchmarks.judging import RULES, UNCAPPED, Outcome, judge, print_coverage, reachable, summarise
from scripts.benchmarks.markdown import print_table

SHOPS = {
    "Close substitutes": AisleDesign(closeness=(0.7,)),
    "Unrelated products": AisleDesign(),
    "Advertised deals": AisleDesign(advertised_deals=True),
    "Sale weeks": AisleDesign(sale_weeks=True),
    "Stockpiling": AisleDesign(stockpiling=True),
    "Cuts after slow weeks": AisleDesign(manager=True),
    "All of these": AisleDesign(
        closeness=(0.7, 0.4, 0.0), advertised_deals=True, sale_weeks=True, stockpiling=True, manager=True
    ),
}


def oracle_prices(shop: AisleShop) -> np.ndarray:
    """Each week's best prices within the regular ones ever charged and the steps that lead there."""
    weeks = zip(shop.weekly_traffic(RULES.periods), *_reachable(shop), strict=True)
    return np.array([best_prices(shop, *week) for week in weeks])


def _reachable(shop: AisleShop) -> tuple[np.ndarray, np.ndarray]:
    return reachable(shop.regular[-1], shop.regular.min(axis=0), shop.regular.max(axis=0))


def best_prices(
    shop: AisleShop, traffic: np.ndarray, low: np.ndarray, high: np.ndarray, charge: np.ndarray | None = None
) -> np.ndarray:
    """Each price may bear a `charge` for every unit of money that it is."""
    scale = shop.shoppers.list_price

    def loss_and_slope(relative: np.ndarray) -> tuple[float, np.ndarray]:
        prices = scale * (relative + 1e-6 * np.eye(len(scale) + 1, len(scale), -1))
        profit = (traffic * shop.shoppers.choices(prices) * (prices - shop.unit_cost)).sum(axis=1)
        loss = ((0 if charge is None else prices @ charge) - profit) / traffic.mean()
        return loss[0], (loss[1:] - loss[0]) / 1e-6

    bounds = list(zip(low / scale, high / scale, strict=True))
    return scale * minimize(loss_and_slope, (low + high) / 2 / scale, jac=True, bounds=bounds).x


def trade(design: AisleDesign) -> Outcome:
    shop = simulate_aisles(design)
    today = pd.Series(shop.regular[-1], shop.product_ids)
    return judge(
        run_in_pandas(**shop.inputs, settings=UNCAPPED),
        shop.profit,
        today,
        oracle_prices(shop),
        _reachable(shop)[1],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=5000, help="seeds below 1000 were used for tuning")
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--rates", type=float, nargs="+", default=[0.5, 2.0, 30.0])
    parser.add_argument("--shops", nargs="+", default=list(SHOPS), choices=SHOPS)
    options = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        cells = {
            (name, rate): [
                pool.submit(
                    trade,
                    replace(
                        design,
                        units_per_day=rate,
                        daily_totals=rate > 5,
                        seed=options.first_seed + 100 * place + seed,
                    ),
                )
                for seed in range(options.seeds)
            ]
            for place, (name, design) in enumerate(SHOPS.items())
            for rate in options.rates
            if name in options.shops
        }
        found = {cell: [job.result() for job in jobs] for cell, jobs in cells.items()}
    rows = (
        {"Shop": name, "Units a day": f"{rate:g}", **summarise(found[name, rate])} for name, rate in found
    )
    print_table("Profit over eight weeks", rows)
    print_coverage([outcome for outcomes in found.values() for outcome in outcomes])


if __name__ == "__main__":
    main()
