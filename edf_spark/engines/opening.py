"""Open a warehouse, and one of its runs."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from datetime import date
from os import PathLike, fspath
from typing import Any

from pyspark.sql import SparkSession

from edf_spark.catalog.context import RunContext
from edf_spark.engines.engine import Engine, Rows
from edf_spark.engines.in_pandas.local_reader import LocalReader, open_locally
from edf_spark.engines.in_pandas.stored import stored_engine, stored_fits
from edf_spark.engines.on_spark.engine import SparkEngine
from edf_spark.engines.on_spark.queries.published import Published
from edf_spark.engines.on_spark.queries.reader import SparkReader
from edf_spark.engines.order import read_context
from edf_spark.errors import SettingsError
from edf_spark.pricing.price_tests.waves import Waves
from edf_spark.runtime.session import get_spark, job_settings, local_path
from edf_spark.settings.loading import Settings, load_settings
from edf_spark.warehouse.reader import Reader
from edf_spark.warehouse.runs import Run, chosen_run
from edf_spark.warehouse.store import Warehouse


@dataclass(frozen=True)
class StoredRun:
    """A complete run, with its settings as the user has overridden them."""

    reader: Reader
    run: Run
    as_of: date
    settings: Settings

    @property
    def warehouse(self) -> Warehouse:
        """For the commands that need Spark."""
        assert isinstance(self.reader, SparkReader)
        return self.reader.warehouse

    def start_engine(self, settings: Settings | None = None) -> tuple[SparkEngine, RunContext]:
        """To go on from this run, by default with its own `settings`."""
        engine = SparkEngine(self.warehouse, self.settings.run.partitions, Published(self.run))
        return engine, self._context(engine, settings)

    def fits(self, settings: Settings | None = None) -> tuple[Engine, Rows, RunContext]:
        """Its verdicts and models beside their facts, on whichever engine goes with the reader."""
        if isinstance(self.reader, SparkReader):
            on_spark, context = self.start_engine(settings)
            return on_spark, on_spark.stored_fits(self.run, self.reader.runs(), context), context
        engine = stored_engine(self.reader, self.run, self.as_of)
        context = self._context(engine, settings)
        return engine, stored_fits(engine, self.reader, self.run, context), context

    def _context(self, engine: Engine, settings: Settings | None) -> RunContext:
        context = read_context(engine, self.as_of, settings or self.settings, self.run.chain)
        return replace(context, waves=Waves.from_json(self.run.waves))


@contextmanager
def open_warehouse(location: str | PathLike[str]) -> Iterator[Warehouse]:
    spark = get_spark()
    with job_settings(spark), closing(Warehouse(spark, fspath(location))) as warehouse:
        yield warehouse


@contextmanager
def open_to_look(location: str | PathLike[str]) -> Iterator[Reader]:
    if reader := without_spark(fspath(location)):
        yield reader
        return
    with open_warehouse(location) as warehouse:
        yield SparkReader(warehouse)


def without_spark(location: str) -> LocalReader | None:
    """In a session that is already there, a bare path may be of another file system."""
    session = SparkSession.getActiveSession()
    return None if session and local_path(session, location) is None else open_locally(location)


def stored_run(
    source: Warehouse | Reader,
    run_id: str | None = None,
    config: str | None = None,
    overrides: Iterable[str] | Mapping[str, Any] = (),
) -> StoredRun:
    reader = SparkReader(source) if isinstance(source, Warehouse) else source
    run = chosen_run(reader, reader.runs(), run_id)
    assert run.as_of is not None
    settings = load_settings(config, overrides, base=run.parsed_settings())
    if (settings.pricing.zone_by, settings.transactions.currency) != (run.chain.zone_by, run.chain.currency):
        raise SettingsError(
            "pricing.zone_by and transactions.currency decide what is fitted, so only `edf run` can change them"
        )
    return StoredRun(reader, run, run.as_of, settings)
