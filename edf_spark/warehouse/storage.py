"""What a warehouse's storage or catalog may do that the job does not expect."""

import os
from urllib.parse import urlsplit

from edf_spark.errors import InputError
from edf_spark.runtime.progress import log
from edf_spark.warehouse.migration import own_tables
from edf_spark.warehouse.store import Warehouse


def refuse_unsafe_log_store(warehouse: Warehouse) -> None:
    """On S3, Delta's default lets two drivers make the same commit, so the lock would not hold."""
    spark, location = warehouse.spark, warehouse.location
    if warehouse.schema and spark.catalog.databaseExists(warehouse.quoted_schema):
        location = spark.catalog.getDatabase(warehouse.quoted_schema).locationUri or ""
    if (scheme := urlsplit(location).scheme) not in ("s3", "s3a", "s3n"):
        return
    key = f"spark.delta.logStore.{scheme}.impl"
    store = spark.conf.get(key, None) or spark.conf.get("spark.delta.logStore.class", None) or "SingleDriver"
    is_databricks = "DATABRICKS_RUNTIME_VERSION" in os.environ or spark.conf.get(
        "spark.databricks.clusterUsageTags.clusterId", None
    )
    if "SingleDriver" in store and not is_databricks:
        raise InputError(
            f"{location} is on S3, where Delta's default log store loses commits if two drivers write at once. Set "
            f"{key} to io.delta.storage.S3DynamoDBLogStore; or, if your scheduler never overlaps runs, add "
            "--set run.one_driver=true"
        )


def warn_of_newer_readers(warehouse: Warehouse) -> None:
    """Unity Catalog may add features to a managed table without being asked."""
    stored = {table.name: warehouse.stored(table) for table in own_tables(warehouse)}
    if raised := [
        name
        for name, table in stored.items()
        if table and table.properties.get("delta.minReaderVersion", "1") != "1"
    ]:
        log.warning(
            "a Delta reader above version 1 is now needed for %s. ALTER TABLE ... DROP FEATURE undoes that",
            ", ".join(raised),
        )
