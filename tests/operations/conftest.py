"""A tiny shop, real driver processes, and what a clean run leaves, for the checks of failure and deployment."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pytest

import edf_spark
from scripts.simulation.shop import ShopDesign, simulate_shop

STATE = ("transactions", "competitors", "prices", "inventory", "products", "daily_sales", "current_prices")
RESULTS = ("eligibility", "models", "forecasts", "demand_curves", "price_plans", "price_recommendations")


@dataclass
class Scenario:
    """A run of `sources` on a copy of the warehouse `before`, which undisturbed leaves `clean`."""

    sources: dict[str, Path]
    before: Path | None
    clean: Path

    def flags(self, warehouse):
        inputs = [part for name, path in self.sources.items() for part in (f"--{name}", str(path))]
        return ["--warehouse", str(warehouse), *inputs]

    def start_in(self, warehouse):
        return shutil.copytree(self.before, warehouse) if self.before else warehouse


@pytest.fixture(scope="session")
def shared_run(earlier, nightly, shop_files):
    return Scenario(shop_files, Path(earlier.warehouse), Path(nightly.warehouse))


@pytest.fixture(scope="session")
def tiny_inputs():
    return simulate_shop(ShopDesign(products=3, days=200, units_per_day=(8.0,), elasticity=-3.0)).inputs


def write_inputs(inputs, folder):
    for name, rows in inputs.items():
        rows.to_csv(folder / f"{name}.csv", index=False)
    return {name: folder / f"{name}.csv" for name in inputs}


@pytest.fixture(scope="session")
def first_run(spark, tiny_inputs, tmp_path_factory):
    folder, sales = tmp_path_factory.mktemp("first"), tiny_inputs["transactions"]
    sources = write_inputs(tiny_inputs | {"transactions": sales[sales["timestamp"] < "2025-09-26"]}, folder)
    edf_spark.run(folder / "clean", **sources)
    return Scenario(sources, None, folder / "clean")


@pytest.fixture(scope="session")
def nightly_run(first_run, tiny_inputs, tmp_path_factory):
    """An overlapping export with three new days, a corrected line and a bad one, and a new stock count."""
    folder, sales = tmp_path_factory.mktemp("nightly"), tiny_inputs["transactions"]
    export = sales[sales["timestamp"] >= "2025-09-10"].reset_index(drop=True)
    export.loc[0, "quantity"], export.loc[len(export) - 1, "unit_price"] = 7, 0
    stock = tiny_inputs["inventory"].assign(on_hand=lambda rows: rows["on_hand"] * 2)
    scenario = Scenario(
        write_inputs({"transactions": export, "inventory": stock}, folder), first_run.clean, folder / "clean"
    )
    edf_spark.run(scenario.start_in(scenario.clean), **scenario.sources)
    return scenario


@pytest.fixture(scope="session")
def assert_equals_clean(read):
    """The inputs, the prices and the last run's results are a clean run's; no unfinished run left a row."""

    def contents(warehouse):
        finished = read(warehouse, "runs").query("status == 'succeeded'")["run_id"].tolist()
        assert set(read(warehouse, "current_prices")["run_id"]) == {finished[-1]}
        for name in (*STATE, *RESULTS):
            rows = read(warehouse, name)
            if "run_id" in rows:
                assert set(rows["run_id"]) <= set(finished), name
                rows = rows[rows["run_id"] == finished[-1]]
            about_runs = ["run_id", "model_version", "source", "last_price", "plan_changed"]
            rows = rows.drop(columns=about_runs, errors="ignore")
            order = [
                key
                for key in ("product_id", "date", "timestamp", "period", "price", "quantity")
                if key in rows
            ]
            yield name, rows.sort_values(order, ignore_index=True)

    def check(warehouse, scenario):
        for (name, found), (_, expected) in zip(contents(warehouse), contents(scenario.clean), strict=True):
            pd.testing.assert_frame_equal(found, expected, obj=name, rtol=1e-7)

    return check


@pytest.fixture
def start(tmp_path):
    """Start a program in a process group of its own, away from the checkout. Its output is in `.log`."""
    started = []

    def process(*command, **environment):
        log = tmp_path / f"process-{len(started)}.log"
        inherited = {
            key: value for key, value in os.environ.items() if not key.startswith(("PYSPARK", "PYTHON"))
        }
        with log.open("w") as output:
            options = {"cwd": tmp_path, "env": inherited | environment, "stdout": output, "stderr": output}
            started.append(subprocess.Popen(list(map(str, command)), start_new_session=True, **options))
        started[-1].log = log
        return started[-1]

    yield process
    for running in started:
        with suppress(ProcessLookupError):
            os.killpg(running.pid, signal.SIGKILL)
        running.wait()


@pytest.fixture
def driver(start):
    return lambda *arguments, **environment: start(
        sys.executable, "-m", "edf_spark", *arguments, **environment
    )
