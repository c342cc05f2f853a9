"""Default plans where costs are missing or shoppers forget; what the guard costs sound shops; and real shops' moves."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from edf_spark import load_settings, run_in_pandas
from edf_spark.cli.demo.aisles import AisleDesign, simulate_aisles
from scripts.benchmarks import margins, shops
from scripts.benchmarks.judging import NO_CAPS, NO_WAVES, RULES
from scripts.benchmarks.markdown import print_table
from scripts.benchmarks.real_shops import REAL_SHOPS
from scripts.simulation.margins import MarginDesign, simulate_margins

MARGINS = (0.15, 0.28, 0.45, 0.7)
KNOWN = ("costs", "none", "half the categories", "half of each category", "one margin", "each margin")

_FRESH, _LASTING, _MEMORY_DAYS = -2.8, -1.1, 21


def gain_knowing(design: AisleDesign, margin: float, known: str) -> float:
    """True margins lie within 5 points of `margin` at list prices. One assumed margin is their mean at today's."""
    shop = simulate_aisles(replace(design, cost_shares=(0.95 - margin, 1.05 - margin)))
    products, today, place = shop.inputs["products"], shop.regular[-1], np.arange(len(shop.unit_cost))
    has_cost = {
        "costs": place >= 0,
        "half the categories": place // design.products_per_aisle % 2 == 0,
        "half of each category": place % 2 == 0,
    }.get(known, place < 0)
    own = (1 - shop.unit_cost / today).clip(min=0)
    assumed = {"pricing.assumed_margin": float(own.mean())}
    products = products.assign(assumed_margin=own) if known == "each margin" else products
    tables = run_in_pandas(
        **shop.inputs | {"products": products.assign(unit_cost=products["unit_cost"].where(has_cost))},
        settings=load_settings(overrides=assumed if known == "one margin" else {}),
    )
    planned = shop.planned_prices(tables["current_prices"], RULES.periods)
    return shop.profit(planned) / shop.profit(np.tile(today, (RULES.periods, 1))) - 1


def forgetful_demand(level: np.ndarray, price: np.ndarray) -> np.ndarray:
    """[day, product], for prices over their usual ones. Shoppers compare with the mean of the last weeks."""
    logs = np.log(price)
    remembered = (
        pd.DataFrame(logs).ewm(alpha=1 / _MEMORY_DAYS, adjust=False).mean().shift(fill_value=0).to_numpy()
    )
    return level * np.exp(_FRESH * logs + (_LASTING - _FRESH) * remembered)


def forgetful_shop(seed: int, margin: float, products: int = 24) -> dict[str, float]:
    """The claimed and the true gain over the plan, and the true one if its last prices stay for a year."""
    random, days, horizon = np.random.default_rng(seed), 728, RULES.periods * RULES.period_days
    level, usual = random.uniform(10, 40, products), random.integers(4, 30, products) - 0.01
    is_change = random.random((days, products)) < 1 / 45
    is_change[-28:] = False  # or a late cut would pass for a running deal, whose end is no plan's doing
    levels = np.take_along_axis(
        random.choice([0.8, 0.9, 1, 1.1, 1.2], (days, products)), is_change.cumsum(axis=0), 0
    )
    price, ids = (usual * levels).round(2), np.array([f"P{number:02}" for number in range(products)])
    sales = pd.DataFrame(
        {
            "product_id": np.tile(ids, days),
            "timestamp": pd.date_range(end="2025-09-28", periods=days).repeat(products),
            "quantity": random.poisson(forgetful_demand(level, price / usual)).ravel(),
            "unit_price": price.ravel(),
        }
    )
    cost = (usual * (1 - margin)).round(2)
    tables = run_in_pandas(
        sales, products=pd.DataFrame({"product_id": ids, "category": ids.astype("U2"), "unit_cost": cost})
    )
    weeks = tables["current_prices"].pivot(index="period", columns="product_id", values="price")
    planned = weeks.reindex(columns=ids).fillna(pd.Series(price[-1], ids)).to_numpy().repeat(7, axis=0)

    def profit(path: np.ndarray) -> np.ndarray:
        path = np.vstack([path, np.tile(path[-1], (364 - len(path), 1))])
        by_day = (forgetful_demand(level, np.vstack([price, path]) / usual)[days:] * (path - cost)).sum(
            axis=1
        )
        return np.array([by_day[:horizon].sum(), by_day.sum()])

    now, year = profit(planned) / profit(price[-1:]) - 1
    claim = tables["shop_gains"].iloc[0]
    steps = np.diff(np.vstack([price[-1], planned]), axis=0)
    turns = ((steps > 0).any(axis=0) & (steps < 0).any(axis=0)).sum()
    return {"claimed": claim["gain"] / claim["baseline"], "true": now, "year": year, "turns": turns}


def sound_shop(design: AisleDesign | MarginDesign, seed: int, rate: float) -> dict[str, float]:
    if isinstance(design, AisleDesign):
        shop = simulate_aisles(replace(design, units_per_day=rate, daily_totals=rate > 5, seed=seed))
        inputs, overrides, today, ids, profit = (
            shop.inputs,
            {},
            shop.regular[-1],
            shop.product_ids,
            shop.profit,
        )
    else:
        other, inputs = simulate_margins(replace(design, shop=replace(design.shop, seed=seed)))
        overrides, today, ids, profit = other.settings, other.price[-1], other.product_ids, other.profit
    found, kept = {"plans": 0.0, "held": 0.0}, np.tile(today, (RULES.periods, 1))
    for key, caps in (("capped", NO_WAVES), ("free", NO_CAPS)):
        tables = run_in_pandas(**inputs, settings=load_settings(overrides=overrides | caps))
        planned, rows, plans = kept.copy(), tables["current_prices"], tables["price_plans"]
        planned[rows["period"] - 1, pd.Index(ids).get_indexer(rows["product_id"])] = rows["price"]
        found[key] = (profit(planned) - profit(kept)) / abs(profit(kept))
        found["plans"] += len(plans)
        found["held"] += (plans["binding"] == "guard").sum()
    return found


