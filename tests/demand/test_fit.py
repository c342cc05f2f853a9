from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from edf_spark.demand.eligibility import review_model
from edf_spark.demand.forecasting.forecast import Forecast, Scenario
from edf_spark.demand.models import Models


def codes(item, model):
    return [reason.code for reason in review_model(model, item.settings.eligibility)]


def forecast(item, model, price=10.0, days=56):
    steady = Scenario.steady(models := Models([model]), days)
    return Forecast(models, item.calendar, steady._replace(price=np.full(days, price)))


@pytest.mark.parametrize("kind", ["counts", "paper"])
@pytest.mark.parametrize("elasticity", [-0.6, -3.0])
def test_recovers_a_fast_sellers_elasticity_weekend_and_demand(product, kind, elasticity):
    item = product(60.0, elasticity)
    model = item.fit(f"model.kind={kind}")
    assert model.estimate.elasticity == pytest.approx(elasticity, abs=0.25)
    assert model.beta_weekend == pytest.approx(np.log(1.3), abs=0.05)
    assert forecast(item, model, 9.0).demand.mean() == pytest.approx(60 * 0.9**elasticity * 7.6 / 7, rel=0.07)
    assert codes(item, model) == []
    assert np.isnan(model.estimate.beta_competition) and "competition is left out" in model.notes[0]


def test_zeros_do_not_shrink_a_slow_sellers_elasticity(product):
    counts, paper = (
        np.median(
            [product(0.5, seed=seed).fit(f"model.kind={kind}").estimate.elasticity for seed in range(15)]
        )
        for kind in ("counts", "paper")
    )
    assert counts == pytest.approx(-2, abs=0.35)
    assert paper > -1


def test_elasticity_includes_the_part_through_competition(product):
    item = product(100.0, -1.0)
    other = np.repeat(item.random.uniform(8, 12, 100), 5)
    item.units = item.random.poisson(item.mean * np.exp(-4 * (item.price / (item.price + other) - 0.5)))
    item.competitors = pd.DataFrame({"product_id": "p", "date": item.dates, "price": other})
    model = item.fit()
    assert model.estimate.beta_competition == pytest.approx(-4, abs=0.5)
    assert (model.estimate.beta_price, model.estimate.elasticity) == pytest.approx((-1, -2), abs=0.25)


def test_promotions_are_kept_apart_from_price(product):
    item = product(50.0)
    item.promotion = (item.price <= 9) & (np.arange(500) % 20 < 10)
    item.units = item.random.poisson(item.mean * np.where(item.promotion, 2, 1))
    model = item.fit()
    assert (model.estimate.elasticity, model.estimate.beta_promotion) == pytest.approx(
        (-2, np.log(2)), abs=0.15
    )


@pytest.mark.parametrize("kind", ["counts", "paper"])
def test_spike_is_an_outlier_but_a_deep_price_cut_is_not(product, kind):
    item = product(50.0)
    item.price[100:103], item.units[100:103] = 4.0, 50 * 0.4**-2
    item.units[300] *= 40
    model = item.fit(f"model.kind={kind}")
    assert 1 <= model.days.outlier_days <= 3
    assert model.estimate.elasticity == pytest.approx(-2, abs=0.12)


def test_days_that_say_nothing_are_left_out(product):
    item = product()
    item.units[:50] = 0  # before launch
    item.units[100:110] = item.shop_lines[100:110] = 0
    item.units[200:205] = item.units[300:320] = 0
    item.inventory = pd.DataFrame({"product_id": "p", "date": item.dates[[200, 205]], "on_hand": [0, 90]})
    model = item.fit()
    assert (
        model.days.closed_days,
        model.days.stockout_days,
        model.days.absent_days,
        model.days.days_used,
    ) == (10, 5, 20, 415)
    assert model.estimate.elasticity == pytest.approx(-2, abs=0.2)


def test_mistyped_price_is_left_out_and_never_planned_from(product):
    item = product()
    item.price[250] *= 100
    model = item.fit()
    assert (model.days.unpriced_days, model.prices.highest_price) == (1, 12)
    item.price[-1] *= 100
    assert [reason.code for reason in item.assess().reasons] == ["absurd_price"]


def test_delisted_product_is_not_priced(product):
    item = product()
    item.units[-30:] = 0
    assert codes(item, item.fit()) == ["not_selling"]


def test_weekday_on_which_the_shop_never_trades_is_forecast_as_zero(product):
    item = product()
    item.units[item.dates.dayofweek == 5] = item.shop_lines[item.dates.dayofweek == 5] = 0
    demand = forecast(item, item.fit(), days=7).demand[0]  # from a Tuesday
    assert (demand == 0).tolist() == [False] * 4 + [True] + [False] * 2


def test_trend_does_not_run_away(product):
    item = product()
    item.units = item.random.poisson(item.mean * np.exp(0.04 * np.maximum(np.arange(500) - 470, 0)))
    weeks = forecast(item, item.fit()).totals(7).demand[0]
    assert weeks[-1] < 1.5 * weeks[0]


def test_held_out_days_are_not_seen_by_the_evaluation(product):
    item = product(50.0)
    item.units[-28:] *= 2
    assert item.fit().holdout.holdout_bias == pytest.approx(-0.5, abs=0.05)


@pytest.mark.parametrize(
    ("elasticity", "overrides", "code"),
    [
        (1.0, (), "wrong_sign"),
        (0.0, (), "uncertain_elasticity"),
        (-2.0, ("eligibility.min_elasticity=-1",), "implausible_elasticity"),
        (-2.0, ("eligibility.min_price_spread=0.5",), "little_price_movement"),
        (-2.0, ("eligibility.max_holdout_wape=0.001",), "poor_forecast"),
    ],
)
def test_each_rule_on_the_model_has_its_reason(product, elasticity, overrides, code):
    item = product(elasticity=elasticity)
    assert codes(item, item.fit(*overrides)) == [code]


def test_each_rule_on_history_has_its_reason(product):
    found = product().assess("eligibility.min_selling_days=400", "eligibility.min_distinct_prices=6")
    assert [reason.text for reason in found.reasons] == [
        "sold on 365 days in the last 365 days; 400 are needed",
        "had 5 distinct prices in the last 500 days; 6 are needed",
    ]


def test_failed_model_rests_but_is_not_locked_out(product):
    item, rest = product(), "eligibility.refit_after_days=28"
    failed = product(elasticity=1.0).fit()
    recent, old = (replace(failed, as_of=item.as_of - timedelta(days)) for days in (27, 28))
    assert [reason.code for reason in item.assess(rest, previous=recent).reasons] == ["wrong_sign", "resting"]
    assert codes(item, item.fit(rest, previous=old)) == []


def test_variances_are_reused_until_a_search_is_due(product):
    item, other = product(), product(seed=1).fit()
    recent, old = (replace(other, searched_on=item.as_of - timedelta(days)) for days in (27, 28))
    assert (item.fit(previous=recent).parameters == other.parameters).all()
    assert (item.fit(previous=old).parameters == item.fit().parameters).all()


def test_price_that_settled_over_a_year_ago_keeps_its_model(product):
    item = product(60.0)
    item.price[:] = np.repeat([12.0, 8.0, 10.0], [45, 75, 380])
    item.units = item.random.poisson(60 * (item.price / 10) ** -2)
    assert codes(item, item.fit()) == []


def test_product_that_is_being_run_down_is_not_priced(product):
    item = product(60.0)
    item.units = item.random.poisson(item.mean * np.minimum(np.exp((380 - np.arange(500)) / 50), 1))
    assert "running_down" in codes(item, item.fit())
