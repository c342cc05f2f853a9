"""Tables in a local folder are read from their files, where that is sure to give what Delta gives."""

from contextlib import closing

import pytest

from edf_spark.warehouse.input_tables import STORES
from edf_spark.warehouse.store import Warehouse


@pytest.fixture
def store(spark, tmp_path):
    with closing(Warehouse(spark, str(tmp_path / "a shop, 100% é"))) as warehouse:
        warehouse.append_values(STORES, [{"store": "1", "zone": "north"}, {"store": "2", "zone": "south"}])
        yield warehouse


def stores(warehouse):
    return sorted(row["store"] for row in warehouse.read(STORES).collect())


def is_read_by_delta(warehouse):
    return warehouse.name(STORES) in warehouse.from_clause(STORES)


def test_every_commit_shows_whoever_made_it(spark, store):
    assert (stores(store), is_read_by_delta(store)) == (["1", "2"], False)
    spark.sql(f"DELETE FROM {store.name(STORES)} WHERE store = '1'")
    assert stores(store) == ["2"]
    store.overwrite(STORES, store.empty(STORES))
    assert stores(store) == []
    for name in "34":
        store.overwrite(STORES, spark.sql(f"SELECT '{name}' AS store, 'west' AS zone, '' AS source"))
    assert stores(store) == ["4"]


def test_rows_that_a_deletion_vector_hides_stay_hidden(spark, store):
    store.alter(STORES, "SET TBLPROPERTIES ('delta.enableDeletionVectors' = 'true')")
    spark.sql(f"DELETE FROM {store.name(STORES)} WHERE store = '1'")
    assert (stores(store), is_read_by_delta(store)) == (["2"], True)


def test_among_many_files_delta_chooses(spark, store):
    store.append(
        STORES, spark.range(40, numPartitions=40).selectExpr("'3' AS store", "'' AS zone", "'' AS source")
    )
    assert (len(stores(store)), is_read_by_delta(store)) == (42, True)


def test_a_command_leaves_no_view_in_the_session(spark, edf, warehouse):
    before = spark.sql("SHOW VIEWS").collect()
    assert edf("maintain", "--warehouse", warehouse)[0] == 0
    assert spark.sql("SHOW VIEWS").collect() == before
