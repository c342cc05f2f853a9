"""A shop whose changes wait for a reviewer, night after night, through the job's own steps."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from edf_spark import InputError, load_settings
from edf_spark.cli.demo.aisles import AisleDesign, simulate_aisles
from edf_spark.engines.in_pandas.run import night
from edf_spark.engines.in_pandas.shop import Shop
from scripts.benchmarks.judging import UNCAPPED
from scripts.simulation.trading import trade

DESIGN = AisleDesign(aisles=2, products_per_aisle=6, units_per_day=20.0, days=500, daily_totals=True, seed=4)
ALL = {"review.mode": "all"}


@pytest.fixture(scope="module")
def aisles():
    return simulate_aisles(DESIGN)


class Desk:
    """Runs on one day's history, each going on from the last."""

    def __init__(self, inputs, overrides=ALL):
        self.settings, self.last = load_settings(overrides=overrides, base=UNCAPPED), None
        self.shop = Shop.of(inputs, self.settings)
        self.decide()

    def decide(self, **columns):
        self.tables, self.last = night(
            self.shop, self.settings, self.last, pd.DataFrame(columns) if columns else None
        )
        self.plans = self.tables["price_plans"].set_index("product_id")
        self.proposed, self.feed = (
            self.tables[name].pivot(index="product_id", columns="period", values="price")
            for name in ("price_recommendations", "current_prices")
        )
        self.waiting = list(self.plans.query("review == 'waiting'").index)
        self.moved = list(self.feed.index[self.feed.ne(self.plans["current_price"], axis=0).any(axis=1)])


def test_changes_wait_until_they_are_decided(aisles):
    desk = Desk(aisles.inputs)
    accepted, rejected, overridden, *others = desk.waiting
    proposed, price = desk.proposed, round(desk.plans["current_price"][overridden] * 1.03, 2)
    assert others and not desk.moved
    assert desk.plans["waiting_gain"].sum() == pytest.approx(desk.tables["shop_gains"]["gain"][0], rel=0.1)
    until = DESIGN.last_day + timedelta(14)
    given = {
        "product_id": [accepted, rejected, overridden, others[0]],
        "decision": ["accept", "Reject", "override", None],
        "price": [None, None, price, None],
        "until": [None, None, until, None],
    }
    desk.decide(**given)
    assert desk.moved == [accepted, overridden] and desk.feed.loc[accepted].equals(proposed.loc[accepted])
    assert desk.feed.loc[overridden].tolist() == [price] * 2 + [desk.plans["current_price"][overridden]] * 6
    assert desk.proposed.loc[rejected].nunique() == 1
    assert desk.plans["review"][[accepted, rejected, overridden]].tolist() == [
        "accepted",
        "rejected",
        "overridden",
    ]
    feed = desk.feed
    desk.decide(**given)
    assert desk.feed.equals(feed) and len(desk.last.decisions) == 3


def test_ending_a_hold_early_asks_again_and_publishes_nothing(aisles):
    desk = Desk(aisles.inputs)
    held, until = desk.waiting[:2], DESIGN.last_day + timedelta(7)
    price = round(desk.plans["current_price"][held[0]] * 1.01, 2)
    desk.decide(product_id=held, decision=["override", "reject"], price=[price, None], until=until)
    desk.decide(product_id=held[:1], decision="override", price=price)
    assert [row["until"] for row in desk.last.decisions] == [until, until, None]
    desk.decide(product_id=held, decision="accept")
    assert not desk.moved and set(held) <= set(desk.waiting)
    with pytest.raises(InputError, match="more than 2 decimals"):
        desk.decide(product_id=held[:1], decision="override", price=price / 1.007)


