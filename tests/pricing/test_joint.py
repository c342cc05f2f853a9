"""Joint plans against brute force, with the group's demand written out from its definition."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from edf_spark.pricing.item import PlanningItem
from edf_spark.pricing.ladder import build_ladder
from edf_spark.pricing.optimiser.planner import plan_together, tied
from edf_spark.pricing.optimiser.search import Shelf
from edf_spark.pricing.product import PriceContext, Product
from edf_spark.settings.pricing import PricingSettings
from tests.pricing.known_demand import plan_prices

RULES = PricingSettings(periods=2, price_levels=4, max_step=0.15, min_gain=0.0)


class Known:
    def __init__(self, weekly, today, own, cross, basket=0.0):
        self.weekly, self.today, self.own, self.cross, self.basket = (
            np.array(weekly, float),
            today,
            own,
            cross,
            basket,
        )

    def demand(self, prices):
        return self.weekly[:, None] * (prices / self.today) ** self.own

    def felt(self, prices):
        return np.log(prices / self.today)

    def noise(self):
        return self.basket, np.zeros(len(self.weekly))

    def band(self, prices):
        return np.ones((2, len(self.weekly), len(prices)))

    def errors(self, paths, shifts):
        return np.ones((len(paths), 1, len(self.weekly)))

    def slope_errors(self):
        return np.zeros((1, 2))

    def scatter(self, demand):
        return demand


def item(name, rules=RULES, today=10.0, weekly=(10, 10), own=-3.0, cross=1.5, priced=True, **facts):
    product = Product(name, category="tea", **{"unit_cost": today / 2, **facts})
    price_context = PriceContext(today, today * 0.8, today * 1.2)
    return PlanningItem.of(product, price_context, rules, group="tea").plan_with(
        Known(weekly, today, own, cross), priced=priced
    )


def random_group(seed, rules):
    """Three products to price, and one that keeps its price."""
    random = np.random.default_rng(seed)
    own, diverted = -random.uniform(1.2, 5), random.uniform(0, 0.85)
    items = []
    for index in range(4):
        today, weekly = round(random.uniform(8, 14), 2), random.uniform(5, 30) * random.uniform(0.8, 1.2, 2)
        stock = weekly.sum() * random.uniform(0.8, 1.5) if random.random() < 0.2 else None
        facts = {"unit_cost": today * random.uniform(0.3, 0.7), "on_hand": stock}
        items.append(
            item(
                str(index),
                rules,
                today,
                weekly,
                own * random.uniform(0.85, 1.15),
                -own * diverted,
                index < 3,
                **facts,
            )
        )
    return items


def outcomes(items, prices):
    """Profit, revenue and mean price change of [option, member, period] of prices."""
    today, own, cross, cost = (
        np.array(values)[:, None]
        for values in zip(
            *((m.price_context.today, m.curve.own, m.curve.cross, m.product.unit_cost) for m in items),
            strict=True,
        )
    )
    weekly, stock = (
        np.array([m.curve.weekly for m in items]),
        [[m.product.on_hand or np.inf] for m in items],
    )
    served = np.minimum(weekly.sum(axis=1, keepdims=True), stock)
    share = served * np.sqrt(today)
    share /= share.sum()
    steepness = cross * share - own
    lost = steepness * np.log(prices / today)
    index = (1 - (share * np.exp(-lost)).sum(axis=1, keepdims=True) ** 0.1) / 0.1
    demand = (
        weekly * (prices / today) ** own * np.exp(cross * (index - share * lost) / (share * steepness).sum())
    )
    sold = np.diff(np.minimum(demand.cumsum(axis=2), stock), prepend=0)
    before = served * today
    change = (before * (prices / today - 1)).mean(axis=2).sum(axis=1) / before.sum()
    return (sold * (prices - cost)).sum(axis=(1, 2)), (sold * prices).sum(axis=(1, 2)), change, before.sum()


def allowed_paths(one):
    if not one.priced:
        return [[one.price_context.today] * 2]
    pairs = itertools.product(build_ladder(one).ladder.prices, repeat=2)
    return [
        pair
        for pair in pairs
        if max(abs(pair[0] / one.price_context.today - 1), abs(pair[1] / pair[0] - 1)) <= 0.15 + 1e-9
    ]


TARGETS = [
    {},
    {"category_min_revenue": 1.02},
    {"category_min_margin": 0.55},
    {"category_max_mean_change": 0.02},
]


@pytest.mark.parametrize("target", TARGETS, ids=str)
@pytest.mark.parametrize("seed", range(25))
def test_joint_plan_is_within_half_a_percent_of_brute_force(seed, target):
    items = random_group(seed, replace(RULES, **target))
    optimum = plan_together(items)
    prices, (expected_gains, planned) = optimum.plan.prices, optimum.results()
    assert all(tuple(prices[one]) in map(tuple, allowed_paths(one)) for one in items)

    options = np.array([[prices[one] for one in items], *itertools.product(*map(allowed_paths, items))])
    profit, revenue, change, before = outcomes(items, options)
    meets = revenue >= (target.get("category_min_revenue", 0) - 1e-8) * before
    meets &= profit >= (target.get("category_min_margin", 0) - 1e-8) * revenue
    meets &= np.abs(change) <= target.get("category_max_mean_change", 1) + 1e-8
    assert {tuple(found.plan.gave_way) for found in planned.values()} == {
        () if meets.any() else tuple(target)
    }
    if meets.any():
        assert meets[0] and profit[0] >= 0.995 * profit[meets].max()
    today = outcomes(items, np.array([[[one.price_context.today] * 2 for one in items]]))[0]
    assert sum(expected.gain[0] for expected in expected_gains.values()) == pytest.approx(
        profit[0] - today[0], abs=1e-6
    )


def plans(*items):
    """Of those that are priced, in their order."""
    items = tied(list(items))
    planned = plan_together(items).results()[1]
    return [planned[one] for one in items if one.priced]


def test_cut_that_pays_alone_is_not_made_at_a_neighbours_cost():
    (alone,) = plans(item("a"))
    (beside,) = plans(item("a", cross=2.5), item("b", weekly=(90, 90), cross=2.5, priced=False))
    assert alone.plan.first_price < 10 < beside.plan.first_price
    assert (
        beside.plan.gain
        < 0
        < beside.plan.group_gain
        == pytest.approx(beside.plan.gain - beside.plan.taken_from_group)
    )


def test_line_gets_one_price_within_every_members_limits():
    line = {"price_line": "shirt", "own": -0.5, "cross": 0.0}
    first, second = plans(item("a", **line), item("b", today=11.0, max_price=11.37, **line))
    assert first.schedule.path_price.tolist() == second.schedule.path_price.tolist() == [11.37, 11.37]
    assert (first.plan.binding, second.plan.binding, first.plan.gave_way) == ("price_line", "max_price", ())


def test_line_with_no_common_price_comes_nearest_and_says_so():
    first, second = plans(item("a", price_line="x", min_price=10.5), item("b", price_line="x", max_price=9.5))
    assert (first.plan.first_price, second.plan.first_price) == (10.5, 9.5)
    assert first.plan.gave_way == second.plan.gave_way == ("price_line",)
    assert "no common price" in first.plan.explanation


@pytest.mark.parametrize("mean", [4, 30, 400])
def test_expected_sales_are_those_of_random_shoppers(mean):
    asked = np.random.default_rng(0).poisson(mean / 4, (20_000, 4)).cumsum(axis=1)
    sales = Shelf(np.full(4, float(mean)), 0.0, 1.0, np.zeros(4)).sales(np.full(4, mean / 4))
    assert sales.cumsum() == pytest.approx(np.minimum(asked, mean).mean(axis=0), rel=0.04)


@pytest.mark.parametrize("seed", range(40))
def test_search_under_uncertain_sales_is_near_brute_force(seed):
    random = np.random.default_rng(seed)
    demand = Known(random.uniform(2, 20, 4), 10.0, -random.uniform(1, 4), 0.0, basket=2.0)
    product = Product("p", unit_cost=5.0, on_hand=demand.weekly.sum() * random.uniform(0.6, 1.8))
    rules = replace(RULES, periods=4, price_levels=6, min_sell_through=random.choice([0, 0.7]))
    found, ladder = (
        plan_prices(product, PriceContext(10.0, 7.0, 13.0), demand, rules),
        build_ladder(PlanningItem.of(product, PriceContext(10.0, 7.0, 13.0), rules)).ladder,
    )
    paths = np.array(
        [
            path
            for path in itertools.product(range(len(ladder.prices)), repeat=4)
            if ladder.permits(np.array(path))
        ]
    )
    prices = ladder.prices[paths]
    sold = Shelf(np.full(4, product.on_hand), 0.0, 2.0, np.zeros(4)).sales(
        demand.weekly * (prices / 10) ** demand.own
    )
    reaches = sold.sum(axis=1) >= min(rules.min_sell_through * product.on_hand, sold.sum(axis=1).max())
    assert found.plan.expected_profit == pytest.approx(
        (sold * (prices - 5)).sum(axis=1)[reaches].max(), rel=0.003
    )


def test_a_move_is_explained_by_what_it_does_to_units_and_profit():
    (found,) = plans(item("a", own=-1.0, cross=0.0, max_price=11.0))
    assert found.plan.explanation == (
        "Raise 10.00 to 11.00. At an elasticity of -1.0 and a margin of 50%, units fall 9.1% and profit rises 9.1%. "
        "This earns the most profit within the price ceiling."
    )
