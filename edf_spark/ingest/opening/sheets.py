"""Small inputs that the driver reads itself: xlsx workbooks and pandas frames."""

import io
import json
import zipfile
import zlib
from datetime import date, datetime
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple
from xml.etree.ElementTree import ParseError

import pandas as pd
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from edf_spark.errors import InputError
from edf_spark.ingest.columns import UNCALCULATED
from edf_spark.ingest.opening.files import File, read_whole
from edf_spark.ingest.opening.layout import HEADER_SEARCH_ROWS, find_header
from edf_spark.ingest.opening.readers import Raw
from edf_spark.settings.inputs import InputSettings

LAST_ROW = 1 << 20

_DAMAGED = (ParseError, SyntaxError, zlib.error, EOFError)  # lxml's error is a SyntaxError
_MAX_XLSX_BYTES = 20 << 20
_MAX_XLSX_UNPACKED_BYTES = 300 << 20


class Cell(NamedTuple):
    """`number` is set if it was stored as one, and is then safe from any setting of the decimal mark."""

    text: str | None = None
    number: float | None = None


def from_pandas(spark: SparkSession, frame: pd.DataFrame, name: str) -> Raw:
    """Through text, so that mixed columns work and naive times stay the retailer's own."""
    header = tuple(str(title) for title in frame.columns)
    columns = [
        [_cell(value) for value in frame.iloc[:, position].tolist()] for position in range(len(header))
    ]
    return _from_cells(spark, header, columns, name)


def read_xlsx(spark: SparkSession, file: File, name: str, settings: InputSettings) -> Raw:
    if file.size > _MAX_XLSX_BYTES:
        raise InputError(
            f"{file.path} is over the {_MAX_XLSX_BYTES >> 20} MB limit for xlsx: export it as CSV"
        )
    sheets = []
    for rows in workbook_sheets(read_whole(spark, file), file.path, settings):
        top = [[cell.text or "" for cell in row] for row in rows[:HEADER_SEARCH_ROWS]]
        position, score = find_header(top, name, settings)
        sheets.append((score[:2], rows[position], rows[position + 1 :]))
    _, header, rows = max(sheets, key=lambda sheet: sheet[0])
    columns = [[row[i] for row in rows if row != header] for i in range(len(header))]
    return _from_cells(spark, tuple((title.text or "").strip() for title in header), columns, file.path)


def workbook_sheets(content: bytes, path: str, settings: InputSettings) -> list[list[list[Cell]]]:
    """The rows of each sheet that has any, or of the one that is named."""
    import openpyxl

    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
        if unpacked > _MAX_XLSX_UNPACKED_BYTES:
            raise InputError(
                f"{path} unpacks to more than {_MAX_XLSX_UNPACKED_BYTES >> 20} MB: export it as CSV"
            )
        book, formulas = (
            openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values)
            for values in (True, False)
        )
    except _DAMAGED as error:
        raise _damaged(path, error) from error
    except (zipfile.BadZipFile, KeyError, ValueError, OSError) as error:
        raise InputError(f"{path} is not an xlsx workbook; unpack a zip archive first ({error})") from error
    if settings.sheet is not None and settings.sheet not in book.sheetnames:
        raise InputError(f"{path} has no sheet {settings.sheet!r}; it has {', '.join(book.sheetnames)}")
    chosen = book.worksheets if settings.sheet is None else [book[settings.sheet]]
    try:
        sheets = [rows for sheet in chosen if (rows := _sheet_rows(sheet, formulas[sheet.title]))]
    except (*_DAMAGED, zipfile.BadZipFile, ValueError, IndexError) as error:
        raise _damaged(path, error) from error
    if not sheets:
        raise InputError(f"{path} is empty")
    return sheets


def _damaged(path: str, error: Exception) -> InputError:
    return InputError(
        f"{path} is damaged, perhaps by a save or a copy that was cut off: export it again ({error})"
    )


def _sheet_rows(values: Any, formulas: Any) -> list[list[Cell]]:
    """Without empty rows and columns, of which one stray cell can make a million."""
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some exporters record a size smaller than the data
    rows = []
    for number, (row, written) in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True)):
        if number == LAST_ROW:
            raise ValueError(f"it has a cell below row {LAST_ROW:,}, the last of a sheet")
        if not written:
            continue
        cells = {
            column: _sheet_cell(cell, source.data_type == "f")
            for column, (cell, source) in enumerate(zip(row, written, strict=True))
            if source.value is not None
        }
        if cells := {column: cell for column, cell in cells.items() if cell.text}:
            rows.append(cells)
    columns = sorted(set().union(*rows))
    return [[row.get(column, Cell()) for column in columns] for row in rows]


def _sheet_cell(stored: Any, is_formula: bool) -> Cell:
    if is_formula and stored.value is None and stored.data_type != "str":  # `str` is a result of ""
        return Cell(UNCALCULATED)
    cell, shown = _cell(stored.value), stored.number_format
    # A code such as 00123 is often stored as the number 123, shown with the format 00000.
    if cell.text and cell.text.isdigit() and shown and not shown.strip("0"):
        return cell._replace(text=cell.text.zfill(len(shown)))
    return cell


def _from_cells(spark: SparkSession, header: tuple[str, ...], columns: list[list[Cell]], name: str) -> Raw:
    data: dict[str, list[Any]] = {}
    for position, cells in enumerate(columns):
        data[f"c{position}"] = [cell.text for cell in cells]
        if any(cell.number is not None for cell in cells):
            data[f"n{position}"] = [cell.number for cell in cells]
    schema = ", ".join(f"{column} {'STRING' if column[0] == 'c' else 'DOUBLE'}" for column in data)
    nothing = F.lit(None).cast("string")
    rows = spark.createDataFrame(pd.DataFrame(data, dtype=object), schema)
    return Raw(name, header, rows.withColumns({"source": F.lit(name), "damage": nothing}))


def _cell(value: object) -> Cell:
    text = _cell_text(value) or None
    is_number = text is not None and isinstance(value, Real | Decimal) and not isinstance(value, bool)
    return Cell(text, float(str(value)) if is_number else None)


def _cell_text(value: object) -> str | None:
    if isinstance(value, list | dict):
        return json.dumps(value, default=str)
    if pd.isna(value):
        return None
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return value.isoformat() if isinstance(value, datetime | date) else str(value)
