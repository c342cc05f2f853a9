"""Who is drawn, what is nudged, and how a test goes on."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from edf_spark import InputError, load_settings
from edf_spark.pricing.endings import ANY_ENDING, Endings
from edf_spark.pricing.price_tests.assignment import balanced_control
from edf_spark.pricing.price_tests.comparison import Parts, counterfactual, tail_at
from edf_spark.pricing.price_tests.evaluation import weeks_of
from edf_spark.pricing.price_tests.nudges import Room, coins, nudge_path
from edf_spark.pricing.price_tests.price_test import PriceTest, next_test

START = date(2025, 1, 6)
TEST = PriceTest("test", START, 8, 0.3, 0.05)


def after(days, last=TEST, **changes):
    wanted = replace(
        load_settings(overrides=["experiment.control_share=0.3", "experiment.nudge=0.05"]).experiment,
        **changes,
    )
    return next_test(last, wanted, START + timedelta(days))


def test_a_test_goes_on_is_renewed_and_can_be_stopped_or_replaced():
    assert after(0, None)[0] == after(20)[0] == PriceTest.from_json(TEST.to_json())
    assert after(56) == (
        TEST,
        "'test' has a control of 30% and nudges of 5% from 2025-01-06, renewed for round 2, to 2025-04-27",
    )
    ended, _ = after(56, renew=False)
    assert after(63, ended, renew=False)[0].stopped == START + timedelta(56)
    assert after(20, control_share=0.0, nudge=0.0)[0].whole_weeks(START + timedelta(99)) == 2
    other, words = after(20, name="again", nudge=0.1)
    assert (other.start, "'test' ends, and a new test starts" in words) == (START + timedelta(20), True)


def test_settings_can_be_corrected_before_the_first_day_but_not_after():
    assert after(0, nudge=0.1)[0].id != TEST.id
    with pytest.raises(InputError, match=r"experiment\.nudge is 0\.1.*another experiment\.name"):
        after(1, nudge=0.1)


def test_only_whole_weeks_count_and_a_finished_round_comes_first():
    assert [weeks_of(TEST, START + timedelta(days), None) for days in (6, 30, 70)] == [
        range(1),
        range(4),
        range(8),
    ]
    assert weeks_of(TEST, START + timedelta(70), 2) == range(8, 10)
    with pytest.raises(InputError, match="too few days"):
        weeks_of(TEST, START + timedelta(5), None)


@pytest.mark.parametrize("share", [0.25, 0.75])
def test_control_is_balanced_and_every_cluster_has_its_chance(share):
    random = np.random.default_rng(0)
    clusters = pd.DataFrame({"category": np.repeat([*"abc"], 16), "revenue": random.lognormal(0, 1, 48)})
    drawn = np.array(
        [
            clusters.index.isin(balanced_control(clusters.assign(draw=random.random(48)), share))
            for _ in range(200)
        ]
    )
    assert (drawn.reshape(200, 3, 16).mean(axis=2) == share).all()
    assert np.abs(drawn.mean(axis=0) - share).max() < 0.12
    by_chance = random.permuted(drawn, axis=1)
    assert (drawn @ clusters["revenue"].to_numpy()).std() < 0.8 * (
        by_chance @ clusters["revenue"].to_numpy()
    ).std()


@pytest.mark.parametrize("weeks", [1, 4, 8, 26])
def test_looking_every_week_errs_one_time_in_twenty(weeks):
    from scipy.special import ndtri

    sums = np.random.default_rng(0).standard_normal((100_000, weeks)).cumsum(axis=1) / np.sqrt(
        np.arange(1, weeks + 1)
    )
    bounds = [-ndtri(tail_at(week, weeks)) for week in range(1, weeks + 1)]
    assert 0.04 < (np.abs(sums) > bounds).any(axis=1).mean() < 0.056


@pytest.mark.parametrize("seed", range(30))
def test_nudges_keep_every_limit_step_and_ending(seed):
    random = np.random.default_rng(seed)
    endings = Endings((9,), 10) if seed % 2 else ANY_ENDING
    planned = ((10 * np.cumprod(random.choice([0.92, 1, 1, 1.08], 8)) * 10).round() / 10 - 0.01).round(2)
    room = Room(
        planned.min() * random.uniform(0.9, 1), planned.max() * random.uniform(1, 1.1), 0.1, 100, endings
    )
    path = nudge_path(planned, 9.99, 0.05, random.random(8) < 0.5, room)
    assert (room.low - 1e-9 <= path).all() and (path <= room.high + 1e-9).all()
    assert np.abs(path / np.append(9.99, path[:-1, 0])[:, None] - 1).max() <= 0.1 + 1e-9
    assert endings.allow((path * 100).round()).all() and (path[:, 0] != path[:, 1]).any()


def test_coins_are_fair_and_half_of_the_time_shared_by_a_group():
    first, second, other = (
        np.array(coins(TEST, *names, np.arange(4000))) for names in (("g", "a"), ("g", "b"), ("h", "c"))
    )
    assert [first.mean(), (first == second).mean(), (first == other).mean()] == pytest.approx(
        [0.5, 0.75, 0.5], abs=0.03
    )


def test_slow_sellers_that_drift_apart_from_large_ones_are_no_gain():
    random, held = np.random.default_rng(0), []
    forecast = np.sort(random.lognormal(5, 1.2, 300))
    actual = forecast * np.where(forecast < np.median(forecast), 1.8, 1.0) * random.lognormal(0, 0.25, 300)
    parts = Parts(actual, forecast, 2 * forecast + (0.15 * forecast) ** 2, np.zeros(300, int))
    for _ in range(400):
        is_control = random.random(300) < 0.3
        found = counterfactual(parts.where(~is_control), parts.where(is_control))
        held.append(abs(np.log(actual[~is_control].sum() / found.total)) < found.margin(0.025))
    assert 0.92 <= np.mean(held) <= 0.98
