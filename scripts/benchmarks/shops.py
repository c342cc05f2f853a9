"""Plans in shops with substitutes, deals and sale weeks, against an oracle that plans each aisle jointly."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from edf_spark import Settings, run_in_pandas
from edf_spark.simulation.aisles import AisleDesign, AisleShop, simulate_aisles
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
RULES = Settings().pricing


@dataclass(frozen=True)
class Outcome:
    """Gains in profit, as shares of the profit at today's prices."""

    oracle: float
    true: float
    claimed: float
    low: float
    high: float


def oracle_prices(shop: AisleShop) -> np.ndarray:
    """Each week's best prices within the regular ones ever charged and the steps that lead there."""
    today, weeks = shop.regular[-1], []
    for week, traffic in enumerate(shop.weekly_traffic(RULES.periods), 1):
        low = np.maximum(shop.regular.min(axis=0), today * (1 - RULES.max_step) ** week)
        high = np.minimum(shop.regular.max(axis=0), today * (1 + RULES.max_step) ** week)
        weeks.append(best_prices(shop, traffic, low, high))
    return np.array(weeks)


def best_prices(shop: AisleShop, traffic: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    scale = shop.shoppers.list_price

    def loss_and_slope(relative: np.ndarray) -> tuple[float, np.ndarray]:
        prices = scale * (relative + 1e-6 * np.eye(len(scale) + 1, len(scale), -1))
        loss = (
            -(traffic * shop.shoppers.choices(prices) * (prices - shop.unit_cost)).sum(axis=1)
            / traffic.mean()
        )
        return loss[0], (loss[1:] - loss[0]) / 1e-6

    bounds = list(zip(low / scale, high / scale, strict=True))
    return scale * minimize(loss_and_slope, (low + high) / 2 / scale, jac=True, bounds=bounds).x


def trade(design: AisleDesign) -> Outcome:
    shop = simulate_aisles(design)
    tables = run_in_pandas(**shop.inputs)
    today = shop.profit(np.tile(shop.regular[-1], (RULES.periods, 1)))
    true = shop.true_gain(shop.planned_prices(tables["price_recommendations"], RULES.periods))
    claim = tables["shop_gains"].query("category.isna()").iloc[0] if "shop_gains" in tables else None
    claimed = (
        [tables["price_plans"]["gain"].sum()] * 3
        if claim is None
        else claim[["gain", "gain_low", "gain_high"]]
    )
    return Outcome(*np.array([shop.true_gain(oracle_prices(shop)), true, *claimed]) / today)


def summarise(name: str, rate: float, outcomes: list[Outcome]) -> dict[str, object]:
    oracle, true, claimed = (
        np.mean([getattr(o, part) for o in outcomes]) for part in ("oracle", "true", "claimed")
    )
    return {
        "Shop": name,
        "Units a day": f"{rate:g}",
        "Oracle's gain": f"{oracle:+.1%}",
        "True gain": f"{true:+.1%}",
        "Share": f"{true / oracle:.0%}",
        "Worst shop": f"{min(outcome.true for outcome in outcomes):+.1%}",
        "Claimed over true": f"{claimed / true:.2f}",
        "Intervals that hold it": f"{sum(o.low <= o.true <= o.high for o in outcomes)} of {len(outcomes)}",
    }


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
    print_table("Profit over eight weeks", (summarise(*cell, outcomes) for cell, outcomes in found.items()))
    held = [o.low <= o.true <= o.high for outcomes in found.values() for o in outcomes]
    print(f"\nThe 80% interval held the true gain in {np.mean(held):.0%} of {len(held)} shops")


if __name__ == "__main__":
    main()
