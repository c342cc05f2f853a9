"""The whole job at two catalog sizes, beside the straightforward baseline, in one run."""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import pandas as pd
import psutil
from pyspark.sql import SparkSession
from statsforecast.models import AutoETS

from edf_spark import Settings
from edf_spark.local.catalog import FittedCatalog
from edf_spark.prepare.daily_sql import daily_sales_query
from edf_spark.prepare.published import Published
from edf_spark.prepare.zones import Zoned, input_sql
from edf_spark.runs.opening import stored_run
from edf_spark.runtime.session import get_spark, job_settings
from edf_spark.simulation.shop import ShopDesign, simulate_shop, write_csv
from edf_spark.stages.plan import stored_fits
from edf_spark.stages.survey import survey_shop
from edf_spark.steps.chain import Chain
from edf_spark.warehouse.daily_table import DAILY_SALES
from edf_spark.warehouse.input_tables import INVENTORY, TRANSACTIONS
from edf_spark.warehouse.result_tables import PRICE_PLANS
from edf_spark.warehouse.runs import read_runs
from edf_spark.warehouse.store import Warehouse, conform
from scripts.benchmarks import straightforward
from scripts.benchmarks.markdown import print_table
from scripts.benchmarks.spark_catalog import DAYS, write_catalog, write_days

CORES = 2
BASELINE_PRODUCTS = 24
ALL_RULES = (
    "min_sell_through=0.5 leftover_value=0.5 min_price=3 max_price=70 min_margin=0.2 max_step=0.08 "
    "price_endings=[0.49,0.99] max_changes=3 max_competitor_gap=0.15 min_chance_of_gain=0.7 markdown_only=true"
)


@dataclass(frozen=True)
class Cost:
    seconds: float
    worker_megabytes: float
    stages: dict[str, float]


def edf(warehouse: Warehouse, command: str, *flags: object) -> Cost:
    """The command in a process of its own, from start to exit."""
    arguments = [
        sys.executable,
        "-m",
        "edf_spark",
        command,
        "--warehouse",
        warehouse.location,
        *map(str, flags),
    ]
    started, peak = time.monotonic(), 0
    job = psutil.Popen(
        arguments, env=os.environ | {"EDF_CORES": str(CORES), "EDF_DRIVER_MEMORY": "4g"}, stdout=sys.stderr
    )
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
        time.sleep(0.25)
    seconds = time.monotonic() - started
    if job.returncode:
        raise subprocess.CalledProcessError(job.returncode, arguments)
    cost = Cost(seconds, peak / 1e6, read_runs(warehouse)[-1].timings)
    print(cost, file=sys.stderr)
    return cost


def run(warehouse: Warehouse, sources: dict[str, Path]) -> Cost:
    return edf(warehouse, "run", *(part for name, path in sources.items() for part in (f"--{name}", path)))


def baseline_seconds(warehouse: Warehouse) -> list[float]:
    """CPU per product of the straightforward job, given its daily sales for free; and of AutoETS."""
    chosen = f"int(substr(product_id, 2)) < {BASELINE_PRODUCTS}"
    daily = warehouse.read(DAILY_SALES).where(chosen).orderBy("date").toPandas()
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
    return seconds


def planning_seconds(warehouse: Warehouse, rules: str) -> float:
    """CPU per product to forecast and plan, which is all that rules change."""
    stored = stored_run(warehouse, overrides=[f"pricing.{rule}" for rule in rules.split()])
    survey, _ = survey_shop(warehouse, stored.as_of, stored.settings, stored.run.chain)
    fits = stored_fits(warehouse, stored.run, Published())
    fits = pd.DataFrame(fits.collect(), columns=fits.columns)
    catalog = FittedCatalog(survey, stored.settings, fits, None)
    replace(catalog, fits=fits[:20]).plans()  # loading the compiled code is not counted
    before = time.thread_time()
    catalog.plans()
    return (time.thread_time() - before) / len(fits)


