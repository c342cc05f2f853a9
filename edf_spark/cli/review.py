"""`edf review`: a sheet of the changes that wait, to be filled in and given back as `--decisions`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from edf_spark.cli.spreadsheet import FOR_EXCEL, write_csv
from edf_spark.cli.workbook import Sheet, workbook
from edf_spark.ingest.columns import REVIEW_SHEET, TO_FILL
from edf_spark.records.key import ITEM_KEY, key_of
from edf_spark.runtime.output import write_bytes
from edf_spark.runtime.wording import count_of
from edf_spark.warehouse.input_tables import PRODUCTS
from edf_spark.warehouse.reader import Reader
from edf_spark.warehouse.result_tables import MODELS, PRICE_PLANS
from edf_spark.warehouse.runs import Run, chosen_run

_DIGITS = {"waiting_gain": 2, "chance_of_gain": 2, "current_margin": 3, "proposed_margin": 3}
_CHOICES = {"decision": "accept,reject,override"}
_WIDTHS = {"name": 30, "explanation": 100}


def write_review(reader: Reader, path: Path) -> str:
    run = chosen_run(reader, reader.runs())
    rows = [[row.get(name) for name in REVIEW_SHEET] for row in _waiting(reader, run)]
    if path.suffix.lower() == ".xlsx":
        write_bytes(
            path,
            workbook(
                Sheet("Review", REVIEW_SHEET, rows, _WIDTHS, choices=_CHOICES, to_fill=(*TO_FILL, "confirm"))
            ),
        )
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
