"""Reads and writes of a warehouse's Delta tables, in SQL that Spark 3.5, Spark 4 and Connect all accept."""

import re
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from edf_spark.errors import ForeignTableError, InputError
from edf_spark.records.key import CHAIN, ZONE
from edf_spark.records.schema import Table
from edf_spark.runtime.progress import log
from edf_spark.runtime.session import local_path
from edf_spark.warehouse.creation import create_table, finish_creation
from edf_spark.warehouse.local_files import LocalFiles
from edf_spark.warehouse.ownership import OWNER_PROPERTY, is_ours, properties_of
from edf_spark.warehouse.sql import name_parts, quote_name, select_values, temp_view

_ROWS_PER_FILE = 1_000_000
_CREATION_SECONDS = 10
_CATALOG_PREFIX = "catalog:"
_WRITE_ATTEMPTS = 4
_LOST_TO_COMPACTION = re.compile(
    r"Concurrent(DeleteRead|DeleteDelete|Append)|DELTA_CONCURRENT_(DELETE|APPEND)"
)


@dataclass(frozen=True)
class Stored:
    """A table as it stands. An older release's lacks some of the declared columns until it is migrated."""

    columns: tuple[str, ...]
    properties: Mapping[str, str]


class Warehouse:
    """A folder with one Delta table per subfolder, or a catalog schema."""

    def __init__(self, spark: SparkSession, location: str) -> None:
        if not location.strip():
            raise InputError("the warehouse is empty text: give a path, a URI or a catalog schema")
        self.spark = spark
        self.schema = _catalog_schema(spark, location)
        self.folder = None if self.schema else _local_folder(spark, location)
        self.location = self.schema or str(self.folder or location.rstrip("/"))
        self._stored: dict[str, Stored] = {}
        self._local = LocalFiles(spark, self.folder) if self.folder else None
        # Whoever holds the warehouse sets this to raise once it no longer does.
        self.check_lock: Callable[[], None] = lambda: None

    def close(self) -> None:
        """Take its temporary views out of the session."""
        if self._local:
            with suppress(Exception):  # Spark may be gone, and then that error is the one to report
                self._local.close()

    def name(self, table: Table) -> str:
        """The table as SQL names it."""
        if self.schema:
            return f"{self.quoted_schema}.{quote_name(table.name)}"
        return f"delta.{quote_name(f'{self.location}/{table.name}')}"

    def stored(self, table: Table) -> Stored | None:
        """None if there is no such table. One that is not the job's own is neither read nor written."""
        if table.name not in self._stored and self._find(table):
            self._stored[table.name] = self._look_up(table)
        return self._stored.get(table.name)

    def exists(self, table: Table) -> bool:
        return self.stored(table) is not None

    def owns(self, table: Table) -> bool:
        """As `exists`, for a caller that can do without the table."""
        try:
            return self.exists(table)
        except ForeignTableError:
            return False

    def look_again(self) -> None:
        """Forget what is known of the tables, which another writer may have migrated."""
        self._stored.clear()

    def write(self, statement: str) -> None:
        """Every change to a table goes through here, so that none is made without the right to.

        A platform may compact a table at any time. A commit that loses to that has changed nothing, and is made again.
        """
        for attempts_left in reversed(range(_WRITE_ATTEMPTS)):
            self.check_lock()
            try:
                self.spark.sql(statement)
                return
            except Exception as error:
                if not (attempts_left and _LOST_TO_COMPACTION.search(f"{type(error).__name__} {error}")):
                    raise
                log.warning("a table of %s was changed during a write, which is made again", self.location)

    def alter(self, table: Table, change: str) -> None:
        self.write(f"ALTER TABLE {self.name(table)} {change}")
        self._stored.pop(table.name, None)

    def create(self, table: Table) -> None:
        """Create the table unless it exists."""
        if self.exists(table):
            return
        self.check_lock()
        if self.schema and not self.spark.catalog.databaseExists(self.quoted_schema):
            self.spark.sql(f"CREATE SCHEMA IF NOT EXISTS {self.quoted_schema}")
        create_table(self.spark, table, self.name(table))
        if self._appears(table):
            return
        root, catalog_name = self.location, None
        if self.schema:
            root, catalog_name = (
                self.spark.catalog.getDatabase(self.quoted_schema).locationUri,
                self.name(table),
            )
        finish_creation(self.spark, table, f"{root}/{table.name}", catalog_name)

    def from_clause(self, table: Table, *, empty: bool = False) -> str:
        """What to select from: the declared columns, null where the table lacks them or does not exist yet."""
        if empty or (stored := self.stored(table)) is None:
            return f"({select_values(table, [{}])} WHERE false)"
        source = self._source(table)
        values = {
            c.name: f"`{c.name}`" if c.name in stored.columns else f"CAST(NULL AS {c.type})"
            for c in table.columns
        }
        if ZONE in table.columns:
            values["zone"] = f"coalesce({values['zone']}, '{CHAIN}')"
        elif list(stored.columns) == table.names:
            return source
        return f"(SELECT {', '.join(f'{value} AS `{name}`' for name, value in values.items())} FROM {source})"

    def read(self, table: Table) -> DataFrame:
        return self.spark.sql(f"SELECT * FROM {self.from_clause(table)}")

    def of_run(self, table: Table, run_id: str | None) -> DataFrame:
        """One run's rows, without their `run_id`."""
        return self.read(table).where(F.col("run_id") == F.lit(run_id)).drop("run_id")

    def empty(self, table: Table) -> DataFrame:
        return self.spark.sql(f"SELECT * FROM {self.from_clause(table, empty=True)}")

    def append(self, table: Table, rows: DataFrame) -> None:
        self._insert(table, rows, f"INSERT INTO {self.name(table)}")

    def append_values(self, table: Table, rows: Sequence[Mapping[str, Any]]) -> None:
        """Append a few rows from the driver. As SQL literals they need no Python worker."""
        self.append(table, self.spark.sql(select_values(table, rows)).coalesce(1))

    @staticmethod
    def sized(rows: DataFrame, count: int) -> DataFrame:
        """About `count` rows, in few enough partitions that writing them leaves no small files."""
        return rows.coalesce(1 + count // _ROWS_PER_FILE)

    def overwrite(self, table: Table, rows: DataFrame) -> None:
        """Replace every row, in one commit."""
        self.create(table)
        is_empty = self._local and self._local.of(table, self.version(table)) == []  # spares three Spark jobs
        self._insert(table, rows, f"INSERT {'INTO' if is_empty else 'OVERWRITE'} {self.name(table)}")

    def stage(self, table: Table, rows: DataFrame, run_id: str) -> DataFrame:
        """Write a costly step's rows once, and give them back to be read any number of times."""
        self.overwrite(table, rows.withColumn("run_id", F.lit(run_id)))
        return self.of_run(table, run_id)

    def replace_where(self, table: Table, rows: DataFrame, predicate: str) -> None:
        """Replace the rows that match `predicate`, in one commit. Every new row must match it."""
        self._insert(table, rows, f"INSERT INTO {self.name(table)} REPLACE WHERE {predicate}")

    def list_files(self, table: Table) -> None:
        """Delta keeps the list, which a write that replaces a run's rows would otherwise wait for."""
        self.spark.sql(f"SELECT run_id FROM {self.name(table)} WHERE run_id IS NULL").collect()

    def delete(self, table: Table, predicate: str) -> None:
        if self.exists(table):
            self.write(f"DELETE FROM {self.name(table)} WHERE {predicate}")

    def compact(self, table: Table) -> None:
        """Merge small files, and remove those that left the table more than Delta's retention ago."""
        if self.exists(table):
            self.write(f"OPTIMIZE {self.name(table)}")
            self.write(f"VACUUM {self.name(table)}")

    def version(self, table: Table) -> int:
        """The table's latest Delta version."""
        if self.folder:  # listing the log spares a Spark job
            commits = (self.folder / table.name / "_delta_log").glob("[0-9]*.json")
            return max(int(commit.name.partition(".")[0]) for commit in commits)
        return self.spark.sql(f"DESCRIBE HISTORY {self.name(table)} LIMIT 1").collect()[0]["version"]

    @property
    def quoted_schema(self) -> str:
        return ".".join(quote_name(part) for part in name_parts(self.location))

    def _look_up(self, table: Table) -> Stored:
        found = self._local and self._local.at(table, self.version(table))
        if found and found.properties.get(OWNER_PROPERTY) == table.name:
            return Stored(found.columns, found.properties)
        name = self.name(table)
        schema, properties = self.spark.sql(f"SELECT * FROM {name}").schema, properties_of(self.spark, name)
        if not is_ours(table, schema, properties):
            raise ForeignTableError(
                f"{self.location} has a table named {table.name} that edf-spark did not write, and the job needs "
                "that name. It is left as it is: move it, or give the job a warehouse of its own"
            )
        return Stored(tuple(schema.names), properties)

    def _source(self, table: Table) -> str:
        return (self._local and self._local.view(table, self.version(table))) or self.name(table)

    def _insert(self, table: Table, rows: DataFrame, statement: str) -> None:
        self.create(table)
        stored = self.stored(table)
        assert stored is not None and set(stored.columns) >= set(table.names), (
            f"{table.name} was not migrated"
        )
        values = {c.name: f"CAST(`{c.name}` AS {c.type})" for c in table.columns}
        if ZONE in table.columns:
            values["zone"] = f"nullif({values['zone']}, '{CHAIN}')"
        # An insert goes by position, and a migration adds its columns last and drops none.
        with temp_view(rows) as view:
            listed = ", ".join(f"{values.get(name, 'NULL')} AS `{name}`" for name in stored.columns)
            self.write(f"{statement} SELECT {listed} FROM {view}")

    def _appears(self, table: Table) -> bool:
        """Whether the table exists, once another first run has had time to finish creating it."""
        deadline = time.monotonic() + _CREATION_SECONDS
        while not self.exists(table):
            if time.monotonic() > deadline:
                return False
            time.sleep(0.5)
        return True

    def _find(self, table: Table) -> bool:
        if self.folder:
            return any((self.folder / table.name / "_delta_log").glob("[0-9]*.json"))
        if self.schema:
            return self.spark.catalog.tableExists(self.name(table))
        try:
            return bool(self.spark.read.format("delta").load(f"{self.location}/{table.name}").columns)
        except AnalysisException as error:
            if re.search(r"PATH_NOT_FOUND|DELTA_(MISSING_DELTA_TABLE|TABLE_NOT_FOUND|PATH_DOES)", str(error)):
                return False
            raise


def conform(rows: DataFrame, table: Table) -> DataFrame:
    """The table's columns, in its order and with its types."""
    return rows.selectExpr(*(f"CAST(`{c.name}` AS {c.type}) AS `{c.name}`" for c in table.columns))


def _catalog_schema(spark: SparkSession, location: str) -> str | None:
    """`catalog:name` always names a schema; a bare name does when the catalog has it and no folder does."""
    if location.startswith(_CATALOG_PREFIX):
        if not name_parts(schema := location.removeprefix(_CATALOG_PREFIX)):
            raise InputError(
                f"{schema!r} is not the name of a schema: put any part with odd characters in backticks"
            )
        return schema
    if len(parts := name_parts(location)) not in (1, 2) or Path(location).exists():
        return None
    catalog, *schemas = parts
    if schemas:
        catalogs = {spark.catalog.currentCatalog(), *(row[0] for row in spark.sql("SHOW CATALOGS").collect())}
        known = catalog in catalogs or spark.conf.get(f"spark.sql.catalog.{catalog}", None) is not None
    else:
        known = spark.catalog.databaseExists(quote_name(catalog))
    return location if known else None


def _local_folder(spark: SparkSession, location: str) -> Path | None:
    """The folder, when it is on this process's own file system."""
    if (path := local_path(spark, location)) is None:
        return None
    folder = Path(path).resolve()
    if folder.exists() and not folder.is_dir():
        raise InputError(f"the warehouse {location} is a file: give a folder")
    return folder
