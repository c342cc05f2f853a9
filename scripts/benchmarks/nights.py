"""What an added product costs a night, over weeks in which the shop charges what the plans say. In one warm session."""

import argparse
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

import edf_spark
from edf_spark.runtime.session import core_count, get_spark, job_settings
from edf_spark.warehouse.result_tables import CURRENT_PRICES, MODELS
from edf_spark.warehouse.store import Warehouse
from scripts.benchmarks.markdown import print_table
from scripts.benchmarks.spark_catalog import DAYS, write_catalog, write_days
from scripts.benchmarks.speed import baseline_seconds, equals_rebuild

STAGES = ("ingest", "prepare", "fit", "plan", "write")
RIVALS = ("Baseline", "AutoETS", "LightGBM")


class Catalog:
    """Each day adds a file to its folders."""

    def __init__(self, spark: SparkSession, folder: Path, products: int) -> None:
        self.folder, self.products, self.day = folder, products, DAYS
        self.sources, self.warehouse = (
            write_catalog(spark, folder, products),
            Warehouse(spark, str(folder / "w")),
        )

    def trade(self) -> None:
        tomorrow = F.date_add(F.lit(self.summary.as_of), 1)
        due = self.warehouse.read(CURRENT_PRICES).where(F.col("period_start") <= tomorrow)
        plan = due.groupBy("product_id").agg(F.max_by("price", "period_start").alias("planned"))
        write_days(self.warehouse.spark, self.folder, self.products, self.day, self.day, plan=plan)
        self.day += 1

    def run(self, refit: bool = False) -> pd.Series:
        """Seconds, in all and by stage."""
        started = time.monotonic()
        self.summary = edf_spark.run(self.warehouse.location, **self.sources, refit=refit)
        seconds = {"Job": time.monotonic() - started} | {name: self.summary.timings[name] for name in STAGES}
        print(self.products, self.day - DAYS, self.summary.totals.updated, seconds, file=sys.stderr)
        return pd.Series(seconds)

    def refit_reasons(self) -> Counter[str]:
        models = self.warehouse.read(MODELS).where("model_version > 1")
        return Counter(
            dict(models.groupBy(F.expr("if(made_by = 'refit', refit_reason, 'none')")).count().collect())
        )


def added_costs(few: Catalog, large: list[Catalog], nights: int = 0, refit: bool = False) -> pd.DataFrame:
    """A row for each large catalog: milliseconds of one core, a product and run; then those of the rivals."""
    each = 1000 * (core_count(few.warehouse.spark) or 1) / (large[0].products - few.products)
    costs, runs = [], nights or 1
    for night in range(runs):
        for catalog in (few, *large) if nights else ():
            catalog.trade()
        fixed = few.run(refit)
        for turn, many in enumerate(large):
            cost = each * (many.run(refit) - fixed)
            if night == (2 * turn + 1) % runs:  # on different nights, as the machine's speed drifts
                rivals = 1000 * np.array(baseline_seconds(few.warehouse))
                cost = pd.concat([cost, pd.Series(rivals, RIVALS)])
            costs.append(cost.rename(turn))
    means = pd.DataFrame(costs).groupby(level=0).mean()
    print(means.round(1).to_string(), file=sys.stderr)
    return means


def print_costs(rows: dict[str, pd.DataFrame]) -> None:
    def spread(values: pd.Series) -> str:
        return " to ".join(dict.fromkeys(f"{value:,.0f}" for value in (values.min(), values.max())))

    print_table(
        "Milliseconds of one core for an added product",
        (
            {"Runs": name, "Job": spread(costs["Job"])}
            | {key: f"{costs[key].mean():,.0f}" for key in (*STAGES, *RIVALS)}
            | {"Baseline over job": spread(costs["Baseline"] / costs["Job"])}
            for name, costs in rows.items()
        ),
    )


def measure(spark: SparkSession, folder: Path, products: int, weeks: int, repeats: int) -> None:
    Catalog(spark, folder / "warm-up", 100).run()
    few = Catalog(spark, folder / "few", products // 20)
    large = [Catalog(spark, folder / f"many-{turn}", products) for turn in range(repeats)]
    rows = {"First run": added_costs(few, large)}
    weekly = {f"Week {week + 1}": added_costs(few, large, 7) for week in range(weeks)}
    rows |= weekly | {"All weeks": pd.concat(weekly.values()).groupby(level=0).mean()}
    many = large[0]
    reasons = many.refit_reasons()
    rows["A night with `--refit`"] = added_costs(few, [many], 1, refit=True)
    print_costs(rows)
    print(
        "\nWhy models were refitted:",
        {key: f"{count / reasons.total():.1%}" for key, count in reasons.most_common()},
    )
    lines = spark.read.text(str(many.sources["transactions"])).where("value LIKE 'P%'").count()
    print(f"Daily sales equal a rebuild's: {equals_rebuild(many.warehouse, lines)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--products", type=int, default=4000)
    parser.add_argument("--weeks", type=int, default=4)
    parser.add_argument("--repeats", type=int, default=3, help="large catalogs, which take turns each night")
    options, spark = parser.parse_args(), get_spark()
    with tempfile.TemporaryDirectory() as scratch, job_settings(spark):
        measure(spark, Path(scratch), options.products, options.weeks, options.repeats)


if __name__ == "__main__":
    main()
