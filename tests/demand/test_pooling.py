from operator import attrgetter

import numpy as np
import pytest

from edf_spark import Settings, load_settings, run_in_pandas
from scripts.benchmarks.simulated import fit_shop
from scripts.simulation.shop import ShopDesign, simulate_shop


def test_pooling_steadies_slow_sellers_and_moves_fast_ones_less():
    fitted = fit_shop(ShopDesign(products=64, units_per_day=(0.5, 0.5, 0.5, 60.0)), Settings())
    rows = [
        (found.model, fitted.shop.truth[key].elasticity) for key, found in fitted.catalog.products.items()
    ]
    slow, fast = (
        [row for row in rows if row[0].mean_units < 5],
        [row for row in rows if row[0].mean_units > 5],
    )
    pooled, own = (
        np.mean([abs(attrgetter(name)(model) - truth) for model, truth in slow])
        for name in ("estimate.elasticity", "own_elasticity")
    )
    assert pooled < 0.75 * own
    moved = [
        np.median([abs(m.estimate.elasticity - m.own_elasticity) for m, _ in group]) for group in (fast, slow)
    ]
    assert moved[0] < moved[1] / 2
    assert max(model.own_share for model, _ in slow) < np.median([model.own_share for model, _ in fast])


def test_never_repriced_product_borrows_only_when_allowed():
    inputs = simulate_shop(
        ShopDesign(products=16, days=400, units_per_day=(10.0,) * 16, elasticity=-2.0)
    ).inputs
    inputs["prices"].loc[inputs["prices"]["product_id"] == "P00000", "price"] = 10.0
    refused = run_in_pandas(**inputs, settings=load_settings(overrides=["model.borrow_elasticity=false"]))
    assert "had 1 distinct price in" in refused["eligibility"]["reasons"][0][0]
    tables = run_in_pandas(**inputs)
    model = tables["models"].iloc[0]
    assert (tables["eligibility"]["eligible"][0], model["own_share"], np.isnan(model["own_elasticity"])) == (
        True,
        0,
        True,
    )
    assert model["elasticity"] == pytest.approx(-2, abs=0.3)


@pytest.mark.parametrize("discount", ["bulk_discount", "member_discount"])
def test_price_that_follows_demand_gives_no_elasticity(discount):
    design = ShopDesign(products=12, elasticity=0.0, basket=3.0, repricing=False, **{discount: 0.1})
    products = fit_shop(design, Settings(), listed_prices=False).catalog.products
    assert all(found.reasons for found in products.values())
    assert [found.reasons[0].code for found in products.values()].count("price_follows_demand") >= 10


def test_real_price_changes_are_seen_through_bulk_tiers():
    design = ShopDesign(products=8, units_per_day=(30.0,), elasticity=-2.0, basket=3.0, bulk_discount=0.1)
    models = [
        found.model for found in fit_shop(design, Settings(), listed_prices=False).catalog.products.values()
    ]
    assert {(model.prices.price_source, model.prices.price_mix) for model in models} == {
        ("standing", "bulk_tiers")
    }
    assert np.median([model.estimate.elasticity for model in models]) == pytest.approx(-2, abs=0.35)


def test_one_broken_product_fails_alone(monkeypatch):
    from edf_spark.demand.fitting import fit

    def fails_if_fast(cleaned, *rest, real=fit.fit_model):
        return real(cleaned, *rest) if cleaned.history.units.mean() < 15 else 1 / 0

    monkeypatch.setattr(fit, "fit_model", fails_if_fast)
    verdicts = run_in_pandas(**simulate_shop(ShopDesign(products=2, units_per_day=(40.0, 8.0))).inputs)[
        "eligibility"
    ]
    assert verdicts["reasons"].tolist() == [["the fit failed: ZeroDivisionError: division by zero"], []]
