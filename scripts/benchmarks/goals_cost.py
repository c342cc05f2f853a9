"""What goals add to a first run of a generated catalog, with a 4 GB driver."""

import argparse
import tempfile
from pathlib import Path

from edf_spark.runtime.session import get_spark, job_settings
from edf_spark.warehouse.store import Warehouse
from scripts.benchmarks.markdown import print_table
from scripts.benchmarks.processes import as_flags
from scripts.benchmarks.spark_catalog import write_catalog
from scripts.benchmarks.speed import edf

GOALS = ("pricing.shop_min_units=1.18", "pricing.key_max_price_index=0.91")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--products", type=int, default=100_000)
    products, spark = parser.parse_args().products, get_spark()
    with tempfile.TemporaryDirectory() as scratch, job_settings(spark):
        flags = as_flags(write_catalog(spark, Path(scratch), products))
        costs = {
            name: edf(
                Warehouse(spark, f"{scratch}/{name}"), "run", *flags, *(f"--set={goal}" for goal in goals)
            )
            for name, goals in (("None", ()), ("Two", GOALS))
        }
    plain = costs["None"]
    print_table(
        f"Seconds for {products:,} products",
        (
            {"Goals": name}
            | cost.columns()
            | {"Added by planning": f"{(cost.stages['plan'] - plain.stages['plan']) / plain.seconds:+.0%}"}
            for name, cost in costs.items()
        ),
    )


if __name__ == "__main__":
    main()
