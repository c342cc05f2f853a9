"""Small inputs of which every row must be right. The driver reads them, and names each bad row by its number."""

from collections import Counter
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from edf_spark.ingest.opening.sources import Source, open_source, read_errors
from edf_spark.ingest.values.typed_rows import Care, typed_rows
from edf_spark.settings.loading import Settings


def read_by_row(spark: SparkSession, name: str, source: Source, settings: Settings) -> list[dict[str, Any]]:
    spelling = getattr(settings, name)
    opened = open_source(spark, name, source, spelling, settings.calendar)
    with read_errors(opened.source):
        return numbered(typed_rows(opened, spelling, settings.calendar, Care.COMPOSING))


def numbered(rows: DataFrame) -> list[dict[str, Any]]:
    """Each gets its `row` in its `source`, where the header is row 1."""
    found, counts = [row.asDict() for row in rows.collect()], Counter[str]()
    for row in found:
        counts[row["source"]] += 1
        row["row"] = counts[row["source"]] + 1
    return found
