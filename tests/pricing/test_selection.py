"""The model across products against brute force, and the targets that are stated in it."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
import pytest

from edf_spark.pricing.optimiser import selection
from edf_spark.pricing.optimiser.planner import plan_together
from edf_spark.pricing.optimiser.selection import Candidates, Constraint, Effort, select, shadow_prices
from edf_spark.pricing.rules import RULES as ALL_RULES
from edf_spark.pricing.rules.targets import CategoryTarget
from edf_spark.settings.pricing import PricingSettings
from tests.pricing.test_joint import RULES, allowed_paths, item, outcomes, plans, random_group


@pytest.mark.parametrize("seed", range(30))
def test_selection_equals_brute_force(seed):
    random = np.random.default_rng(seed)
    owners = [random.choice(5, random.integers(1, 3), replace=False).tolist() for _ in range(11)]
    value = random.normal(1, 2, 11) * 10.0 ** random.integers(-3, 6)
    slots, goal = random.integers(0, 3, 11), random.normal(0, 1, 11)
    size, limit = np.abs(value).max(), random.uniform(-4, 1)
    constraints = [Constraint("slots", 3), Constraint("goal", limit, 20 * size, 5 * size)]
    taken = select(Candidates(owners, value, {"slots": slots, "goal": goal}), constraints, Effort(100))

    choices = np.array([np.isin(range(11), taken), *itertools.product((False, True), repeat=11)]).astype(int)
    owned = np.array([np.isin(range(5), own) for own in owners])
    allowed = ((choices @ owned).max(axis=1) <= 1) & (choices @ slots <= 3)
    excess = np.maximum(choices @ goal - limit, 0)
    merit = choices @ value - 20 * size * excess - 5 * size * (excess > 0)
    assert allowed[0] and merit[0] == pytest.approx(merit[allowed].max(), rel=2e-4)


def test_a_shadow_price_is_the_value_of_the_marginal_candidate():
    candidates = Candidates([["a"], ["b"], ["c"]], np.array([900.0, 400.0, 100.0]), {"room": np.full(3, 2.0)})
    assert shadow_prices(candidates, [Constraint("room", 3)]) == pytest.approx([200])
    assert shadow_prices(candidates, [Constraint("room", 7)]) == pytest.approx([0])


def test_only_contested_candidates_reach_the_solver():
    random = np.random.default_rng(0)
    size, cut = random.lognormal(0, 1, (500, 1)), np.array([-0.1, -0.05, 0.05, 0.1])
    units = (size * ((1 + cut) ** -random.uniform(0.7, 3.2, (500, 1)) - 1)).ravel()
    value = units * np.tile(0.5 + cut, 500) + (size * cut).ravel()
    candidates = Candidates([[place // 4] for place in range(2000)], value, {"units lost": -units})
    constraints = [Constraint("units lost", -10.0, 100.0, 100.0)]
    _, kept = selection._shortlist(value, selection._ownership(candidates), -units[None], constraints, 50)
    few, every = (select(candidates, constraints, Effort(contested)) for contested in (50, 2000))
    assert len(kept) <= 102 and units[few].sum() >= 10 and len({place // 4 for place in few}) == len(few)
    assert value[few].sum() == pytest.approx(value[every].sum(), rel=5e-4)


def test_equal_candidates_do_not_overfill_a_limit():
    use = {period: np.tile(np.arange(2) == period, 200).astype(float) for period in range(2)}
    candidates = Candidates([[place // 2] for place in range(400)], np.ones(400), use)
    taken = select(candidates, [Constraint(period, 30) for period in range(2)], Effort(10))
    assert [used[taken].sum() for used in use.values()] == [30, 30]


@pytest.mark.parametrize("seed", range(200, 215))
def test_two_targets_are_met_within_half_a_percent_of_brute_force(seed):
    items = random_group(seed, replace(RULES, category_min_revenue=0.97, category_max_mean_change=0.04))
    optimum = plan_together(items)
    options = np.array(
        [[optimum.plan.prices[one] for one in items], *itertools.product(*map(allowed_paths, items))]
    )
    profit, revenue, change, before = outcomes(items, options)
    meets = (revenue >= (0.97 - 1e-8) * before) & (np.abs(change) <= 0.04 + 1e-8)
    assert meets[0] and not optimum.missed and profit[0] >= 0.995 * profit[meets].max()


@pytest.mark.parametrize("seed", [905, 917, 926])
def test_close_substitutes_meet_a_target_by_moving_together(seed):
    items = random_group(seed, replace(RULES, category_min_revenue=1.02))
    prices = plan_together(items).plan.prices
    options = np.array([[prices[one] for one in items], *itertools.product(*map(allowed_paths, items))])
    profit, revenue, _, before = outcomes(items, options)
    meets = revenue >= (1.02 - 1e-8) * before
    assert meets[0] and profit[0] >= 0.995 * profit[meets].max()


def test_a_target_gives_way_where_no_price_can_move():
    locked = replace(RULES, category_min_revenue=1.2, locked_price=10.0)
    found = plans(item("a", locked, on_hand=15.0), item("b", locked))
    assert [planned.plan.gave_way for planned in found] == [("category_min_revenue",)] * 2


def test_cost_to_group_is_money_whatever_a_target_costs():
    def costs(rules):
        found = plans(item("a", rules), item("b", rules, weekly=(30, 30)))
        return [planned.plan.cost_to_group for planned in found]

    locked = replace(RULES, locked_price=10.0)
    assert costs(replace(locked, category_min_revenue=1.2)) == pytest.approx(costs(locked))


class CategoryUnits(CategoryTarget):
    name, words = "category_least_units", "its category's least units"

    def per_unit(self, item, prices):
        return 1.0

    def baseline(self, item, units):
        return units


@dataclass(frozen=True)
class WithUnits(PricingSettings):
    category_least_units: float | None = None


def test_a_new_target_needs_only_its_own_quantity(monkeypatch):
    monkeypatch.setitem(ALL_RULES, CategoryUnits.name, CategoryUnits())
    rules = WithUnits(periods=2, price_levels=4, max_step=0.15, min_gain=0.0, category_least_units=1.1)
    items = [item(str(own), rules, own=own, cross=0.0) for own in (-0.7, -1.2, -2.5)]
    optimum = plan_together(items)
    assert not optimum.missed
    options = np.array(
        [[optimum.plan.prices[one] for one in items], *itertools.product(*map(allowed_paths, items))]
    )
    units = 10 * (options / 10) ** np.array([[one.curve.own] for one in items])
    profit, meets = (units * (options - 5)).sum(axis=(1, 2)), units.sum(axis=(1, 2)) >= 66 - 1e-6
    assert meets[0] and profit[0] == pytest.approx(profit[meets].max()) and profit[0] < profit.max()
