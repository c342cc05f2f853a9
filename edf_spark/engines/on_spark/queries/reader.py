"""The `Reader` of any warehouse, through Spark."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from edf_spark.records.key import ITEM_KEY, ItemKey
from edf_spark.records.schema import Table
from edf_spark.warehouse.daily_table import DAILY_SALES
from edf_spark.warehouse.reader import OFFERED, RecentDays
from edf_spark.warehouse.result_tables import ANSWER_TABLES
from edf_spark.warehouse.runs import Run, read_runs
from edf_spark.warehouse.store import Warehouse


@dataclass(frozen=True)
class SparkReader:
    warehouse: Warehouse

    @property
    def location(self) -> str:
        return self.warehouse.location

    def runs(self) -> list[Run]:
        return read_runs(self.warehouse)

    def frame(self, table: Table, columns: Sequence[str] = (), **equal: Any) -> pd.DataFrame:
        return self._where(table, equal).select(*(columns or table.names)).toPandas()

    def rows(
        self, table: Table, columns: Sequence[str] = (), order_by: Sequence[str] = (), **equal: Any
    ) -> Iterator[dict[str, Any]]:
        rows = self._where(table, equal)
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

    def daily_totals(self, as_of: date) -> tuple[date, int | None]:
        days = self.warehouse.read(DAILY_SALES).where(F.col("date") <= as_of)
        first, ignored = days.agg(F.min("date"), F.sum("ignored_other_prices")).collect()[0]
        return first, ignored

    def _where(self, table: Table, equal: dict[str, Any]) -> DataFrame:
        is_foreign = table in ANSWER_TABLES and not self.warehouse.owns(table)
        rows = self.warehouse.empty(table) if is_foreign else self.warehouse.read(table)
        for name, value in equal.items():
            rows = rows.where(F.col(name).isin(value))
        return rows
