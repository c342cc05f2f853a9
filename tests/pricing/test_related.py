"""Relations, size families and the budget of changes, against brute force."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from edf_spark import InputError
from edf_spark.planning.relations import check_relations
from edf_spark.pricing.ladder import build_ladder
from edf_spark.pricing.optimiser.budget import Option, options_of, share_out
from edf_spark.pricing.optimiser.planner import plan_together, tied
from edf_spark.pricing.sizes import pack_size
from tests.pricing.test_joint import RULES, item, outcomes, plans


def related(reference, low=0.0, high=1e12):
    return {"relation_set": "x", "reference_ids": (reference,), "reference_ratios": (low, high)}


def chain(seed, rules=RULES, slack=(1.0, 1.08)):
    """Good, better and best, each with its own idea of where to go; and the least ratio of each to the one before."""
    random = np.random.default_rng(seed)
    today = np.round(8 * np.cumprod(random.uniform(1.05, 1.2, 3)), 2)
    least = today[1:] / today[:-1] / random.uniform(*slack, 2)
    diverted, items = random.uniform(0, 0.6) * (seed % 2), []
    for place, price in enumerate(today.tolist()):
        weekly, own = random.uniform(5, 30) * random.uniform(0.9, 1.1, rules.periods), -random.uniform(1.2, 5)
        facts = related(str(place - 1), least[place - 1]) if place else {"relation_set": "x"}
        facts |= {"unit_cost": price * random.uniform(0.3, 0.7)}
        facts |= {"on_hand": weekly.sum() * random.uniform(0.8, 1.5)} if random.random() < 0.15 else {}
        items.append(item(str(place), rules, price, weekly, own, 1.2 * diverted, **facts))
    return items, least


def every_plan(items):
    """[option, item, period] of prices on the ladders that the planner has."""
    items = tied(items)
    ladders, periods = [build_ladder(one).ladder for one in items], len(items[0].lengths)
    paths = [
        np.array(
            [
                ladder.prices[list(path)]
                for path in itertools.product(range(len(ladder.prices)), repeat=periods)
                if ladder.permits(np.array(path))
            ]
        )
        for ladder in ladders
    ]
    picks = np.indices([len(own) for own in paths]).reshape(len(items), -1)
    return np.stack([own[pick] for own, pick in zip(paths, picks, strict=True)], axis=1)


def prices_of(found):
    return [planned.schedule.path_price for planned in found]


def within_budget(items, budget):
    """The two passes of a run."""
    options = [option for some in options_of(plan_together(tied(items)).plan) for option in some]
    given = share_out(options, np.full(len(items[0].lengths), budget), 10.0)
    allowed = (replace(i.allowed_changes, open_periods=given.get(i.product.product_id, ())) for i in items)
    return plans(*(replace(one, allowed_changes=own) for one, own in zip(items, allowed, strict=True)))


@pytest.mark.parametrize("budget", [None, 1, 2])
@pytest.mark.parametrize("seed", range(100, 125))
def test_plans_with_relations_and_a_budget_are_within_a_percent_of_brute_force(seed, budget):
    items, least = chain(seed)
    found = within_budget(items, budget) if budget else plans(*items)
    options = np.concatenate([[prices_of(found)], every_plan(items)])
    today = np.broadcast_to([[one.today] for one in items], (len(options), 3, 1))
    changes = (np.diff(options, prepend=today) != 0).sum(axis=1).max(axis=1)
    is_allowed = (options[:, 1:] >= least[:, None] * options[:, :-1] - 1e-7).all(axis=(1, 2))
    is_allowed &= changes <= (budget or 3)
    profit = outcomes(items, options)[0]
    assert is_allowed[0] and profit[0] >= 0.99 * profit[is_allowed].max()


@pytest.mark.parametrize("seed", range(60))
def test_no_relation_is_broken_unannounced_and_none_that_holds_today(seed):
    random = np.random.default_rng([seed, 1])
    rules = replace(RULES, periods=5, price_levels=9, max_step=0.08, min_gain=random.choice([0, 0.005]))
    rules = replace(
        rules, max_changes=(None, 1, 2)[seed % 3], price_endings=((), (0.49, 0.99))[seed % 4 == 0]
    )
    rules = replace(rules, products={str(seed % 5): {"locked": True}})
    items, least = chain(seed, rules, slack=(0.85, 1.1))
    found = plans(*items)
    prices = prices_of(found)
    for place, ratio in enumerate(least):
        is_broken = (prices[place + 1] < ratio * prices[place] - 1e-7).any()
        assert not is_broken or all("relations" in one.plan.gave_way for one in found[place : place + 2])
        assert not is_broken or items[place + 1].today < ratio * items[place].today
    for one, path in zip(items, prices, strict=True):
        assert np.abs(path / np.append(one.today, path[:-1]) - 1).max() <= 0.08 + 1e-9


def test_own_label_is_brought_under_a_brand_that_is_not_priced_step_by_step():
    rules = replace(RULES, periods=4, max_step=0.1)
    own = item("own", rules, weekly=(10,) * 4, own=-1.2, cross=0.0, **related("brand", high=0.7))
    (found,) = plans(own, item("brand", rules, weekly=(10,) * 4, priced=False, relation_set="x"))
    assert found.schedule.path_price.tolist() == [9.0, 8.1, 7.29, 7.0]
    assert found.plan.gave_way == ("relations",) and found.plan.untested_prices


def test_a_larger_pack_costs_no_more_a_unit_and_no_less_in_all():
    def packs(small, large, **family):
        found = plans(
            item("a", today=10.0, own=small, cross=0.0, size="500 g", **family),
            item("b", today=11.0, own=large, cross=0.0, size="0,6 kg", **family),
        )
        return found[1].schedule.path_price / found[0].schedule.path_price

    assert packs(-6, -1.1).min() > 1.2 >= packs(-6, -1.1, size_family="tea").max() - 1e-9
    assert packs(-1.1, -6).max() < 1 <= packs(-1.1, -6, size_family="tea").min()


@pytest.mark.parametrize(
    ("text", "size"),
    [("64", (64, "")), ("1,5 L", (1500, "ml")), ("6 x 330ml", (1980, "ml")), ("1,000 g", (1000, "g")),
     ("2 lbs", (32, "oz")), ("12-pack", (12, "")), ("9 rolls", (9, "roll")),
     ("XL", None), ("0", None), ("1/2 gal", None)],
)  # fmt: skip
def test_sizes_as_people_write_them(text, size):
    assert pack_size(text) == size


def test_budget_goes_to_the_most_valuable_and_a_line_counts_each_product():
    def shop():
        line = {"price_line": "shirt", "own": -1.1, "cross": 0.0}
        others = (
            item(name, weekly=(units,) * 2, own=-1.1, cross=0.0)
            for name, units in (("big", 90), ("small", 1))
        )
        return [item("red", **line), item("blue", **line), *others]

    found = within_budget(shop(), 1)
    assert [bool((path != 10).any()) for path in prices_of(found)] == [False, False, True, False]
    assert {(one.plan.status, one.plan.binding) for one in found[:2]} == {("held", "change_budget")}
    assert [path[0] > 10 for path in prices_of(within_budget(shop(), 3))] == [True, True, True, False]


def test_a_large_budget_is_shared_as_a_sort_would():
    gains = np.random.default_rng(0).lognormal(0, 1.5, 2000)
    options = [
        Option(0, gain * (4 - period), {str(product): (period,)}, (period,))
        for product, gain in enumerate(gains)
        for period in range(4)
    ]
    given = share_out(options, np.full(4, 100), 30.0)
    earned = sum(gains[int(product)] * (4 - period) for product, (period,) in given.items())
    assert earned == pytest.approx(np.sort(gains)[::-1][:400] @ np.repeat([4, 3, 2, 1], 100), rel=1e-3)


def relations(*rows):
    names = ("product_id", "reference_id", "min_ratio", "max_ratio")
    return [
        dict(zip(names, row, strict=True), source="r.csv", row=place) for place, row in enumerate(rows, 2)
    ]


def test_an_impossible_circle_is_named_with_its_rows():
    rows = [("a", "b", None, 0.9), ("x", "a", 1.0, 2.0), ("b", "c", None, 0.9)]
    check_relations(relations(*rows, ("a", "c", 0.81, None)))
    with pytest.raises(InputError, match=r"row 4 \(product 'b'\): rows 2, 4, 5 form a circle"):
        check_relations(relations(*rows, ("a", "c", 0.82, None)))
    with pytest.raises(InputError, match=r"(?s)row 2 .* write 80% as 0.8.*row 3 .*min_ratio is above"):
        check_relations(relations(("a", "b", None, 80), ("a", "c", 2, 1)))
