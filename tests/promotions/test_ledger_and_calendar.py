"""The ledger and the calendar against known truths and brute force."""

from dataclasses import replace
from datetime import timedelta
from itertools import product

import numpy as np
import pandas as pd
import pytest

from edf_spark import InputError, load_settings
from edf_spark.cli.demo.aisles import AisleDesign, simulate_aisles
from edf_spark.deals.result import PARTS, totals_by
from edf_spark.pricing.optimiser.calendar import Slots, fill_slots
from scripts.benchmarks.promotions import RULES, in_aisles, judged, promotions, true_profits
from scripts.simulation.grocer import LAST_DAY, WEEKS, Grocer

SMALL = Grocer(seed=7001, categories=3, each=6)


def proposed(grocer=SMALL, settings=(), **inputs):
    rules = RULES | {f"promotions.{name}": value for name, value in dict(settings).items()}
    return promotions(grocer.inputs | inputs, load_settings(overrides=rules))


@pytest.fixture(scope="module")
def found():
    return proposed(settings={"slots": 3})


def test_a_grocer_whose_truth_is_known():
    figures = judged(Grocer(seed=7000))
    assert figures["Money with the right sign"] > 0.93 and figures["Error of products' totals"] < 0.35
    assert figures["80% intervals that held"] > 0.77 and figures["The calendar's intervals"] > 0.75
    assert figures["Share of the oracle's gain"] > max(0.8, figures["Last year's calendar"])
    assert abs(figures["Claim less truth"]) < 0.25
    assert figures["Error of booked weeks: last year's deals"] < 0.12


def test_the_share_from_neighbours_is_that_of_a_nested_logit():
    """It is the closeness, and a tenth of the rest. These deals are neither listed nor flagged."""
    design = AisleDesign(
        aisles=4, units_per_day=4, closeness=(0.6, 0), advertised_deals=True, daily_totals=True
    )
    ledger = promotions(simulate_aisles(replace(design, seed=7000)).inputs, load_settings(), False).ledger
    shares = totals_by(ledger, ["category"]).set_index("category")
    assert set(ledger["status"]) == {"found"} and (shares["from_later_weeks"] < 0.05).all()
    shares = shares["from_neighbours"][["Coffee", "Pet food", "Juice", "Cereal"]]
    assert shares.tolist() == pytest.approx([0.58, 0.58, 0.1, 0.1], abs=0.12)


def test_the_crowd_of_a_shop_wide_sale_is_not_put_down_to_its_deals():
    figures = in_aisles(7000, sale_weeks=True)
    assert figures["Error of products' totals"] < 0.35 and figures["80% intervals that held"] > 0.75


def test_the_parts_add_up_and_follow_from_the_row(found):
    costs = SMALL.inputs["products"].set_index("product_id")
    assert len(found.ledger) == np.count_nonzero(SMALL.past)
    for deals in (found.ledger, found.calendar):
        own, cut = costs.loc[deals["product_id"]], deals["regular_price"] - deals["price"]
        margin = deals["price"] - own["unit_cost"].to_numpy()
        expected = {
            "incremental_profit": deals[PARTS].sum(axis=1),
            "part_lift": (deals["units"] - deals["baseline_units"]) * margin,
            "part_discount": -cut * deals["baseline_units"],
            "part_funding": own["funding_share"].to_numpy() * cut * deals["units"],
            "part_fixed_cost": -10 + 0 * cut,
        }
        pd.testing.assert_frame_equal(
            deals[list(expected)], pd.DataFrame(expected), atol=0.05, check_dtype=False
        )


def test_at_its_break_even_funding_a_loser_earns_nothing(found):
    losers = found.ledger.dropna(subset="break_even_funding")
    assert len(losers) == (found.ledger["incremental_profit"] < 0).sum() > 20
    losers = losers[losers["break_even_funding"] < losers["price"]].drop_duplicates("product_id")
    funded = losers[["product_id", "start"]].assign(funding_per_unit=losers["break_even_funding"])
    again = proposed(promotions=SMALL.inputs["promotions"].merge(funded, "left")).ledger.merge(
        funded.iloc[:, :2]
    )
    # Its neighbours' deals of the same week earn a little more too.
    assert again["incremental_profit"].abs().sum() < 0.05 * losers["incremental_profit"].abs().sum()


def test_a_listed_deal_that_never_ran_is_reported_and_teaches_nothing(found):
    week = next(week for week in range(30, WEEKS) if not SMALL.past[week - 2 : week + 3, 0].any())
    (never := np.zeros(SMALL.past.shape))[week, 0] = 0.3
    ledger = proposed(promotions=SMALL.listed(SMALL.past + never)).ledger
    (unseen,) = ledger[ledger["status"] == "not_seen"].itertuples()
    assert np.isnan(unseen.incremental_profit) and unseen.start == SMALL.listed(never)["start"][0]
    pd.testing.assert_frame_equal(ledger.drop(index=unseen.Index).reset_index(drop=True), found.ledger)


