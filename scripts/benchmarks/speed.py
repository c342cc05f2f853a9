"""The whole job at two catalog sizes, beside the straightforward baseline and an earlier release, in one run."""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from pyspark.sql import SparkSession
from statsforecast.models import AutoETS

from edf_spark import Settings
from edf_spark.catalog.chain import Chain
from edf_spark.cli.demo.sales import write_csv
from edf_spark.engines.on_spark.queries.daily_sql import daily_sales_query
from edf_spark.engines.on_spark.queries.zones import Zoned, input_sql
from edf_spark.runtime.session import get_spark, job_settings
from edf_spark.warehouse.daily_table import DAILY_SALES
from edf_spark.warehouse.input_tables import INVENTORY, TRANSACTIONS
from edf_spark.warehouse.runs import read_runs
from edf_spark.warehouse.store import Warehouse, conform
from scripts.benchmarks import straightforward
from scripts.benchmarks.floor import Floor
from scripts.benchmarks.forecasters import daily_light_gbm
from scripts.benchmarks.markdown import print_table
from scripts.benchmarks.processes import CORES, RELEASE, as_flags, released_code, start_edf
from scripts.benchmarks.spark_catalog import DAYS, write_catalog, write_days
from scripts.simulation.shop import ShopDesign, simulate_shop

BASELINE_PRODUCTS = 12


@dataclass(frozen=True)
class Cost:
    seconds: float
    worker_megabytes: float
    stages: dict[str, float]
    pace: float  # what `_fixed_work` took meanwhile, which shows how the machine's speed drifts

    def columns(self) -> dict[str, str]:
        return (
            {"In all": f"{self.seconds:.0f}"}
            | {stage: f"{self.stages[stage]:.0f}" for stage in ("ingest", "prepare", "fit", "plan", "write")}
            | {"Largest worker, MB": f"{self.worker_megabytes:.0f}"}
        )


def _fixed_work() -> float:
    """CPU seconds for about a millisecond of arithmetic."""
    started = time.thread_time()
    sum(number * number for number in range(20_000))
    return time.thread_time() - started


def edf(warehouse: Warehouse, command: str, *flags: object, code: Path | None = None) -> Cost:
    """The command in a process of its own, from start to exit. `code` is a folder with another release."""
    started, peak, paces = time.monotonic(), 0, []
    job = start_edf(command, "--warehouse", warehouse.location, *flags, code=code)
    while job.poll() is None:
        with suppress(psutil.Error):
            peak = max(
                [
                    peak,
                    *(
                        child.memory_info().rss
                        for child in job.children(recursive=True)
                        if "python" in child.name()
                    ),
                ]
            )
        paces.append(_fixed_work())
        time.sleep(0.5)
    seconds = time.monotonic() - started
    if job.returncode:
        raise subprocess.CalledProcessError(job.returncode, job.args)
    cost = Cost(seconds, peak / 1e6, read_runs(warehouse)[-1].timings, float(np.mean(paces)))
    print(cost, file=sys.stderr)
    return cost


def run(warehouse: Warehouse, sources: dict[str, Path], code: Path | None = None) -> Cost:
    return edf(warehouse, "run", *as_flags(sources), code=code)


def baseline_seconds(warehouse: Warehouse) -> list[float]:
    """CPU per product of the straightforward job, given its daily sales for free; of AutoETS; and of LightGBM."""
    chosen = f"int(substr(product_id, 2)) < {BASELINE_PRODUCTS}"
    daily = warehouse.read(DAILY_SALES).where(chosen).orderBy("date").toPandas()
    daily["date"] = pd.to_datetime(daily["date"])
    stock = dict(warehouse.read(INVENTORY).where(chosen).select("product_id", "on_hand").collect())
    products = [(days, stock[key]) for key, days in daily.groupby("product_id")]
    with multiprocessing.get_context("spawn").Pool(CORES) as pool:  # on every core, as the job runs
        shares = pool.map(_cpu_seconds, [products[core::CORES] for core in range(CORES)])
    return [sum(seconds) / len(products) for seconds in zip(*shares, strict=True)]


def _cpu_seconds(products: list[tuple[pd.DataFrame, float]]) -> list[float]:
    def auto_ets(days: pd.DataFrame, _stock: float) -> None:
        AutoETS(season_length=7).forecast(days["units"].to_numpy(), 56)

    seconds = []
    for work in (straightforward.price_product, auto_ets):
        work(*products[0])  # imports and compiling are not counted
        before = sum(os.times()[:4])
        for product in products:
            work(*product)
        seconds.append(sum(os.times()[:4]) - before)
    before = time.process_time()
    daily_light_gbm([days for days, _ in products], 56)
    return [*seconds, time.process_time() - before]


