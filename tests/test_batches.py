"""Work on a whole batch gives each product what it would get alone."""

import dataclasses
from functools import cached_property

import numpy as np
import pytest

from edf_spark import load_settings
from edf_spark.engines.in_pandas.shop import Shop
from edf_spark.planning.pool import pool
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