def test_a_price_that_the_shop_set_by_hand_stands_and_no_acceptance_is_used_twice(aisles):
    settings, kept = load_settings(overrides=ALL), {}

    def job(inputs, as_of):
        day, shop = (as_of - DESIGN.last_day).days, Shop.of(inputs, settings, as_of)
        tables, kept["last"] = night(shop, settings, kept.get("last"))
        if day == 0:
            plans = tables["price_plans"].dropna(subset="proposal")
            kept["plans"] = plans[plans["proposed_from"] == as_of + timedelta(1)].head(2)
            decisions = kept["plans"][["product_id"]].head(1).assign(decision="accept")
            tables, kept["last"] = night(shop, settings, kept["last"], decisions)
        if day == 42:  # one goes back, and one that waits goes up
            own = kept["plans"].assign(period_start=as_of)
            return own.assign(price=(own["current_price"] * [1, 1.06]).round(2))
        return tables["current_prices"]

    done = trade(aisles, job, 64, every=21)
    places = pd.Index(aisles.product_ids).get_indexer(kept["plans"]["product_id"])
    assert done.price[41, places[0]] != done.price[42, places[0]]
    assert done.price[63, places].tolist() == done.price[42, places].tolist()


def test_exceptions_let_the_small_and_sure_through(aisles):
    desk = Desk(
        aisles.inputs, {"review.mode": "exceptions", "review.max_change": 0.2, "review.min_chance": 0.8}
    )
    size = (desk.proposed.div(desk.plans["current_price"], axis=0) - 1).abs().max(axis=1)
    passes = (
        (size > 0) & (size <= 0.2) & (desk.plans["chance_of_gain"] >= 0.8) & ~desk.plans["untested_prices"]
    )
    assert desk.moved == list(passes.index[passes]) and desk.moved and desk.waiting


def test_bad_decisions_are_named_and_none_is_applied(aisles):
    products = aisles.inputs["products"].assign(min_price=lambda rows: rows["unit_cost"])
    desk = Desk(aisles.inputs | {"products": products})
    first, second, third, *_ = desk.waiting
    with pytest.raises(InputError) as refusal:
        desk.decide(
            product_id=[first, "nobody", second, third, first],
            decision=["accept", "accept", "accept", "override", "reject"],
            proposal=[None, None, "p0123456789ab", None, None],
            price=[None, None, None, 0.5 * products["min_price"].min(), None],
        )
    causes = ["no such product", "outdated", "breaks the price floor", "decides otherwise"]
    for row, (line, cause) in enumerate(zip(str(refusal.value).splitlines()[1:], causes, strict=True), 2):
        assert f"row {row} " in line and cause in line
    assert not desk.last.decisions


def test_an_accepted_change_waits_for_the_price_that_it_is_tied_to(aisles):
    plans = Desk(aisles.inputs).plans
    own, brand = plans.index[plans["first_price"] > 1.04 * plans["current_price"]][:2]
    ratio = 1.01 * plans["current_price"][own] / plans["current_price"][brand]
    relations = pd.DataFrame({"product_id": [own], "reference_id": [brand], "max_ratio": [ratio]})
    desk = Desk(aisles.inputs | {"relations": relations})
    desk.decide(product_id=[own], decision=["accept"])
    assert desk.plans["review"][own] == "blocked" and not desk.moved
    desk.decide(product_id=[brand], decision=["accept"])
    assert desk.moved == [own, brand] and (desk.feed.loc[own] <= ratio * desk.feed.loc[brand] + 1e-7).all()


def test_budget_holds_in_every_period_and_relations_hold_under_nudges(aisles):
    today = Desk(aisles.inputs, {}).plans["current_price"]
    limited = Desk(aisles.inputs, {"pricing.change_budget": 2})
    changes = (limited.feed.diff(axis=1).fillna(limited.feed.sub(today, axis=0)) != 0).sum()
    assert changes.max() == changes[1] == 2 and limited.last.plans["budget_cost"].sum() > 0

    ids, ratios = today.index, 1.06 * today.to_numpy()[:6] / today.to_numpy()[6:]
    relations = pd.DataFrame({"product_id": ids[:6], "reference_id": ids[6:], "max_ratio": ratios})
    desk = Desk(aisles.inputs | {"relations": relations}, {"experiment.nudge": 0.05})
    prices = desk.feed.to_numpy()
    assert (prices[:6] <= ratios[:, None] * prices[6:] + 1e-7).all() and desk.plans[
        "nudge_cost"
    ].abs().sum() > 0


