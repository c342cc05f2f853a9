"""The guard's pure functions, against their definitions worked out the long way."""

import numpy as np
import pytest

from edf_spark.pricing import guard
from edf_spark.pricing.guard import Ledger

NOTHING, NO_COSTS = Ledger(*np.empty((3, 0))), np.zeros(1)


@pytest.mark.parametrize("seed", range(20))
def test_no_sequence_of_steps_within_the_room_passes_the_cap(seed):
    random, ledger, prices = np.random.default_rng(seed), NOTHING, [1.0]
    for week in range(1, 80):
        past = ledger.between(7 * week - guard.WINDOW_DAYS, 7 * week)
        low, high = guard.total_change_room(past, 7 * week, 0.2, 0.0, NO_COSTS)
        step = np.clip(
            random.choice([0.9, 1.0, 1.1], p=[0.2, 0.3, 0.5] if week < 45 else [0.6, 0.3, 0.1]), low, high
        )
        ledger, prices = past.plus(7 * week, np.log(step), 0.0), [*prices, prices[-1] * step]
    ratios = [prices[week] / earlier for week in range(1, 80) for earlier in prices[max(week - 26, 0) : week]]
    assert (min(ratios), max(ratios)) == (pytest.approx(0.8), pytest.approx(1.2))


def test_a_cost_widens_the_room_only_its_own_way_and_only_once():
    dearer = NOTHING.plus(0, 0.0, np.log(1.5))
    assert guard.total_change_room(dearer, 1, 0.2, 0.0, NO_COSTS) == pytest.approx((0.8, 1.8))
    assert guard.total_change_room(dearer.plus(1, np.log(1.5), 0.0), 8, 0.2, 0.0, NO_COSTS) == pytest.approx(
        (0.8, 1.2)
    )
    by_hand = dearer.after_change_by_hand(np.log(1.5))
    assert guard.total_change_room(by_hand, 8, 0.2, 0.0, NO_COSTS) == pytest.approx((0.8, 1.2))
    came_back = NOTHING.plus(0, 0.0, np.log(0.6)).plus(7, 0.0, -np.log(0.6))
    assert guard.total_change_room(came_back, 8, 0.2, 0.0, NO_COSTS) == pytest.approx((0.8, 1.2))


def test_inflation_gives_back_room_as_time_passes():
    used = NOTHING.plus(0, np.log(1.2), 0.0)
    assert guard.total_change_room(used, 146, 0.2, 0.0, NO_COSTS)[1] == pytest.approx(1.0)
    assert guard.total_change_room(used, 146, 0.2, 0.3, NO_COSTS)[1] == pytest.approx(1.3**0.4)


def test_a_rise_counts_from_the_lowest_week_and_apart_from_its_cost():
    past = NOTHING.plus(0, np.log(0.9), 0.0).plus(70, np.log(1.1), 0.0)
    moved, rise, cut = guard.since_each_week(past, 100, 0.0)
    rises = guard.unexplained(moved + np.log(1.05), rise, cut, NO_COSTS)
    assert (rises[0], rises.max(), rises[-1]) == pytest.approx((0.05, 0.155, 0.0395))
    assert guard.unexplained(np.log([1.1, 1.1]), 0, 0, np.log([1.0, 1.2])) == pytest.approx([0.1, 0])


def test_a_swing_within_a_path_is_left_out():
    assert guard.without_swings(np.array([10, 9, 8.2, 9, 9.9, 9.5]), 0.2).tolist() == [10, 9, 8.2, 9, 9, 9.5]


@pytest.mark.parametrize(
    ("forecast", "sold", "is_far"),
    [(2, 200, True), (170, 0, True), (52_907, 63, True), (300, 200, False), (9, 0, False), (0.5, 8, False)],
)
def test_forecasts_far_from_sales(forecast, sold, is_far):
    assert guard.is_far_from_sales(forecast, sold, sold) is is_far


@pytest.mark.parametrize(
    ("price", "units", "elasticity", "is_over"),
    [
        (0.61, 5, -1.2, True),
        (0.8, 1.45, -1.2, False),
        (1.2, 0.98, -3, True),
        (1.2, 0.7, -3, False),
        (0.99, 1.05, -1, False),
    ],
)
def test_claims_beyond_the_elasticity(price, units, elasticity, is_over):
    assert guard.is_overclaimed(price, units, elasticity) is is_over
