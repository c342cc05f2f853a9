"""Waves, with default settings: shops whose history misleads or is true, and pretended waves on real sales."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from edf_spark import load_settings
from edf_spark.cli.demo.aisles import AisleDesign, AisleShop, simulate_aisles
from edf_spark.pricing.price_tests.lots import draw
from edf_spark.pricing.price_tests.response import estimate_response, lot_sums
from edf_spark.pricing.price_tests.waves import SHARES, Wave, Waves
from scripts.benchmarks.judging import RULES
from scripts.benchmarks.markdown import print_table
from scripts.benchmarks.real_shops import REAL_SHOPS
from scripts.benchmarks.shops import best_prices
from scripts.benchmarks.trading import NightlyJob
from scripts.simulation.trading import trade

WEEKS = 16
_QUIET_WEEKS = 4  # before the first run, so that no price of today is a fresh cut that could be a deal
TRUE = AisleDesign(aisles=24, units_per_day=20.0, days=420, daily_totals=True)
SHOPS = {
    "overstated": replace(TRUE, sensitivity=0.6, sensitivity_spread=0.1, placement=2.0),
    "understated": replace(TRUE, sensitivity=2.6, sensitivity_spread=0.1, placement=-1.6),
    "true": TRUE,
    "substitutes": replace(TRUE, closeness=(0.7,)),
}


@dataclass
class CarelessJob(NightlyJob):
    """Its shop never uploads a share of the new prices."""

    left_out: float = 0.0
    first_run: date = date.min

    def __call__(self, inputs: dict[str, pd.DataFrame], as_of: date) -> pd.DataFrame:
        if as_of < self.first_run:
            return pd.DataFrame()
        feed = super().__call__(inputs, as_of)
        return feed[
            [draw(*row) >= self.left_out for row in zip(feed["product_id"], feed["price"], strict=True)]
        ]


def oracle_path(shop: AisleShop, weeks: int) -> np.ndarray:
    """It knows demand, and keeps to the prices ever charged, the steps and both caps."""
    today, traffic = shop.regular[-1], shop.weekly_traffic(_QUIET_WEEKS + weeks)[_QUIET_WEEKS:]
    low = np.maximum(shop.regular.min(axis=0), today * (1 - RULES.max_total_change))
    high = np.minimum(shop.regular.max(axis=0), today * (1 + RULES.max_total_change))
    units = traffic.mean(axis=0) * shop.shoppers.choices(today)

    def best(charge: float) -> np.ndarray:
        return best_prices(shop, traffic.mean(axis=0), low, high, charge * units)

    def excess(charge: float) -> float:
        return units @ best(charge) / (units @ today) - 1 - RULES.shop_max_mean_rise

    goal = best(brentq(excess, 0, 2, xtol=1e-3) if excess(0) > 0 else 0)
    week = np.arange(1, weeks + 1)[:, None]
    return goal.clip(today * (1 - RULES.max_step) ** week, today * (1 + RULES.max_step) ** week)


def traded(design: AisleDesign, every: int, left_out: float = 0.0, waves: str = "auto") -> dict[str, object]:
    """Gains are by week, in expected profit."""
    shop = simulate_aisles(design)
    job = CarelessJob(load_settings(overrides=[f"experiment.waves={waves}"]), left_out=left_out)
    job.first_run, weeks = design.last_day + timedelta(weeks=_QUIET_WEEKS), _QUIET_WEEKS + WEEKS
    done, traffic = trade(shop, job, 7 * weeks, every), shop.weekly_traffic(weeks)[_QUIET_WEEKS:]
    kept, best = (
        (traffic * shop.shoppers.choices(prices) * (prices - shop.unit_cost)).sum(axis=1)
        for prices in (shop.regular[-1], oracle_path(shop, WEEKS))
    )
    gain = (done.wanted * (done.price - shop.unit_cost)).reshape(weeks, -1).sum(axis=1)[_QUIET_WEEKS:] - kept
    looks = [
        (len(rows), *rows[["measured_gain_low", "measured_gain", "measured_gain_high", "claimed_gain"]].sum())
        for tables in job.tables[:: max(7 // every, 1)]
        if "scorecard" in tables
        and len(rows := tables["scorecard"].query("category.isna()").dropna(subset="measured_gain"))
    ]
    held = [low <= gain[:weeks].sum() <= high for weeks, low, _, high, _ in looks]
    weeks, *last = looks[-1] if looks else (1, *[np.nan] * 4)
    low, measured, high, claimed, true = np.array([*last, gain[:weeks].sum()]) / kept[:weeks].sum()
    elasticities = (
        *(tables["models"]["elasticity"].median() for tables in (job.tables[0], job.tables[-1])),
        np.median(shop.shoppers.elasticities(shop.regular.mean(axis=0))),
    )
    return {
        "Seed": design.seed,
        "Elasticity: first, last, true": ", ".join(f"{value:.2f}" for value in elasticities),
        **{
            name: f"{gain[part].sum() / kept[part].sum():+.1%} ({gain[part].sum() / (best - kept)[part].sum():.0%})"
            for name, part in (("Gain (share)", slice(None)), ("Last four weeks", slice(-4, None)))
        },
        "So far: true, measured, claimed": f"{true:+.1%}, {measured:+.1%} ({low:+.1%} to {high:+.1%}), {claimed:+.1%}",
        "Looks that held": f"{sum(held)} of {len(held)}",
    }


def looks_at(units: np.ndarray, cluster: np.ndarray, changes: np.ndarray, seed: int) -> list[bool]:
    """Whether each week's interval holds zero, where history expects an elasticity of -2 and nothing happens.

    `units` is [week, item], and starts four weeks before the first wave. The mean of those weeks is the forecast. Once
    a cluster has gone out, its next changes are half as large.
    """
    waves, sums, held = Waves(), {}, []
    names, size = [f"{seed} {number}" for number in range(cluster.max() + 1)], np.ones(cluster.max() + 1)
    for week in range(len(units) - 4):
        if week % 2 == 0:
            waves = Waves((*waves.rounds, Wave(week, week + 2, SHARES[min(week // 2, len(SHARES) - 1)])))
            goes, chance, _ = np.array([waves.lots(name)[-1] for name in names]).T
            forecast, effect = units[week : week + 4].mean(axis=0), -2 * changes * size[cluster]
            size[goes == 1], drawn = (
                size[goes == 1] / 2,
                (forecast > 0) & (chance[cluster] < 1) & (changes != 0),
            )
        own, gone, odds = cluster[drawn], goes[cluster][drawn], chance[cluster][drawn]
        rows = lot_sums(
            (gone - odds) * effect[drawn],
            odds * (1 - odds) / (gone - odds) ** 2,
            gone * effect[drawn],
            units[week + 4, drawn],
            forecast[drawn],
        )
        totals = pd.DataFrame(rows).groupby(own).sum()
        for number, values in zip(totals.index, totals.to_numpy(), strict=True):
            key = waves.last.start, names[number], ""
            sums[key] = sums.get(key, 0) + values
        found = estimate_response(sums)
        held.append(found is None or abs(found.estimate) <= found.margin)
    return held


def pretended(name: str, folder: Path, draws: int, first_seed: int) -> dict[str, object]:
    """Groups are the stores of orange_juice, and elsewhere 40 runs of neighbouring ids."""
    real = REAL_SHOPS[name](folder / name)
    sales = real.inputs["transactions"].assign(
        day=lambda rows: pd.to_datetime(rows["timestamp"]).dt.normalize()
    )
    items = ["store", "product_id"] if "store" in sales else ["product_id"]
    week = (sales["day"] - sales["day"].min()).dt.days // 7
    weekly = sales.groupby([week, *items])["quantity"].sum().unstack(items).sort_index(axis=1)
    units = weekly.reindex(range(week.max())).fillna(0).clip(lower=0).to_numpy()
    cluster = np.arange(units.shape[1]) * 40 // units.shape[1]
    if "store" in sales:
        cluster = pd.factorize(weekly.columns.get_level_values("store"))[0]
    held = []
    for seed in range(first_seed, first_seed + draws):
        random = np.random.default_rng(seed)
        start = random.integers(max(len(units) - 104, 0), len(units) - WEEKS - 4)
        changes = random.choice([-0.1, 0, 0.05, 0.1, 0.1], len(cluster))
        held.append(looks_at(units[start : start + WEEKS + 4], cluster, changes, seed))
    return {
        "Data": name,
        "Draws": draws,
        "Held zero at every look": f"{np.all(held, axis=1).mean():.1%}",
        "At the last": f"{np.mean(held, axis=0)[-1]:.1%}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=[*SHOPS, "pretended"])
    parser.add_argument("--first-seed", type=int, default=5000, help="seeds below 1000 were used for tuning")
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--every", type=int, default=14, help="nights from one run to the next")
    parser.add_argument(
        "--left-out", type=float, default=0.0, help="the share of changes that are never uploaded"
    )
    parser.add_argument("--waves", default="auto", help="experiment.waves")
    parser.add_argument("--aisles", type=int, default=TRUE.aisles, help="of ten products each")
    parser.add_argument("--units", type=float, default=TRUE.units_per_day, help="a product and day")
    parser.add_argument("--draws", type=int, default=400)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    options = parser.parse_args()
    size = {"aisles": options.aisles, "units_per_day": options.units}
    with ProcessPoolExecutor() as pool:
        trades = [
            (
                name,
                pool.submit(
                    traded,
                    replace(SHOPS[name], seed=seed, **size),
                    options.every,
                    options.left_out,
                    options.waves,
                ),
            )
            for name in options.parts
            if name in SHOPS
            for seed in range(options.first_seed, options.first_seed + options.seeds)
        ]
        real = [
            pool.submit(pretended, name, options.data, options.draws, options.first_seed)
            for name in ("online_retail", "walmart_store", "orange_juice") * ("pretended" in options.parts)
        ]
        if trades:
            print_table(f"{WEEKS} weeks of trade", ({"History": name} | job.result() for name, job in trades))
        if real:
            print_table("Pretended waves", (job.result() for job in real))


if __name__ == "__main__":
    main()
