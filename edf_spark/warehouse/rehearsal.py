"""A warehouse whose writes become temporary views, so that a run's steps can be tried without a trace."""

from contextlib import ExitStack

from pyspark.sql import DataFrame, SparkSession

from edf_spark.records.schema import Table
from edf_spark.warehouse.sql import temp_view
from edf_spark.warehouse.store import Stored, Warehouse, conform


class Rehearsal(Warehouse):
    """It starts from the tables at `location`, or from none. Its views last as long as `cleanup`."""

    def __init__(self, spark: SparkSession, location: str | None, cleanup: ExitStack) -> None:
        super().__init__(spark, location or ".")
        self._is_blank = location is None
        self._views: dict[str, str] = {}
        self._cleanup = cleanup

    def name(self, table: Table) -> str:
        return self._views.get(table.name) or super().name(table)

    def stored(self, table: Table) -> Stored | None:
        if table.name in self._views:
            return Stored(tuple(table.names), {})
        return None if self._is_blank else super().stored(table)

    def append(self, table: Table, rows: DataFrame) -> None:
        self.replace_where(table, rows, "false")

    def replace_where(self, table: Table, rows: DataFrame, predicate: str) -> None:
        self._show(table, self.read(table).where(f"({predicate}) IS NOT TRUE").union(conform(rows, table)))

    def overwrite(self, table: Table, rows: DataFrame) -> None:
        rows = conform(rows, table).persist()
        self._cleanup.callback(rows.unpersist)
        self._show(table, rows)

    def _source(self, table: Table) -> str:
        return self.name(table)

    def _show(self, table: Table, rows: DataFrame) -> None:
        self._views[table.name] = self._cleanup.enter_context(temp_view(rows))
