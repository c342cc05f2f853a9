"""A warehouse that an earlier release wrote, by that release's own code, works with this one."""

import itertools
import os
import re
import shutil
import signal
import subprocess
import sys
import time
import traceback
import unicodedata
from pathlib import Path

import pandas as pd
import pytest
from deltalake import DeltaTable

import edf_spark
from edf_spark.warehouse.all_tables import ALL_TABLES
from edf_spark.warehouse.lock import run_lock
from edf_spark.warehouse.ownership import FORMAT_PROPERTY, FORMAT_VERSION
from edf_spark.warehouse.runs import Run
from edf_spark.warehouse.store import Warehouse

ROOT = Path(__file__).parents[2]
RELEASES = {
    1: "effe1ea",
    2: "9faebcc",
    3: "22f09a0",
    4: "7a92b10",
    5: "1e30d91",
    6: "3d52f2e",
}  # format version: the commit that released it
DECOMPOSED = unicodedata.normalize("NFD", "café")


@pytest.fixture(
    scope="module", params=[*(pytest.param(old, marks=pytest.mark.long) for old in (1, 2, 3, 4, 5)), 6]
)
def released(request, tiny_inputs, tmp_path_factory):
    """That release's warehouse, and the flags of the run that wrote it."""
    folder = tmp_path_factory.mktemp("released")
    code = subprocess.run(
        ["git", "archive", RELEASES[request.param], "edf_spark"], cwd=ROOT, capture_output=True
    )
    if code.returncode:
        pytest.skip("this checkout lacks the release's commit")
    subprocess.run(["tar", "-x", "-C", folder], input=code.stdout, check=True)
    flags = []
    for name, rows in tiny_inputs.items():
        rows.replace({"product_id": {"P00002": DECOMPOSED}}).to_csv(folder / f"{name}.csv", index=False)
        flags += [f"--{name}", folder / f"{name}.csv"]
    environment = {key: value for key, value in os.environ.items() if not key.startswith("PYSPARK")}
    command = [sys.executable, "-m", "edf_spark", "run", "--warehouse", folder / "w", *flags]
    subprocess.run(command, cwd=folder, env=environment | {"PYTHONPATH": str(folder)}, check=True)
    return folder / "w", flags


@pytest.fixture
def assert_migrated(released, read):
    def check(warehouse):
        for table in ALL_TABLES:
            if (released[0] / table.name).exists() and table.name != "runs":
                before, after = (read(folder, table.name) for folder in (released[0], warehouse))
                assert set(after.columns) == {*table.names, *before.columns}  # none is ever dropped
                assert DeltaTable(warehouse / table.name).metadata().configuration[FORMAT_PROPERTY] == str(
                    FORMAT_VERSION
                )
                before, after = (
                    sorted(
                        unicodedata.normalize("NFC", str(row))
                        for row in rows[before.columns].itertuples(index=False)
                    )
                    for rows in (before, after)
                )
                assert before == after, table.name

    return check


def test_it_is_read_as_it_is_and_then_run_on(edf, released, read, tmp_path):
    warehouse = shutil.copytree(released[0], tmp_path / "w")
    plans = read(warehouse, "price_plans")["baseline_revenue"].tolist()
    assert edf_spark.what_if(warehouse)["baseline_revenue"].tolist() == pytest.approx(plans, rel=1e-3)
    assert edf("report", "--warehouse", warehouse, "--output", tmp_path / "report.html")[0] == 0
    assert DeltaTable(warehouse / "runs").metadata().configuration[FORMAT_PROPERTY] != str(FORMAT_VERSION)

    status, said = edf("run", "--warehouse", warehouse, *released[1])
    assert (status, "transactions: no new files" in said, "Upgrading the warehouse" in said) == (
        0,
        True,
        True,
    )
    assert "3 in, " in said
    assert set(read(warehouse, "daily_sales")["product_id"]) == {"P00000", "P00001", "café"}
    assert read(warehouse, "models")["model_version"].max() == 2


@pytest.mark.parametrize("commits", [15, pytest.param(3, marks=pytest.mark.long)])
def test_migration_that_is_cut_off_again_and_again_ends_whole(
    spark, released, assert_migrated, read, tmp_path, commits
):
    folder = shutil.copytree(released[0], tmp_path / "w")
    prices = read(folder, "current_prices")
    for attempt in range(60):  # noqa: B007
        warehouse, made = Warehouse(spark, str(folder)), itertools.count()

        def stop_when_spent(made=made):
            # Claiming the warehouse and cleaning up take commits too, and are not what is cut off here.
            if (
                "migrate_table" in {frame.name for frame in traceback.extract_stack()}
                and next(made) >= commits
            ):
                raise KeyboardInterrupt

        warehouse.check_lock = stop_when_spent
        try:
            with run_lock(warehouse, Run("maintain", "{}"), 10):
                break
        except KeyboardInterrupt:
            pd.testing.assert_frame_equal(read(folder, "current_prices")[prices.columns], prices)
    assert attempt > 0
    assert_migrated(folder)


@pytest.mark.long
@pytest.mark.parametrize("commits", [1, 2, 5, 10, 15, 20])
def test_migration_killed_from_outside(edf, driver, released, assert_migrated, read, tmp_path, commits):
    def count():
        return len(list(folder.glob("*/_delta_log/[0-9]*.json")))

    folder = shutil.copytree(released[0], tmp_path / "w")
    prices, wanted = read(folder, "current_prices"), count() + commits
    job = driver("maintain", "--warehouse", folder)
    while count() < wanted:
        assert job.poll() is None, job.log.read_text()
        time.sleep(0.01)
    os.killpg(job.pid, signal.SIGKILL)
    job.wait()
    pd.testing.assert_frame_equal(read(folder, "current_prices")[prices.columns], prices)
    assert edf("maintain", "--warehouse", folder)[0] == 0
    assert_migrated(folder)


@pytest.mark.long
def test_example_queries_of_that_release_return_the_same_rows(spark, released, request, tmp_path):
    version = request.node.callspec.params["released"]
    page = "clusters" if version < 5 else "review-and-publish"
    docs = subprocess.run(
        ["git", "show", f"{RELEASES[version]}:docs/{page}.md"], cwd=ROOT, capture_output=True, text=True
    ).stdout
    queries = [
        query
        for block in re.findall(r"```sql\n(.*?)```", docs, re.DOTALL)
        for query in block.split(";")
        if "SELECT" in query
    ]

    def answers(folder):
        return [
            sorted(
                map(repr, spark.sql(re.sub(r"\bpricing\.(\w+)", rf"delta.`{folder}/\1` \1", query)).collect())
            )
            for query in queries
        ]

    folder = shutil.copytree(released[0], tmp_path / "w")
    with run_lock(Warehouse(spark, str(folder)), Run("maintain", "{}"), 10):
        pass
    assert any(before := answers(released[0])) and answers(folder) == before
