"""Shops that charge what the job says, run after run: ordinary trade, clearance by a date, and refilled shelves."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from edf_spark import Settings, load_settings
from edf_spark.cli.demo.aisles import AisleDesign, AisleShop, simulate_aisles
from edf_spark.engines.in_pandas.run import night
from edf_spark.engines.in_pandas.shop import LastRun, Shop
from scripts.benchmarks.judging import UNCAPPED
from scripts.benchmarks.markdown import print_table
from scripts.benchmarks.shops import best_prices
from scripts.simulation.trading import Trade, trade

SHOP = AisleDesign(closeness=(0.5, 0.0), units_per_day=8.0, daily_totals=True)
RULES = {"pricing.max_changes": 3, "pricing.own_endings": True}
TARGET, CLEARANCE_WEEKS = 0.9, 8


@dataclass
class NightlyJob:
    """The steps of `edf run`, each going on from the one before."""

    settings: Settings
    last: LastRun | None = None
    tables: list[dict[str, pd.DataFrame]] = field(default_factory=list)

    def __call__(self, inputs: dict[str, pd.DataFrame], as_of: date) -> pd.DataFrame:
        tables, self.last = night(Shop.of(inputs, self.settings, as_of), self.settings, self.last)
        self.tables.append(tables)
        return tables["current_prices"]


def broken_rules(start: np.ndarray, done: Trade, settings: Settings) -> int:
    """Read from the prices charged alone: changes within a week, steps too large, and too many in any horizon."""
    rules, prices = settings.pricing, np.vstack([start, done.price])
    steps = np.abs(prices[1:] / prices[:-1] - 1)
    changed = steps > 1e-12
    by_window = np.lib.stride_tricks.sliding_window_view(
        changed, min(7 * rules.periods, len(changed)), axis=0
    )
    too_many = by_window.sum(axis=2) > (np.inf if rules.max_changes is None else rules.max_changes)
    return int(
        changed[np.arange(len(changed)) % 7 > 0].sum()
        + (steps > rules.max_step + 1e-9).sum()
        + too_many.sum()
    )


def oracle_gain(shop: AisleShop, weeks: int) -> float:
    """It knows demand, and steps to each week's best prices. It is spared the limits on endings and changes."""
    step, price, path = Settings().pricing.max_step, shop.regular[-1], []
    for traffic in shop.weekly_traffic(weeks):
        low = np.maximum(shop.regular.min(axis=0), price * (1 - step))
        high = np.minimum(shop.regular.max(axis=0), price * (1 + step))
        path.append(price := best_prices(shop, traffic, low, high))
    return shop.true_gain(np.array(path))


