"""Putting names, text and DataFrames into SQL so that they stay what they are."""

import re
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date
from typing import Any

from pyspark.sql import DataFrame

from edf_spark.records.schema import Table

_NAME_PART = r"\w[\w-]*|`(?:[^`]|``)+`"


def name_parts(name: str) -> list[str]:
    """Of a name in a catalog, such as my-shop.pricing, with or without backticks. Nothing for any other text."""
    if not re.fullmatch(rf"({_NAME_PART})(\.({_NAME_PART}))*", name):
        return []
    return [
        part[1:-1].replace("``", "`") if part[0] == "`" else part for part in re.findall(_NAME_PART, name)
    ]


def quote_name(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"


def quote_text(text: str) -> str:
    # `$` is escaped because Spark substitutes ${...} before it parses.
    escaped = text.replace("\\", "\\\\").replace("'", "\\'").replace("$", "\\u0024")
    return f"'{escaped}'"


def quote_date(day: date) -> str:
    return f"DATE'{day.isoformat()}'"


def literal(value: Any) -> str:
    if value is None or value != value:
        return "NULL"
    if isinstance(value, Mapping):
        return f"map({', '.join(literal(item) for pair in value.items() for item in pair)})"
    return quote_text(str(value))


def select_values(table: Table, rows: Sequence[Mapping[str, Any]]) -> str:
    """A query for these rows. A column that a row lacks is null."""
    values = (
        ", ".join(f"CAST({literal(row.get(c.name))} AS {c.type})" for c in table.columns) for row in rows
    )
    return f"SELECT * FROM VALUES ({'), ('.join(values)}) AS given({', '.join(map(quote_name, table.names))})"


def is_in(column: str, texts: Iterable[str]) -> str:
    listed = ", ".join(quote_text(text) for text in texts)
    return f"{column} IN ({listed})" if listed else "false"


@contextmanager
def temp_view(frame: DataFrame) -> Iterator[str]:
    """A name for `frame` that cannot clash with the views of a shared session."""
    name = f"edf_{uuid.uuid4().hex}"
    frame.createOrReplaceTempView(name)
    try:
        yield name
    finally:
        frame.sparkSession.catalog.dropTempView(name)
