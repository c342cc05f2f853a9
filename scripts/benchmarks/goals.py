"""Goals for the whole shop, against an oracle under the same goal and against that goal on each category."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from edf_spark import load_settings, run_in_pandas
from edf_spark.cli.demo.aisles import AisleDesign, AisleShop, simulate_aisles
from scripts.benchmarks.judging import NO_CAPS, NO_WAVES, RULES, reachable
from scripts.benchmarks.markdown import print_table

# Shoppers choose by a nested logit. An aisle's elasticity runs from -0.7 to -3.2.
DESIGN = AisleDesign(
    aisles=8,
    units_per_day=20.0,
    sensitivity=1.0,
    sensitivity_spread=0.0,
    sensitivity_factors=tuple(np.linspace(0.7, 3.2, 8)),
    cost_shares=(0.6, 0.8),
    daily_totals=True,
)
# Each goal, its value, and its nearest kin for a category. Prices stand at about 1.03 times the competitor's.
GOALS = {
    "shop_min_units": (1.0, "category_min_units"),
    "shop_min_revenue": (1.02, "category_min_revenue"),
    "shop_max_price_index": (1.04, "max_competitor_gap"),
}


@dataclass(frozen=True)
class Market:
    """Prices are [week, product]. Shoppers never look at the competitor."""

    shop: AisleShop

    @cached_property
    def competitor(self) -> np.ndarray:
        random = np.random.default_rng([self.shop.design.seed, 3])
        return (self.today[0] / 1.03 * random.lognormal(0, 0.04, self.today.shape[1])).round(2)

    @cached_property
    def today(self) -> np.ndarray:
        return np.tile(self.shop.regular[-1], (RULES.periods, 1))

    @cached_property
    def inputs(self) -> dict[str, pd.DataFrame]:
        seen = {"product_id": self.shop.product_ids, "price": self.competitor}
        days = pd.date_range(end=self.shop.design.last_day, periods=3, freq="7D")
        rows = pd.concat(pd.DataFrame(seen).assign(timestamp=day) for day in days)
        return self.shop.inputs | {"competitors": rows}

    def units(self, prices: np.ndarray) -> np.ndarray:
        return self.shop.weekly_traffic(RULES.periods) * self.shop.shoppers.choices(prices)

    @cached_property
    def weights(self) -> np.ndarray:
        revenue = (self.units(self.today) * self.today).sum(axis=0)
        return revenue / revenue.sum()

    def level(self, goal: str, prices: np.ndarray) -> float:
        if goal == "shop_max_price_index":
            return float((prices / self.competitor @ self.weights).max())
        then, now = (
            self.units(at) * (at if goal == "shop_min_revenue" else 1) for at in (prices, self.today)
        )
        return float(then.sum() / now.sum())

    def gain(self, prices: np.ndarray) -> float:
        return self.shop.true_gain(prices) / self.shop.profit(self.today)

    def oracle(self, goal: str, value: float, is_capped: bool) -> np.ndarray:
        """Each price steps toward one level, within those ever charged."""
        regular, today = self.shop.regular, self.today[0]
        low, high = reachable(today, regular.min(axis=0), regular.max(axis=0))
        change = RULES.max_total_change if is_capped else 1.0

        def path(levels: np.ndarray) -> np.ndarray:
            return (today * levels).clip(low, high)

        sign = -1 if "_max_" in goal else 1
        rooms = [lambda levels: sign * (self.level(goal, path(levels)) - value)]
        rooms += [
            lambda levels: RULES.shop_max_mean_rise - (path(levels) / today - 1) @ self.weights
        ] * is_capped
        found = minimize(
            lambda levels: -100 * self.gain(path(levels)),
            np.ones(len(today)),
            method="SLSQP",
            bounds=np.column_stack([low[-1] / today, high[-1] / today]).clip(1 - change, 1 + change),
            constraints=[{"type": "ineq", "fun": room} for room in rooms],
            options={"maxiter": 300},
        )
        return path(found.x)

    def planned(self, overrides: dict[str, object]) -> np.ndarray:
        tables = run_in_pandas(**self.inputs, settings=load_settings(overrides=overrides))
        return self.shop.planned_prices(tables["current_prices"], RULES.periods)


def judged(design: AisleDesign, goal: str, is_capped: bool) -> dict[str, float]:
    market, (value, kin) = Market(simulate_aisles(design)), GOALS[goal]
    rules: dict[str, object] = dict(NO_WAVES if is_capped else NO_CAPS)
    ours = market.planned(rules | {f"pricing.{goal}": value})
    each = market.planned(rules | {f"pricing.{kin}": round(value - (kin == "max_competitor_gap"), 6)})
    free, best = market.planned(rules), market.oracle(goal, value, is_capped)
    return {
        "free": market.level(goal, free),
        "level": market.level(goal, ours),
        "each_level": market.level(goal, each),
        **{name: market.gain(prices) for name, prices in (("gain", ours), ("each", each), ("oracle", best))},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=5000, help="seeds below 1000 were used for tuning")
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--units", type=float, default=DESIGN.units_per_day, help="a product and day")
    parser.add_argument(
        "--closeness", type=float, nargs="+", default=[0.0], help="of each aisle's substitutes"
    )
    parser.add_argument("--no-caps", action="store_true", help="for the plans and the oracle alike")
    options = parser.parse_args()
    design = replace(DESIGN, units_per_day=options.units, closeness=tuple(options.closeness))
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    with ProcessPoolExecutor() as pool:
        jobs = {
            goal: [
                pool.submit(judged, replace(design, seed=seed), goal, not options.no_caps) for seed in seeds
            ]
            for goal in GOALS
        }
        found = {goal: pd.DataFrame(job.result() for job in own) for goal, own in jobs.items()}
    print_table(
        "True outcomes over eight weeks",
        (
            {
                "Goal": f"{goal} = {GOALS[goal][0]}",
                "With no goal": f"{rows['free'].mean():.3f}",
                "With it": f"{rows['level'].min():.3f} to {rows['level'].max():.3f}",
                "Gain": f"{rows['gain'].mean():+.1%}",
                "Oracle's": f"{rows['oracle'].mean():+.1%}",
                "Share": f"{rows['gain'].mean() / rows['oracle'].mean():.0%}",
                "Least share": f"{(rows['gain'] / rows['oracle']).min():.0%}",
                "On each category": f"{rows['each'].mean():+.1%}, at {rows['each_level'].mean():.3f}",
                "Beats that in": f"{(rows['gain'] > rows['each']).sum()} of {len(rows)}",
            }
            for goal, rows in found.items()
        ),
    )


if __name__ == "__main__":
    main()
