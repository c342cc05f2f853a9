"""Whether an item costs the same in a large catalog, in one with a huge category, and in many zones."""

import argparse
import tempfile
from pathlib import Path

from edf_spark.runtime.session import get_spark, job_settings
from edf_spark.warehouse.store import Warehouse
from scripts.benchmarks.markdown import print_table
from scripts.benchmarks.spark_catalog import write_catalog
from scripts.benchmarks.speed import CORES, run

ZONES = 50
SHAPES = {"even": {}, "lopsided": {"lopsided": True}, "zoned": {"stores": ZONES}}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--items", type=int, default=100_000, help="products times zones")
    parser.add_argument(
        "--reference", type=int, default=20_000, help="the size of the even catalog to compare with"
    )
    parser.add_argument("--shapes", nargs="+", choices=SHAPES, default=list(SHAPES))
    options, spark, costs = parser.parse_args(), get_spark(), []
    for shape, items in [("even", options.reference), *((shape, options.items) for shape in options.shapes)]:
        with tempfile.TemporaryDirectory() as scratch, job_settings(spark):
            is_zoned = shape == "zoned"
            sources = write_catalog(
                spark, Path(scratch), items // ZONES if is_zoned else items, **SHAPES[shape]
            )
            cost = run(
                Warehouse(spark, f"{scratch}/w"),
                sources | ({"set": "pricing.zone_by=store"} if is_zoned else {}),
            )
        costs.append((shape, items, cost, CORES * cost.seconds / items))
    _, _, reference, reference_each = costs[0]
    print_table(
        "Seconds by stage",
        (
            {"Catalog": f"{items:,}, {shape}"}
            | cost.columns()
            | {
                "Milliseconds of one core for each item": f"{1000 * each:.0f}",
                "Over the first": f"{each / reference_each:.2f}",
                "At equal speed": f"{each / reference_each * reference.pace / cost.pace:.2f}",
            }
            for shape, items, cost, each in costs
        ),
    )


if __name__ == "__main__":
    main()
