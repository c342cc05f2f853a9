"""A Delta table is read by the days that changed, and leaves what a fresh load would."""

import logging

import pytest

from edf_spark import load_settings
from edf_spark.ingest.load import LoadLog, load_inputs, open_inputs
from edf_spark.warehouse.input_tables import TRANSACTIONS
from edf_spark.warehouse.runs import Run
from edf_spark.warehouse.store import Warehouse

SETTINGS = load_settings(overrides=["calendar.timezone=Asia/Tokyo"])
DAYS = "SELECT 'a' AS sku, timestamp_seconds(1709251200 + 21600 * id) AS sold_at, 1 + id AS qty, 5D AS price,"
DAYS += " id % 2 AS part FROM range({}, {})"
FEED = "TBLPROPERTIES (delta.enableChangeDataFeed = true, delta.enableDeletionVectors = true)"
LONG = pytest.mark.long


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("PARTITIONED BY (part)", "changed on 5 days"),
        (FEED, "changed on 5 days"),
        (
            "PARTITIONED BY (sku) TBLPROPERTIES (delta.randomizeFilePrefixes = true)",
            "not named after its partitions",
        ),
        pytest.param("TBLPROPERTIES (delta.enableDeletionVectors = true)", "read whole", marks=LONG),
    ],
)
def test_additions_corrections_and_deletions(spark, tmp_path, caplog, options, said):
    caplog.set_level(logging.INFO, "edf_spark")
    source, warehouse, runs = tmp_path / "the sales", Warehouse(spark, str(tmp_path / "w")), []
    table = f"delta.`{source}`"

    def load():
        history = LoadLog(warehouse, runs)
        runs.append(Run("run", SETTINGS.to_json(), number=len(runs), status="succeeded"))
        load_inputs(
            warehouse,
            open_inputs(warehouse, {"transactions": source}, SETTINGS, history),
            SETTINGS,
            history,
            runs[-1].run_id,
        )
        return sorted(row.quantity for row in warehouse.read(TRANSACTIONS).collect())

    spark.sql(f"CREATE TABLE {table} USING DELTA {options} AS {DAYS.format(0, 80)}")
    assert load() == load() == list(range(1, 81)) and "no new files" in caplog.text
    spark.sql(f"INSERT INTO {table} {DAYS.format(80, 83)}")
    spark.sql(f"UPDATE {table} SET qty = 500 WHERE qty = 20")
    spark.sql(f"DELETE FROM {table} WHERE qty IN (30, 40, 41, 42, 43) OR qty < 3")  # the oldest only roll off
    assert load() == [
        quantity for quantity in (*range(1, 84), 500) if quantity not in (20, 30, 40, 41, 42, 43)
    ]
    if "randomizeFilePrefixes" in options and spark.version < "4":  # Delta 3.3 ignores that property
        assert (source / "sku=a").is_dir()
        said = "changed on 5 days"
    assert said in caplog.text
    spark.sql(f"RESTORE TABLE {table} TO VERSION AS OF 0")
    assert load() == list(range(1, 81))
