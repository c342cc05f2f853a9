"""CSV that is safe to open in a spreadsheet."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd
from pyspark.sql import functions as F

from edf_spark.records.convert import is_null
from edf_spark.records.key import ITEM_KEY
from edf_spark.runtime.output import replacing
from edf_spark.warehouse.result_tables import CURRENT_PRICES, PRICE_PLANS
from edf_spark.warehouse.runs import chosen_run, read_runs
from edf_spark.warehouse.store import Warehouse

_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")


def export_prices(warehouse: Warehouse, path: Path, only_changes: bool = False) -> int:
    """The byte-order mark is what makes Excel read UTF-8."""
    chosen_run(warehouse, read_runs(warehouse))
    today = warehouse.read(PRICE_PLANS).select("run_id", *ITEM_KEY, "current_price")
    rows = warehouse.read(CURRENT_PRICES).join(today, ["run_id", *ITEM_KEY], "left")
    rows = rows.withColumn("change_now", F.expr("period = 1 AND price != current_price"))
    rows = rows.where(F.col("change_now") | F.lit(not only_changes)).orderBy(*ITEM_KEY, "period")
    # Last, so that no column moves.
    rows = rows.select(*(name for name in rows.columns if name != "zone"), "zone")
    return write_csv(rows.columns, rows.toLocalIterator(), path, "utf-8-sig")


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
