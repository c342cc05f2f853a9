"""Delta tables as sources. Only a table's log says which of its files count, so they are never read as Parquet."""

import re
from collections.abc import Iterable
from pathlib import Path
from urllib.parse import unquote

from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from edf_spark.errors import InputError
from edf_spark.ingest.opening.files import File
from edf_spark.warehouse.sql import quote_name

_PARTITIONS = re.compile(r"(/[^/=]+=[^/]*)*/*$")
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def delta_rows(spark: SparkSession, location: str, local: bool) -> DataFrame | None:
    """The table at `location`, or the rows of the partition whose folder that is."""
    root = _PARTITIONS.sub("", location, count=1)
    if re.search(r"[*?\[{]", location.removeprefix(root)):
        return None
    if root == location.rstrip("/") or (table := _table(spark, root, local)) is None:
        return _table(spark, location, local)
    for folder in location.removeprefix(root).strip("/").split("/"):
        name, value = map(unquote, folder.split("=", 1))
        if name not in table.columns:
            raise InputError(f"{location}: the Delta table {root} has no column {name}")
        text = F.col(quote_name(name)).cast("string")
        table = table.where(text.isNull() if value == _NULL_PARTITION else text == value)
    return table


def refuse_delta_files(spark: SparkSession, files: Iterable[File]) -> None:
    """They include rows that were deleted or updated since."""
    for folder, local in {
        (_PARTITIONS.sub("", file.path.rpartition("/")[0], count=1), file.local) for file in files
    }:
        # Some tables spread their files over folders with random names of two characters.
        root = re.sub(r"/\w\w$", "", folder)
        for candidate in {folder, root}:
            if _table(spark, candidate, local) is not None:
                raise InputError(
                    f"{candidate} is a Delta table, whose files also hold deleted rows: name the table itself, or "
                    "one partition's folder"
                )


def _table(spark: SparkSession, location: str, local: bool) -> DataFrame | None:
    if local:
        return spark.read.format("delta").load(location) if (Path(location) / "_delta_log").is_dir() else None
    try:
        table = spark.read.format("delta").load(location)
        return table if table.columns else None
    except PySparkException:
        return None
