import itertools
from dataclasses import replace

import numpy as np
import pytest

from edf_spark.pricing.item import PlanningItem
from edf_spark.pricing.ladder import build_ladder
from edf_spark.pricing.product import PriceContext, Product
from edf_spark.settings.pricing import PricingSettings
from tests.pricing.known_demand import plan_prices

PRICES = PriceContext(today=10.0, lowest=7.0, highest=13.0, competitor=9.5)
FREE = PricingSettings(max_step=None, min_gain=0.0)


class KnownDemand:
    """Constant elasticity around a price of 10, doubted by `doubt` standard deviations."""

    own = cross = 0.0

    def __init__(self, weekly, elasticity, doubt=0.0):
        self.weekly, self.elasticity = np.asarray(weekly, dtype=float), elasticity
        self.offsets = doubt * np.random.default_rng(0).standard_normal(400)

    def demand(self, prices):
        return self.weekly[:, None] * (prices / 10) ** self.elasticity

    def band(self, prices):
        return np.ones((2, len(self.weekly), len(prices)))

    def felt(self, prices):
        return np.log(prices / 10)

    def noise(self):
        return 0.0, np.zeros(len(self.weekly))

    def errors(self, paths, shifts):
        return (paths[:, None, :] / 10) ** self.offsets[:, None]

    def scatter(self, demand):
        return demand


def plan(elasticity=-2.0, product=None, doubt=0.0, price_context=PRICES, **rules):
    settings = replace(
        FREE, **{"objective": "profit" if "unit_cost" in (product or {}) else "revenue"} | rules
    )
    demand = KnownDemand([10] * settings.periods, elasticity, doubt)
    return plan_prices(Product("p", **(product or {})), price_context, demand, settings)


def random_case(seed, periods, levels):
    random = np.random.default_rng(seed)

    def maybe(value, chance=0.3):
        return value if random.random() < chance else None

    weekly = random.uniform(0, 20, periods) * 10.0 ** random.integers(-1, 3)
    rules = PricingSettings(
        periods=periods,
        price_levels=levels,
        objective=random.choice(["profit", "revenue"]),
        min_sell_through=maybe(random.choice([random.random(), 1.0], p=[0.9, 0.1]), 0.6) or 0.0,
        leftover_value=maybe(random.random()),
        min_price=maybe(random.uniform(6, 12)),
        max_price=maybe(random.uniform(8, 14)),
        min_margin=maybe(random.uniform(0, 0.5)),
        max_step=maybe(random.uniform(0.02, 0.3), 0.5),
        price_endings=maybe((0.99,), 0.2) or maybe((0.49, 0.95), 0.1) or (),
        markdown_only=bool(random.random() < 0.2),
        max_changes=maybe(int(random.integers(0, 3))),
        max_competitor_gap=maybe(random.uniform(-0.2, 0.2)),
        locked_price=maybe(round(random.uniform(6, 14), 2), 0.04),
        untested_range=maybe(0.1, 0.1) or 0.0,
        min_gain=0.0,
    )
    product = Product(
        "p",
        unit_cost=maybe(random.uniform(3, 9), 0.8),
        on_hand=maybe(weekly.sum() * random.uniform(0.2, 2), 0.85),
        deliveries=maybe(((int(random.integers(0, 7 * periods)), weekly.sum() / 3),)) or (),
    )
    rules = rules if product.unit_cost else replace(rules, objective="revenue")
    return product, KnownDemand(weekly, -random.uniform(0.3, 4)), rules


def broken_rules(prices, product, rules):
    """Each rule read straight from its definition, with none of the product's code."""
    today, tiny = PRICES.today, 1e-7
    moves = list(itertools.pairwise([today, *prices]))
    stretch = rules.untested_range
    holds = {
        "locked_price": rules.locked_price is None or all(p == rules.locked_price for p in prices),
        "min_price": rules.min_price is None or min(prices) >= rules.min_price - tiny,
        "max_price": rules.max_price is None or max(prices) <= rules.max_price + tiny,
        "min_margin": None in (rules.min_margin, product.unit_cost)
        or all((p - product.unit_cost) / p >= rules.min_margin - tiny for p in prices),
        "tested_range": all(7 * (1 - stretch) - tiny <= p <= 13 * (1 + stretch) + tiny for p in prices),
        "markdown_only": not rules.markdown_only or all(b <= a for a, b in moves),
        "max_step": rules.max_step is None or all(abs(b / a - 1) <= rules.max_step + tiny for a, b in moves),
        "max_changes": rules.max_changes is None or sum(a != b for a, b in moves) <= rules.max_changes,
        "price_endings": not rules.price_endings
        or all(a == b or round(b % 1, 2) in rules.price_endings for a, b in moves),
        "max_competitor_gap": rules.max_competitor_gap is None
        or max(prices) <= PRICES.competitor * (1 + rules.max_competitor_gap) + tiny,
    }
    return {rule for rule, held in holds.items() if not held}


