"""The costly steps of a run are made once for each product."""

from collections import Counter
from dataclasses import replace
from datetime import date
from pathlib import Path

import pytest

from edf_spark import load_settings, run_in_pandas
from edf_spark.demand import assess
from edf_spark.engines.on_spark.queries.sales_totals import first_uncounted, totals_query
from edf_spark.ingest.load import BEGINNING, LoadLog
from edf_spark.planning import line, partitions
from edf_spark.warehouse.runs import read_runs
from edf_spark.warehouse.store import Warehouse

NO_CAP = load_settings(overrides=["pricing.shop_max_mean_rise=none"])  # one that binds asks for a second plan


def test_each_history_is_cleaned_once(shop, monkeypatch):
    cleaned, clean = [], assess.clean
    monkeypatch.setattr(assess, "clean", lambda *given: cleaned.append(given) or clean(*given))
    run_in_pandas(**shop)
    assert len(cleaned) == shop["transactions"]["product_id"].nunique()


def test_each_part_of_a_split_group_is_planned_once_and_valued_beside_the_others(shop, monkeypatch):
    shop = shop | {"products": shop["products"].assign(category="one")}
    whole = run_in_pandas(**shop, settings=NO_CAP)["price_plans"]
    planned, optimise = Counter(), line.optimise

    def counting(problems, context):
        planned.update((item.product.product_id, item.facts.is_split) for item in problems)
        return optimise(problems, context)

    monkeypatch.setattr(line, "optimise", counting)
    monkeypatch.setattr(partitions, "MOST_PRODUCTS", 4)
    parts = run_in_pandas(**shop, settings=NO_CAP)["price_plans"]
    assert set(planned.values()) == {1} and any(is_split for _, is_split in planned)
    assert parts["expected_profit"].sum() == pytest.approx(whole["expected_profit"].sum(), rel=0.01)


def test_kept_totals_of_the_sales_are_those_of_every_line(nightly, read):
    lines, totals = (read(nightly.warehouse, name) for name in ("transactions", "staged_sales"))
    expected = lines.query("quantity > 0").groupby("date")["timestamp"].agg(["size", "min", "max"])
    found = totals.set_index("date").sort_index()[["lines", "first_sale", "last_sale"]]
    assert found.index.equals(expected.index) and (found.to_numpy() == expected.to_numpy()).all()
    assert set(totals["run_id"]) == {nightly.run_id}


def test_lines_are_read_only_from_the_first_day_that_changed_since_the_totals(spark, nightly):
    warehouse = Warehouse(spark, nightly.warehouse)
    runs = read_runs(warehouse)
    loads = LoadLog(warehouse, runs)
    assert first_uncounted(warehouse, runs, loads) == date.max
    kept, counted = (
        spark.sql(f"SELECT * FROM {totals_query(warehouse, day)}") for day in (date.max, BEGINNING)
    )
    assert sorted(kept.collect()) == sorted(counted.collect())
    loads.loads.append(replace(loads.loads[0], run_id="tonight", first_changed_date=date(2025, 3, 1)))
    assert first_uncounted(warehouse, runs, loads) == date(2025, 3, 1)
    by_an_older_release = replace(runs[-1], run_id="later", number=runs[-1].number + 1)
    assert first_uncounted(warehouse, [*runs, by_an_older_release], loads) == BEGINNING


def test_a_small_shop_makes_no_commit_for_totals(finished):
    assert not Path(finished.warehouse, "staged_sales").exists()
