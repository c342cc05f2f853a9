"""Price tests: whether their intervals hold, and whether nudges rescue a shop whose history misleads."""

import argparse
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from edf_spark import Settings, load_settings
from edf_spark.cli.demo.aisles import BASKET, AisleDesign, simulate_aisles
from edf_spark.engines.in_pandas.shop import Shop
from edf_spark.planning.outcome_sums import by_round, outcome_sums
from edf_spark.pricing.price_tests.assignment import CONTROL, TREATED, balanced_control
from edf_spark.pricing.price_tests.evaluation import RealisedGain, evaluate
from edf_spark.pricing.price_tests.price_test import PriceTest
from scripts.benchmarks.fitted import fit_catalog
from scripts.benchmarks.judging import UNCAPPED
from scripts.benchmarks.markdown import print_table
from scripts.benchmarks.orange_juice import NAMES
from scripts.benchmarks.real_shops import online_retail
from scripts.benchmarks.trading import NightlyJob, expected_gain
from scripts.simulation.trading import trade

WEEKS, SHARE = 8, 0.3
MIXED = AisleDesign(
    aisles=24,
    products_per_aisle=5,
    units_per_day=5.0,
    closeness=(0.7, 0.4, 0.0),
    sale_weeks=True,
    daily_totals=True,
)
HONEST = AisleDesign(aisles=30, units_per_day=20.0, daily_totals=True, closeness=(0.5, 0.0))
MISLED = replace(HONEST, closeness=(0.0,), sensitivity=1.5, sensitivity_spread=0.1, placement=2.0)
UNMOVED = replace(HONEST, closeness=(0.0,), repricing=False)
TESTED = {"experiment.control_share": SHARE, "experiment.nudge": 0.05}


class Rehearsal:
    """One fit and one set of plans, with every forecast frozen, on which any number of controls can be drawn."""

    def __init__(self, shop: Shop, settings: Settings, back_weeks: int = 0) -> None:
        catalog = fit_catalog(shop, settings, shop.zoned.as_of - timedelta(weeks=back_weeks))
        self.test = PriceTest("rehearsal", catalog.context.as_of + timedelta(1), WEEKS, 0.0, 0.0)
        plans = replace(catalog, context=replace(catalog.context, test=self.test)).plans()
        self.items = plans.merge(catalog.fits[["product_id", "zone", "category", "unit_cost"]]).fillna(
            {"category": ""}
        )
        self.items["revenue"], self.pricing = (
            self.items["recent_units"] * self.items["regular_price"],
            settings.pricing,
        )

    def control(self, draw: int) -> np.ndarray:
        clusters = self.items.groupby("state_cluster").agg(
            revenue=("revenue", "sum"), category=("category", "first")
        )
        clusters = clusters[clusters["revenue"] > 0].assign(
            draw=lambda rows: [self.test.draw(draw, name) for name in rows.index]
        )
        return self.items["state_cluster"].isin(balanced_control(clusters, SHARE)).to_numpy()

    def looks(self, control: np.ndarray, units: np.ndarray, revenue: np.ndarray) -> list[RealisedGain]:
        """The catalog's result after each week, from [week, item] of sales."""
        sold = (
            np.stack([units, revenue, 0 * units, 0 * units], axis=2)
            .transpose(1, 0, 2)
            .reshape(len(control), -1)
        )
        items = self.items.assign(state_arm=np.where(control, CONTROL, TREATED), test_weeks=list(sold))
        rounds = [range(weeks) for weeks in range(1, WEEKS + 1)]
        found = outcome_sums(self.test, rounds, self.pricing, self.test.start, items)
        sums = {row["key"]: row["sums"] for row in found}
        return [
            evaluate(found, self.test, weeks, by_category=False)[0]
            for found, weeks in zip(by_round(sums, WEEKS), rounds, strict=True)
        ]


