"""Plans against demand from outside: Nevo's random-coefficients model of cereals, as `pyblp` computes it.

Each of some markets is an aisle of 24 cereals. Its prices have always been within 15% of those that a
merchant would choose who knew demand, and knew each cost exactly or to about a tenth. Costs are half of Nevo's
prices, or else those at which his prices are about the best.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import pyblp
from scipy.optimize import minimize

from edf_spark import run_in_pandas
from edf_spark.cli.demo.aisles import BASKET, AisleDesign, lasting_levels, sales_rows
from edf_spark.cli.demo.sales import WEEK, drift
from scripts.benchmarks.judging import RULES, UNCAPPED, Outcome, judge, reachable, summarise
from scripts.benchmarks.markdown import print_table

_MARKETS, _CEREALS, _SERVINGS, _SHOPPERS = 5, 24, 30, 1000
_COST_SHARE = 0.5  # of the price in the data
SHOPS = {
    "Costs misjudged by 10%": {"misjudged": 0.1},
    "Costs known": {"misjudged": 0.0},
    "Nevo's prices are the best": {"misjudged": 0.0, "are_best": True},
}
# Nevo's estimates, as the package's tutorial starts from them.
_SIGMA = np.diag([0.3302, 2.4526, 0.0163, 0.2441])
_PI = [[5.4819, 0, 0.2037, 0], [15.8935, -1.2, 0, 2.6342], [-0.2506, 0, 0.0511, 0], [1.265, 0, -0.8091, 0]]


@cache
def _demand() -> tuple[Any, pd.DataFrame]:
    pyblp.options.verbose = False
    products = pd.read_csv(pyblp.data.NEVO_PRODUCTS_LOCATION)
    formulas = (
        pyblp.Formulation("0 + prices", absorb="C(product_ids)"),
        pyblp.Formulation("1 + prices + sugar + mushy"),
    )
    people = pyblp.Formulation("0 + income + income_squared + age + child")
    problem = pyblp.Problem(formulas, products, people, pd.read_csv(pyblp.data.NEVO_AGENTS_LOCATION))
    results = problem.solve(_SIGMA, _PI, optimization=pyblp.Optimization("return"), method="1s")
    return results, products


class Cereals:
    """Prices are of a box, as [..., product], market after market."""

    def __init__(self, seed: int, misjudged: float, are_best: bool) -> None:
        results, products = _demand()
        self.random = np.random.default_rng([seed, 4])
        self.markets = self.random.choice(products["market_ids"].unique(), _MARKETS, replace=False)
        seen = _SERVINGS * products.set_index("market_ids").loc[self.markets, "prices"].to_numpy()
        self.cost = (self._costs_for(seen) if are_best else _COST_SHARE * seen).round(2)
        self.best = self.best_within(0.8 * seen, 3 * seen)
        self.cost = (self.cost * self.random.lognormal(0, misjudged, len(seen))).round(2)
        theirs = results.compute_shares(self.best[:_CEREALS] / _SERVINGS, market_id=self.markets[0])[:, 0]
        np.testing.assert_allclose(self.units(self.best)[:_CEREALS], _SHOPPERS * theirs, rtol=1e-6)

    def units(self, prices: np.ndarray) -> np.ndarray:
        """A day's, at these prices."""
        return np.hstack(
            [self._units(market, own) for market, own in zip(self.markets, _by_market(prices), strict=True)]
        )

    def best_within(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        found = []
        for market, cost, *ends in zip(self.markets, *map(_by_market, (self.cost, low, high)), strict=True):
            bounds = np.array(ends).T
            found.append(minimize(self._loss, bounds[:, 0], (market, cost), bounds=bounds, tol=1e-6).x)
        return np.hstack(found)

    def _costs_for(self, prices: np.ndarray) -> np.ndarray:
        """Those at which profit has no slope there, but at least a fifth of the price."""
        slopes = (self.units(prices + 1e-5 * np.eye(len(prices))) - self.units(prices)) / 1e-5
        return np.maximum(prices + np.linalg.solve(slopes, self.units(prices)), prices / 5)

    def _loss(self, prices: np.ndarray, market: str, cost: np.ndarray) -> float:
        return -float(self._units(market, prices) @ (prices - cost))

    def _units(self, market: str, prices: np.ndarray) -> np.ndarray:
        """The package's shares, a hundred times quicker: each shopper's odds, moved by their own taste for price."""
        seen, odds, taste = _shoppers(market)
        odds = odds * np.exp((prices / _SERVINGS - seen)[..., None] * taste)
        return _SHOPPERS * (odds / (1 + odds.sum(axis=-2, keepdims=True))).mean(axis=-1)


@cache
def _shoppers(market: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The market's prices in the data, the odds [cereal, shopper] against buying none, and the slopes of utility."""
    results, products = _demand()
    seen = products.query("market_ids == @market")["prices"].to_numpy()
    chances = (results.compute_probabilities(prices=seen + rise, market_id=market) for rise in (0, 0.01))
    odds, dearer = (chance / (1 - chance.sum(axis=0)) for chance in chances)
    return seen, odds, np.log(dearer[0] / odds[0]) / 0.01


def _by_market(values: np.ndarray) -> list[np.ndarray]:
    return np.split(values, _MARKETS, axis=-1)


def simulate(
    seed: int, misjudged: float = 0.1, are_best: bool = False
) -> tuple[Cereals, dict[str, pd.DataFrame], np.ndarray, np.ndarray]:
    """The demand, the input files, each day's prices, and how busy each coming week is."""
    shop, design = Cereals(seed, misjudged, are_best), AisleDesign(days=728)
    random, dates = shop.random, pd.date_range(end=design.last_day, periods=design.days)
    ids = np.array([f"P{index:05d}" for index in range(len(shop.best))])
    price = (
        (shop.best * np.array([lasting_levels(design, random)[::7] for _ in ids]).T)
        .round(2)
        .repeat(7, axis=0)
    )
    days = design.days + 7 * RULES.periods
    busy = np.exp(
        WEEK[np.arange(days) % 7][:, None] + np.array([drift(random, days, 0.98, 0.1) for _ in ids]).T
    )
    orders = random.poisson(shop.units(price) * busy[: design.days] / BASKET)
    day, product = np.nonzero(np.diff(price, axis=0, prepend=0))
    inputs = {
        "transactions": sales_rows(random, dates, ids, orders, price, daily_totals=True),
        "prices": pd.DataFrame(
            {"product_id": ids[product], "date": dates[day], "price": price[day, product]}
        ),
        "products": pd.DataFrame(
            {"product_id": ids, "category": shop.markets.repeat(_CEREALS), "unit_cost": shop.cost}
        ),
    }
    return shop, inputs, price, busy[design.days :].reshape(RULES.periods, 7, -1).sum(axis=1)


def trade(seed: int, **design: Any) -> Outcome:
    shop, inputs, price, busy = simulate(seed, **design)

    def profit(prices: np.ndarray) -> float:
        return float((busy * shop.units(prices) * (prices - shop.cost)).sum())

    low, high = reachable(price[-1], price.min(axis=0), price.max(axis=0))
    today = pd.Series(price[-1], inputs["products"]["product_id"])
    return judge(
        run_in_pandas(**inputs, settings=UNCAPPED),
        profit,
        today,
        shop.best_within(low[-1], high[-1]).clip(low, high),
        high,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=7000, help="seeds below 1000 were used for tuning")
    parser.add_argument("--seeds", type=int, default=8)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    with ProcessPoolExecutor() as pool:
        found = {name: list(pool.map(partial(trade, **design), seeds)) for name, design in SHOPS.items()}
    rows = ({"Shop": name, **summarise(found[name])} for name in found)
    print_table("Profit over eight weeks", rows)


if __name__ == "__main__":
    main()
