"""Read each format into the same raw shape, with values as the source has them."""

import io
import json
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from edf_spark.errors import InputError
from edf_spark.ingest.files import File
from edf_spark.ingest.layout import (
    HEADER_SEARCH_ROWS,
    MAX_BREAKS_IN_FIELD,
    MAX_FIELD_CHARACTERS,
    Layout,
    find_header,
)
from edf_spark.ingest.settings import InputSettings
from edf_spark.warehouse.sql import quote_name
from edf_spark.wording import count_of

MAX_XLSX_BYTES = 20 << 20
_MAX_XLSX_UNPACKED_BYTES = 300 << 20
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


def from_pandas(spark: SparkSession, frame: pd.DataFrame, name: str) -> Raw:
    """Through text, so that mixed columns work and naive times stay the retailer's own."""
    header = tuple(str(title) for title in frame.columns)
    columns = [
        [_cell_text(value) for value in frame.iloc[:, position].tolist()] for position in range(len(header))
    ]
    return _from_text_columns(spark, header, columns, name)


def read_csv(spark: SparkSession, files: Sequence[File], layout: Layout, input_name: str) -> Raw:
    width = len(layout.header)
    names = [f"c{position}" for position in range(width)]
    dialect = {"sep": layout.delimiter, "escape": '"', "ignoreLeadingWhiteSpace": "true"}
    frame = (
        spark.read.schema(", ".join(f"{name} STRING" for name in [*names, _UNPARSED]))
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
    reader = spark.read.options(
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
        reader = spark.read.options(mergeSchema=len(files) > 1, **({"basePath": folder} if folder else {}))
        frame = reader.parquet(*(file.spark_path for file in files))
        types = dict(frame.dtypes)
    finally:
        spark.conf.set(inference, before)
    for field in pq.read_schema(files[0].path) if files[0].local else []:
        if pa.types.is_timestamp(field.type) and types.get(field.name) == "bigint":
            instant = F.expr(f"timestamp_micros({quote_name(field.name)} div 1000)")
            frame = frame.withColumn(field.name, instant if field.type.tz else instant.cast("timestamp_ntz"))
    return from_table(frame, _name_of(files), F.input_file_name())


def read_xlsx(spark: SparkSession, content: bytes, path: str, name: str, settings: InputSettings) -> Raw:
    import openpyxl

    try:
        if (
            sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
            > _MAX_XLSX_UNPACKED_BYTES
        ):
            raise InputError(
                f"{path} unpacks to more than {_MAX_XLSX_UNPACKED_BYTES >> 20} MB: export it as CSV"
            )
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    except (zipfile.BadZipFile, KeyError, ValueError, OSError) as error:
        raise InputError(f"{path} is not an xlsx workbook; unpack a zip archive first ({error})") from error
    if settings.sheet is not None and settings.sheet not in book.sheetnames:
        raise InputError(f"{path} has no sheet {settings.sheet!r}; it has {', '.join(book.sheetnames)}")
    sheets = []
    for sheet in book.worksheets if settings.sheet is None else [book[settings.sheet]]:
        sheet.reset_dimensions()  # some exporters record a size smaller than the data
        rows = [[_sheet_text(cell.value, cell.number_format) for cell in row] for row in sheet.iter_rows()]
        if rows := [row for row in rows if any(row)]:
            position, score = find_header(rows[:HEADER_SEARCH_ROWS], name, settings)
            sheets.append((score[:2], rows[position], rows[position + 1 :]))
    if not sheets:
        raise InputError(f"{path} is empty")
    _, header, rows = max(sheets, key=lambda sheet: sheet[0])
    columns = [
        [(row[i] or None) if i < len(row) else None for row in rows if row != header]
        for i in range(len(header))
    ]
    return _from_text_columns(spark, tuple(title.strip() for title in header), columns, path)


def _from_text_columns(
    spark: SparkSession, header: tuple[str, ...], columns: list[list[str | None]], name: str
) -> Raw:
    names = [f"c{position}" for position in range(len(header))]
    frame = pd.DataFrame(dict(zip(names, columns, strict=True)), dtype=object)
    rows = from_table(
        spark.createDataFrame(frame, ", ".join(f"{column} STRING" for column in names)), name
    ).rows
    return Raw(name, header, rows)


def _sheet_text(value: object, number_format: str | None) -> str:
    """A code such as 00123 is often stored as the number 123, shown with the format 00000."""
    text = _cell_text(value) or ""
    return (
        text.zfill(len(number_format))
        if text.isdigit() and number_format and not number_format.strip("0")
        else text
    )


def _cell_text(value: object) -> str | None:
    if isinstance(value, list | dict):
        return json.dumps(value, default=str)
    if pd.isna(value):
        return None
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return value.isoformat() if isinstance(value, datetime | date) else str(value)


def _is_furniture(names: list[str], skipped: tuple[tuple[str, ...], ...]) -> Column:
    """An empty row, a title or a header, wherever it stands: files are often joined end to end."""
    space = r"[\s\u00a0\ufeff\x1a\"]+"
    signatures = {"".join("".join(row[: len(names)]).replace('"', "").split()) for row in skipped}
    # Looking at how the row starts spares nearly every row the full comparison.
    start = F.coalesce(F.substring(names[0], 1, 2), F.lit(""))
    blank = F.substring(start, 1, 1).isin("", " ", "\t", "\xa0", "\ufeff", "\x1a")
    suspect = blank | F.rtrim(start).isin(*{row[0][:2].rstrip() for row in skipped})
    return suspect & F.regexp_replace(F.concat_ws("", *names), space, "").isin("", *signatures)


def _name_of(files: Sequence[File]) -> str:
    return files[0].path + (f" (and {count_of(len(files) - 1, 'more file')})" if len(files) > 1 else "")
