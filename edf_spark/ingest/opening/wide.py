"""Sheets that have a column for each day, or for each location."""

from dataclasses import replace
from functools import reduce
from operator import add

from pyspark.sql import functions as F

from edf_spark.ingest.columns import plain
from edf_spark.ingest.matching import find_columns
from edf_spark.ingest.opening.readers import Raw
from edf_spark.ingest.platforms import platform_of
from edf_spark.ingest.product_files import STOCK_BY_LOCATION
from edf_spark.ingest.values.dates import looks_like_a_date
from edf_spark.ingest.values.numbers import parse_number
from edf_spark.ingest.values.spelling import Speller
from edf_spark.settings.inputs import InputSettings

_CELLS = {"transactions": "quantity", "prices": "price", "inventory": "on_hand", "deliveries": "quantity"}
_LEAST_DAYS = 2


def with_total_stock(raw: Raw, name: str, settings: InputSettings) -> Raw:
    """A further column adds up the locations of a platform's product file."""
    titles, stock = (
        {f"c{place}": plain(title) for place, title in enumerate(raw.header)},
        plain(STOCK_BY_LOCATION),
    )
    columns = [column for column, title in titles.items() if title.startswith(stock)]
    if not (columns and platform_of(name, raw.header)) or stock in titles.values():
        return raw
    prices = [column for column, title in titles.items() if title == "price"]  # they show the decimal mark
    speller = Speller(raw, dict.fromkeys([*columns, *prices], "number"), name, settings)
    counts = [
        F.coalesce(
            raw.number_in(column), parse_number(F.col(column).cast("string"), speller.decimal_mark(column))
        )
        for column in columns
    ]
    total = reduce(add, (F.coalesce(count, F.lit(0.0)) for count in counts))
    rows = raw.rows.withColumn(f"c{len(raw.header)}", F.when(F.coalesce(*counts).isNotNull(), total))
    return replace(raw, header=(*raw.header, STOCK_BY_LOCATION), rows=rows)


def by_day(raw: Raw, name: str, settings: InputSettings) -> Raw:
    """Any other source stays as it is. A blank cell makes no row."""
    days = [position for position, title in enumerate(raw.header) if looks_like_a_date(title)]
    if name not in _CELLS or len(days) < _LEAST_DAYS:
        return raw
    found = find_columns(name, raw.header, settings)
    # Beside a column of prices or of stock, the days' cells are something else. Units and revenue are their totals.
    if found.keys() & {"timestamp", "date", "price", "on_hand"}:
        return raw
    totals = [found[field] for field in ("quantity", "revenue", "discount") if field in found]
    kept = sorted(set(range(len(raw.header))) - {*days, *totals})
    titles = F.array(*(F.lit(raw.header[position]) for position in days))
    cells = F.array(*(F.col(f"c{position}").cast("string") for position in days))
    numbers = F.array(*(raw.number_in(f"c{position}") for position in days))
    others = [
        F.col(f"{kind}{position}").alias(f"{kind}{place}")
        for place, position in enumerate(kept)
        for kind in "cn"
        if f"{kind}{position}" in raw.rows.columns
    ]
    cell = F.explode(F.arrays_zip(titles.alias("day"), cells.alias("text"), numbers.alias("number"))).alias(
        "cell"
    )
    rows = raw.rows.select(*others, "source", "damage", cell).where("trim(cell.text) != ''")
    added = {f"c{len(kept)}": "day", f"c{len(kept) + 1}": "text", f"n{len(kept) + 1}": "number"}
    rows = rows.withColumns({column: F.col(f"cell.{part}") for column, part in added.items()}).drop("cell")
    cell_title = settings.columns.get(_CELLS[name]) or _CELLS[name]
    return replace(raw, header=(*(raw.header[position] for position in kept), "date", cell_title), rows=rows)