def equals_rebuild(warehouse: Warehouse, lines: int) -> bool:
    """Whether every line is stored once, and `daily_sales` is what building it from the first day gives."""
    spark, last = warehouse.spark, read_runs(warehouse)[-1].as_of
    tables = Zoned(input_sql(warehouse), Chain()), warehouse.from_clause(DAILY_SALES, empty=True)
    rebuilt = conform(spark.sql(daily_sales_query(*tables, date(1990, 1, 1), last, Settings())), DAILY_SALES)
    # Revenue is a sum of floats, whose last bit depends on their order.
    values = ", ".join("rint(revenue * 1e4)" if name == "revenue" else name for name in DAILY_SALES.names)
    digest = ("count(*)", f"sum(shiftright(xxhash64({values}), 28))")
    same_days = (
        rebuilt.selectExpr(*digest).collect() == warehouse.read(DAILY_SALES).selectExpr(*digest).collect()
    )
    return same_days and lines == warehouse.read(TRANSACTIONS).count()


def floor_costs(
    spark: SparkSession, folder: Path, sizes: dict[str, int], repeats: int
) -> Iterator[dict[str, str]]:
    """Of an added product. `sizes` has the folders of the smaller and the larger catalog, to which it adds days."""

    def floors(turn: object) -> list[Floor]:
        return [
            Floor(spark, folder / name, folder / f"floor-{name}-{turn}", size) for name, size in sizes.items()
        ]

    def added(small: Floor, large: Floor) -> str:
        fewer, more = sizes.values()
        return f"{1000 * CORES * (large.seconds() - small.seconds()) / (more - fewer):.1f}"

    floors("warm-up")[0].seconds()
    pairs = [floors(turn) for turn in range(repeats)]
    first_runs = [added(*pair) for pair in pairs]
    for name, size in sizes.items():
        write_days(spark, folder / name, size, DAYS, DAYS)
    return (
        {"First run": first, "A night": added(*pair)} for first, pair in zip(first_runs, pairs, strict=True)
    )


def measure(spark: SparkSession, folder: Path, products: int, repeats: int) -> None:
    fewer, release, names = (
        products // 10,
        released_code(folder / "release"),
        (folder / f"w{number}" for number in count()),
    )
    ten = write_csv(simulate_shop(ShopDesign(products=10)).inputs, folder / "ten")
    few, many = write_catalog(spark, folder / "few", fewer), write_catalog(spark, folder / "many", products)

    def first_run(sources: dict[str, Path], code: Path | None = None) -> tuple[Cost, Warehouse]:
        warehouse = Warehouse(spark, str(next(names)))
        return run(warehouse, sources, code), warehouse

    for code in (release, None):  # a machine's first run compiles, and saves Java's classes
        first_run(ten, code)
    rows = []
    for code in [release, *[None] * repeats]:
        # The machine's speed drifts, so the baseline is timed on both sides of the large run.
        base, small = first_run(few, code)
        before, (full, _) = baseline_seconds(small), first_run(many, code)
        baseline, auto_ets, light_gbm = np.mean([before, baseline_seconds(small)], axis=0)
        added = CORES * (full.seconds - base.seconds) / (products - fewer)
        each = {"Job": added, "Baseline": baseline, "AutoETS": auto_ets, "LightGBM": light_gbm}
        rows.append(
            {"Code": RELEASE if code else "today's"}
            | {name: f"{1000 * cost:.0f}" for name, cost in each.items()}
            | {"Baseline over job": f"{baseline / added:.1f}"}
        )
        print(rows[-1], file=sys.stderr)
    costs = {f"{fewer:,} products": base, f"{products:,} products": full}
    print_table("Milliseconds of one core for each product", rows)
    print_table("Seconds by stage", ({"Run": name} | cost.columns() for name, cost in costs.items()))
    print_table(
        "Milliseconds of one core for each product, with Spark and Delta alone",
        floor_costs(spark, folder, {"few": fewer, "many": products}, repeats),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--products", type=int, default=20_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--folder", type=Path, help="an empty folder in which to keep the data")
    options = parser.parse_args()
    spark = get_spark()
    with tempfile.TemporaryDirectory() as scratch, job_settings(spark):
        measure(spark, (options.folder or Path(scratch)).absolute(), options.products, options.repeats)


if __name__ == "__main__":
    main()
