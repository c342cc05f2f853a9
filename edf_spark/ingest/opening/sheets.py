"""Small inputs that the driver reads itself: xlsx workbooks and pandas frames."""

import io
import json
import zipfile
from datetime import date, datetime

import pandas as pd
from pyspark.sql import SparkSession

from edf_spark.errors import InputError
from edf_spark.ingest.opening.files import File, read_whole
from edf_spark.ingest.opening.layout import HEADER_SEARCH_ROWS, find_header
from edf_spark.ingest.opening.readers import Raw, from_table
from edf_spark.settings.inputs import InputSettings

_MAX_XLSX_BYTES = 20 << 20
_MAX_XLSX_UNPACKED_BYTES = 300 << 20


def from_pandas(spark: SparkSession, frame: pd.DataFrame, name: str) -> Raw:
    """Through text, so that mixed columns work and naive times stay the retailer's own."""
    header = tuple(str(title) for title in frame.columns)
    columns = [
        [_cell_text(value) for value in frame.iloc[:, position].tolist()] for position in range(len(header))
    ]
    return _from_text_columns(spark, header, columns, name)


def read_xlsx(spark: SparkSession, file: File, name: str, settings: InputSettings) -> Raw:
    import openpyxl

    path = file.path
    if file.size > _MAX_XLSX_BYTES:
        raise InputError(f"{path} is over the {_MAX_XLSX_BYTES >> 20} MB limit for xlsx: export it as CSV")
    content = read_whole(spark, file)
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
