"""Have Spark read each format into the same raw shape, with values as the source has them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import Column, DataFrame, DataFrameReader, SparkSession
from pyspark.sql import functions as F

from edf_spark.errors import InputError
from edf_spark.ingest.opening.files import File
from edf_spark.ingest.opening.layout import (
    MAX_BREAKS_IN_FIELD,
    MAX_FIELD_CHARACTERS,
    Layout,
)
from edf_spark.runtime.wording import count_of
from edf_spark.warehouse.sql import quote_name

RUNAWAY_QUOTE = (
    f"a quoted field spans more than {MAX_BREAKS_IN_FIELD} lines, so a quote is probably not closed"
)
_UNPARSED = "_edf_unparsed"


@dataclass(frozen=True)
class Raw:
    """`rows` has c0, c1, ... for the header, and `source`, `damage` (why a row is unreadable) and `line`."""

    name: str
    header: tuple[str, ...]
    rows: DataFrame
    point_is_decimal: bool = True  # whether 1.234 can be trusted to be a little more than one


def from_table(frame: DataFrame, name: str, source: Column | None = None, unparsed: str | None = None) -> Raw:
    header = tuple(title for title in frame.columns if title != unparsed)
    cells = [F.col(quote_name(title)).alias(f"c{position}") for position, title in enumerate(header)]
    line = F.col(unparsed) if unparsed in frame.columns and unparsed else F.lit(None).cast("string")
    damage = F.when(line.isNotNull(), "the line is not valid JSON")
    source = F.lit(name) if source is None else source
    return Raw(
        name, header, frame.select(*cells, source.alias("source"), damage.alias("damage"), line.alias("line"))
    )


def read_csv(spark: SparkSession, files: Sequence[File], layout: Layout, input_name: str) -> Raw:
    width = len(layout.header)
    names = [f"c{position}" for position in range(width)]
    dialect = {"sep": layout.delimiter, "escape": '"', "ignoreLeadingWhiteSpace": "true"}
    frame = (
        _reader(spark, files)
        .schema(", ".join(f"{name} STRING" for name in [*names, _UNPARSED]))
        .options(**dialect, columnNameOfCorruptRecord=_UNPARSED, maxCharsPerColumn=MAX_FIELD_CHARACTERS)
        .options(
            encoding=layout.encoding.replace("-le", "le").replace("-be", "be"), multiLine=layout.multiline
        )
        .csv([file.spark_path for file in files])
    )
    line = F.col(_UNPARSED)  # set only where a row has too many or too few fields
    longer = ", ".join(f"c{position} STRING" for position in range(width + 2))
    spill = F.from_csv(F.regexp_replace(line, r"^[\r\n]+", ""), F.lit(longer), dialect)
    damage = F.when(line.isNull(), None).when(
        F.trim(F.concat_ws("", spill[f"c{width}"], spill[f"c{width + 1}"])) != "",
        f"the row has more than the header's {width} fields",
    )
    if layout.multiline:
        breaks = F.regexp_count(F.concat_ws("", *names), F.lit("\n"))
        damage = F.when(breaks > MAX_BREAKS_IN_FIELD, RUNAWAY_QUOTE).otherwise(damage)
    else:
        advice = f"a quote is not closed on this line; if fields hold line breaks, set {input_name}.multiline"
        damage = damage.when(F.regexp_count(line, F.lit('"')) % 2 == 1, advice)
    rows = frame.select(
        *names, F.input_file_name().alias("source"), damage.alias("damage"), line.alias("line")
    )
    rows = rows.where(~_is_furniture(names, layout.skipped))
    return Raw(_name_of(files), layout.header, rows, point_is_decimal=layout.delimiter == ",")


def read_json(spark: SparkSession, files: Sequence[File], encoding: str, is_array: bool) -> Raw:
    reader = _reader(spark, files).options(
        primitivesAsString=True, columnNameOfCorruptRecord=_UNPARSED, multiLine=is_array
    )
    if encoding != "utf-8":
        raise InputError(f"{_name_of(files)} is JSON in {encoding}: save it as UTF-8")
    frame = reader.json([file.spark_path for file in files])
    if frame.columns == [_UNPARSED]:
        raise InputError(f"{_name_of(files)} is not JSON Lines: each line must be one whole JSON object")
    return from_table(frame, _name_of(files), F.input_file_name(), _UNPARSED)


def read_parquet(spark: SparkSession, files: Sequence[File], folder: str | None) -> Raw:
    # Partition values stay text, or a folder product_id=00123 would become product 123.
    inference = "spark.sql.sources.partitionColumnTypeInference.enabled"
    before = spark.conf.get(inference) or "true"
    spark.conf.set(inference, "false")
    try:
        reader = _reader(spark, files).options(
            mergeSchema=len(files) > 1, **({"basePath": folder} if folder else {})
        )
        frame = reader.parquet(*(file.spark_path for file in files))
        types = dict(frame.dtypes)
    finally:
        spark.conf.set(inference, before)
    for field in pq.read_schema(files[0].path) if files[0].local else []:
        if pa.types.is_timestamp(field.type) and types.get(field.name) == "bigint":
            instant = F.expr(f"timestamp_micros({quote_name(field.name)} div 1000)")
            frame = frame.withColumn(field.name, instant if field.type.tz else instant.cast("timestamp_ntz"))
    return from_table(frame, _name_of(files), F.input_file_name())


def _is_furniture(names: list[str], skipped: tuple[tuple[str, ...], ...]) -> Column:
    """An empty row, a title or a header, wherever it stands: files are often joined end to end."""
    space = r"[\s\u00a0\ufeff\x1a\"]+"
    signatures = {"".join("".join(row[: len(names)]).replace('"', "").split()) for row in skipped}
    # Looking at how the row starts spares nearly every row the full comparison.
    start = F.coalesce(F.substring(names[0], 1, 2), F.lit(""))
    blank = F.substring(start, 1, 1).isin("", " ", "\t", "\xa0", "\ufeff", "\x1a")
    suspect = blank | F.rtrim(start).isin(*{row[0][:2].rstrip() for row in skipped})
    return suspect & F.regexp_replace(F.concat_ws("", *names), space, "").isin("", *signatures)


def _reader(spark: SparkSession, files: Sequence[File]) -> DataFrameReader:
    """Hadoop looks for a checksum file beside each local one, and cannot spell its name if that has a colon."""
    if not any(file.local and ":" in Path(file.path).name for file in files):
        return spark.read
    unchecked = {
        "fs.file.impl": "org.apache.hadoop.fs.RawLocalFileSystem",
        "fs.file.impl.disable.cache": "true",
    }
    return spark.read.options(**unchecked)


def _name_of(files: Sequence[File]) -> str:
    return files[0].path + (f" (and {count_of(len(files) - 1, 'more file')})" if len(files) > 1 else "")
