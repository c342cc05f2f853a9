"""The rest of a catalog: fashion seasons, steady prices, an assortment that turns over, and a Walmart sample."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from edf_spark import load_settings, run_in_pandas
from edf_spark.cli.demo.aisles import AisleDesign, simulate_aisles
from scripts.benchmarks.judging import UNCAPPED
from scripts.benchmarks.markdown import print_table
from scripts.benchmarks.shops import best_prices
from scripts.benchmarks.trading import NightlyJob
from scripts.simulation import fashion
from scripts.simulation.fashion import FashionDesign, FashionShop, Policy, Season

FASHION_RULES = {
    "pricing.markdown_only": True,
    "pricing.max_step": 0.4,
    "pricing.leftover_value": fashion.SALVAGE / fashion.COST,
}
STEADY = AisleDesign(
    aisles=12,
    products_per_aisle=20,
    units_per_day=8.0,
    is_steady=True,
    cost_shares=(0.3, 0.9),
    daily_totals=True,
)
STEADY_SHOPS = {
    "Categories differ": replace(STEADY, sensitivity_spread=0.4, product_spread=0.2),
    "Categories say nothing": replace(STEADY, sensitivity_spread=0.0, product_spread=0.45),
    "No response to price": replace(STEADY, sensitivity=0.0),
}
_SHARES, _STOCK = np.arange(1.0, 0.29, -0.05), np.linspace(0, 1, 81)


def oracle(shop: FashionShop) -> Policy:
    """It knows demand, and picks each week's markdown by dynamic programming over price and stock, down to 70% off."""
    weeks, styles = range(shop.today, shop.days, 7), np.arange(len(shop.ids))
    stock = _STOCK[:, None] * shop.bought
    value, best = np.tile(fashion.SALVAGE * stock, (len(_SHARES), 1, 1)), {}
    for start in reversed(weeks):
        left = np.tile(stock, (len(_SHARES), 1, 1))
        for demand in shop.demand[start : start + 7]:
            left = np.maximum(left - shop.wanted(demand, _SHARES[:, None, None], left), 0)
        at = np.minimum(left / shop.bought * (len(_STOCK) - 1), len(_STOCK) - 1.001)
        below, above = (np.take_along_axis(value, at.astype(int) + step, axis=1) for step in (0, 1))
        best[start] = (stock - left) * _SHARES[:, None, None] + below + at % 1 * (above - below)
        value = np.maximum.accumulate(best[start][::-1])[::-1]

    def policy(day: int, so_far: Season) -> np.ndarray:
        share = so_far.share[day - 1]
        if day not in best:
            return share
        options = best[day][
            :, (so_far.left[day - 1] / shop.bought * (len(_STOCK) - 1)).round().astype(int), styles
        ]
        return _SHARES[np.where(_SHARES[:, None] <= share + 1e-9, options, -np.inf).argmax(axis=0)]

    return policy


def season(design: FashionDesign, every: int = fashion.REVIEW_DAYS) -> dict[str, float]:
    """Gains in takings and salvage, as shares of those at the full price. The claim is that of the first plans."""
    shop, job = FashionShop(design), NightlyJob(load_settings(overrides=FASHION_RULES))

    def gain(policy: Policy, by_luck: bool = True) -> float:
        kept, done = (
            shop.trade(each, by_luck=by_luck) for each in (lambda day, so_far: so_far.share[day - 1], policy)
        )
        return (shop.takings(done) - shop.takings(kept)) / full

    full = shop.takings(shop.trade(lambda day, so_far: so_far.share[day - 1]))
    earned, first = gain(shop.following(job, every)), job.tables[0]
    plans = (
        first["price_plans"].query("status != 'past_sell_by'")
        if len(first["price_plans"])
        else pd.DataFrame()
    )
    return {
        "priced": len(plans) / np.count_nonzero(shop.end > shop.today),
        "oracle": gain(oracle(shop)),
        "merchant": gain(shop.merchant),
        "plans": earned,
        "claimed": plans["gain"].sum() / full if len(plans) else 0.0,
        "first": gain(shop.following(lambda *_: first["price_recommendations"], shop.days), by_luck=False),
    }


def steady(design: AisleDesign) -> dict[str, float]:
    """Gains in profit over eight weeks, as shares of that at today's prices. The oracle may move each price by 10%."""
    shop = simulate_aisles(design)
    tables, today = run_in_pandas(**shop.inputs, settings=UNCAPPED), shop.regular[-1]
    base, prices = (
        shop.profit(np.tile(today, (8, 1))),
        shop.planned_prices(tables["price_recommendations"], 8),
    )
    best = best_prices(shop, shop.weekly_traffic(8).mean(axis=0), 0.9 * today, 1.1 * today)
    found = {"oracle": shop.true_gain(np.tile(best, (8, 1))) / base, "plans": shop.true_gain(prices) / base}
    found["priced"] = len(plans := tables["price_plans"]) / len(today)
    if not len(plans):
        return found
    basis = plans.set_index("product_id")["basis"].reindex(shop.product_ids).to_numpy()
    for name in ("own", "similar"):
        found[f"claimed_{name}"] = tables["shop_gains"][f"{name}_gain"][0] / base
        found[f"true_{name}"] = shop.true_gain(np.where(basis == name, prices, today)) / base
    models = tables["models"].set_index("product_id").reindex(shop.product_ids)
    truth = shop.shoppers.elasticities(shop.regular.mean(axis=0))
    is_covered = (models["elasticity_low"] <= truth) & (truth <= models["elasticity_high"])
    return found | {"covered": is_covered[basis == "similar"].mean()}


