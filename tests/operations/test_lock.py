"""The lock of a warehouse that is not a local folder."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest

from edf_spark import WarehouseBusyError
from edf_spark.warehouse.input_tables import DELIVERIES
from edf_spark.warehouse.lock import _is_alive, run_lock
from edf_spark.warehouse.result_tables import CURRENT_PRICES
from edf_spark.warehouse.runs import RUNS, Run, read_runs
from edf_spark.warehouse.store import Warehouse

DELIVERY = {"product_id": "a", "date": "2024-01-01", "quantity": 1}


@pytest.fixture
def schema(spark, tmp_path):
    spark.sql(f"CREATE SCHEMA {tmp_path.name} LOCATION '{tmp_path}'")
    return tmp_path.name


@pytest.mark.parametrize("place", ["schema", pytest.param("URI", marks=pytest.mark.long)])
def test_run_shows_that_it_lives_while_every_core_is_busy(spark, schema, far, tmp_path, place):
    warehouse = Warehouse(spark, schema if place == "schema" else far(tmp_path))
    lease, cores = timedelta(seconds=3), spark.sparkContext.defaultParallelism
    with (
        run_lock(warehouse, Run("run", "{}"), lease / timedelta(minutes=1)) as lock,
        ThreadPoolExecutor() as pool,
    ):
        stage = spark.range(cores, numPartitions=cores).selectExpr(
            "reflect('java.lang.Thread', 'sleep', 6000L)"
        )
        busy = pool.submit(stage.collect)
        time.sleep(5)
        assert not busy.done()
        assert _is_alive(warehouse, lock.run, lease)
    assert not list(tmp_path.glob("heartbeat*"))


def test_run_that_lost_its_lock_commits_nothing_more(spark, schema, tmp_path):
    slow, writing = Warehouse(spark, schema), tmp_path.parent / f"{schema}-writing"
    released = writing.with_suffix(".released")
    if spark.sparkContext.defaultParallelism < 2:
        pytest.skip("the other run needs a core of its own")

    def stalled(batches):
        import time

        writing.touch()
        while not released.exists():
            time.sleep(0.1)
        yield from batches

    def take_over():
        try:
            while not writing.exists():
                time.sleep(0.1)
            other = Warehouse(spark, schema)
            spark.sql(f"UPDATE {other.name(RUNS)} SET updated_at = timestamp'2020-01-01'")
            with run_lock(other, Run("run", "{}"), 10):
                pass
        finally:
            released.touch()

    successor = threading.Thread(target=take_over, daemon=True)
    with pytest.raises(WarehouseBusyError, match=r"took .* over"), run_lock(slow, Run("run", "{}"), 10):
        slow.append_values(DELIVERIES, [DELIVERY])
        successor.start()
        try:
            slow.append(DELIVERIES, slow.read(DELIVERIES).coalesce(1).mapInPandas(stalled, DELIVERIES.ddl))
        finally:
            successor.join()
            with pytest.raises(WarehouseBusyError):
                slow.overwrite(CURRENT_PRICES, slow.empty(CURRENT_PRICES))
    assert slow.read(DELIVERIES).count() == 1
    assert not slow.exists(CURRENT_PRICES)
    assert [run.status for run in read_runs(slow)] == ["abandoned"]
