"""Drivers are real processes, killed or frozen from outside as their commits appear on disk."""

import os
import shutil
import signal
import threading
import time
from datetime import timedelta

import pandas as pd
import pytest
from deltalake import DeltaTable

import edf_spark
from edf_spark import InputError, NotPublishedError, WarehouseBusyError
from edf_spark.warehouse import store
from edf_spark.warehouse.input_tables import STORES
from edf_spark.warehouse.lock import run_lock
from edf_spark.warehouse.ownership import FORMAT_PROPERTY
from edf_spark.warehouse.result_tables import MODELS
from edf_spark.warehouse.runs import RUNS, Run, now, read_runs
from edf_spark.warehouse.store import Warehouse


def commits(warehouse, table="*"):
    return len(list(warehouse.glob(f"{table}/_delta_log/[0-9]*.json"))) if warehouse else 0


@pytest.fixture
def assert_recovers(read, assert_equals_clean):
    """What a dead run left has whole prices, the old or the new, and the next run ends as a clean one."""

    def check(warehouse, scenario):
        if commits(warehouse, "current_prices"):
            prices = read(warehouse, "current_prices").drop(columns="run_id")
            whole = [
                read(state, "current_prices").drop(columns="run_id")
                for state in (scenario.before, scenario.clean)
                if state
            ]
            assert any(prices.equals(state) for state in whole) or (prices.empty and not scenario.before)
            finished = read(warehouse, "runs").query("status == 'succeeded'")["run_id"]
            assert set(read(warehouse, "current_prices")["run_id"]) <= set(finished)
        edf_spark.run(warehouse, **scenario.sources)
        assert_equals_clean(warehouse, scenario)

    return check


@pytest.mark.long
def test_run_killed_among_its_results_leaves_no_trace(driver, assert_recovers, shared_run, read, tmp_path):
    warehouse = shared_run.start_in(tmp_path / "w")
    job = driver("run", *shared_run.flags(warehouse))
    while commits(warehouse, "models") == commits(shared_run.before, "models"):
        assert job.poll() is None, job.log.read_text()
        time.sleep(0.01)
    os.killpg(job.pid, signal.SIGKILL)
    job.wait()
    assert_recovers(warehouse, shared_run)
    assert read(warehouse, "runs")["status"].tolist() == ["succeeded", "abandoned", "succeeded"]
    assert read(warehouse, "models")["model_version"].tolist() == [1, 2] * 7


@pytest.mark.long
@pytest.mark.parametrize("name", ["nightly_run", "first_run"])
def test_run_cut_off_at_each_commit(driver, assert_recovers, request, tmp_path, name):
    """A frozen driver's files are what a kill would leave, so one driver serves for every commit."""
    scenario, copies = request.getfixturevalue(name), {}
    warehouse = scenario.start_in(tmp_path / "w")
    job, seen = driver("run", *scenario.flags(warehouse)), commits(scenario.before)
    while job.poll() is None:
        if commits(warehouse) > seen:
            os.killpg(job.pid, signal.SIGSTOP)
            time.sleep(0.1)  # a thread ends its system call first
            seen = commits(warehouse)
            copies[seen] = shutil.copytree(warehouse, tmp_path / f"cut-{seen}")
            os.killpg(job.pid, signal.SIGCONT)
        time.sleep(0.01)
    assert job.returncode == 0, job.log.read_text()
    # Tables are written side by side, so two commits can appear at once.
    assert len(copies) > 0.75 * (seen - commits(scenario.before)) > 10
    for count, copy in copies.items():
        print(f"cut off at commit {count} of {seen}")
        assert_recovers(copy, scenario)


@pytest.mark.long
@pytest.mark.parametrize("name", ["nightly_run", "first_run"])
def test_concurrent_drivers(driver, assert_equals_clean, request, tmp_path, name):
    scenario = request.getfixturevalue(name)
    flags = scenario.flags(scenario.start_in(tmp_path / "w"))
    jobs = [driver("run", *flags) for _ in range(2)]
    assert sorted(job.wait() for job in jobs) == [0, 1]
    assert "another run is using" in max(jobs, key=lambda job: job.returncode).log.read_text()
    assert_equals_clean(tmp_path / "w", scenario)


@pytest.mark.parametrize("place", ["folder", "catalog schema"])
def test_of_two_first_writers_one_is_refused(spark, tmp_path, place):
    spark.sql(f"CREATE SCHEMA IF NOT EXISTS race LOCATION '{tmp_path}'" if place != "folder" else "SELECT 1")
    location, outcomes, refused = (
        str(tmp_path) if place == "folder" else "catalog:race",
        [],
        threading.Event(),
    )

    def write():
        try:
            with run_lock(Warehouse(spark, location), Run("run", "{}"), 10):
                outcomes.append("held")
                refused.wait(60)
        except WarehouseBusyError:
            outcomes.append("refused")
            refused.set()

    writers = [threading.Thread(target=write) for _ in range(2)]
    for writer in writers:
        writer.start()
    for writer in writers:
        writer.join()
    assert sorted(outcomes) == ["held", "refused"]


def test_silent_run_on_another_machine_is_given_up_after_its_lease(spark, tmp_path):
    spark.sql(f"CREATE SCHEMA lease LOCATION '{tmp_path}'")
    warehouse = Warehouse(spark, "lease")
    warehouse.create(RUNS)
    warehouse.append_values(
        RUNS, [vars(Run("run", "{}", number=1, host="elsewhere:1", updated_at=now() - timedelta(minutes=5)))]
    )
    with pytest.raises(WarehouseBusyError, match="elsewhere"), run_lock(warehouse, Run("run", "{}"), 10):
        pass
    with run_lock(warehouse, Run("run", "{}"), 4):
        assert [run.status for run in read_runs(warehouse)] == ["abandoned", "running"]


