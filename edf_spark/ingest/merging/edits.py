"""Tell a file that was edited from a new export under the old name.

A row deleted from a file must leave the table. But a file that is written anew each night, with the latest days
or the latest prices, drops rows that are history and must stay.
"""

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from edf_spark.records.schema import Table


def without_deleted(
    surviving: DataFrame, stored: DataFrame, incoming: DataFrame, table: Table, is_table: bool
) -> DataFrame:
    """`surviving` are the `stored` rows that no `incoming` one restates.

    A file that restates at least half of its own rows, over the time that it now covers, was edited. The
    others of that time were deleted from it. A source that `is_table` also covers the days after its last row.
    """
    left, before = (_marked(rows, incoming, table, is_table) for rows in (surviving, stored))
    covered = before.groupBy("source").agg(F.count_if("is_covered").alias("covered"))
    was_edited = 2 * F.count_if("is_covered").over(Window.partitionBy("source")) <= F.col("covered")
    judged = left.join(F.broadcast(covered), "source", "left").withColumn("was_edited", was_edited)
    return judged.where("(is_covered AND was_edited) IS NOT TRUE").select(*table.names)


def _marked(rows: DataFrame, incoming: DataFrame, table: Table, is_table: bool) -> DataFrame:
    """With `is_covered`: whether the row's file is among the incoming ones, and still covers the row's time."""
    is_log = "timestamp" in table.names
    when = F.col("timestamp" if is_log else "date") if "date" in table.names else F.lit(None).cast("date")
    store = F.col("store") if "store" in table.names else F.lit(None).cast("string")
    files = incoming.groupBy("source").agg(
        F.min(when).alias("first"),
        F.max(F.to_date(when) if not is_log else "date").alias("last"),
        F.collect_set(store).alias("stores"),
    )
    products = incoming.groupBy("source", "product_id").agg(F.min(when).alias("own_first"))
    rows = rows.join(F.broadcast(files), "source", "left").join(products, ["source", "product_id"], "left")
    # A log of sales is cut at one moment. A list of prices or counts drops each product's outdated rows.
    first = F.col("first") if table.name == "transactions" else F.coalesce("own_first", "first")
    in_time = (when >= first) & (F.col("date") <= F.col("last") if is_log and not is_table else F.lit(True))
    # The same name may hold another store's file each time.
    is_listed = F.col("stores").isNotNull() & (
        store.isNull() | (F.size("stores") == 0) | F.array_contains("stores", store)
    )
    return rows.withColumn("is_covered", is_listed & (when.isNull() | in_time))
