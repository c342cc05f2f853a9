"""Refuse an `--output` that would replace something of the user's: an input, or decisions that were never given."""

import glob
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any
from urllib.parse import unquote
from xml.etree.ElementTree import ParseError

from edf_spark.errors import InputError
from edf_spark.ingest.columns import TO_FILL, plain
from edf_spark.ingest.opening.sheets import LAST_ROW
from edf_spark.publishing.write_back.sheet import read_sheet
from edf_spark.runtime.wording import count_of
from edf_spark.settings.inputs import InputSettings
from edf_spark.warehouse.input_tables import LISTED_DEALS, LOADS
from edf_spark.warehouse.reader import Reader
from edf_spark.warehouse.result_tables import DECISIONS

_TELLING = {"productid", "decision"}  # the titles that make a file a sheet of decisions
_DECISION_TITLE = re.compile(rb'(?im)(^|[,;\t|])[" ]*decision[" ]*([,;\t|\r]|$)')
_HEAD_BYTES = 4096


def refuse_to_replace_inputs(path: Path, inputs: Iterable[str | None]) -> None:
    """`inputs` are files, globs or other sources, as they were given."""
    for source in filter(None, inputs) if path.is_file() else ():
        local = unquote(source.removeprefix("file:")) if source.startswith("file:") else source
        if any(Path(match).exists() and path.samefile(match) for match in (local, *glob.glob(local))):  # noqa: PTH207
            raise InputError(
                f"the output {path} is the input {source}, which would be lost: name another file"
            )


def refuse_to_replace_work(path: Path, reader: Reader) -> None:
    """A file that the warehouse was loaded from, or a sheet with decisions that it has not recorded."""
    if not path.is_file():
        return
    loads = reader.rows(LOADS, ["source", "files"])
    refuse_to_replace_inputs(
        path, {name for load in loads for name in (load["source"], *dict(load["files"] or {}).values())}
    )
    refuse_to_replace_inputs(path, set(reader.frame(LISTED_DEALS, ["source"])["source"]))
    if not (filled := list(_filled_rows(path))):
        return
    recorded = {
        (row[name], row["decision"], _digits(f"{row['price'] or 0:f}"))
        for row in reader.rows(DECISIONS, ["product_id", "proposal", "decision", "price"])
        for name in ("product_id", "proposal")
    }
    if lost := [row for row in filled if _decision(row) not in recorded]:
        raise InputError(
            f"the output {path} has {count_of(len(lost), 'row')} filled in that no run has recorded, which would be "
            "lost: give it to edf plan as --decisions first, or name another file"
        )


def _decision(row: dict[str, str]) -> tuple[str, str, str]:
    verb = row["decision"].lower()
    return row.get("proposal") or row["productid"], verb, _digits(row.get("price", "") * (verb == "override"))


def _digits(number: str) -> str:
    """The same however a spreadsheet spells it."""
    return "".join(filter(str.isdigit, number)).strip("0")


def _filled_rows(path: Path) -> Iterator[dict[str, str]]:
    titles: list[str] = []
    for cells in _rows(path):
        texts = ["" if cell is None else str(cell).strip() for cell in cells]
        if set(map(plain, texts)) >= _TELLING:
            titles = list(map(plain, texts))
        elif any(
            (row := dict.fromkeys(titles, "") | dict(zip(titles, texts, strict=False))).get(name)
            for name in TO_FILL
        ):
            yield row


def _rows(path: Path) -> Iterator[Sequence[Any]]:
    if zipfile.is_zipfile(path):
        import openpyxl

        try:
            with path.open("rb") as file:
                for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                    yield from islice(sheet.iter_rows(values_only=True), LAST_ROW)
        except (KeyError, ValueError, OSError, ParseError) as error:
            raise InputError(
                f"the output {path} is an archive or a damaged workbook: name another file"
            ) from error
        return
    with path.open("rb") as file:
        if not _DECISION_TITLE.search(file.read(_HEAD_BYTES).replace(b"\0", b"")):
            return
    sheet = read_sheet(path, InputSettings(), lambda titles: len(_TELLING & set(map(plain, titles))))
    yield sheet.header
    yield from sheet.rows.values()
