"""What spares Spark and its workers needless work must change no answer."""

from collections import Counter
from contextlib import closing

import numpy as np
import pytest
from pyspark import TaskContext

from edf_spark.engines.on_spark.batches import Batching
from edf_spark.records.schema import Column
from edf_spark.warehouse.input_tables import PRICES
from edf_spark.warehouse.ownership import FORMAT_PROPERTY, properties_of
from edf_spark.warehouse.store import Warehouse


def test_arrays_come_back_from_a_worker_as_they_were_made(spark):
    values = np.random.default_rng(0).normal(size=5)
    made = [
        {"key": "whole", "numbers": values, "texts": ("a", "b")},
        {"key": "view", "numbers": values[::-2], "texts": np.array(["c"], object)},
        {"key": "empty", "numbers": values[:0], "texts": ()},
        {"key": "gap", "numbers": np.array([1.0, np.nan])},
        {"key": "absent"},
    ]
    kinds = {"key": "STRING", "numbers": "ARRAY<DOUBLE>", "texts": "ARRAY<STRING>"}
    columns = [Column(name, kind, "") for name, kind in kinds.items()]
    rows = Batching(1, 1).apply(spark.sql("SELECT 0 AS partition"), lambda _: made, columns).collect()
    assert {key: (numbers, texts) for key, numbers, texts in rows} == {
        "whole": (list(values), ["a", "b"]),
        "view": (list(values[::-2]), ["c"]),
        "empty": ([], []),
        "gap": ([1.0, None], None),
        "absent": (None, None),
    }


@pytest.mark.parametrize("tasks", [1, 2, 7, 32])
def test_every_task_gets_the_same_number_of_batches(spark, tasks):
    def step(_):
        return [{"task": TaskContext.get().partitionId()}]

    batching = Batching.of(spark, 200 * tasks, tasks)
    partitions = spark.range(batching.batches).toDF("partition")
    rows = batching.apply(partitions, step, [Column("task", "INT", "")]).collect()
    assert Counter(row["task"] for row in rows) == dict.fromkeys(range(tasks), 2)


@pytest.mark.parametrize(
    "change", ["ADD COLUMNS (note STRING)", f"SET TBLPROPERTIES ('{FORMAT_PROPERTY}' = '2')"]
)
def test_a_local_table_is_known_as_spark_knows_it(spark, tmp_path, change):
    with closing(Warehouse(spark, str(tmp_path))) as warehouse:
        warehouse.create(PRICES)
        warehouse.alter(PRICES, change)
        stored, name = warehouse.stored(PRICES), warehouse.name(PRICES)
    assert list(stored.columns) == spark.sql(f"SELECT * FROM {name}").columns
    assert stored.properties[FORMAT_PROPERTY] == properties_of(spark, name)[FORMAT_PROPERTY]
