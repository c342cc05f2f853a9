"""Run after run on one product with known demand, through the steps that carry its state."""

from dataclasses import replace
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import pytest

from edf_spark import load_settings
from edf_spark.catalog.state import State
from edf_spark.demand.history import day_date, day_number
from edf_spark.demand.stock import StockHistory
from edf_spark.planning.carry_over import next_timeline, with_horizon, with_stock
from edf_spark.planning.stages import Facts, PricingProblem
from edf_spark.pricing.endings import ANY_ENDING, Endings, shop_endings
from edf_spark.pricing.optimiser.planner import plan_alone
from edf_spark.pricing.periods import Periods
from edf_spark.pricing.product import PriceContext, Product

MONDAY = date(2025, 9, 29)


class Daily:
    """Ten units a day at 20.00."""

    cross = 0.0

    def __init__(self, lengths, own, level):
        self.units, self.own = lengths * 10.0 * level, own

    def demand(self, prices):
        return np.outer(self.units, (prices / 20) ** self.own)

    def felt(self, prices):
        return np.log(prices)

    def noise(self):
        return 1.0, np.zeros(len(self.units))

    def band(self, prices):
        return np.ones((2, len(self.units), len(prices)))

    def errors(self, paths, shifts):
        return np.ones((len(paths), 1, len(self.units)))

    def scatter(self, demand):
        return demand


class Shop:
    def __init__(self, own=-0.5, **rules):
        self.rules = load_settings(
            overrides={f"pricing.{key}": value for key, value in rules.items()}
        ).pricing
        self.own, self.level, self.charged, self.start, self.endings = own, 1.0, 20.0, None, ANY_ENDING
        self.state, self.overruled = State(), State()

    def run(self, day, applies=True, on_hand=None, delivered_since_count=0.0, **history):
        """The run whose plan starts `day` days after a Monday; returns the price for that day."""
        periods = Periods.of(day_number(MONDAY) + day, self.start, self.rules)
        item = PricingProblem.of(
            Product("p", unit_cost=10.0, on_hand=on_hand),
            PriceContext(self.charged, 10.0, 30.0, endings=self.endings),
            self.rules,
            last_day=periods.last_day(self.rules.sell_by),
            facts=Facts(delivered_since_count=delivered_since_count),
            stock_history=StockHistory(**history),
            state=self.state,
            overruled=self.overruled,
        )
        self.item = item = with_horizon(with_stock(item, periods), periods)
        planned = plan_alone(item.plan_with(Daily(item.lengths, self.own, self.level)))
        self.plan, self.prices, self.start = planned.plan, planned.schedule.path_price, periods.start
        given = next_timeline(item, periods, self.prices)
        self.state = replace(item.state, given_days=given.days, given_prices=given.prices)
        self.charged = self.prices[0] if applies else self.charged
        return self.prices[0]


def test_nightly_runs_move_the_price_once_a_week_by_one_step():
    shop = Shop()
    assert [shop.run(day) for day in range(15)] == [22.0] * 7 + [24.2] * 7 + [26.62]


def test_one_change_in_a_horizon_is_one_change_however_often_it_runs():
    shop = Shop(max_changes=1)
    assert [shop.run(day) for day in range(57)] == [22.0] * 56 + [24.2]


@pytest.mark.parametrize("seed", range(12))
def test_no_window_breaks_a_rule_when_evidence_swings_and_nights_are_missed(seed):
    random = np.random.default_rng(seed)
    shop, given = Shop(max_changes=int(random.integers(1, 4)), periods=4, max_step=0.08), [20.0]
    for day in range(140):
        if day == 0 or random.random() < (0.7, 0.1)[seed % 2]:
            shop.own = -random.choice([0.5, 2, 6])
            shop.run(day, applies=False)
        given.append(float(shop.state.timeline.at(day_number(MONDAY) + day)))
        shop.charged = given[-1] if random.random() < 0.7 or day % 7 == 6 else shop.charged
    changed = np.diff(given) != 0
    assert changed.any() and not changed[np.arange(140) % 7 > 0].any()
    assert max(abs(after / before - 1) for before, after in pairwise(given)) <= 0.08 + 1e-9
    assert np.convolve(changed, np.ones(28)).max() <= shop.rules.max_changes


def test_changes_wait_for_their_weekday():
    shop = Shop(change_weekday="thursday")
    assert [shop.run(day) for day in range(5)] == [20.0] * 3 + [22.0] * 2
    assert day_date(shop.start) == MONDAY + timedelta(3)


