"""A small CSV file or workbook as rows of text, read and written on the driver."""

import csv
import io
import zipfile
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from edf_spark.errors import InputError
from edf_spark.ingest.opening.layout import HEADER_SEARCH_ROWS, decode
from edf_spark.ingest.opening.sheets import workbook_sheets
from edf_spark.runtime.output import replacing, write_bytes
from edf_spark.settings.inputs import InputSettings

Rows = list[list[str]]


class Sheet(NamedTuple):
    """`rows` are those below the `header` that are not empty, by their number, and at least as long as it."""

    header: list[str]
    rows: dict[int, list[str]]


def read_sheet(path: Path, settings: InputSettings, count_known: Callable[[Sequence[str]], int]) -> Sheet:
    """The header is the row of which `count_known` knows most titles, on any sheet or with any separator."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    if content.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(
            f"{path} is compressed, or an old or password-protected Excel file: save it as xlsx or CSV"
        )

    def best_header(rows: Rows) -> tuple[int, int, int]:
        top = enumerate(rows[:HEADER_SEARCH_ROWS])
        scores = ((count_known([cell.strip() for cell in row]), len(row) * (not at), -at) for at, row in top)
        return max(scores, default=(0, 0, 0))

    if zipfile.is_zipfile(io.BytesIO(content)):
        sheets = workbook_sheets(content, str(path), settings)
        rows = max(
            ([[cell.text or "" for cell in row] for row in sheet] for sheet in sheets), key=best_header
        )
    else:
        text = decode(content, True, "catalog", settings, str(path))[0]
        delimiter = max(
            settings.delimiter or ",;\t|",
            key=lambda mark: best_header(list(islice(_split(text, mark, path, False), HEADER_SEARCH_ROWS))),
        )
        rows = list(_split(text, delimiter, path, True))
    if not any(cell.strip() for row in rows for cell in row):
        raise InputError(f"{path} is empty")
    above = -best_header(rows)[2]
    header = [cell.strip() for cell in rows[above]]
    filled = (
        (number, row) for number, row in enumerate(rows, 1) if number > above + 1 and "".join(row).strip()
    )
    return Sheet(header, {number: row + [""] * (len(header) - len(row)) for number, row in filled})


def _split(text: str, delimiter: str, path: Path, strict: bool) -> Iterator[list[str]]:
    limit, count = csv.field_size_limit(len(text) + 1), 0  # a description can be a whole page
    try:
        for row in csv.reader(
            io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=strict
        ):
            count += 1
            yield row
    except csv.Error as error:
        raise InputError(f"{path}, row {count + 1}: a quote is opened and not properly closed") from error
    finally:
        csv.field_size_limit(limit)


def write_sheet(rows: Rows, path: Path) -> None:
    """As a platform reads it: UTF-8 with commas, or a workbook of text. No cell is escaped, or it would not match."""
    if path.suffix.lower() != ".xlsx":
        with replacing(path) as file:
            csv.writer(file, lineterminator="\n").writerows(rows)
        return
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    sheet = (book := Workbook()).worksheets[0]
    sheet.title = "Items"
    for number, row in enumerate(rows, 1):
        for column, text in enumerate(row, 1):
            if text:
                sheet.cell(number, column, ILLEGAL_CHARACTERS_RE.sub(" ", text)).data_type = "s"
    book.save(content := io.BytesIO())
    write_bytes(path, content.getvalue())
