"""The `Reader` of a small warehouse in a local folder, with no JVM: `deltalake` lists the files for Arrow."""

import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset as ds

from edf_spark.demand.history import day_number, day_numbers
from edf_spark.records.key import CHAIN, ITEM_KEY, ZONE, ItemKey
from edf_spark.records.schema import Table
from edf_spark.runtime.progress import log
from edf_spark.warehouse.all_tables import ALL_TABLES
from edf_spark.warehouse.daily_table import DAILY_SALES
from edf_spark.warehouse.local_files import has_plain_files
from edf_spark.warehouse.ownership import FORMAT_PROPERTY, FORMAT_VERSION, OWNER_PROPERTY
from edf_spark.warehouse.reader import OFFERED, RecentDays
from edf_spark.warehouse.runs import RUNS, Run

MOST_ITEMS = 5000  # beyond this, Spark's cores repay its start

_TYPES = {
    "STRING": pa.string(),
    "DOUBLE": pa.float64(),
    "INT": pa.int32(),
    "BIGINT": pa.int64(),
    "BOOLEAN": pa.bool_(),
    "DATE": pa.date32(),
    "TIMESTAMP": pa.timestamp("us", "UTC"),
}


@dataclass(frozen=True)
class LocalReader:
    """`files` are each table's, as they stood when it was opened."""

    location: str
    files: Mapping[str, list[str]]

    def runs(self) -> list[Run]:
        maps = [column.name for column in RUNS.columns if column.type.startswith("MAP")]
        runs = [Run(**row | {name: dict(row[name] or ()) for name in maps}) for row in self.rows(RUNS)]
        return sorted(runs, key=lambda run: (run.number, run.run_id))

    def frame(self, table: Table, columns: Sequence[str] = (), **equal: Any) -> pd.DataFrame:
        return self._read(table, columns, _matching(equal)).to_pandas()

    def rows(
        self, table: Table, columns: Sequence[str] = (), order_by: Sequence[str] = (), **equal: Any
    ) -> Iterator[dict[str, Any]]:
        found = self._read(table, columns, _matching(equal))
        return iter(
            (found.sort_by([(name, "ascending") for name in order_by]) if order_by else found).to_pylist()
        )

    def recent_days(self, as_of: date, days: int, products: Collection[str]) -> dict[ItemKey, RecentDays]:
        is_recent = (pc.field("date") <= as_of) & (pc.field("date") > as_of - timedelta(days))
        wanted = [*ITEM_KEY, "date", "units", *OFFERED, "min_other_price"]
        found = self._read(DAILY_SALES, wanted, is_recent & _matching({"product_id": list(products)}))
        rows = found.to_pandas(date_as_object=False)
        price = pc.coalesce(*(found[name] for name in OFFERED)).to_numpy()
        values = np.column_stack(
            [day_number(as_of) - day_numbers(rows["date"]), rows["units"], price, rows["min_other_price"]]
        )
        return {
            ItemKey(*key): RecentDays.of(values[at], days)
            for key, at in rows.groupby(ITEM_KEY).indices.items()
        }

    def daily_totals(self, as_of: date) -> tuple[date, int | None]:
        days = self._read(DAILY_SALES, ["date", "ignored_other_prices"], pc.field("date") <= as_of)
        return pc.min(days["date"]).as_py(), pc.sum(days["ignored_other_prices"]).as_py()

    def _read(self, table: Table, columns: Sequence[str], condition: pc.Expression) -> pa.Table:
        """With the declared columns: those that an older release's files lack are null."""
        schema = pa.schema([(column.name, _arrow_type(column.type)) for column in table.columns])
        files = ds.dataset(self.files.get(table.name, []), schema, format="parquet")
        rows = files.to_table(list(columns or table.names), condition)
        if ZONE in table.columns and "zone" in rows.column_names:
            rows = rows.set_column(rows.column_names.index("zone"), "zone", rows["zone"].fill_null(CHAIN))
        return rows


def open_locally(location: str) -> LocalReader | None:
    """None if Spark must read it, or word the refusal: it is large, elsewhere, or not plainly the job's own."""
    folder = Path(location).expanduser()
    on_a_cluster = {"SPARK_REMOTE", "PYSPARK_GATEWAY_PORT"} & os.environ.keys()
    if os.environ.get("EDF_READER") == "spark" or on_a_cluster or not _is_table(folder / RUNS.name):
        return None
    try:
        from deltalake import DeltaTable

        # A run is marked finished only once its rows are written, so `runs` is opened first.
        names = dict.fromkeys(table.name for table in (RUNS, *ALL_TABLES) if _is_table(folder / table.name))
        tables = {name: DeltaTable(folder.resolve() / name) for name in names}
        if not all(_is_plain(name, table) for name, table in tables.items()):
            return None
        reader = LocalReader(
            str(folder.resolve()), {name: table.file_uris() for name, table in tables.items()}
        )
        runs = reader.runs()
    except Exception as error:
        log.info("Reading %s through Spark, because deltalake cannot: %s", location, str(error)[:200])
        return None
    finished = [run for run in runs if run.complete]
    # A run of format 1 kept no states, and only Spark works them out.
    return (
        reader if all(run.period_start and run.counts["products"] <= MOST_ITEMS for run in finished) else None
    )


def _is_table(folder: Path) -> bool:
    return any((folder / "_delta_log").glob("[0-9]*.json"))


def _is_plain(name: str, table: Any) -> bool:
    properties = table.metadata().configuration
    is_known = int(properties.get(FORMAT_PROPERTY, 0)) <= FORMAT_VERSION
    return properties.get(OWNER_PROPERTY) == name and is_known and has_plain_files(table)


def _matching(equal: Mapping[str, Any]) -> pc.Expression:
    condition = pc.scalar(True)
    for name, value in equal.items():
        values = [each for each in (value if isinstance(value, list) else [value]) if each is not None]
        condition &= pc.field(name).isin(values) if values else pc.scalar(False)
    return condition


def _arrow_type(sql_type: str) -> pa.DataType:
    kind, *inner = re.findall(r"\w+", sql_type)
    parts = [_TYPES[name] for name in inner]
    return pa.list_(*parts) if kind == "ARRAY" else pa.map_(*parts) if kind == "MAP" else _TYPES[kind]
