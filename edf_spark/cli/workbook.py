"""Workbooks that are fit to hand on, and in which text stays text."""

import io
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from edf_spark.records.convert import is_null


@dataclass(frozen=True)
class Sheet:
    """The other fields go by a column's title. `choices` are offered in its cells, and those `to_fill` are marked."""

    name: str
    titles: Sequence[str]
    rows: Iterable[Sequence[Any]]
    widths: Mapping[str, int] = field(default_factory=dict)
    formats: Mapping[str, str] = field(default_factory=dict)
    choices: Mapping[str, str] = field(default_factory=dict)
    to_fill: Collection[str] = ()


def workbook(*sheets: Sheet) -> bytes:
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    for sheet in sheets:
        _fill(book.create_sheet(sheet.name), sheet)
    book.save(content := io.BytesIO())
    return content.getvalue()


def _fill(page: Any, sheet: Sheet) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Font, PatternFill
    from openpyxl.utils import get_column_letter
    from openpyxl.worksheet.datavalidation import DataValidation

    rows, letters = list(sheet.rows), {name: get_column_letter(i) for i, name in enumerate(sheet.titles, 1)}
    page.freeze_panes, page.auto_filter.ref = "B2", f"A1:{letters[sheet.titles[-1]]}{len(rows) + 1}"
    for name, letter in letters.items():
        page.column_dimensions[letter].width = sheet.widths.get(name, max(len(name) + 4, 12))
    for name, options in sheet.choices.items():
        choices = DataValidation(type="list", formula1=f'"{options}"', allow_blank=True)
        choices.add(f"{letters[name]}2:{letters[name]}{len(rows) + 2}")
        page.data_validations.append(choices)

    def cell(value: Any, title: str) -> Any:
        """Text stays text, even if it looks like a number or a formula."""
        if is_null(value) or value == "":
            return None
        if isinstance(value, str):
            found = WriteOnlyCell(page, ILLEGAL_CHARACTERS_RE.sub(" ", value))
            found.data_type, found.number_format = "s", "@"
        elif title in sheet.formats:
            (found := WriteOnlyCell(page, value)).number_format = sheet.formats[title]
        else:
            return value
        return found

    titles = [cell(title, "") for title in sheet.titles]
    for title in titles:
        title.font = Font(bold=True)
        if title.value in sheet.to_fill:
            title.fill = PatternFill("solid", fgColor="FFF2CC")
    for row in (titles, *(list(map(cell, row, sheet.titles)) for row in rows)):
        page.append(row)
