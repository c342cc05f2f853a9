"""Open a warehouse, and one of its runs."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from os import PathLike, fspath
from typing import Any

from edf_spark.errors import SettingsError
from edf_spark.queries.published import Published
from edf_spark.runtime.session import get_spark, job_settings
from edf_spark.settings.loading import Settings, load_settings
from edf_spark.spark_engine.engine import SparkEngine
from edf_spark.steps.context import RunContext
from edf_spark.steps.order import read_context
from edf_spark.warehouse.runs import Run, chosen_run, read_runs
from edf_spark.warehouse.store import Warehouse


@dataclass(frozen=True)
class StoredRun:
    """A complete run, with its settings as the user has overridden them."""

    warehouse: Warehouse
    run: Run
    as_of: date
    settings: Settings

    def start_engine(self, settings: Settings | None = None) -> tuple[SparkEngine, RunContext]:
        """To go on from this run, by default with its own `settings`."""
        engine = SparkEngine(self.warehouse, self.settings.run.partitions, Published(self.run))
        return engine, read_context(engine, self.as_of, settings or self.settings, self.run.chain)


@contextmanager
def open_warehouse(location: str | PathLike[str]) -> Iterator[Warehouse]:
    spark = get_spark()
    with job_settings(spark):
        yield Warehouse(spark, fspath(location))


def stored_run(
    warehouse: Warehouse,
    run_id: str | None = None,
    config: str | None = None,
    overrides: Iterable[str] | Mapping[str, Any] = (),
) -> StoredRun:
    run = chosen_run(warehouse, read_runs(warehouse), run_id)
    assert run.as_of is not None
    settings = load_settings(config, overrides, base=run.parsed_settings())
    if (settings.pricing.zone_by, settings.transactions.currency) != (run.chain.zone_by, run.chain.currency):
        raise SettingsError(
            "pricing.zone_by and transactions.currency decide what is fitted, so only `edf run` can change them"
        )
    return StoredRun(warehouse, run, run.as_of, settings)
