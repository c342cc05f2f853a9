"""What the commands that only look need of a warehouse. Spark can give it, and so can `deltalake` on a local one."""

from collections.abc import Collection, Iterator, Sequence
from datetime import date
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from edf_spark.records.key import ItemKey
from edf_spark.records.schema import Table
from edf_spark.warehouse.runs import Run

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


class Reader(Protocol):
    """Rows are those whose columns have the `equal` value, or one of a list. A missing table or column is empty."""

    @property
    def location(self) -> str: ...
    def runs(self) -> list[Run]: ...
    def frame(self, table: Table, columns: Sequence[str] = (), **equal: Any) -> pd.DataFrame: ...
    def rows(
        self, table: Table, columns: Sequence[str] = (), order_by: Sequence[str] = (), **equal: Any
    ) -> Iterator[dict[str, Any]]: ...
    def recent_days(self, as_of: date, days: int, products: Collection[str]) -> dict[ItemKey, RecentDays]: ...
    def daily_totals(
        self, as_of: date
    ) -> tuple[date, int | None]: ...  # the first day; competitor prices ignored