def turnover(design: FashionDesign) -> dict[str, float]:
    """The next four weeks' units of the styles that are yet to be marked down, and of those that are yet to launch."""
    shop = FashionShop(replace(design, is_continuous=True))
    done, today = shop.trade(shop.merchant), shop.today
    rows = run_in_pandas(**shop.inputs(done, today), as_of=shop.date_of(today - 1))["forecasts"]
    rows = rows[rows["date"] < shop.date_of(today) + timedelta(28)]
    forecast = rows.groupby("product_id")["demand"].sum().reindex(shop.ids).to_numpy()
    actual, age = done.units[today : today + 28].sum(axis=0), today - shop.launch
    naive = 28 * done.units[today - 28 : today].sum(axis=0) / np.clip(age, 1, 28)
    found = {}
    for name, chosen in (
        ("selling", (age > 0) & (age <= fashion.FIRST_REVIEW - 28)),
        ("unsold", (age <= 0) & (age > -21)),
    ):
        errors = {"wape": forecast, "naive": naive}.items()
        found |= {
            f"{name}_{kind}": np.abs(units - actual)[chosen].sum() / actual[chosen].sum()
            for kind, units in errors
        }
        found[f"{name}_bias"] = forecast[chosen].sum() / actual[chosen].sum() - 1
    return found


def walmart(folder: Path) -> tuple[dict[str, pd.DataFrame], pd.Series]:
    """The tables of a run on all of m5_tiny, and each product's revenue over the last eight weeks."""
    rows = pd.read_parquet(folder / "m5_tiny" / "tiny_m5.parquet").dropna(subset="sell_price")
    rows = rows.assign(
        product_id=rows["item_id"] + "_" + rows["store_id"], timestamp=pd.to_datetime(rows["date"])
    )
    rows = rows[rows["timestamp"] > rows["timestamp"].max() - timedelta(1095)]
    tables = run_in_pandas(
        rows[["product_id", "timestamp"]].assign(quantity=rows["value"], unit_price=rows["sell_price"]),
        prices=rows[["product_id"]].assign(date=rows["timestamp"], price=rows["sell_price"]),
        products=rows[["product_id"]].assign(category=rows["dept_id"].astype(str)).drop_duplicates(),
    )
    recent = rows[rows["timestamp"] > rows["timestamp"].max() - timedelta(56)]
    return tables, (recent["value"] * recent["sell_price"]).groupby(recent["product_id"]).sum()


def _fashion_row(seasons: int, found: pd.DataFrame) -> dict[str, object]:
    mean = found.mean()
    return {
        "Past seasons": seasons,
        "Priced at the first review": f"{mean['priced']:.0%}",
        **{
            title: f"{mean[name]:+.1%}"
            for title, name in (("Oracle", "oracle"), ("Merchant", "merchant"), ("Plans", "plans"))
        },
        "Share of the oracle's": f"{mean['plans'] / mean['oracle']:.0%}",
        "Beat the merchant": f"{(found['plans'] > found['merchant']).sum()} of {len(found)}",
        "Claimed over true": f"{mean['claimed'] / mean['first']:.2f}",
    }


def _steady_row(name: str, found: pd.DataFrame) -> dict[str, object]:
    mean = found.mean()
    ratios = {
        f"Claimed over true: {basis}": f"{mean[f'claimed_{basis}'] / mean[f'true_{basis}']:.2f}"
        if mean["priced"]
        else ""
        for basis in ("own", "similar")
    }
    return {
        "Shop": name,
        "Priced": f"{mean['priced']:.0%}",
        "Oracle": f"{mean['oracle']:+.1%}",
        "Plans": f"{mean['plans']:+.1%}",
        "Worst shop": f"{found['plans'].min():+.1%}",
        **ratios,
        "95% coverage, borrowed": f"{mean['covered']:.1%}" if mean["priced"] else "",
    }


def _walmart_row(folder: Path) -> dict[str, object]:
    tables, revenue = walmart(folder)
    plans = tables["price_plans"].set_index("product_id")
    shares = revenue.groupby(plans["basis"]).sum() / revenue.sum()
    return {
        "Products": len(tables["eligibility"]),
        "Forecast": tables["forecasts"]["product_id"].nunique(),
        "Priced": len(plans),
        **{f"Revenue: {basis}": f"{shares.get(basis, 0):.0%}" for basis in ("own", "similar")},
        "Median elasticity": f"{tables['models']['elasticity'].median():.2f}",
        "Raised": int((plans["first_price"] > plans["current_price"]).sum()),
        "Cut": int((plans["first_price"] < plans["current_price"]).sum()),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=5000, help="seeds below 1000 were used for tuning")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="holds m5_tiny")
    parts = ["fashion", "steady", "turnover", "walmart"]
    parser.add_argument("--only", nargs="+", default=parts, choices=parts)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    with ProcessPoolExecutor(options.workers) as pool:

        def over_seeds(measure, design):  # type: ignore[no-untyped-def]
            return pd.DataFrame(pool.map(measure, (replace(design, seed=seed) for seed in seeds)))

        if "fashion" in options.only:
            print_table(
                "Fashion", (_fashion_row(past, over_seeds(season, FashionDesign(past))) for past in (3, 1))
            )
        if "steady" in options.only:
            rows = (_steady_row(name, over_seeds(steady, design)) for name, design in STEADY_SHOPS.items())
            print_table("Steady prices", rows)
        if "turnover" in options.only:
            print_table(
                "An assortment that turns over",
                [over_seeds(turnover, FashionDesign()).mean().round(2).to_dict()],
            )
    if "walmart" in options.only and options.data.is_dir():
        print_table("m5_tiny", [_walmart_row(options.data)])


if __name__ == "__main__":
    main()
