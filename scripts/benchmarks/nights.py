"""What a new day costs from a Delta table, and whether that creeps up as runs pile up. All in one warm session."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

import edf_spark
from edf_spark.runtime.session import get_spark, job_settings
from edf_spark.warehouse.store import Warehouse
from scripts.benchmarks.markdown import print_table
from scripts.benchmarks.spark_catalog import DAYS, write_catalog, write_days
from scripts.benchmarks.speed import equals_rebuild

TYPES = {
    "transactions": "product_id STRING, timestamp TIMESTAMP, quantity INT, unit_price DOUBLE",
    "competitors": "product_id STRING, timestamp DATE, price DOUBLE",
    "prices": "product_id STRING, date DATE, price DOUBLE",
}


def measure(folder: Path, products: int, nights: int) -> None:
    spark = get_spark()
    tables = {name: str(folder / "tables" / name) for name in TYPES}

    def deliver(files: Path) -> None:
        for name, types in TYPES.items():
            spark.read.csv(str(files / name), types, header=True).write.format("delta").mode("append").save(
                tables[name]
            )

    def timed(warehouse: str, **inputs: object) -> float:
        """In units of a fixed query that is timed beside it, because the machine's speed drifts."""
        started = time.monotonic()
        edf_spark.run(folder / warehouse, **inputs)
        ended = time.monotonic()
        spark.range(200_000_000).selectExpr("max(xxhash64(string(id % 1000)))").collect()
        return (ended - started) / (time.monotonic() - ended)

    timed("warm-up", **write_catalog(spark, folder / "few", 100))
    sources = write_catalog(spark, folder / "first", products) | tables
    deliver(folder / "first")
    costs = [timed("w", **sources)]
    for day in range(DAYS, DAYS + nights):
        write_days(spark, folder / f"day {day}", products, day, day)
        deliver(folder / f"day {day}")
        costs.append(timed("w", **sources))
    print_table(
        "Cost over the first run's",
        ({"Night": night, "Cost": f"{cost / costs[0]:.2f}"} for night, cost in enumerate(costs[1:], 1)),
    )
    print(f"\nThe last three nights over nights 2 to 4: {np.mean(costs[-3:]) / np.mean(costs[2:5]):.2f}")
    lines = spark.read.format("delta").load(tables["transactions"]).count()
    print(f"Daily sales equal a rebuild's: {equals_rebuild(Warehouse(spark, str(folder / 'w')), lines)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--products", type=int, default=2000)
    parser.add_argument("--nights", type=int, default=30)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, job_settings(get_spark()):
        measure(Path(scratch), options.products, options.nights)


if __name__ == "__main__":
    main()
