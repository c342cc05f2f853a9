"""Creating a Delta table, also where a killed run left its creation half done."""

from collections.abc import Iterable

from pyspark.errors import AnalysisException
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from edf_spark.errors import InputError
from edf_spark.records.schema import Column, Table
from edf_spark.runtime.progress import log
from edf_spark.runtime.session import literal_path
from edf_spark.warehouse.ownership import FORMAT_PROPERTY, FORMAT_VERSION, OWNER_PROPERTY
from edf_spark.warehouse.sql import quote_name, quote_text


def column_definitions(columns: Iterable[Column]) -> str:
    return ", ".join(f"`{column.name}` {column.type} COMMENT {quote_text(column.doc)}" for column in columns)


def create_table(spark: SparkSession, table: Table, name: str) -> None:
    """Does nothing if the table's folder holds anything at all, whether or not that is a table."""
    try:
        spark.sql(
            f"CREATE TABLE IF NOT EXISTS {name} ({column_definitions(table.columns)}) USING DELTA "
            f"COMMENT {quote_text(table.doc)} {table_properties(table)}"
        )
    except AnalysisException as error:
        if "NON_EMPTY_LOCATION" not in str(error):
            raise


def finish_creation(spark: SparkSession, table: Table, folder: str, catalog_name: str | None) -> None:
    """Create the table in a folder that holds the start of a Delta log and no data."""
    # Spark's listing leaves out `_delta_log`.
    listing = spark.read.format("binaryFile").option("recursiveFileLookup", "true").load(literal_path(folder))
    if first := listing.agg(F.min("path")).collect()[0][0]:
        raise InputError(
            f"cannot create the table {table.name}: {folder} already holds other files, such as {first}. "
            "Move them, or choose another warehouse"
        )
    log.warning("The creation of %s was cut off, and is now finished", folder)
    columns = [F.lit(None).cast(c.type).alias(c.name, metadata={"comment": c.doc}) for c in table.columns]
    # CREATE TABLE refuses a folder that is not empty. An append takes it, and can destroy nothing.
    spark.range(0).select(*columns).write.format("delta").mode("append").save(folder)
    by_path = f"delta.{quote_name(folder)}"
    spark.sql(f"ALTER TABLE {by_path} SET {table_properties(table)}")
    spark.sql(f"COMMENT ON TABLE {by_path} IS {quote_text(table.doc)}")
    if catalog_name:
        spark.sql(f"CREATE TABLE IF NOT EXISTS {catalog_name} USING DELTA LOCATION {quote_text(folder)}")
        log.warning("%s is an external table: dropping it leaves its files", catalog_name)


def table_properties(table: Table) -> str:
    # Some platforms turn these on by default, and each needs a reader above version 1.
    pinned = {
        "delta.columnMapping.mode": "none",
        "delta.checkpointPolicy": "classic",
        "delta.enableDeletionVectors": "false",
        OWNER_PROPERTY: table.name,
        FORMAT_PROPERTY: str(FORMAT_VERSION),
    }
    # Files are only ever skipped by run or by day, and statistics slow every write.
    if indexed := [name for name in table.names if name in ("run_id", "date")]:
        pinned["delta.dataSkippingStatsColumns"] = ",".join(indexed)
    else:
        pinned["delta.dataSkippingNumIndexedCols"] = "1"
    listed = ", ".join(f"{quote_text(key)} = {quote_text(value)}" for key, value in pinned.items())
    return f"TBLPROPERTIES ({listed})"
