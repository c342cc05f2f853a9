"""Have Spark read each format into the same raw shape, with values as the source has them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pyarrow as pa
from pyspark.sql import Column, DataFrame, DataFrameReader, Row, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import AtomicType, NumericType, StringType, StructField, StructType

from edf_spark.errors import InputError
from edf_spark.ingest.opening.charsets import java_charset
from edf_spark.ingest.opening.files import File, parquet_schema
from edf_spark.ingest.opening.layout import (
    MAX_BREAKS_IN_FIELD,
    MAX_FIELD_CHARACTERS,
    Layout,
)
from edf_spark.ingest.platforms import platform_of
from edf_spark.runtime.wording import count_of
from edf_spark.warehouse.sql import quote_name

RUNAWAY_QUOTE = (
    f"a quoted field spans more than {MAX_BREAKS_IN_FIELD} lines, so a quote is probably not closed"
)
_UNPARSED = "_edf_unparsed"
_FIRST_ROWS = 200


class NeedsWholeSource(Exception):
    """The new rows of a source cannot be read by themselves as a first load would read them."""


@dataclass(frozen=True)
class Raw:
    """`rows` has c0, c1, ... for the header, and `source` and `damage` (why a row is unreadable).

    Where a column is text but some of its cells were stored as numbers, n0, n1, ... hold those numbers.
    """

    name: str
    header: tuple[str, ...]
    rows: DataFrame
    point_is_decimal: bool = True  # whether 1.234 can be trusted to be a little more than one
    hides_numbers: bool = False  # whether some text was a number, and nothing says which
    is_part: bool = False  # whether the source has other rows too, which were loaded earlier

    def first_rows(self) -> list[Row]:
        """As text."""
        cells = (F.col(f"c{position}").cast("string") for position in range(len(self.header)))
        return self.rows.where("damage IS NULL").select(*cells).limit(_FIRST_ROWS).collect()

    def require_whole(self, doubt: str) -> None:
        """Call this before settling from the values what other rows of the source could settle otherwise."""
        if self.is_part:
            raise NeedsWholeSource(doubt)

    def number_in(self, column: str) -> Column:
        name = f"n{column[1:]}"
        return F.col(name) if name in self.rows.columns else F.lit(None).cast("double")


def from_table(frame: DataFrame, name: str, source: Column | None = None, unparsed: str | None = None) -> Raw:
    header = tuple(title for title in frame.columns if title != unparsed)
    cells = [F.col(quote_name(title)).alias(f"c{position}") for position, title in enumerate(header)]
    line = F.col(unparsed) if unparsed in frame.columns and unparsed else F.lit(None).cast("string")
    damage = F.when(line.isNotNull(), "the line is not valid JSON")
    source = F.lit(name) if source is None else source
    return Raw(name, header, frame.select(*cells, source.alias("source"), damage.alias("damage")))


def read_csv(spark: SparkSession, files: Sequence[File], layout: Layout, input_name: str) -> Raw:
    width = len(layout.header)
    names = [f"c{position}" for position in range(width)]
    dialect = {"sep": layout.delimiter, "escape": '"', "ignoreLeadingWhiteSpace": "true"}
    frame = (
        _reader(spark, files)
        .schema(", ".join(f"{name} STRING" for name in [*names, _UNPARSED]))
        .options(**dialect, columnNameOfCorruptRecord=_UNPARSED, maxCharsPerColumn=MAX_FIELD_CHARACTERS)
        .options(encoding=java_charset(layout.encoding), multiLine=layout.multiline)
        .csv([file.spark_path for file in files])
    )
    line = F.col(_UNPARSED)  # set only where a row has too many or too few fields
    longer = ", ".join(f"c{position} STRING" for position in range(width + 2))
    spill = F.from_csv(F.regexp_replace(line, r"^[\r\n]+", ""), F.lit(longer), dialect)
    damage = F.when(line.isNull(), None).when(
        F.trim(F.concat_ws("", spill[f"c{width}"], spill[f"c{width + 1}"])) != "",
        f"the row has more than the header's {width} fields",
    )
    if not layout.multiline:
        advice = f"a quote is not closed on this line; if fields hold line breaks, set {input_name}.multiline"
        damage = damage.when(F.regexp_count(line, F.lit('"')) % 2 == 1, advice)
    elif not platform_of("products", layout.header):  # whose descriptions are whole pages
        breaks = F.regexp_count(F.concat_ws("", *names), F.lit("\n"))
        damage = F.when(breaks > MAX_BREAKS_IN_FIELD, RUNAWAY_QUOTE).otherwise(damage)
    rows = frame.select(*names, _file_name(files).alias("source"), damage.alias("damage"))
    rows = rows.where(~_is_furniture(names, layout.skipped))
    return Raw(_name_of(files), layout.header, rows, point_is_decimal=layout.delimiter == ",")


def read_json(spark: SparkSession, files: Sequence[File], encoding: str, is_array: bool) -> Raw:
    reader = _reader(spark, files).options(columnNameOfCorruptRecord=_UNPARSED, multiLine=is_array)
    if encoding != "utf-8":
        raise InputError(f"{_name_of(files)} is JSON in {encoding}: save it as UTF-8")
    paths = [file.spark_path for file in files]
    found = reader.json(paths).schema
    if found.names == [_UNPARSED]:
        raise InputError(f"{_name_of(files)} is not JSON Lines: each line must be one whole JSON object")
    # Values are read as they are written, so that a long numeric id keeps its digits.
    as_text = [StructField(f.name, StringType()) if isinstance(f.dataType, AtomicType) else f for f in found]
    raw = from_table(
        reader.schema(StructType(as_text)).json(paths), _name_of(files), _file_name(files), _UNPARSED
    )
    numbers = {
        f"n{position}": F.expr(f"try_cast(c{position} AS double)")
        for position, title in enumerate(raw.header)
        if isinstance(found[title].dataType, NumericType)
    }
    return replace(raw, rows=raw.rows.withColumns(numbers), hides_numbers=True)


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
    for field in parquet_schema(spark, files) if "bigint" in types.values() else []:
        if pa.types.is_timestamp(field.type) and types.get(field.name) == "bigint":
            instant = F.expr(f"timestamp_micros({quote_name(field.name)} div 1000)")
            frame = frame.withColumn(field.name, instant if field.type.tz else instant.cast("timestamp_ntz"))
    return from_table(frame, _name_of(files), _file_name(files))


def _file_name(files: Sequence[File]) -> Column:
    """As stored rows have it, with three slashes where a URI has no host."""
    if files[0].local:  # far quicker, but some platforms do not allow it on their own storage
        return F.input_file_name()
    path = F.col("_metadata.file_path")
    scheme = F.substring_index(path, ":/", 1)
    return F.when(path.contains("://"), path).otherwise(
        F.concat(scheme, F.lit("://"), path.substr(F.length(scheme) + 2, F.length(path)))
    )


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
