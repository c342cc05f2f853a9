"""Hand products to Python in batches. A pandas frame per product would cost more than its fit."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from math import ceil, inf
from typing import Any

import numpy as np
import pandas as pd
from pyspark.sql import Column as SparkColumn
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from threadpoolctl import threadpool_limits

from edf_spark.catalog.fit_columns import SUMS_COLUMNS
from edf_spark.records.convert import to_frame
from edf_spark.records.key import ITEM_KEY
from edf_spark.records.schema import Column, ddl
from edf_spark.runtime.parallel import alongside
from edf_spark.runtime.session import core_count

_PRODUCTS_PER_BATCH = 100  # at least; each batch pays for converting hundreds of columns
_VALUES_PER_BATCH = 8_000_000
_PRODUCTS_PER_TASK = 500  # few enough that progress shows
_UNKNOWN_CORES = 8
_CANDIDATES_PER_TASK = 40  # so many that every task is sure to get a key
_PRODUCTS_ADDED_AT_ONCE = 4000  # each one's evidence is 14 kB, which a worker holds three times

Records = Iterable[Mapping[str, Any]]


@dataclass(frozen=True)
class Batching:
    tasks: int
    batches: int
    products: int = 1
    task_keys: tuple[int, ...] = (0,)

    @staticmethod
    def of(spark: SparkSession, products: int, tasks: int | None, values_each: float = inf) -> "Batching":
        """Whole waves of tasks, so that every core stays busy to the end. `values_each` is the size of a history."""
        if tasks is None:
            cores = core_count(spark) or _UNKNOWN_CORES
            tasks = min(cores * ceil(products / _PRODUCTS_PER_TASK / cores), ceil(products / 20))
        tasks, size = (
            max(tasks, 1),
            min(max(_VALUES_PER_BATCH / values_each, _PRODUCTS_PER_BATCH), _PRODUCTS_PER_TASK),
        )
        batches = tasks * max(ceil(products / tasks / size), 1)
        return Batching(tasks, batches, products, _even_keys(spark, tasks))

    def apply(
        self, rows: DataFrame, step: Callable[[pd.DataFrame], Records], columns: Sequence[Column]
    ) -> DataFrame:
        def run(batch: pd.DataFrame) -> pd.DataFrame:
            return _run_step(step, columns, batch)

        return self._grouped(rows).applyInPandas(run, ddl(columns))

    def apply_to_pairs(
        self,
        left: DataFrame,
        right: DataFrame,
        step: Callable[[pd.DataFrame, pd.DataFrame], Records],
        columns: Sequence[Column],
    ) -> DataFrame:
        """`step` gets the rows of the same products from both sides."""

        def run(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
            return _run_step(step, columns, first, second)

        return self._grouped(left).cogroup(self._grouped(right)).applyInPandas(run, ddl(columns))

    def batch_of_item(self) -> SparkColumn:
        return F.pmod(F.xxhash64(*ITEM_KEY), F.lit(self.batches))

    def add_up(self, rows: DataFrame) -> DataFrame:
        """The total of each `key`'s `sums`. A key can have a row a product, so many are added in parts first."""
        if (parts := ceil(self.products / _PRODUCTS_ADDED_AT_ONCE)) > 1:
            dealt = rows.withColumn("part", F.pmod(F.xxhash64("sums"), F.lit(parts)))
            rows = dealt.groupBy("key", "part").applyInPandas(_total, ddl(SUMS_COLUMNS))
        return rows.groupBy("key").applyInPandas(_total, ddl(SUMS_COLUMNS))

    def _grouped(self, rows: DataFrame) -> Any:
        """Rows of one `partition` go together; without that column, those of one item."""
        # An explicit count stops adaptive execution from merging small but CPU-heavy partitions. Spark hashes
        # a batch's key to choose its task, so the keys are picked to give every task the same number.
        keys = F.array(*map(F.lit, self.task_keys))
        number = (
            F.pmod(F.col("partition"), F.lit(self.batches))
            if "partition" in rows.columns
            else self.batch_of_item()
        )
        rows = rows.withColumns(
            {"task": F.get(keys, (number % self.tasks).cast("int")), "batch": number.cast("int")}
        )
        return rows.repartition(self.tasks, "task").groupBy("task", "batch")


@contextmanager
def warming_up(spark: SparkSession) -> Iterator[None]:
    """Have a Python worker load the maths, which takes seconds, while Spark is busy with the inputs."""

    def load(batch: pd.DataFrame) -> pd.DataFrame:
        import_module("edf_spark.demand.fitting.fit")
        import_module("edf_spark.planning.line")
        return batch

    def start() -> None:
        with suppress(Exception):  # the fit stage meets the same problem, and reports it
            spark.range(1, numPartitions=1).groupBy("id").applyInPandas(load, "id BIGINT").collect()

    with alongside(start):
        yield


def _total(rows: pd.DataFrame) -> pd.DataFrame:
    sums = np.stack(rows["sums"])
    sums.sort(axis=0)  # so that the order in which rows arrive cannot show in the last digits
    return pd.DataFrame({"key": rows["key"][:1], "sums": [sums.sum(axis=0).tolist()]})


def _run_step(step: Callable[..., Records], columns: Sequence[Column], *frames: pd.DataFrame) -> pd.DataFrame:
    import scipy.linalg  # noqa: F401 - its BLAS must be loaded before its threads can be limited

    with threadpool_limits(1), np.errstate(all="ignore"):
        rows = to_frame(list(step(*frames)), columns)
    arrays = [column.name for column in columns if column.type.startswith("ARRAY")]
    return rows.assign(**{name: rows[name].map(_as_list, na_action="ignore") for name in arrays})


def _as_list(values: Any) -> list[Any]:
    """Spark takes no tuples, and would make a numpy object of each number of an array."""
    return values.tolist() if isinstance(values, np.ndarray) else list(values)


def _even_keys(spark: SparkSession, tasks: int) -> tuple[int, ...]:
    """An integer for each task that `repartition` sends to it. It goes by the same `hash` as Spark's SQL."""
    candidates = spark.range(_CANDIDATES_PER_TASK * tasks, numPartitions=1).selectExpr("int(id) AS key")
    found = candidates.groupBy(F.pmod(F.hash("key"), F.lit(tasks))).agg(F.min("key"))
    return tuple(key for _, key in sorted(found.collect()))