def play(prices, product, demand, rules):
    """Units sold, the objective with leftover stock valued, and whether a shopper found no stock."""
    profit = rules.objective == "profit" and product.unit_cost is not None
    stock = np.inf if product.on_hand is None else product.on_hand
    sold = revenue = 0.0
    ran_out = False
    for period, price in enumerate(prices):
        stock += sum(units for day, units in product.deliveries if day // 7 == period)
        wanted = demand.weekly[period] * (price / 10) ** demand.elasticity
        units = min(wanted, stock)
        ran_out |= wanted > stock
        stock, sold, revenue = stock - units, sold + units, revenue + units * price
    if product.on_hand is None or rules.leftover_value is None:
        return sold, revenue - profit * (product.unit_cost or 0) * sold, ran_out
    return sold, revenue + stock * rules.leftover_value * (product.unit_cost if profit else 10), ran_out


@pytest.mark.parametrize("solver", ["auto", "milp"])
@pytest.mark.parametrize("seed", range(150))
def test_plan_equals_brute_force(seed, solver):
    product, demand, rules = random_case(seed, periods=3, levels=4)
    planned = plan_prices(product, PRICES, demand, replace(rules, solver=solver))
    prices = planned.schedule.path_price.tolist()
    ruled = build_ladder(PlanningItem.of(product, PRICES, rules))
    ladder = ruled.ladder.prices.tolist()
    paths = itertools.product(range(len(ladder)), repeat=3)
    if ruled.gave_way:
        options = [[ladder[i] for i in path] for path in paths if ruled.ladder.permits(np.array(path))]
    else:
        options = [p for path in paths if not broken_rules(p := [ladder[i] for i in path], product, rules)]
    outcomes = [play(option, product, demand, rules) for option in options]

    supply = 0 if product.on_hand is None else product.on_hand + sum(units for _, units in product.deliveries)
    target = rules.min_sell_through * supply
    reachable = min(target, max(sold for sold, _, _ in outcomes))
    reaching = [outcome for outcome in outcomes if outcome[0] >= reachable * (1 - 1e-9)]
    unreachable = reachable < target * (1 - 1e-9)
    in_stock = [] if unreachable else [outcome for outcome in reaching if not outcome[2]]
    best = max(value for _, value, _ in in_stock or reaching)
    met = "rule_gave_way" if ruled.gave_way else "optimal"
    status = "target_unreachable" if unreachable else met if in_stock else "stock_limited"
    sold, value, ran_out = play(prices, product, demand, rules)
    if planned.plan.binding == "min_gain":  # today's price is as good as the optimum, or sells out for more
        assert value >= best - 1e-6 * abs(best)
    else:
        assert value == pytest.approx(best, rel=1e-6)
        assert planned.plan.status == status
    assert planned.plan.expected_units == pytest.approx(sold)
    assert not (ran_out and planned.plan.status == "optimal")


@pytest.mark.parametrize(
    "block", [0, 1, 2, *(pytest.param(more, marks=pytest.mark.long) for more in range(3, 10))]
)
def test_full_size_plans_obey_every_rule_that_did_not_give_way(block):
    for seed in range(1000 + 100 * block, 1100 + 100 * block):
        product, demand, rules = random_case(seed, periods=8, levels=20)
        planned = plan_prices(product, PRICES, demand, rules)
        prices = planned.schedule.path_price
        assert np.allclose(prices * 100, np.round(prices * 100), rtol=0, atol=1e-9), seed
        assert broken_rules(prices.tolist(), product, rules) == set(planned.plan.gave_way) - {
            "min_sell_through"
        }, seed
        assert planned.plan.gain_low <= planned.plan.gain <= planned.plan.gain_high


@pytest.mark.parametrize("seed", range(2000, 2025))
def test_shortcut_agrees_with_the_milp_at_full_size(seed):
    product, demand, rules = random_case(seed, periods=8, levels=10)
    quick, full = (
        plan_prices(product, PRICES, demand, replace(rules, solver=s)).plan for s in ("auto", "milp")
    )
    assert quick.status == full.status
    assert quick.gain == pytest.approx(full.gain, abs=1e-5 * full.baseline_revenue)


def test_the_milp_is_called_only_where_stock_binds():
    ample, scarce = (plan(product={"on_hand": stock}, periods=3).plan for stock in (900.0, 35.0))
    assert (ample.solver, scarce.solver) == ("shortcut", "milp")
    assert ample.status == scarce.status == "optimal"


def test_time_limit_is_never_called_optimal():
    planned = plan(product={"on_hand": 90.0}, solver="milp", time_limit_seconds=1e-9)
    assert planned.plan.status == "time_limit"
    assert planned.schedule.path_sales.sum() <= 90 + 1e-9


def test_plan_cut_off_short_of_its_target_says_so():
    found = plan(-0.5, {"on_hand": 1500.0}, min_sell_through=0.9, solver="milp", time_limit_seconds=1e-9).plan
    assert (found.status, found.shortfall_units) == ("time_limit", pytest.approx(1350 - found.expected_units))
    assert "misses the sell-through target" in found.explanation


def test_stock_that_runs_out_is_sold_at_the_top_price():
    planned = plan(product={"on_hand": 12.0})
    assert planned.plan.status == "stock_limited"
    assert planned.plan.expected_revenue == pytest.approx(12 * 13)
    assert planned.plan.baseline_revenue == pytest.approx(12 * 10)
    assert set(planned.schedule.path_price) == {13.0}


def test_margin_does_not_give_way_to_the_target():
    planned = plan(product={"on_hand": 1000.0, "unit_cost": 6.0}, min_sell_through=0.9, min_margin=0.25)
    assert planned.plan.status == "target_unreachable"
    assert set(planned.schedule.path_price) == {8.0}
    assert planned.plan.gave_way == ("min_sell_through",)
    assert planned.plan.shortfall_units == pytest.approx(900 - 80 * 0.8**-2)


def test_step_gives_way_to_a_floor_only_once():
    planned = plan(-0.5, min_price=12.0, max_step=0.05)
    assert planned.schedule.path_price[:3].tolist() == [12.0, 12.6, 13.0]
    assert planned.plan.gave_way == ("max_step",)
    assert "the largest step gave way" in planned.plan.explanation


@pytest.mark.parametrize(
    ("elasticity", "product", "rules", "binding"),
    [
        (-0.5, {}, {}, "tested_range"),
        (-0.5, {"max_price": 11.0}, {}, "max_price"),
        (-0.5, {}, {"max_competitor_gap": 0.2}, "max_competitor_gap"),
        (-0.5, {}, {"markdown_only": True}, "markdown_only"),
        (-0.5, {}, {"max_step": 0.01}, "max_step"),
        (-0.5, {}, {"max_changes": 0}, "max_changes"),
        (-0.5, {}, {"locked": True}, "locked_price"),
        (-0.5, {"on_hand": 100.0}, {"min_sell_through": 0.8}, "min_sell_through"),
        (-3.0, {"on_hand": 100.0}, {}, "stock"),
        (-3.0, {"unit_cost": 4.0}, {"min_margin": 0.5}, "min_margin"),
        (-2.0, {"unit_cost": 5.5}, {}, None),
    ],
)
def test_plan_names_what_binds(elasticity, product, rules, binding):
    assert plan(elasticity, product, **rules).plan.binding == binding


def test_small_gain_leaves_the_price_alone():
    planned = plan(product={"unit_cost": 5.2}, min_gain=0.005)
    assert (planned.plan.status, planned.plan.gain) == ("held", 0)
    assert set(planned.schedule.path_price) == {10.0}


def test_caution_moves_only_on_strong_evidence():
    doubtful, sure = (plan(-0.8, doubt=doubt, min_chance_of_gain=0.9).plan for doubt in (0.5, 0.05))
    assert (doubtful.binding, doubtful.first_price) == ("min_chance_of_gain", 10.0)
    assert (sure.first_price, sure.chance_of_gain) == (13.0, 1.0)


def test_chance_of_gain_is_that_of_inelastic_demand():
    assert plan(-0.8, doubt=0.2).plan.chance_of_gain == pytest.approx(0.84, abs=0.04)


def test_untested_prices_are_off_by_default_and_flagged():
    assert not plan(-0.5).plan.untested_prices
    stretched = plan(-0.5, untested_range=0.1).plan
    assert (stretched.untested_prices, stretched.first_price) == (True, 14.3)


def test_rules_of_the_product_beat_those_of_its_category():
    scoped = {"categories": {"tea": {"max_price": 12.0}}, "products": {"other": {"max_price": 8.0}}}
    assert plan(-0.5, {"category": "tea"}, max_price=12.5, **scoped).plan.first_price == 12.0
    assert plan(-0.5, {"category": "tea", "max_price": 11.0}, **scoped).plan.first_price == 11.0
    assert plan(-0.5, {"max_price": 11.0}, products={"p": {"max_price": 10.5}}).plan.first_price == 10.5


def test_rules_that_lack_their_data_say_so():
    notes = plan(objective="profit", min_margin=0.2, min_sell_through=0.5).plan.notes
    assert [note.split(",")[0] for note in notes] == ["no unit_cost", "no unit_cost", "no stock count"]
    unused = "no stock limits its plan, so leftover_value is not applied"
    assert unused in plan(leftover_value=0.2).plan.notes
    assert unused not in plan(-0.5, {"on_hand": 50.0}, leftover_value=0.2).plan.notes
