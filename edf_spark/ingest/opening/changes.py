"""Find the days of a Delta table that changed since it was last loaded, so that only those are read."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from urllib.parse import unquote

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from edf_spark.ingest.values.dates import instant_and_day
from edf_spark.runtime.session import literal_path
from edf_spark.warehouse.sql import quote_date, quote_name


@dataclass(frozen=True)
class Snapshot:
    """`name` is the table as SQL names it."""

    spark: SparkSession
    name: str
    table_id: str
    version: int
    location: str
    size: int  # about what it would be as text
    properties: Mapping[str, str]
    features: Collection[str]  # these stay when the property that brought them is switched off
    partitioned_by: Collection[str]
    files: int

    @staticmethod
    def of(spark: SparkSession, name: str) -> "Snapshot | None":
        """None for a view, or a table of another format."""
        try:
            detail = spark.sql(f"DESCRIBE DETAIL {name}").collect()[0]
            version = spark.sql(f"DESCRIBE HISTORY {name} LIMIT 1").collect()[0]["version"]
            spark.sql(f"SELECT * FROM {name} VERSION AS OF {version}").schema  # noqa: B018 - a catalog may forbid it
        except (PySparkException, Py4JJavaError):
            return None
        return Snapshot(
            spark,
            name,
            detail["id"],
            version,
            detail["location"],
            10 * detail["sizeInBytes"],
            detail["properties"],
            detail.asDict().get("tableFeatures") or (),
            detail["partitionColumns"],
            detail["numFiles"],
        )

    def rows(self, version: int | None = None) -> DataFrame:
        return self.spark.sql(
            f"SELECT * FROM {self.name} VERSION AS OF {self.version if version is None else version}"
        )


@dataclass(frozen=True)
class Changed:
    """All `rows` of the days that changed. A stored row that they lack was deleted, if it is `restated` (SQL)."""

    rows: DataFrame
    days: int
    restated: str | None


def changed_since(table: Snapshot, version: int, when: str, timezone: str, may_delete: bool) -> Changed | str:
    """Or why the table must be read whole. `when` is its column of times, which has a type."""
    rows, time = table.rows(), F.col(quote_name(when))
    instant, day = instant_and_day(
        time.cast("timestamp"), F.lit(dict(rows.dtypes)[when] == "timestamp"), timezone
    )
    try:
        if isinstance(signed := _signed_rows(table, version), str):
            return f"{signed}, and delta.enableChangeDataFeed is off"
        # Rows that were only moved to another file cancel out.
        net = signed.groupBy(day.alias("day"), _content(rows.columns)).agg(F.sum("_sign").alias("net"))
        days: dict[date | None, bool] = dict(
            net.where("net != 0").groupBy("day").agg(F.min("net") < 0).collect()
        )
    except (PySparkException, Py4JJavaError):
        return f"its version {version} can no longer be read"
    dates, deleted = sorted(filter(None, days)), [found for found, lost in days.items() if found and lost]
    if deleted and not may_delete:
        return "rows were updated or deleted"
    restated = None
    if deleted:
        first, last = rows.agg(F.min(instant).cast("string"), F.max(day)).collect()[0]
        if last is None or max(deleted) > last:  # only all of its rows show whether it is still the same log
            return "its latest days were deleted"
        # As in a file that rolls forward, what has left the start of the table is history, and stays.
        restated = f"(date IN ({', '.join(map(quote_date, deleted))}) AND timestamp >= TIMESTAMP'{first}')"
    wanted = time.isNull() & F.lit(None in days)
    if dates:  # the bounds let Delta skip files
        ends = (
            F.lit(end.isoformat()).cast(rows.schema[when].dataType)
            for end in (dates[0] - timedelta(2), dates[-1] + timedelta(2))
        )
        wanted |= time.between(*ends) & day.isin(*dates)
    return Changed(rows.where(wanted), len(dates), restated)


def _content(columns: list[str]) -> Column:
    return F.xxhash64(F.to_json(F.struct(*map(quote_name, columns))))


def _signed_rows(table: Snapshot, version: int) -> DataFrame | str:
    """The rows written since, with a `_sign` of 1, and those removed, with -1. Or why its files cannot show them."""
    spark, now = table.spark, table.rows()
    if table.properties.get("delta.enableChangeDataFeed") == "true":
        options = {
            "readChangeFeed": "true",
            "startingVersion": str(version + 1),
            "endingVersion": str(table.version),
        }
        feed = spark.read.format("delta").options(**options).table(table.name)
        return feed.withColumn(
            "_sign", F.when(F.col("_change_type").isin("insert", "update_postimage"), 1).otherwise(-1)
        )
    if table.properties.get("delta.columnMapping.mode", "none") != "none":
        return "its columns can be renamed"
    if "deletionVectors" in table.features:
        return "it can have deletion vectors"
    old, new = set(table.rows(version).inputFiles()), set(now.inputFiles())
    if len(new) != table.files:  # Spark only promises its best effort at that list
        return "Spark does not list all of its files"
    if any(f"/{name}=" not in unquote(file) for file in old ^ new for name in table.partitioned_by):
        return "its folders are not named after its partitions"
    signed = now.limit(0).withColumn("_sign", F.lit(0))
    for sign, files in ((1, new - old), (-1, old - new)):
        if files:
            reader = spark.read.schema(now.schema).option("basePath", table.location)
            rows = reader.parquet(*(literal_path(unquote(file)) for file in sorted(files)))
            signed = signed.unionByName(rows.withColumn("_sign", F.lit(sign)))
    # An earlier version has no count of files, but its log has one of rows.
    if now.count() - table.rows(version).count() != (signed.agg(F.sum("_sign")).collect()[0][0] or 0):
        return "Spark does not list all of its files"
    return signed
