"""Result dataclasses to rows of a pandas frame, and back."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields, is_dataclass
from functools import cache
from types import NoneType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np
import pandas as pd

from edf_spark.records.schema import Column, without_none

T = TypeVar("T")


def to_record(result: Any, prefix: str = "") -> dict[str, Any]:
    """Nothing for None, which leaves its columns null. The fields of a part stand beside the others."""
    record: dict[str, Any] = {}
    for name, read in ({} if result is None else _readers(type(result))).items():
        value = getattr(result, name)
        record |= to_record(value, prefix) if isinstance(read, type) else {prefix + name: value}
    return record


def from_record(kind: type[T], record: Mapping[str, Any], prefix: str = "") -> T:
    values = {
        name: from_record(read, record, prefix) if isinstance(read, type) else read(record[prefix + name])
        for name, read in _readers(kind).items()
    }
    return kind(**values)


def to_frame(records: Sequence[Mapping[str, Any]], columns: Iterable[Column]) -> pd.DataFrame:
    """A missing key, None and NaN all become null in Spark."""
    kinds = {column.name: float if column.type == "DOUBLE" else object for column in columns}
    return pd.DataFrame(
        {name: pd.Series([row.get(name) for row in records], dtype=kinds[name]) for name in kinds}
    )


def to_records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    names = list(frame.columns)
    return [
        dict(zip(names, row, strict=True))
        for row in zip(*(frame[name].tolist() for name in names), strict=True)
    ]


def is_null(value: Any) -> bool:
    return value is None or value is pd.NaT or value is pd.NA or (isinstance(value, float) and value != value)


def _find_readers(kind: Any) -> dict[str, Callable[[Any], Any]]:
    hints = get_type_hints(kind)
    return {field.name: _reader(hints[field.name]) for field in fields(kind)}


_readers: Callable[[Any], dict[str, Callable[[Any], Any]]] = cache(_find_readers)


def _reader(hint: Any) -> Callable[[Any], Any]:
    """A function from a cell to the field's value; for a part, its dataclass."""
    if isinstance(hint, type) and is_dataclass(hint):
        return hint
    plain = without_none(hint)
    converters: dict[Any, Callable[[Any], Any]] = {
        int: int,
        float: float,
        bool: bool,
        tuple: tuple,
        np.ndarray: np.array,
    }
    convert = converters.get(get_origin(plain) or plain, lambda value: value)
    missing = np.nan if plain is float and NoneType not in get_args(hint) else None
    return lambda value: missing if is_null(value) else convert(value)