class Reviewer:
    """Each night it runs the job with the day's decisions on the last run's sheet. It is often away."""

    def __init__(self, today):
        self.settings, self.random = (
            load_settings(overrides=ALL | {"pricing.change_budget": 5}),
            np.random.default_rng(1),
        )
        self.last = self.plans = self.feed = None
        self.rollbacks = 0
        self.allowed = {product: {price} for product, price in today.items()}
        self.held, self.given, self.override_days, self.runs = {}, 0, [], []

    def __call__(self, inputs, as_of):
        shop, decisions = Shop.of(inputs, self.settings, as_of), self.sheet(as_of)
        tables, last = night(shop, self.settings, self.last, decisions)
        if decisions is not None and len(self.runs) % 3 == 0:
            # Killed once its decisions were recorded. The same command is given again.
            tables, last = night(shop, self.settings, replace(self.last, decisions=last.decisions), decisions)
        if decisions is not None and len(self.runs) % 4 == 1:
            # Rolled back before the shop read it. Decisions are never taken back.
            self.last, self.plans = replace(self.last, decisions=last.decisions), None
            self.runs.append(self.runs[-1])
            self.override_days += [
                (day + 1, id) for day, id in self.override_days if day == len(self.runs) - 1
            ]
            self.rollbacks += 1
            return self.feed
        self.last, self.plans = last, tables["price_plans"].set_index("product_id")
        self.proposed, feed = tables["price_recommendations"], tables["current_prices"]
        self.runs.append(self.plans)
        assert len(last.decisions) == self.given
        for product, prices in feed.groupby("product_id")["price"]:
            assert set(prices) <= self.allowed[product], "an undecided change was published"
        for product, (price, until) in self.held.items():
            if until > as_of:
                assert self.plans["review"][product] != "waiting"
                assert price in (None, feed.query("product_id == @product")["price"].iloc[0])
        self.feed = feed
        return feed

    def sheet(self, as_of):
        if self.plans is None or self.random.random() < 0.5:
            return None
        rows = []
        for product, plan in self.plans.query("review == 'waiting'").iterrows():
            verb = self.random.choice(["accept", "reject", "override", ""], p=[0.35, 0.1, 0.1, 0.45])
            row = {"product_id": product, "decision": verb, "proposal": plan["proposal"]}
            if verb == "accept":
                self.allowed[product] |= set(self.proposed.query("product_id == @product")["price"])
            elif verb:
                price = round(plan["current_price"] * 1.02, 2) if verb == "override" else None
                row |= {"price": price, "until": as_of + timedelta(10)}
                self.held[product] = price, row["until"]
                self.allowed[product].add(price)
                self.override_days += [(len(self.runs) + days, product) for days in (0, 10)] * (
                    verb == "override"
                )
            self.given += bool(verb)
            rows.append(row)
        return pd.DataFrame(rows) if rows else None


def test_eight_weeks_with_a_reviewer_who_sometimes_forgets(aisles):
    reviewer = Reviewer(dict(zip(aisles.product_ids, aisles.regular[-1], strict=True)))
    done = trade(aisles, reviewer, 56, every=1)
    steps = np.abs(np.diff(np.log(np.vstack([aisles.regular[-1], done.price])), axis=0))
    for day, product in reviewer.override_days:  # a person's own price holds from the next day, to its last
        steps[day : day + 1, list(aisles.product_ids).index(product)] = 0
    assert reviewer.rollbacks and steps.max() <= -np.log(0.9) + 1e-9
    by_week = (steps > 0).reshape(8, 7, -1).sum(axis=1)
    assert by_week.max() == 1 and 0 < by_week.sum(axis=1).max() <= 5
    assert {row["decision"] for row in reviewer.last.decisions} == {"accept", "reject", "override"}
    # What was accepted is seldom asked about again.
    reviews = pd.DataFrame([plans["review"] for plans in reviewer.runs])
    assert ((reviews.shift() == "accepted") & (reviews == "waiting")).sum().sum() <= 0.1 * (
        reviews == "accepted"
    ).sum().sum()
    assert (done.wanted * (done.price - aisles.unit_cost)).sum() > aisles.profit(
        np.tile(aisles.regular[-1], (8, 1))
    )
