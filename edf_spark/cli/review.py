"""`edf review`: a sheet of the changes that wait, to be filled in and given back as `--decisions`."""

import io
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from edf_spark.cli.spreadsheet import FOR_EXCEL, write_csv
from edf_spark.ingest.columns import REVIEW_SHEET, TO_FILL
from edf_spark.records.key import ITEM_KEY, key_of
from edf_spark.runtime.output import write_bytes
from edf_spark.runtime.wording import count_of
from edf_spark.warehouse.input_tables import PRODUCTS
from edf_spark.warehouse.reader import Reader
from edf_spark.warehouse.result_tables import MODELS, PRICE_PLANS
from edf_spark.warehouse.runs import Run, chosen_run

_DIGITS = {"waiting_gain": 2, "chance_of_gain": 2, "current_margin": 3, "proposed_margin": 3}
_WIDTHS = {"name": 30, "explanation": 100}


def write_review(reader: Reader, path: Path) -> str:
    run = chosen_run(reader, reader.runs())
    rows = [[row.get(name) for name in REVIEW_SHEET] for row in _waiting(reader, run)]
    if path.suffix.lower() == ".xlsx":
        write_bytes(path, _workbook(rows))
    else:
        write_csv(REVIEW_SHEET, rows, path, FOR_EXCEL)
    advice = "Fill in decision, and give the sheet to edf plan or edf run as --decisions"
    if run.parsed_settings().review.mode == "none" and not rows:
        advice = "Nothing waits, because review.mode is none: set it to all or exceptions"
    return f"Wrote {count_of(len(rows), 'change')} to {path}\n{advice}"


def _waiting(reader: Reader, run: Run) -> Iterator[dict[str, Any]]:
    """The largest gains first."""
    wanted = [name for name in REVIEW_SHEET if name in PRICE_PLANS.names]
    plans = list(reader.rows(PRICE_PLANS, wanted, run_id=run.run_id, review="waiting"))
    described = {row["product_id"]: row for row in reader.rows(PRODUCTS, ["product_id", "name", "category"])}
    models = reader.rows(MODELS, [*ITEM_KEY, "competitor_price"], run_id=run.model_run_id)
    rivals = {key_of(row): row for row in models}
    for plan in sorted(plans, key=lambda plan: (-(plan["waiting_gain"] or 0), key_of(plan))):
        rounded = {
            name: round(plan[name], digits) for name, digits in _DIGITS.items() if plan[name] is not None
        }
        yield plan | rounded | described.get(plan["product_id"], {}) | rivals.get(key_of(plan), {})


def _workbook(rows: Sequence[Sequence[Any]]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Font, PatternFill
    from openpyxl.utils import get_column_letter
    from openpyxl.worksheet.datavalidation import DataValidation

    book = Workbook(write_only=True)
    sheet = book.create_sheet("Review")
    letters = {name: get_column_letter(i) for i, name in enumerate(REVIEW_SHEET, 1)}
    sheet.freeze_panes, sheet.auto_filter.ref = "B2", f"A1:{letters[REVIEW_SHEET[-1]]}{len(rows) + 1}"
    for name, letter in letters.items():
        sheet.column_dimensions[letter].width = _WIDTHS.get(name, max(len(name) + 4, 12))
    choices = DataValidation(type="list", formula1='"accept,reject,override"', allow_blank=True)
    choices.add(f"{letters['decision']}2:{letters['decision']}{len(rows) + 2}")
    sheet.data_validations.append(choices)

    def cell(value: Any) -> Any:
        """Text stays text, even if it looks like a number or a formula."""
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", value))
        text.data_type, text.number_format = "s", "@"
        return text

    titles = list(map(cell, REVIEW_SHEET))
    for title in titles:
        title.font = Font(bold=True)
        if title.value in (*TO_FILL, "confirm"):
            title.fill = PatternFill("solid", fgColor="FFF2CC")
    for row in (titles, *([cell(value) if value != "" else None for value in row] for row in rows)):
        sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()
