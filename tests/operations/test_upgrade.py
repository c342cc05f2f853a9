"""A warehouse that an earlier release wrote, by that release's own code, works with this one."""

import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import edf_spark
from edf_spark.warehouse.all_tables import ALL_TABLES

ROOT = Path(__file__).parents[2]
RELEASES = {
    1: "eb9306a39edf9733078f689cc32cabaf6e20f1bc"
}  # format version: the commit that first released it


@pytest.mark.long
@pytest.mark.parametrize("version", RELEASES)
def test_warehouse_of_an_earlier_release(start, edf, first_run, nightly_run, read, tmp_path, version):
    code = subprocess.run(
        ["git", "archive", RELEASES[version], "edf_spark"], cwd=ROOT, capture_output=True, check=True
    )
    subprocess.run(["tar", "-x", "-C", tmp_path], input=code.stdout, check=True)
    warehouse = tmp_path / "w"
    for command in (("run", *first_run.flags(warehouse)), ("backtest", "--warehouse", warehouse)):
        old = start(sys.executable, "-m", "edf_spark", *command, PYTHONPATH=str(tmp_path))
        assert old.wait() == 0, old.log.read_text()
    for table in ALL_TABLES:
        assert list(read(warehouse, table.name).columns) == table.names

    released = read(warehouse, "price_plans")["expected_revenue"].tolist()
    assert edf_spark.what_if(warehouse)["expected_revenue"].tolist() == pytest.approx(released)
    assert edf("report", "--warehouse", warehouse, "--output", tmp_path / "report.html")[0] == 0
    status, said = edf("run", *first_run.flags(warehouse))
    assert (status, "transactions: no new files" in said) == (0, True)
    edf_spark.run(warehouse, **nightly_run.sources)
    assert edf("maintain", "--warehouse", warehouse)[0] == 0
    pd.testing.assert_frame_equal(read(warehouse, "daily_sales"), read(nightly_run.clean, "daily_sales"))
    assert read(warehouse, "models")["model_version"].max() == 3