def expected_gain(shop: AisleShop, done: Trade) -> float:
    today = np.tile(shop.regular[-1], (len(done.price) // 7, 1))
    return float((done.wanted * (done.price - shop.unit_cost)).sum()) - shop.profit(today)


def weekly_error(shop: AisleShop, done: Trade, tables: list[dict[str, pd.DataFrame]]) -> float:
    """WAPE of what the run before each week expected the priced products to sell in it."""
    weeks = [each["current_prices"].query("period == 1").set_index("product_id")["demand"] for each in tables]
    expected = pd.DataFrame(weeks).reindex(columns=shop.product_ids).to_numpy()
    sold = done.units.reshape(len(weeks), 7, -1).sum(axis=1)
    return float(np.nansum(np.abs(expected - sold)) / sold[~np.isnan(expected)].sum())


def ordinary(design: AisleDesign, weeks: int, every: int, updates: bool = True) -> dict[str, object]:
    rules = RULES | ({} if updates else {"model.refit_every_days": 1})
    shop, job = simulate_aisles(design), NightlyJob(load_settings(overrides=rules, base=UNCAPPED))
    done = trade(shop, job, 7 * weeks, every)
    changed = [tables["price_plans"]["plan_changed"].mean() for tables in job.tables[1:]]
    # A fresh, deep cut can be taken for a running deal, and the first step is then from the price before it.
    start = job.tables[0]["price_plans"].set_index("product_id")["current_price"].reindex(shop.product_ids)
    start = np.where(start > shop.regular[-1], start, shop.regular[-1])
    return {
        "Shop": design.seed,
        "Runs": ("nightly" if every == 1 else "weekly") + ", always refitted" * (not updates),
        "Share of the oracle's gain": expected_gain(shop, done) / oracle_gain(shop, weeks),
        "WAPE": weekly_error(shop, done, job.tables[:: 7 // every]),
        "Updated": np.mean([(tables["models"]["made_by"] == "update").mean() for tables in job.tables[1:]]),
        "Broken rules": broken_rules(start, done, job.settings),
        "Lasting cuts taken for deals": np.count_nonzero(start != shop.regular[-1]),
        "Changes a product": np.count_nonzero(np.diff(done.price, axis=0, prepend=shop.regular[-1:]))
        / done.price.shape[1],
        "Plans changed a run": float(np.mean(changed)),
    }


def clearance(design: AisleDesign, leftover: float = 1.0) -> dict[str, object]:
    """Each product has the stock whose target sells at 5 to 20% off. With a low `leftover`, it pays to exceed that."""
    shop, days = simulate_aisles(design), 7 * CLEARANCE_WEEKS
    today, random = shop.regular[-1], np.random.default_rng(design.seed)
    cut = today * random.uniform(0.8, 0.95, len(today))
    stock = np.ceil((shop.weekly_traffic(CLEARANCE_WEEKS) * shop.shoppers.choices(cut)).sum(axis=0) / TARGET)
    rules = {"min_sell_through": TARGET, "leftover_value": leftover, "untested_range": 0.4}
    rules["sell_by"] = design.last_day + timedelta(days)
    settings = load_settings(overrides={f"pricing.{key}": value for key, value in rules.items()})

    def outcome(job: object, every: int) -> tuple[float, float]:
        done = trade(shop, job, days, every, stock)
        left = stock - done.units.sum(axis=0)
        profit = (done.units * done.price).sum() + (leftover * left - stock) @ shop.unit_cost
        return float(profit), float(np.mean(1 - left / stock))

    def schedule(start: int, weekly_cut: float, cuts: int, *_: object) -> pd.DataFrame:
        weeks = [
            (design.last_day + timedelta(1 + 7 * (start + n)), (1 - weekly_cut) ** (n + 1))
            for n in range(cuts)
        ]
        return pd.concat(
            pd.DataFrame({"product_id": shop.product_ids, "period_start": day, "price": today * share})
            for day, share in weeks
        )

    planned, blind = outcome(NightlyJob(settings), 7), outcome(NightlyJob(settings), days)
    fixed = [
        outcome(partial(schedule, *how), days) for how in product((0, 2, 4), (0.03, 0.06, 0.1), (1, 2, 4))
    ]
    # A schedule must come as near to the target as the plans are asked to.
    best = max(
        (result for result in fixed if result[1] >= TARGET - 0.02), default=max(fixed, key=lambda r: r[1])
    )
    return {
        "Units a day": design.units_per_day,
        "Leftover value": leftover,
        "Sell-through": planned[1],
        "First plan's": blind[1],
        "Profit over the first plan's": planned[0] / blind[0] - 1,
        "Over the best fixed schedule's": planned[0] / best[0] - 1,
    }


def refilled(design: AisleDesign, weeks: int = 8) -> dict[str, object]:
    """Shelves hold ten days' sales, and were counted each week of the last quarter."""
    shop = simulate_aisles(design)
    stock = np.ceil(10 * shop.weekly_traffic(1)[0] / 7 * shop.shoppers.choices(shop.regular[-1])) + 5
    days = pd.date_range(end=design.last_day - timedelta(7), periods=12, freq="7D")
    past = pd.DataFrame({"product_id": shop.product_ids, "on_hand": stock}).merge(
        pd.Series(days, name="date"), how="cross"
    )
    job = NightlyJob(UNCAPPED)

    def with_past_counts(inputs: dict[str, pd.DataFrame], as_of: date) -> pd.DataFrame:
        return job(inputs | {"inventory": pd.concat([past, inputs["inventory"]])}, as_of)

    counted = trade(shop, with_past_counts, 7 * weeks, 7, stock, refill=True)
    uncounted = trade(shop, NightlyJob(UNCAPPED), 7 * weeks, 7)
    return {
        "Shop": design.seed,
        "Seen as restocked": job.tables[0]["price_plans"]["restocked"].mean(),
        "Gain over that with no stock given": expected_gain(shop, counted) / expected_gain(shop, uncounted),
        "Share of the oracle's gain": expected_gain(shop, counted) / oracle_gain(shop, weeks),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=5000, help="seeds below 1000 were used for tuning")
    parser.add_argument("--parts", nargs="+", default=["ordinary", "clearance", "refilled"])
    options = parser.parse_args()
    shops = [replace(SHOP, seed=options.first_seed + index) for index in range(2)]
    cleared = replace(shops[0], aisles=15, closeness=(0.0,))
    parts = {
        "ordinary": [
            partial(ordinary, shop, 26, *how) for how in ((1, False), (1, True), (7, True)) for shop in shops
        ],
        "clearance": [
            partial(clearance, replace(cleared, units_per_day=rate), leftover)
            for leftover in (1.0, 0.2)
            for rate in (0.5, 2.0, 30.0)
        ],
        "refilled": [partial(refilled, shop) for shop in shops],
    }
    with ProcessPoolExecutor() as pool:
        jobs = {name: [pool.submit(job) for job in parts[name]] for name in options.parts}
        for name, rows in jobs.items():
            print_table(
                name,
                (
                    {
                        k: round(v, 4 if k == "WAPE" else 3) if isinstance(v, float) else v
                        for k, v in row.result().items()
                    }
                    for row in rows
                ),
            )


if __name__ == "__main__":
    main()
