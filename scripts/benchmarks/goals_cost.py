"""What goals add to a first run of a generated catalog, with a 4 GB driver.

No step before planning reads a goal. So the run without goals takes the other's fits, and only plans and writes.
"""

import argparse
import os
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path

from pyspark.sql import DataFrame

from edf_spark import load_settings
from edf_spark.engines.on_spark.engine import SparkEngine
from edf_spark.engines.on_spark.queries.daily import read_chain
from edf_spark.engines.order import fit_catalog, read_context
from edf_spark.pipeline import _plan_and_publish
from edf_spark.runtime.progress import Stopwatch
from edf_spark.runtime.session import get_spark, job_settings
from edf_spark.warehouse.daily_table import DAILY_SALES
from edf_spark.warehouse.input_tables import INPUTS
from edf_spark.warehouse.lock import run_lock
from edf_spark.warehouse.result_tables import STAGED_FITS
from edf_spark.warehouse.runs import Run
from edf_spark.warehouse.store import Warehouse
from scripts.benchmarks.markdown import print_table
from scripts.benchmarks.processes import CORES, as_flags
from scripts.benchmarks.spark_catalog import write_catalog
from scripts.benchmarks.speed import edf

GOALS = ("pricing.shop_min_units=1.18", "pricing.key_max_price_index=0.91")
STAGES = ("plan", "write")


class _Fitted(SparkEngine):
    def keep(self, fits: DataFrame) -> DataFrame:
        return self.warehouse.read(STAGED_FITS).drop("run_id")


def seconds_without_goals(warehouse: Warehouse) -> Mapping[str, float]:
    """By stage, on a warehouse that has fits and has published nothing."""
    settings = load_settings()
    run = Run("run", settings.to_json())
    with run_lock(warehouse, run, settings.run.lease_minutes) as lock:
        chain, run.as_of, _ = read_chain(warehouse, None, settings)
        run.counts, run.model_run_id = chain.counts(), run.run_id
        engine = _Fitted(warehouse, settings.run.partitions)
        context = read_context(engine, run.as_of, settings, chain)
        with engine.cached:
            fits, priors = fit_catalog(engine, context)
        return _plan_and_publish(lock, engine, fits, priors, context, Stopwatch()).timings


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--products", type=int, default=100_000)
    products = parser.parse_args().products
    os.environ.update(EDF_CORES=str(CORES), EDF_DRIVER_MEMORY="4g")
    with tempfile.TemporaryDirectory() as scratch, job_settings(spark := get_spark()):
        steered, plain = Path(scratch, "steered"), Path(scratch, "plain")
        flags = [*as_flags(write_catalog(spark, Path(scratch), products)), *(f"--set={one}" for one in GOALS)]
        cost = edf(Warehouse(spark, str(steered)), "run", *flags)
        for table in (*INPUTS.values(), DAILY_SALES, STAGED_FITS):
            if (steered / table.name).exists():
                shutil.copytree(steered / table.name, plain / table.name)
        without = seconds_without_goals(Warehouse(spark, str(plain)))
    added = sum(cost.stages[stage] - without[stage] for stage in STAGES)
    row = {f"{stage} with no goal": f"{without[stage]:.0f}" for stage in STAGES}
    row["Added by goals"] = f"{added / (cost.seconds - added):+.0%}"
    print_table(f"Seconds for {products:,} products, with two goals", [cost.columns() | row])


if __name__ == "__main__":
    main()