@pytest.mark.parametrize("seed", range(3))
def test_the_calendar_keeps_every_rule(seed):
    random = np.random.default_rng(seed)
    slots, gap, budget = (
        int(random.integers(1, 4)),
        int(random.integers(1, 5)),
        float(random.uniform(600, 2500)),
    )
    (booked := np.zeros(SMALL.past.shape))[WEEKS + 3, random.integers(18)] = 0.1
    on_hand = SMALL.units(SMALL.past)[WEEKS : WEEKS + 8].sum(axis=0) * random.choice(
        [0.8, 5], 18, p=[0.3, 0.7]
    )
    floors = SMALL["price"] * random.choice([0.85, 0.1], 18)
    rows = proposed(
        settings={"slots": slots, "min_gap": gap, "budget": budget, "depths": [0.1, 0.3, 0.6]},
        promotions=SMALL.listed(SMALL.past + booked),
        inventory=pd.DataFrame({"product_id": SMALL.ids, "on_hand": on_hand.round()}),
        products=SMALL.inputs["products"].assign(min_price=floors.round(2)),
    ).calendar
    new, calendar = rows[rows["status"] == "proposed"], SMALL.with_deals(rows)
    assert len(new) == len(rows) - 1 > 0 and (new["incremental_profit"] > 0).all()
    assert np.count_nonzero(calendar[WEEKS:], axis=1).max() <= slots
    assert ((new["regular_price"] - new["price"]) * new["units"]).sum() <= budget
    assert set(new["discount"].round(1)) <= {0.1, 0.3}, "none has had 60% off"
    for week, place, price in zip(
        SMALL.weeks_of(new), SMALL.ids.get_indexer(new["product_id"]), new["price"], strict=True
    ):
        assert (
            np.count_nonzero(calendar[week - gap : week + gap + 1, place]) == 1
            and price >= floors[place] - 0.005
        )
        assert on_hand[place] > SMALL.units(SMALL.past)[WEEKS : WEEKS + 8, place].sum()


def test_slots_stay_empty_where_no_deal_pays():
    thin = SMALL.inputs["products"].assign(unit_cost=(0.85 * SMALL["price"]).round(2), funding_share=0.0)
    assert proposed(products=thin).calendar.empty


def test_deals_in_one_aisle_count_what_they_take_from_each_other():
    rows = proposed(settings={"slots": 18, "min_gap": 2}).calendar
    calendar = SMALL.with_deals(rows)
    true = true_profits(SMALL, calendar, rows)
    assert rows.duplicated(["category", "start"]).any() and true[true < 0].sum() > -0.1 * true.sum()


def test_too_few_past_deals_give_a_ledger_and_no_calendar():
    inputs = Grocer(seed=7001, categories=1, each=2).inputs
    inputs["transactions"] = inputs["transactions"].query("timestamp > '2025-01-01'")
    inputs["promotions"] = inputs["promotions"][inputs["promotions"]["start"] > LAST_DAY - timedelta(250)]
    assert len(promotions(inputs, load_settings(), False).ledger) >= 5
    with pytest.raises(InputError, match="too few past deals to learn from: 20 with a cut are needed"):
        promotions(inputs, load_settings())


@pytest.mark.parametrize("seed", range(20))
def test_the_solver_finds_what_brute_force_does(seed):
    random = np.random.default_rng(seed)
    item, period, _ = np.indices((3, 3, 2)).reshape(3, -1)
    gain, discount, further = random.normal(3, 4, 18), random.uniform(1, 5, 18), random.uniform(1, 5, 18)
    further, discount = np.sort([further.reshape(9, 2), discount.reshape(9, 2)]).reshape(2, -1)
    room, gap, budget = random.integers(0, 4, 3), int(random.integers(2)), random.uniform(5, 20)
    spare, rivalry = random.uniform(3, 12, (3, 3)), random.uniform(0, 3, (1, 3))
    # [calendar, entry]: each item has one of two depths, or none, in each period.
    every = (np.array(list(product(range(3), repeat=9)))[:, :, None] == [1, 2]).reshape(-1, 18)

    def worth(taken):
        cells, units = ((taken * each).reshape(-1, 3, 3, 2).sum(axis=3) for each in (1, further))
        count = cells.sum(axis=1)
        keeps = (
            (count <= room).all(axis=1)
            & (taken @ discount <= budget)
            & (units.cumsum(2) <= spare).all((1, 2))
        )
        keeps &= ~(gap * cells[:, :, 1:] * cells[:, :, :-1]).any(axis=(1, 2))
        return np.where(keeps, taken @ gain - count * (count - 1) / 2 @ rivalry[0], -np.inf)

    slots = Slots(np.arange(18), item, item, period, 0 * item, gain, discount, further)
    taken, _ = fill_slots(slots, room, gap, budget, spare, rivalry, 10)
    assert worth(taken[None])[0] == pytest.approx(worth(every).max(), rel=1e-3)
