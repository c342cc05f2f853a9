"""Closed loop: apply plans to a simulated shop whose demand is known, beside an oracle under the same rules."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np

from edf_spark import load_settings
from edf_spark.pricing.item import PlanningItem
from edf_spark.pricing.optimiser.planner import plan_alone
from edf_spark.pricing.product import PriceContext, Product
from edf_spark.records.convert import to_records
from scripts.benchmarks.judging import UNCAPPED
from scripts.benchmarks.markdown import print_table
from scripts.benchmarks.simulated import fit_shop
from scripts.simulation.shop import ShopDesign, TrueDemand

SETTINGS = UNCAPPED
PAPER_MODEL = load_settings(overrides={"model.kind": "paper", "model.pooling": False}, base=UNCAPPED)
PERIODS, DAYS = SETTINGS.pricing.periods, SETTINGS.pricing.periods * 7
SEASONS = 300


@dataclass(frozen=True)
class Oracle:
    """Knows expected demand on every coming day, but not the luck of who turns up."""

    truth: TrueDemand
    basket: float = 0.0  # the variance of a count over its mean; at 0 it plans as if demand were certain
    own = cross = 0.0

    def demand(self, prices: np.ndarray) -> np.ndarray:
        return np.array([self.truth.daily(price, DAYS).reshape(PERIODS, 7).sum(axis=1) for price in prices]).T

    def band(self, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.ones((PERIODS, len(prices))), np.ones((PERIODS, len(prices)))

    def felt(self, prices: np.ndarray) -> np.ndarray:
        return np.log(prices)

    def noise(self) -> tuple[float, np.ndarray]:
        return self.basket, np.zeros(PERIODS)

    def errors(self, paths: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        return np.ones((len(paths), 1, PERIODS))

    def scatter(self, demand: np.ndarray) -> np.ndarray:
        return demand


def realised_profit(prices: np.ndarray, product: Product, truth: TrueDemand, basket: float) -> float:
    """The mean over many seasons of random shoppers, who find nothing once the stock has run out."""
    random = np.random.default_rng(int(product.product_id[1:]))
    baskets = random.poisson(
        truth.daily(np.repeat(prices, 7), DAYS).reshape(PERIODS, 7).sum(axis=1) / basket, (SEASONS, PERIODS)
    )
    wanted = baskets + np.where(baskets > 0, random.negative_binomial(np.maximum(baskets, 1), 1 / basket), 0)
    sold = np.diff(np.minimum(wanted.cumsum(axis=1), product.on_hand), prepend=0)
    return float(sold.mean(axis=0) @ (prices - product.unit_cost))


def closed_loop(rate: float) -> dict[str, object]:
    design = ShopDesign(products=300, units_per_day=(rate,), seed=2026)
    fitted = {"default": fit_shop(design, SETTINGS), "paper": fit_shop(design, PAPER_MODEL)}
    shop = fitted["default"].shop
    listed = shop.inputs["prices"].groupby("product_id")["price"].agg(["last", "min", "max"])
    profit = dict.fromkeys(("today", "oracle", "wary", *fitted), 0.0)
    predicted = dict.fromkeys(fitted, 0.0)
    plans = {
        name: {row["product_id"]: row for row in to_records(result.catalog.plans())}
        for name, result in fitted.items()
    }
    for key, pooled in fitted["default"].catalog.products.items():
        product = pooled.product
        price_context, truth = PriceContext(*listed.loc[key]), shop.truth[key]
        paths = dict.fromkeys(profit, np.full(PERIODS, price_context.today))
        item = PlanningItem.of(product, price_context, SETTINGS.pricing)
        paths["oracle"] = plan_alone(item.plan_with(Oracle(truth))).schedule.path_price
        wary = Oracle(truth, 2 * design.basket - 1)
        paths["wary"] = plan_alone(item.plan_with(wary)).schedule.path_price
        for name in fitted:
            if (row := plans[name][key])["path_price"] is not None:  # any other product keeps today's price
                paths[name] = row["path_price"]
                predicted[name] += row["plan_gain"]
        for name, path in paths.items():
            profit[name] += realised_profit(path, product, truth, design.basket)
    gain = {name: value - profit["today"] for name, value in profit.items()}
    return {
        "Units a day": f"{rate:g}",
        "Profit at today's price": f"{profit['today']:,.0f}",
        "Oracle's gain": f"{gain['oracle'] / profit['today']:+.1%}",
        "Default: share of it": f"{gain['default'] / gain['oracle']:.0%}",
        "Of a wary oracle's": f"{gain['default'] / gain['wary']:.0%}",
        "Paper's model: share of it": f"{gain['paper'] / gain['oracle']:.0%}",
        "Default: predicted, realised": f"{predicted['default']:,.0f}, {gain['default']:,.0f}",
        "Paper's: predicted, realised": f"{predicted['paper']:,.0f}, {gain['paper']:,.0f}",
    }


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        print_table("Gain in profit over keeping today's price", pool.map(closed_loop, (0.5, 2.0, 30.0)))