def test_only_a_broken_limit_moves_a_price_within_its_period():
    shop = Shop()
    shop.run(0)
    shop.rules = replace(shop.rules, max_competitor_gap=0.0, min_sell_through=0.9)
    assert shop.run(1) == 22.0
    shop.rules = replace(shop.rules, max_price=21.0)
    assert [shop.run(2), shop.run(3)] == [21.0, 21.0]


def test_plan_waits_for_a_shop_that_has_not_applied_its_price():
    shop = Shop()
    assert [shop.run(day, applies=False) for day in (0, 7, 14)] == [22.0] * 3
    assert "has not applied" in shop.plan.notes[0]
    shop.charged = 22.0
    assert [shop.run(16), shop.run(21)] == [22.0, 24.2]


def test_plan_starts_from_a_price_that_the_shop_chose_itself():
    shop = Shop()
    shop.run(0)
    shop.charged = 15.0
    assert [shop.run(2, applies=False), shop.run(7)] == [22.0, 16.5]


def test_changes_of_a_rolled_back_run_still_count():
    shop = Shop(-2.0, max_changes=2)
    shop.run(0)
    restored, shop.own = shop.state, -0.5
    assert shop.run(7) == 22.0
    shop.overruled, shop.state, shop.charged = shop.state, restored, 20.0
    assert shop.run(14) == 20.0


def test_small_news_changes_no_plan_and_none_see_saws():
    shop, plans = Shop(-1.7), []
    for day in range(7):
        shop.own = -1.7 + 0.02 * (-1) ** day
        shop.run(day)
        plans.append(tuple(shop.prices))
    assert len(set(plans)) == 1 and (np.diff(plans[0]) >= 0).all()


def test_clearance_keeps_its_date_and_its_stock():
    shop, stock, sold = Shop(-1.5, min_sell_through=0.9, sell_by=MONDAY + timedelta(80)), 1200.0, 0.0
    for day in range(0, 81, 7):
        stock += 100 * (day == 21)
        shop.level = 1.1 if day == 0 else 1.0  # the first forecast is too high
        price = shop.run(day, on_hand=stock, sold_since_target=sold)
        assert (len(shop.prices), shop.plan.on_track) == (12 - day // 7, True) or day > 70
        units = min(7, 81 - day) * 10 * (price / 20) ** -1.5
        stock, sold = stock - units, sold + units
    assert sold / 1300 == pytest.approx(0.9, abs=0.01)
    assert shop.run(84, on_hand=stock, sold_since_target=sold) == price
    assert (shop.plan.status, set(shop.prices), shop.plan.sell_through) == (
        "past_sell_by",
        {price},
        pytest.approx(sold / 1300),
    )


def test_dated_count_is_reduced_by_the_sales_since():
    shop = Shop(restocked=False)
    shop.run(0, on_hand=500.0, sold_since_count=120.0, delivered_since_count=20.0)
    assert shop.plan.starting_inventory == 400


@pytest.mark.parametrize(
    ("weeks_ago", "restocked"), [((1, 2, 3), True), ((9, 10, 11), False), ((1,), None), ((1, 15, 30), None)]
)
def test_refills_are_read_from_the_counts(weeks_ago, restocked):
    shop = Shop(-2.0)
    price = shop.run(0, on_hand=80.0, refill_days=day_number(MONDAY) - 7.0 * np.array(weeks_ago))
    assert (shop.item.restocked, price) == (restocked, 20.0 if restocked else 22.0)


def test_refills_are_seen_in_undated_counts_from_run_to_run():
    shop = Shop(-2.0)
    for day in range(22):
        shop.run(day, on_hand=100.0 - 10 * (day % 7))
    assert shop.item.restocked


@pytest.mark.parametrize(
    ("prices", "decimals", "endings"),
    [
        ({99: 70, 199: 10, 49: 15, 26: 1}, 2, Endings((49, 99), 100)),
        (dict.fromkeys(range(8, 999, 10), 1), 0, Endings((8,), 10)),
        (dict.fromkeys(range(100), 1), 2, ANY_ENDING),
    ],
)
def test_own_endings_are_those_of_most_prices(prices, decimals, endings):
    shop = Shop(own_endings=True)
    shop.endings = shop_endings(prices, decimals)
    shop.run(0)
    assert shop.endings == endings and endings.allow((shop.prices * 100).round()).all()
    assert bool(shop.plan.notes) == (endings == ANY_ENDING)
