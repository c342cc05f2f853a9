"""What a unit earns, against a till's own arithmetic, and plans on it against brute force."""

from dataclasses import replace
from itertools import product as paths_of

import numpy as np
import pytest

from edf_spark import load_settings
from edf_spark.errors import SettingsError
from edf_spark.pricing.item import PlanningItem
from edf_spark.pricing.product import PriceContext, Product
from tests.pricing.known_demand import plan_prices
from tests.pricing.test_planner import FREE, KnownDemand

PRICES = PriceContext(10.0, 6.0, 16.0)
RATES = {"tax_rate": 0.2, "fee_rate": 0.15, "unit_fee": 0.3, "return_rate": 0.25, "return_cost": 0.8}


def till(price, cost):
    """Four are sold, and one comes back."""
    paid = 3 * price
    return (paid - paid / 6 - 0.15 * paid - 3 * cost - 4 * 0.3 - 0.8) / 4


def test_profit_is_what_the_till_keeps():
    item = PlanningItem.of(Product("p", unit_cost=4.0, **RATES), PRICES, FREE)
    assert item.profit(12.0) == pytest.approx(till(12, 4))
    floor = item.price_at_margin(0.2)[0]
    assert till(floor, 4) == pytest.approx(0.2 * floor * 0.75 / 1.2)


def test_returns_that_the_history_is_net_of_do_not_count_twice():
    item = PlanningItem.of(Product("p", unit_cost=4.0, netted_share=0.2, **RATES), PRICES, FREE)
    assert 80 * item.profit(12.0) == pytest.approx(100 * till(12, 4))


@pytest.mark.parametrize("seed", range(12))
def test_plan_with_changing_costs_is_the_best_of_all_paths(seed):
    random = np.random.default_rng(seed)
    costs, weekly, elasticity = random.uniform(2, 6, 3), random.uniform(5, 20, 3), -random.uniform(1.5, 4)
    product = Product("p", unit_cost=costs[0], cost_changes=((7, costs[1]), (14, costs[2])), **RATES)
    settings = replace(FREE, periods=3, price_levels=6, objective="profit")
    planned = plan_prices(product, PRICES, KnownDemand(weekly, elasticity), settings)
    paths = np.array(list(paths_of(np.linspace(6, 16, 6), repeat=3)))
    best = (weekly * (paths / 10) ** elasticity * till(paths, costs)).sum(axis=1).max()
    assert planned.plan.expected_profit == pytest.approx(best)


def test_margin_is_kept_in_the_period_in_which_the_cost_rises():
    product = Product("p", unit_cost=6.0, cost_changes=((21, 9.0),))
    settings = replace(FREE, periods=5, objective="revenue", min_margin=0.25, max_step=0.2)
    prices = plan_prices(product, PRICES, KnownDemand([10] * 5, -3.0), settings).schedule.path_price
    assert prices[0] == 8 and prices[3:].tolist() == [12, 12]
    assert (np.abs(np.diff(prices)) <= 0.2 * prices[:-1] + 1e-9).all()


def test_returned_units_are_sold_again():
    product = Product("p", unit_cost=1.0, on_hand=30.0, return_rate=0.25, locked_price=10.0)
    planned = plan_prices(product, PRICES, KnownDemand([10] * 5, -2.0), replace(FREE, periods=5))
    assert planned.plan.expected_units == pytest.approx(40) and planned.plan.sell_through == pytest.approx(1)
    assert planned.schedule.path_stock == pytest.approx([22.5, 15, 7.5, 0, 0])


def test_fees_that_leave_no_margin_are_named():
    product = Product("p", unit_cost=4.0, fee_rate=0.7)
    settings = replace(FREE, min_margin=0.4, max_price=12.0)
    notes = plan_prices(product, PRICES, KnownDemand([10] * FREE.periods, -2.0), settings).plan.notes
    assert "it is sold below its cost" in notes and any(
        "less than min_margin at any price" in n for n in notes
    )


def test_a_stated_rate_comes_before_that_of_the_sales():
    product = Product("p", category="books", sales_tax_rate=0.2, sales_return_rate=0.1)
    assert product.own_settings(FREE).tax_rate == 0.2
    assert product.own_settings(replace(FREE, tax_rate=0.1)).tax_rate == 0.1
    assert product.own_settings(replace(FREE, categories={"books": {"tax_rate": 0.0}})).tax_rate == 0
    assert product.own_settings(replace(FREE, return_rate=0.0)).return_rate == 0


@pytest.mark.parametrize("setting", ["tax_rate=20", "fee_rate=15%", "categories.a.return_rate=1"])
def test_a_rate_in_percent_is_refused(setting):
    with pytest.raises(SettingsError, match="write 20% as"):
        load_settings(overrides=[f"pricing.{setting}"])
