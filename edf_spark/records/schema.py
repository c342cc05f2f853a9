"""What a table declaration is, and how a result dataclass becomes columns."""

from collections.abc import Iterable
from dataclasses import MISSING, dataclass, field, fields, is_dataclass
from datetime import date
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

import numpy as np

_SQL_TYPES = {
    bool: "BOOLEAN",
    int: "INT",
    float: "DOUBLE",
    str: "STRING",
    bytes: "BINARY",
    date: "DATE",
    np.ndarray: "ARRAY<DOUBLE>",
}


@dataclass(frozen=True)
class Column:
    name: str
    type: str
    doc: str


@dataclass(frozen=True)
class Table:
    name: str
    doc: str
    columns: tuple[Column, ...]

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def ddl(self) -> str:
        return ddl(self.columns)


def ddl(columns: Iterable[Column]) -> str:
    return ", ".join(f"`{column.name}` {column.type}" for column in columns)


def without_none(annotation: Any) -> Any:
    """`X` for `X | None`, and any other annotation unchanged."""
    if get_origin(annotation) in (Union, UnionType):
        return next(option for option in get_args(annotation) if option is not NoneType)
    return annotation


def column(doc: str, default: Any = MISSING) -> Any:
    """A field of a frozen result dataclass that is also a table column.

    Its annotation may be bool, int, float, str, bytes, date, a Literal of strings, `tuple[str, ...]`,
    `np.ndarray` (one-dimensional, float), or `X | None`. NaN is stored as null, and a null is read back as
    None where the annotation allows it and as NaN otherwise.
    """
    return field(default=default, metadata={"doc": doc})


def columns_of(result: Any, prefix: str = "") -> tuple[Column, ...]:
    """The columns declared with `column` on a dataclass, and on the dataclasses that are its fields."""
    hints, columns = get_type_hints(result), list[Column]()
    for found in fields(result):
        if is_dataclass(hint := hints[found.name]):
            columns += columns_of(hint, prefix)
        elif "doc" in found.metadata:
            columns.append(Column(prefix + found.name, _sql_type(without_none(hint)), found.metadata["doc"]))
    return tuple(columns)


def _sql_type(annotation: Any) -> str:
    if get_origin(annotation) is Literal:
        return "STRING"
    if get_origin(annotation) is tuple:
        return f"ARRAY<{_sql_type(get_args(annotation)[0])}>"
    return _SQL_TYPES[annotation]


RUN_ID = Column("run_id", "STRING", "The run that wrote the row. Trust it once `runs.status` is `succeeded`.")
PRODUCT_ID = Column("product_id", "STRING", "The product, as text.")
