"""CSV that is safe to open in a spreadsheet."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd

from edf_spark.records.convert import is_null
from edf_spark.runtime.output import replacing

FOR_EXCEL = "utf-8-sig"  # the byte-order mark is what makes it read UTF-8

_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")


def write_frame(frame: pd.DataFrame, path: Path) -> int:
    return write_csv(list(frame.columns), frame.itertuples(index=False, name=None), path, "utf-8")


def write_csv(header: Sequence[str], rows: Iterable[Iterable[object]], path: Path, encoding: str) -> int:
    count = 0
    with replacing(path, encoding) as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)  # a spreadsheet may split on ; or tab
        writer.writerow(map(_cell, header))
        for row in rows:
            writer.writerow(map(_cell, row))
            count += 1
    return count


def _cell(value: object) -> object:
    """An apostrophe keeps text that looks like a formula from being run."""
    if isinstance(value, str) and (
        value.lstrip().startswith(_FORMULA_STARTS) or value.startswith(("\t", "\r"))
    ):
        return f"'{value}"
    return "" if is_null(value) else value
