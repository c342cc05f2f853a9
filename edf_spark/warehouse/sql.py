"""Putting names, text and DataFrames into SQL so that they stay what they are."""

import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import date

from pyspark.sql import DataFrame


def quote_name(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"


def quote_text(text: str) -> str:
    # `$` is escaped because Spark substitutes ${...} before it parses.
    escaped = text.replace("\\", "\\\\").replace("'", "\\'").replace("$", "\\u0024")
    return f"'{escaped}'"


def quote_date(day: date) -> str:
    return f"DATE'{day.isoformat()}'"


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