def equals_rebuild(warehouse: Warehouse, sales: Path) -> bool:
    """Whether every line is stored once, and `daily_sales` is what building it from the first day gives."""
    spark, last = warehouse.spark, read_runs(warehouse)[-1].as_of
    lines = spark.read.text(str(sales)).where("value LIKE 'P%'").count()
    tables = Zoned(input_sql(warehouse), Chain()), warehouse.from_clause(DAILY_SALES, empty=True)
    rebuilt = conform(spark.sql(daily_sales_query(*tables, date(1990, 1, 1), last, Settings())), DAILY_SALES)
    # Revenue is a sum of floats, whose last bit depends on their order.
    values = ", ".join("rint(revenue * 1e4)" if name == "revenue" else name for name in DAILY_SALES.names)
    digest = ("count(*)", f"sum(shiftright(xxhash64({values}), 28))")
    same_days = (
        rebuilt.selectExpr(*digest).collect() == warehouse.read(DAILY_SALES).selectExpr(*digest).collect()
    )
    return same_days and lines == warehouse.read(TRANSACTIONS).count()


def measure(spark: SparkSession, folder: Path, products: int) -> None:
    ten, small, large = (Warehouse(spark, str(folder / name)) for name in ("ten", "small", "large"))
    costs = {
        "10 products": run(
            ten, write_csv(simulate_shop(ShopDesign(products=10)).inputs, folder / "ten-inputs")
        )
    }
    fewer = products // 10
    base = costs[f"{fewer:,} products"] = run(small, write_catalog(spark, folder / "small-inputs", fewer))
    baseline, auto_ets = baseline_seconds(small)
    plain, ruled = (planning_seconds(small, rules) for rules in ("", ALL_RULES))

    sources = write_catalog(spark, folder / "large-inputs", products, giant_lines=1_050_000)
    full = costs[f"{products:,} products"] = run(large, sources)
    lines, giant = large.read(TRANSACTIONS).selectExpr("count(*)", "count_if(product_id = 'P0')").collect()[0]
    plans = (
        large.read(PRICE_PLANS)
        .selectExpr("count(*)", "count_if(binding = 'stock')", "count_if(solver = 'milp')")
        .collect()[0]
    )
    write_days(spark, folder / "large-inputs", products, DAYS, DAYS)
    nightly = costs[f"{products:,}, one new day"] = run(large, sources)
    report = edf(large, "report", "--output", folder / "report.html")

    print_table(
        "Seconds by stage",
        (
            {"Run": name, "In all": f"{cost.seconds:.0f}"}
            | {stage: f"{cost.stages[stage]:.0f}" for stage in ("ingest", "prepare", "fit", "plan", "write")}
            | {"Largest worker, MB": f"{cost.worker_megabytes:.0f}"}
            for name, cost in costs.items()
        ),
    )
    added = CORES * (full.seconds - base.seconds) / (products - fewer)
    figures = {
        "Sales lines; of the largest product": f"{lines:,}; {giant:,}",
        "Plans; bound by stock; sent to the MILP": "; ".join(f"{count:,}" for count in plans),
        "Baseline, CPU per product": f"{1000 * baseline:.0f} ms",
        "AutoETS, CPU per series": f"{1000 * auto_ets:.0f} ms",
        "Whole job, core time per added product": f"{1000 * added:.1f} ms",
        "Baseline over whole job": f"{baseline / added:.1f}",
        "Planning CPU per product: default rules; all rules": f"{1000 * plain:.1f} ms; {1000 * ruled:.1f} ms",
        "Time for ten times the products": f"{full.seconds / base.seconds:.1f} times",
        "One new day over the first run": f"{nightly.seconds / full.seconds:.2f}",
        "Report": f"{report.seconds:.0f} s, {(folder / 'report.html').stat().st_size / 1e6:.1f} MB",
    }
    print_table("Figures", ({"Measure": name, "Value": value} for name, value in figures.items()))
    same = equals_rebuild(large, sources["transactions"])
    print(f"\nDaily sales after the new day equal a rebuild's: {same}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--products", type=int, default=20_000)
    parser.add_argument("--folder", type=Path, help="an empty folder in which to keep the data")
    options = parser.parse_args()
    spark = get_spark()
    with tempfile.TemporaryDirectory() as scratch, job_settings(spark):
        measure(spark, options.folder or Path(scratch), options.products)


if __name__ == "__main__":
    main()
