"""Read a local table's log with `deltalake`, where Delta on Spark would start several jobs for each query."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from uuid import uuid4

from pyspark.sql import SparkSession

from edf_spark.records.schema import Table
from edf_spark.runtime.progress import log
from edf_spark.runtime.session import literal_path

_MOST_FILES = 32  # among more, it pays that Delta can skip files without opening them


def has_plain_files(table: Any) -> bool:
    """Whether the Parquet files of a `deltalake.DeltaTable` hold just its rows, under its column names."""
    return table.protocol().min_reader_version == 1 and not table.metadata().partition_columns


@dataclass(frozen=True)
class Snapshot:
    columns: tuple[str, ...]
    properties: dict[str, str]
    files: list[str] | None


@dataclass
class LocalFiles:
    """Temporary views of the tables of one folder. Each shows one version of its table."""

    spark: SparkSession
    folder: Path
    _snapshots: dict[tuple[str, int], Snapshot] = field(default_factory=dict)
    _views: dict[tuple[str, int], str] = field(default_factory=dict)
    _is_usable: bool = True

    def of(self, table: Table, version: int) -> list[str] | None:
        """None if Delta must read it."""
        return found.files if (found := self.at(table, version)) else None

    def at(self, table: Table, version: int) -> Snapshot | None:
        """None if only Spark can tell."""
        if self._is_usable and (table.name, version) not in self._snapshots:
            try:
                from deltalake import DeltaTable

                found = DeltaTable(self.folder / table.name, version=version)
                files = found.file_uris() if has_plain_files(found) else None
                self._snapshots[table.name, version] = Snapshot(
                    tuple(column.name for column in found.schema().fields),
                    found.metadata().configuration,
                    files if files is not None and len(files) <= _MOST_FILES else None,
                )
            except Exception as error:
                self._is_usable = False
                log.info(
                    "  Spark lists the files of %s, because deltalake cannot: %s",
                    self.folder,
                    str(error)[:200],
                )
        return self._snapshots.get((table.name, version))

    def view(self, table: Table, version: int) -> str | None:
        """With the declared columns: those that an older release's files lack are null."""
        if (files := self.of(table, version)) is None:
            return None
        if (table.name, version) not in self._views:
            name = f"edf_{uuid4().hex}"
            rows = self.spark.read.schema(table.ddl).parquet(*map(literal_path, sorted(files)))
            rows.createTempView(name)
            if self._views.setdefault((table.name, version), name) != name:  # another thread was quicker
                self.spark.catalog.dropTempView(name)
        return self._views[table.name, version]

    def close(self) -> None:
        while self._views:
            self.spark.catalog.dropTempView(self._views.popitem()[1])
