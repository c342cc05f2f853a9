"""Sums by key, on Spark."""

import numpy as np
import pytest

import edf_spark
from edf_spark.engines.on_spark import batches

KEYS = ["lamps", None, ""]


def totals(spark, rows, products, tasks):
    found = batches.Batching.of(spark, products, tasks, values_each=10_000).add_up(
        spark.createDataFrame(rows, "key STRING, sums ARRAY<DOUBLE>")
    )
    return dict(found.collect()), found._jdf.queryExecution().analyzed().toString().count("InPandas")


@pytest.mark.parametrize(("products", "rounds"), [(600, 1), (20_000, 2)])
def test_large_catalog_is_added_up_in_parts_whatever_its_order_and_tasks(spark, products, rounds):
    """In one round, a worker would hold the evidence of a whole category."""
    sums = np.random.default_rng(0).lognormal(0, 5, (60, 4))
    rows = [(KEYS[number % 3], values.tolist()) for number, values in enumerate(sums)]
    found, made = totals(spark, rows, products, tasks=2)
    assert made == rounds
    assert found == {key: pytest.approx(sums[place::3].sum(axis=0)) for place, key in enumerate(KEYS)}
    assert totals(spark, rows[::-1], products, tasks=300) == (found, rounds)


@pytest.mark.long
def test_run_that_adds_up_in_parts_gives_the_same_models_and_prices(
    finished, shop_files, read, tmp_path, monkeypatch
):
    monkeypatch.setattr(batches, "_PRODUCTS_ADDED_AT_ONCE", 2)
    in_parts = edf_spark.run(tmp_path / "w", **shop_files)
    for table, name in (("models", "elasticity"), ("current_prices", "price")):
        found, expected = (read(run.warehouse, table)[name].tolist() for run in (in_parts, finished))
        assert expected and found == pytest.approx(expected)
