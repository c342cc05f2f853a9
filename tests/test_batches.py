"""Work on a whole batch gives each product what it would get alone."""

import dataclasses
from functools import cached_property

import numpy as np
import pandas as pd
import pytest

from edf_spark import load_settings, run_in_pandas
from edf_spark.engines.in_pandas.shop import Shop
from edf_spark.planning.pool import pool
from edf_spark.pricing.optimiser.search import Shelf, Shelves
from edf_spark.pricing.periods import stretched
from edf_spark.records import batches
from edf_spark.records.convert import to_record, to_records
from edf_spark.records.copying import replace
from scripts.benchmarks.fitted import fit_catalog


@pytest.fixture(scope="module")
def catalog(shop):
    return fit_catalog(Shop.of(shop, load_settings()), load_settings())


def pooled(catalog, rows):
    return [(to_record(each.model), each.reasons) for each in pool(rows, catalog.priors, catalog.context)]


def test_pooling_beside_others_changes_no_digit(catalog):
    rows = to_records(catalog.fits)
    together = pooled(catalog, rows)
    terms = [model["terms"] for model, _ in together if model]
    assert len(set(terms)) < len(terms)
    np.testing.assert_equal(together, [pooled(catalog, [row])[0] for row in rows])


def test_a_damaged_model_fails_alone(catalog):
    rows = to_records(catalog.fits)
    sound = pooled(catalog, rows)
    rows[2]["covariance"] = rows[2]["covariance"][:-1]
    found = pooled(catalog, rows)
    model, (reason,) = found.pop(2)
    assert not model and reason.text.startswith("pooling failed")
    np.testing.assert_equal(found, sound[:2] + sound[3:])


def test_the_size_of_a_batch_changes_no_digit_of_a_plan(shop, monkeypatch):
    shop = shop | {"products": shop["products"].assign(category="one")}
    together = run_in_pandas(**shop)
    monkeypatch.setattr(batches, "_MOST_AT_ONCE", 1)
    for name, alone in run_in_pandas(**shop).items():
        pd.testing.assert_frame_equal(together[name], alone, check_exact=True)


def test_results_keep_their_order_and_only_the_bad_items_fail():
    sizes = []

    def inverses(numbers):
        sizes.append(len(numbers))
        return [1 / number for number in numbers]

    numbers = np.random.default_rng(0).integers(-20, 20, 300).tolist()
    found = batches.in_batches(inverses, numbers, lambda number: number % 3)
    assert 0 in numbers and max(sizes) == 64
    for number, result in zip(numbers, found, strict=True):
        assert result == 1 / number if number else isinstance(result, ZeroDivisionError)


@dataclasses.dataclass(frozen=True)
class Price:
    net: float
    tax: float = 0.0

    @cached_property
    def gross(self):
        return self.net + self.tax


def test_a_copy_equals_that_of_dataclasses_and_works_out_its_own_properties():
    price = Price(10, 2)
    assert price.gross == 12
    assert replace(price, net=20) == dataclasses.replace(price, net=20)
    assert (replace(price, net=20).gross, price.net) == (22, 10)
    with pytest.raises(TypeError, match="no field gross"):
        replace(price, gross=1)


@pytest.mark.parametrize("seed", range(5))
def test_slopes_of_stacked_shelves_are_those_of_each_alone(seed):
    random = np.random.default_rng(seed)
    horizons = random.integers(1, 12, 6)
    demand = [random.uniform(1, 9, periods) for periods in horizons]
    values = [random.uniform(-1, 5, periods) for periods in horizons]
    shelves = [
        Shelf(np.full(len(own), own.sum() * random.choice([0.5, 1, np.inf])), 0.0, 1.5, 0.01 + 0 * own)
        for own in demand
    ]
    wide_demand, wide_values = (
        np.array([stretched(own, 12, ends=True) for own in each]) for each in (demand, values)
    )
    found = Shelves.of(shelves, 12).value_slopes(wide_demand, wide_values[:, None], 4)[:, 0]
    for shelf, own, value, slopes in zip(shelves, demand, values, found, strict=True):
        more = shelf.sales(own * (1 + 1e-3 * np.eye(len(own)))) - shelf.sales(own)
        assert slopes == pytest.approx(stretched(more @ value / 1e-3, 4, ends=True), abs=1e-8)
