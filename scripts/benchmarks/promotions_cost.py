"""What a calendar costs beside its catalog's first run, with a 4 GB driver."""

import argparse
import tempfile

from edf_spark.runtime.session import get_spark, job_settings
from edf_spark.warehouse.store import Warehouse
from scripts.benchmarks.markdown import print_table
from scripts.benchmarks.speed import edf
from scripts.simulation.grocer import Grocer

_EACH = 50  # products of a category


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--products", type=int, default=10_000)
    products, spark = parser.parse_args().products, get_spark()
    with tempfile.TemporaryDirectory() as scratch, job_settings(spark):
        flags, warehouse = [], Warehouse(spark, f"{scratch}/warehouse")
        for name, rows in Grocer(5000, products // _EACH, _EACH).inputs.items():
            rows.to_parquet(
                path := f"{scratch}/{name}.parquet", coerce_timestamps="us", row_group_size=500_000
            )
            flags += [f"--{name}", path]
        run = edf(warehouse, "run", *flags)
        proposing = ("promotions", "--propose", "--output", f"{scratch}/calendar.xlsx")
        costs = {
            "First run": run,
            "Calendar": edf(warehouse, *proposing),
            "With a budget that binds": edf(
                warehouse, *proposing, f"--set=promotions.budget={50 * products}"
            ),
        }
    print_table(
        f"{products:,} products. The command prints the solver's gap.",
        (
            {
                "Command": name,
                "Seconds": f"{cost.seconds:.0f}",
                "Of a run": f"{cost.seconds / run.seconds:.0%}",
            }
            for name, cost in costs.items()
        ),
    )


if __name__ == "__main__":
    main()