def _held(looks: list[RealisedGain], true: np.ndarray) -> dict[str, Any]:
    held = [
        look.gain_share_low <= gain <= look.gain_share_high for look, gain in zip(looks, true, strict=True)
    ]
    last = looks[-1]
    return {
        "held": held[-1],
        "always": all(held),
        "above": last.gain_share_low > true[-1],
        "true": true[-1],
        "width": last.gain_share_high - last.gain_share,
    }


def simulated_tests(design: AisleDesign, draws: int) -> list[dict[str, Any]]:
    """Each test has its own control, shoppers, and a sale week that draws a crowd of another size to each aisle."""
    shop, random = simulate_aisles(design), np.random.default_rng(design.seed)
    rehearsal, rows = Rehearsal(Shop.of(shop.inputs, Settings()), Settings()), []
    today = np.tile(shop.regular[-1], (WEEKS, 1))
    paths = zip(rehearsal.items["path_price"], today.T, strict=True)
    plans = np.array([path if isinstance(path, np.ndarray) else kept for path, kept in paths]).T
    for draw in range(draws):
        traffic, control = shop.weekly_traffic(WEEKS), rehearsal.control(draw)
        traffic[random.integers(WEEKS)] *= random.uniform(1.5, 2.5, design.aisles).repeat(
            design.products_per_aisle
        )
        for name, prices in {
            "Real plans": np.where(control, today, plans),
            "No change in either arm": today,
        }.items():
            wanted, otherwise = (traffic * shop.shoppers.choices(path) for path in (prices, today))
            orders = random.poisson(wanted / BASKET)
            units = orders + (orders > 0) * random.negative_binomial(np.maximum(orders, 1), 1 / BASKET)
            earned, without = (
                (sold * (path - shop.unit_cost))[:, ~control].sum(axis=1).cumsum()
                for sold, path in ((wanted, prices), (otherwise, today))
            )
            rows.append(
                {"Tests": name} | _held(rehearsal.looks(control, units, units * prices), earned / without - 1)
            )
    return rows


def _real_shop(name: str, folder: Path) -> tuple[Shop, Settings]:
    """The chains are priced by store. The wholesaler's groups are the families of its stock codes."""
    if name == "online_retail":
        real = online_retail(folder / name)
        shop, settings = real.shop(), real.settings
        ids = shop.daily[["product_id"]].drop_duplicates()
        return replace(shop, products=ids.assign(substitute_group=ids["product_id"].str[:4])), settings
    settings = load_settings(overrides={"pricing.zone_by": "store"})
    if name == "m5_tiny":
        rows = pd.read_parquet(folder / name / "tiny_m5.parquet").rename(
            columns={"item_id": "product_id", "store_id": "store"}
        )
        rows = (
            rows[pd.to_datetime(rows["date"]) >= "2014-01-01"]
            .dropna(subset="sell_price")
            .astype({"product_id": str})
        )
        sales = rows[["product_id", "store", "date"]].assign(
            quantity=rows["value"], unit_price=rows["sell_price"]
        )
        inputs = {
            "transactions": sales,
            "products": rows[["product_id"]].assign(category=rows["dept_id"].astype(str)).drop_duplicates(),
        }
    else:
        rows = pd.read_csv(folder / name / "sales.csv.gz", parse_dates=["week"]).rename(columns=NAMES)
        inputs = {"transactions": rows[rows["store"] % 2 == 0].assign(promotion=rows["feat"] > 0)}
    return Shop.of(inputs, settings), settings


def real_weeks(name: str, folder: Path) -> Iterator[tuple[Rehearsal, np.ndarray, np.ndarray]]:
    """From each of four origins: the rehearsal, and the units and revenue that followed, as [week, item]."""
    shop, settings = _real_shop(name, folder)
    for back in range(12, 12 + 4 * WEEKS, WEEKS):  # the interval was designed on origins between these
        rehearsal = Rehearsal(shop, settings, back)
        week = (shop.daily["date"] - pd.Timestamp(rehearsal.test.start)).dt.days // 7
        totals = shop.daily.groupby(["product_id", "zone", week.where(week.between(0, WEEKS - 1))])[
            ["units", "revenue"]
        ].sum()
        items = pd.MultiIndex.from_frame(rehearsal.items[["product_id", "zone"]])
        units, revenue = (
            totals[measure].unstack().reindex(items).fillna(0).to_numpy().T for measure in totals
        )
        yield rehearsal, units, revenue