def damage_models(spark, warehouse, last_id):
    models = Warehouse(spark, str(warehouse)).name(MODELS)
    spark.sql(f"UPDATE {models} SET covariance = array(1D, 1D) WHERE product_id <= '{last_id}'")


def test_failed_product_is_recorded_and_the_others_are_published(spark, warehouse, read):
    damage_models(spark, warehouse, "00123")
    summary = edf_spark.plan(warehouse)
    assert (summary.totals.failed, summary.totals.priced, summary.published) == (1, 6, True)
    assert read(warehouse, "price_plans", summary.run_id)["status"][0] == "failed"
    scenario = pd.DataFrame({"product_id": ["00123", "P00004"], "date": "2025-10-01", "price": 20})
    damaged, sound = edf_spark.forecast(warehouse, scenario).itertuples()
    assert ("the forecast failed" in damaged.note, sound.demand > 0) == (True, True)


@pytest.mark.long
def test_too_many_failed_products_stop_publishing(spark, finished, warehouse, read):
    damage_models(spark, warehouse, "=")
    with pytest.raises(NotPublishedError, match="2 of 7 products failed"):
        edf_spark.plan(warehouse)
    assert set(read(warehouse, "current_prices")["run_id"]) == {finished.run_id}


@pytest.fixture(params=["folder", "URI", "catalog schema"])
def empty_warehouse(spark, tmp_path, request, monkeypatch):
    monkeypatch.setattr(store, "_CREATION_SECONDS", 0)
    if request.param == "catalog schema":
        spark.sql(f"CREATE SCHEMA {tmp_path.name} LOCATION '{tmp_path}'")
        return Warehouse(spark, tmp_path.name)
    warehouse = Warehouse(spark, tmp_path.as_uri())
    if request.param == "URI":
        warehouse.folder = warehouse._local = None  # as on HDFS or S3, which only Spark can list
    return warehouse


def test_table_whose_first_commit_was_cut_off_is_created(empty_warehouse, tmp_path):
    (tmp_path / "runs" / "_delta_log").mkdir(parents=True)
    (tmp_path / "runs" / "_delta_log" / f".{0:020}.json.1.tmp").write_text('{"commitIn')
    with run_lock(empty_warehouse, Run("run", "{}"), 10):
        assert [run.status for run in read_runs(empty_warehouse)] == ["running"]
    found = [
        (field.name, field.metadata["comment"]) for field in DeltaTable(tmp_path / "runs").schema().fields
    ]
    assert found == [(column.name, column.doc) for column in RUNS.columns]


def test_table_that_was_committed_but_never_reached_the_catalog_is_created(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(store, "_CREATION_SECONDS", 0)
    spark.sql(f"CREATE SCHEMA unlisted LOCATION '{tmp_path}'")
    Warehouse(spark, str(tmp_path)).create(MODELS)
    Warehouse(spark, "unlisted").create(MODELS)
    assert spark.table("unlisted.models").dtypes == Warehouse(spark, str(tmp_path)).empty(MODELS).dtypes


def test_other_files_in_a_tables_place_are_refused_and_kept(empty_warehouse, tmp_path):
    (tmp_path / "models" / "2024").mkdir(parents=True)
    (tmp_path / "models" / "2024" / "mine.csv").write_text("a,b")
    with pytest.raises(InputError, match=r"cannot create the table models.*mine\.csv"):
        empty_warehouse.create(MODELS)
    assert [path.name for path in (tmp_path / "models").rglob("*")] == ["2024", "mine.csv"]


def test_newer_format_is_refused(spark, tmp_path):
    warehouse = Warehouse(spark, str(tmp_path))
    warehouse.create(RUNS)
    warehouse.alter(RUNS, f"SET TBLPROPERTIES ('{FORMAT_PROPERTY}' = '99')")
    with pytest.raises(InputError, match=r"format version 99.*upgrade edf-spark"):
        edf_spark.run(tmp_path)


def test_write_that_loses_to_a_compaction_is_made_again(spark, tmp_path, caplog):
    warehouse, compacted, started = (
        Warehouse(spark, str(tmp_path / "w")),
        tmp_path / "compacted",
        tmp_path / "started",
    )
    for store_name in "ab":
        warehouse.append_values(STORES, [{"store": store_name}])

    def once_compacted(batches):
        started.touch()
        while not compacted.exists():
            time.sleep(0.05)
        yield from batches

    def compact():
        while not started.exists():
            time.sleep(0.05)
        try:
            DeltaTable(tmp_path / "w" / STORES.name).optimize.compact()
        finally:
            compacted.touch()

    threading.Thread(target=compact, daemon=True).start()
    warehouse.overwrite(
        STORES, warehouse.read(STORES).where("store = 'a'").mapInPandas(once_compacted, STORES.ddl)
    )
    assert [row.store for row in warehouse.read(STORES).collect()] == ["a"] and "made again" in caplog.text


def test_catalog_named_with_a_hyphen_is_no_path(spark):
    spark.conf.set("spark.sql.catalog.my-shop", "org.apache.spark.sql.delta.catalog.DeltaCatalog")
    try:
        for location in ("my-shop.pricing", "`my-shop`.pricing", "catalog:my-shop.pricing"):
            assert Warehouse(spark, location).name(RUNS) == "`my-shop`.`pricing`.`runs`"
    finally:
        spark.conf.unset("spark.sql.catalog.my-shop")
