"""The job writes to, compacts and vacuums only tables that it made."""

import pandas as pd
import pytest
from deltalake import DeltaTable, write_deltalake

import edf_spark

MINE = "SELECT 'mine' AS product_id, DATE'2024-01-01' AS date, 5D AS quantity"


@pytest.mark.parametrize("kind", ["TABLE {} USING DELTA", "TABLE {} USING PARQUET", "VIEW {}"])
def test_users_table_in_the_schema_is_refused_and_kept(spark, shop_files, tmp_path, kind):
    schema = tmp_path.name
    spark.sql(f"CREATE SCHEMA {schema} LOCATION '{tmp_path}'")
    spark.sql(f"CREATE {kind.format(f'{schema}.deliveries')} AS {MINE}")
    deliveries = pd.DataFrame({"product_id": ["P00004"], "date": "2025-10-01", "quantity": 9})
    with pytest.raises(edf_spark.InputError, match="table named deliveries that edf-spark did not write"):
        edf_spark.run(schema, transactions=shop_files["transactions"], deliveries=deliveries)
    assert spark.table(f"{schema}.deliveries").collect() == spark.sql(MINE).collect()
    assert [
        row.tableName for row in spark.sql(f"SHOW TABLES IN {schema}").collect() if not row.isTemporary
    ] == ["deliveries"]


@pytest.mark.long
def test_upkeep_passes_a_users_table_by(edf, warehouse):
    for _ in range(2):
        write_deltalake(warehouse / "backtests", pd.DataFrame({"product_id": ["mine"]}), mode="append")
    assert edf("maintain", "--warehouse", warehouse)[0] == 0
    assert DeltaTable(warehouse / "backtests").version() == 1
