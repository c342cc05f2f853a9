"""What marks a table as the job's own, and not a user's that happens to have the same name."""

from pyspark.sql import SparkSession
from pyspark.sql.types import StructType

from edf_spark.records.schema import Table

OWNER_PROPERTY = "edf.table"
FORMAT_PROPERTY = "edf.format_version"
FORMAT_VERSION = 7

# Format 1 set no such property. Each of its tables has a column with one of these comments.
_FORMAT_1_COMMENTS = {
    "The product, as text.",
    "The product; null on the catalog's row.",
    "The run that wrote the row. Trust it once `runs.status` is `succeeded`.",
    "The start time in UTC, and a random suffix.",
}


def properties_of(spark: SparkSession, name: str) -> dict[str, str]:
    return dict(spark.sql(f"SHOW TBLPROPERTIES {name}").collect())


def is_ours(table: Table, schema: StructType, properties: dict[str, str]) -> bool:
    if OWNER_PROPERTY in properties:
        return properties[OWNER_PROPERTY] == table.name
    comments = {field.name: field.metadata.get("comment") for field in schema}
    if comments == {column.name: column.doc for column in table.columns}:
        return True  # its creation was cut off before the properties were set
    # A table that a user selected from ours keeps the comments, but not the properties.
    is_pinned = any(key.startswith("delta.dataSkipping") for key in properties)
    return (
        is_pinned
        and comments.keys() <= set(table.names)
        and not _FORMAT_1_COMMENTS.isdisjoint(comments.values())
    )
