import numpy as np
import pandas as pd
import pytest

from edf_spark import InputError, load_settings, run_in_pandas

FOR_REVENUE = ["pricing.objective=revenue", "pricing.max_total_change=none"]


def priced(levels, *overrides, products=None):
    """One product of elasticity -3, whose last price is the first of `levels`."""
    random = np.random.default_rng(0)
    price = np.repeat([*random.choice(levels, 29), levels[0]], 10)
    days = pd.DataFrame({"product_id": "p", "timestamp": pd.date_range("2024-01-01", periods=300)})
    sales = days.assign(quantity=random.poisson(30 * (price / levels[0]) ** -3), unit_price=price)
    tables = run_in_pandas(
        sales, products=products, settings=load_settings(overrides=[*FOR_REVENUE, *overrides])
    )
    return tables["price_recommendations"]["price"].tolist(), tables["price_plans"]["explanation"].item()


@pytest.mark.parametrize(
    ("levels", "first", "words"),
    [
        ([498, 398, 548], 449, "Cut 498 to 398 by"),
        ([4.98, 3.98, 5.48], 4.49, "Cut 4.98 to 3.98 by"),
        ([12, 10, 14], 10.8, "Cut 12.00 to 10.00 by"),
        ([1.125, 0.875, 1.255], 1.013, "Cut 1.125 to 0.875 by"),
        ([0.0042, 0.0036, 0.0048], 0.0038, "Cut 0.0042 to 0.0036 by"),
    ],
)
def test_new_prices_are_in_the_shops_own_unit(levels, first, words):
    prices, explanation = priced(levels)
    assert (prices[0], explanation[: len(words)]) == (first, words)


def test_setting_beats_what_the_prices_suggest():
    assert priced([498, 398, 548], "pricing.price_decimals=1")[0][0] == 448.2
    with pytest.raises(InputError, match="price_endings"):
        load_settings(overrides=["pricing.price_decimals=0", "pricing.price_endings=[0.99]"])


def test_locked_price_is_published_as_it_is():
    products = pd.DataFrame({"product_id": ["p"], "locked_price": 0.125})
    assert set(priced([0.13, 0.11, 0.15], products=products)[0]) == {0.125}
    assert set(priced([1.125, 1.0, 1.3], "pricing.locked=true")[0]) == {1.125}
