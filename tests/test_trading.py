"""Short forms of `scripts/benchmark trading`."""

from dataclasses import replace

import pytest

from scripts.benchmarks.trading import SHOP, TARGET, clearance, ordinary, refilled

SMALL = replace(SHOP, aisles=2, products_per_aisle=6, closeness=(0.0,), units_per_day=30.0, seed=3)


def test_nightly_runs_break_no_rule_and_earn_what_weekly_ones_do():
    nightly, weekly = (ordinary(SMALL, 3, every) for every in (1, 7))
    assert (nightly["Broken rules"], weekly["Broken rules"]) == (0, 0)
    assert nightly["Share of the oracle's gain"] == pytest.approx(
        weekly["Share of the oracle's gain"], abs=0.05
    )
    assert nightly["Share of the oracle's gain"] > 0.4 and nightly["Plans changed a run"] < 0.1


def test_clearance_reaches_its_target_by_its_date():
    found = clearance(SMALL)
    assert found["Sell-through"] == pytest.approx(TARGET, abs=0.06)
    assert found["Profit over the first plan's"] > 0


def test_refilled_shelves_do_not_limit_plans():
    found = refilled(SMALL, weeks=2)
    assert (found["Seen as restocked"], found["Gain over that with no stock given"]) == pytest.approx(
        (1, 1), abs=0.05
    )