def pretended_tests(name: str, folder: Path, draws: int) -> list[dict[str, Any]]:
    """Both arms go on as the retailer ran them."""
    return [
        {"Tests": f"Pretended, on {name}"}
        | _held(rehearsal.looks(rehearsal.control(draw), units, revenue), np.zeros(WEEKS))
        for rehearsal, units, revenue in real_weeks(name, folder)
        for draw in range(draws)
    ]


def traded(name: str, design: AisleDesign, overrides: dict[str, float], weeks: int) -> dict[str, object]:
    """With weekly runs. Elasticities and the result are those of the run after eight weeks."""
    shop, job = simulate_aisles(design), NightlyJob(load_settings(overrides=overrides, base=UNCAPPED))
    done, today = trade(shop, job, 7 * weeks, every=7), shop.regular[-1]
    first, then = job.tables[0], job.tables[WEEKS]
    gains = then.get("realised_gains")
    tests = [key.removeprefix("experiment.") for key in overrides if key.startswith("experiment.")]
    return {
        "Shop": name,
        "Test": " and ".join(test.removesuffix("_share") for test in tests) or "none",
        "True elasticity": f"{np.median(shop.shoppers.elasticities(shop.regular.mean(axis=0))):.2f}",
        "Found: at first, after 8 weeks": ", ".join(
            f"{t['models']['elasticity'].median():.2f}" if len(t["models"]) else "none" for t in (first, then)
        ),
        "Eligible": ", ".join(str(t["eligibility"]["eligible"].sum()) for t in (first, then)),
        "Result at 8 weeks": ""
        if gains is None
        else RealisedGain(**gains.iloc[0]).in_words().replace("95% interval ", ""),
        "Weeks": weeks,
        "True gain": f"{expected_gain(shop, done) / shop.profit(np.tile(today, (weeks, 1))):+.1%}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=5000, help="seeds below 1000 were used for tuning")
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="holds the public data")
    parser.add_argument("--only", choices=["intervals", "trading"])
    options = parser.parse_args()
    misled, honest, unmoved = (
        replace(design, seed=options.first_seed) for design in (MISLED, HONEST, UNMOVED)
    )
    nudged = {"experiment.nudge": 0.05}
    shops = [
        ("Misled", misled, TESTED, 26),
        ("Misled", misled, {}, 26),
        ("Honest", honest, {}, 13),
        ("Honest", honest, nudged, 13),
        ("Never repriced", unmoved, nudged, 13),
    ]
    with ProcessPoolExecutor() as pool:
        trades = [pool.submit(traded, *shop) for shop in shops if options.only != "intervals"]
        if options.only != "trading":
            real = [
                pool.submit(pretended_tests, name, options.data, 50)
                for name in ("online_retail", "m5_tiny", "orange_juice")
                if options.data.is_dir()
            ]
            made = [
                pool.submit(simulated_tests, replace(MIXED, seed=options.first_seed + seed), 10)
                for seed in range(30)
            ]
            tests = pd.DataFrame([row for job in (*made, *real) for row in job.result()]).groupby(
                "Tests", sort=False
            )
            names = {
                "true": "True gain",
                "width": "Half width",
                "held": "Held at the end",
                "always": "At all 8 looks",
                "above": "Wholly above the truth",
            }
            print_table(
                "95% intervals",
                (
                    {"Tests": name, "Count": len(rows)}
                    | {title: f"{rows[key].mean():.1%}" for key, title in names.items()}
                    for name, rows in tests
                ),
            )
        if trades:
            print_table("Trading with tests", (job.result() for job in trades))


if __name__ == "__main__":
    main()
