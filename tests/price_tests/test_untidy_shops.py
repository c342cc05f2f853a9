"""Tests in shops that are late, run coupons, change their rules and run out of stock."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from edf_spark import load_settings
from scripts.benchmarks.trading import NightlyJob

LAST, NAMES = date(2025, 9, 28), [*"abcdef"]


class Shop:
    """Six products that always cost 20, each in a group of its own, and no price list."""

    def __init__(self, **overrides):
        self.overrides, self.day = overrides, LAST
        self.job = NightlyJob(load_settings(overrides=overrides))
        self.products = pd.DataFrame({"product_id": NAMES, "category": NAMES})
        days = pd.MultiIndex.from_product(
            [NAMES, pd.date_range(end=LAST, periods=500)], names=["product_id", "timestamp"]
        )
        self.sales = days.to_frame(index=False).assign(
            quantity=np.random.default_rng(0).poisson(8, len(days)) + 1.0, unit_price=20.0
        )

    def vary_past_prices(self):
        self.sales["unit_price"] = np.array([20.0, 25.0, 16.0])[self.sales["timestamp"].dt.month % 3]
        self.sales["quantity"] *= (self.sales["unit_price"] / 20) ** -2

    def run(self, **overrides):
        self.job.settings = load_settings(overrides=self.overrides | overrides)
        feed = self.job({"transactions": self.sales, "prices": None, "products": self.products}, self.day)
        return feed.groupby("product_id")["price"].first()

    def sell(self, prices):
        self.day += timedelta(1)
        lines = (
            prices.rename("unit_price").reset_index().assign(timestamp=pd.Timestamp(self.day), quantity=9.0)
        )
        self.sales = pd.concat([self.sales, lines])

    def states(self, name):
        return pd.Series(
            {plan["product_id"]: plan[f"state_{name}"] for plan in self.job.last.plans.to_dict("records")}
        )


def test_shop_that_is_a_day_late_keeps_each_weeks_price_and_its_base():
    shop = Shop(**{"experiment.nudge": 0.05})
    given = [pd.Series(20.0, pd.Index(NAMES, name="product_id"))]
    for _ in range(16):
        given.append(shop.run())
        shop.sell(given[-2])
    prices = pd.concat(given[1:], axis=1).to_numpy()
    assert np.abs(prices / 20 - 1).max() <= 0.0501 and (prices[:, 7:14] == prices[:, [7]]).all()


def test_coupon_does_not_move_the_control():
    shop = Shop(**{"experiment.control_share": 0.5})
    shop.vary_past_prices()
    first = shop.run()
    control = shop.states("arm") == "control"
    for _ in range(3):
        shop.sell(first * 0.96)
    assert shop.run()[control].tolist() == [20.0] * 3


def test_step_holds_from_a_nudge_that_no_sale_has_shown():
    shop = Shop(**{"experiment.nudge": 0.07})
    first = shop.run()
    for _ in range(7):
        shop.sell(first[:1])
    moves = (shop.run() / first - 1).dropna().abs()
    assert 0.09 < moves.max() <= 0.1 + 1e-9


@pytest.mark.parametrize("rule", ["locked", "markdown_only"])
def test_rule_added_midway_means_the_price_on_the_shelf(rule):
    shop = Shop(**{"experiment.nudge": 0.05})
    shop.vary_past_prices()
    first = shop.run()
    shop.sell(first)
    assert shop.run(**{f"pricing.{rule}": True}).to_dict() == first.to_dict()


def test_product_that_is_off_the_shelf_is_not_evaluated_and_does_not_hold_its_line_back():
    shop = Shop(**{"experiment.nudge": 0.05})
    shop.products["price_line"] = ["x", "x", "x", None, None, None]
    shop.sales = shop.sales.query("product_id != 'a' or timestamp < '2025-03-20'")
    prices = shop.run()
    assert prices["b"] == prices["c"] != 20
    assert shop.states("frozen_units").isna().tolist() == [True, *[False] * 5]


def test_first_day_of_nudges_leaves_what_history_said():
    shop = Shop(**{"experiment.nudge": 0.05, "pricing.objective": "revenue"})
    shop.vary_past_prices()
    shop.sell(shop.run())
    shop.run()
    before, after = (
        night["models"]["elasticity_high"] - night["models"]["elasticity"] for night in shop.job.tables
    )
    assert (after < 1.5 * before).all() and shop.job.tables[1]["eligibility"]["eligible"].all()


@pytest.mark.parametrize("is_sold", [False, True])
@pytest.mark.parametrize(
    ("limit", "low", "high"),
    [({"min_price": 25.0}, 25, 26.25), ({"locked_price": 18.0}, 18, 18), ({"max_price": 17.0}, 16, 17)],
)
def test_product_that_is_only_nudged_meets_a_new_limit_at_once(limit, low, high, is_sold):
    shop = Shop(**{"experiment.nudge": 0.05})
    first = shop.run()
    shop.sell(first if is_sold else first[:1])
    shop.products = shop.products.assign(**limit)
    shop.run()
    prices = shop.job.tables[-1]["price_recommendations"]
    assert set(prices["product_id"]) == set(NAMES) and prices["price"].between(low, high).all()


def test_control_that_breaks_a_limit_says_so():
    shop = Shop(**{"experiment.control_share": 0.5})
    shop.vary_past_prices()
    shop.products["min_price"] = 21.0
    shop.run()
    plans = shop.job.tables[-1]["price_plans"]
    is_control = plans["status"] == "control"
    assert plans["broken_limits"].tolist() == [("min_price",) * control for control in is_control]
    assert (
        plans["explanation"][is_control].str.endswith("This breaks the price floor.").tolist() == [True] * 3
    )
