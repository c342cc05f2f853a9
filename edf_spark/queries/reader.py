"""What the commands that only look need of a warehouse, as plain Python values."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pyspark.sql import functions as F

from edf_spark.records.key import ITEM_KEY, ItemKey
from edf_spark.records.schema import Table
from edf_spark.warehouse.daily_table import DAILY_SALES
from edf_spark.warehouse.runs import Run, read_runs
from edf_spark.warehouse.store import Warehouse

OFFERED = (
    "listed_price",
    "typical_price",
    "retail_price",
)  # the first that is known is the day's price on offer


class RecentDays(NamedTuple):
    """Each is by day, the latest first, and NaN where the item has no row."""

    units: np.ndarray
    price: np.ndarray
    other: np.ndarray  # the cheapest competitor's

    @staticmethod
    def of(rows: np.ndarray, days: int) -> "RecentDays":
        """From [row, 4], with each row's age first."""
        values = np.full((3, days), np.nan)
        values[:, rows[:, 0].astype(int)] = rows[:, 1:].T
        return RecentDays(*values)


@dataclass(frozen=True)
class Reader:
    warehouse: Warehouse

    @property
    def location(self) -> str:
        return self.warehouse.location

    def runs(self) -> list[Run]:
        return read_runs(self.warehouse)

    def rows(
        self, table: Table, columns: Sequence[str] = (), order_by: Sequence[str] = (), **equal: Any
    ) -> Iterator[dict[str, Any]]:
        """Those whose columns have the `equal` value, or one of a list. A missing table or column is empty."""
        rows = self.warehouse.read(table)
        for name, value in equal.items():
            rows = rows.where(F.col(name).isin(value))
        rows = (rows.orderBy(*order_by) if order_by else rows).select(*(columns or table.names))
        return (row.asDict() for row in (rows.toLocalIterator() if order_by else rows.collect()))

    def recent_days(self, as_of: date, days: int, products: Collection[str]) -> dict[ItemKey, RecentDays]:
        if not products:
            return {}
        wanted = self.warehouse.spark.createDataFrame(
            pd.DataFrame({"product_id": list(products)}), "product_id STRING"
        )
        age = F.datediff(F.lit(as_of), "date")
        measures = (age.cast("double"), F.col("units"), F.coalesce(*OFFERED), F.col("min_other_price"))
        found = (
            self.warehouse.read(DAILY_SALES)
            .where((F.col("date") <= as_of) & (F.col("date") > F.date_sub(F.lit(as_of), days)))
            .join(wanted, "product_id", "left_semi")
            .groupBy(*ITEM_KEY)
            .agg(
                F.flatten(F.collect_list(F.array(*(F.coalesce(value, F.lit(np.nan)) for value in measures))))
            )
        )
        rows: pd.DataFrame = found.toPandas()
        return {
            ItemKey(*key): RecentDays.of(np.reshape(values, (-1, 4)), days)
            for *key, values in rows.itertuples(index=False)
        }