def real_plans(name: str, data: Path, margin: float | None) -> pd.DataFrame:
    """Each plan, with the `move` of its published price that is furthest from today's."""
    shop = REAL_SHOPS[name](data / name)
    overrides = {} if margin is None else {"pricing.assumed_margin": margin}
    tables = run_in_pandas(**shop.inputs, settings=load_settings(overrides=overrides, base=shop.settings))
    rows = tables["current_prices"].merge(tables["price_plans"][["product_id", "current_price"]])
    moves = (rows["price"] / rows["current_price"] - 1).groupby(rows["product_id"])
    furthest = moves.agg(lambda moves: moves.iloc[moves.abs().argmax()]).rename("move")
    models = tables["models"][["product_id", "elasticity", "lowest_price", "highest_price"]]
    return tables["price_plans"].join(furthest, "product_id").merge(models, how="left")


def _real_row(name: str, plans: pd.DataFrame) -> dict[str, object]:
    sums = plans.sum(numeric_only=True)
    level = (plans["baseline_revenue"] * (plans["final_price"] / plans["current_price"] - 1)).sum()
    return {
        "Data": name,
        "Plans": len(plans),
        "Rises, cuts": f"{(plans['move'] > 0).sum()}, {(plans['move'] < 0).sum()}",
        "Held": (plans["binding"] == "guard").sum(),
        "Largest move": f"{plans['move'].abs().max():.1%}",
        "Price level": f"{level / sums['baseline_revenue']:+.1%}",
        "Units": f"{sums['expected_units'] / sums['baseline_units'] - 1:+.1%}",
    }


def _costs(pool: ProcessPoolExecutor, seeds: range) -> None:
    designs = [
        replace(shops.SHOPS[name], aisles=6, units_per_day=10.0, daily_totals=True, seed=seed + 100 * place)
        for place, name in enumerate(("Close substitutes", "Unrelated products", "All of these"))
        for seed in seeds
    ]
    cells = list(product(MARGINS, KNOWN, designs))
    gains = np.reshape(
        list(pool.map(gain_knowing, *np.array(cells, object).T[[2, 0, 1]])), (len(MARGINS), len(KNOWN), -1)
    )
    rows = (
        {"True margin": f"{margin:.0%}"}
        | {known: f"{own.mean():+.1%} ({own.min():+.1%})" for known, own in zip(KNOWN, found, strict=True)}
        for margin, found in zip(MARGINS, gains, strict=True)
    )
    print_table(f"True gain in {len(designs)} shops, and in the worst, by what is known", rows)


def _memory(pool: ProcessPoolExecutor, seeds: range) -> None:
    rows = []
    for margin in MARGINS:
        found = pd.DataFrame(pool.map(forgetful_shop, seeds, [margin] * len(seeds)))
        rows.append(
            {
                "Margin": f"{margin:.0%}",
                "Claimed": f"{found['claimed'].mean():+.1%}",
                "True": f"{found['true'].mean():+.1%}",
                "Worst shop": f"{found['true'].min():+.1%}",
                "Furthest claim, in points": f"{100 * (found['claimed'] - found['true']).abs().max():.1f}",
                "True over a year": f"{found['year'].mean():+.1%}",
                "Prices that turn": found["turns"].sum(),
            }
        )
    print_table("Shoppers who get used to a price", rows)


def _sound(pool: ProcessPoolExecutor, seeds: range) -> None:
    rows = []
    for name, design in (*shops.SHOPS.items(), *margins.SHOPS.items()):
        rates = np.resize([0.5, 30.0, 2.0], len(seeds)).tolist()
        found = pd.DataFrame(pool.map(sound_shop, [design] * len(seeds), seeds, rates))
        rows.append(
            {
                "Shop": name,
                "Held": f"{found['held'].sum():.0f} of {found['plans'].sum():.0f}",
                "True gain": f"{found['capped'].mean():+.1%}",
                "With the caps off": f"{found['free'].mean():+.1%}",
            }
        )
    print_table("What the guard does to sound shops", rows)


def _real(pool: ProcessPoolExecutor, data: Path, shown: int) -> None:
    for margin in (None, 0.3):
        jobs = {name: pool.submit(real_plans, name, data, margin) for name in REAL_SHOPS}
        title = "Real shops" + f", with an assumed margin of {margin}" * bool(margin)
        print_table(title, [_real_row(name, job.result()) for name, job in jobs.items()])
        for name, job in jobs.items() if shown else ():
            plans = (
                job.result().query("abs(move) > 0").sort_values("move", key=abs, ascending=False).head(shown)
            )
            columns = (
                "product_id current_price final_price lowest_price highest_price elasticity current_margin"
            )
            columns += " baseline_units expected_units basis binding"
            print(f"\n{name}\n{plans[columns.split()].round(2).to_string(index=False)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["costs", "memory", "sound", "real"])
    parser.add_argument("--first-seed", type=int, default=7000, help="seeds below 1000 were used for tuning")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument(
        "--largest", type=int, default=0, help="list so many of each real shop's largest moves"
    )
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    with ProcessPoolExecutor() as pool:
        for part in options.parts:
            if part == "real":
                _real(pool, options.data, options.largest)
            else:
                {"costs": _costs, "memory": _memory, "sound": _sound}[part](pool, seeds)


if __name__ == "__main__":
    main()
