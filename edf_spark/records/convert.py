"""Result dataclasses to rows of a pandas frame, and back."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import fields, is_dataclass
from functools import cache
from operator import attrgetter
from types import NoneType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np
import pandas as pd

from edf_spark.records.schema import Column, without_none

T = TypeVar("T")
_Getter = Callable[[Mapping[str, Any]], Any]

_CONVERTERS: dict[Any, Callable[[Any], Any]] = {
    int: int,
    float: float,
    bool: bool,
    tuple: tuple,
    np.ndarray: np.array,
}


def to_record(result: Any, prefix: str = "") -> dict[str, Any]:
    """Nothing for None, which leaves its columns null. The fields of a part stand beside the others."""
    if result is None:
        return {}
    return {name: value_of(result) for name, value_of in _paths(type(result), prefix)}


def from_record(kind: type[T], record: Mapping[str, Any], prefix: str = "") -> T:
    return _builder(kind, prefix)(record)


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


# A run converts some 500 cells for each product, so what depends only on the dataclass is worked out once.


def _hints(kind: Any) -> dict[str, Any]:
    hints = get_type_hints(kind)
    return {field.name: hints[field.name] for field in fields(kind)}


def _is_part(hint: Any) -> bool:
    return isinstance(hint, type) and is_dataclass(hint)


def _find_paths(kind: Any, prefix: str, within: str = "") -> Iterator[tuple[str, Callable[[Any], Any]]]:
    for name, hint in _hints(kind).items():
        if _is_part(hint):
            yield from _find_paths(hint, prefix, f"{within}{name}.")
        else:
            yield prefix + name, attrgetter(within + name)


_paths: Callable[[Any, str], tuple[tuple[str, Callable[[Any], Any]], ...]] = cache(
    lambda kind, prefix: tuple(_find_paths(kind, prefix))
)


def _find_builder(kind: Any, prefix: str) -> _Getter:
    getters = [
        _find_builder(hint, prefix) if _is_part(hint) else _getter(hint, prefix + name)
        for name, hint in _hints(kind).items()
    ]
    return lambda record: kind(*[get(record) for get in getters])


_builder: Callable[[Any, str], _Getter] = cache(_find_builder)


def _getter(hint: Any, name: str) -> _Getter:
    plain = without_none(hint)
    convert = _CONVERTERS.get(get_origin(plain) or plain, lambda value: value)
    missing = np.nan if plain is float and NoneType not in get_args(hint) else None

    def get(record: Mapping[str, Any]) -> Any:
        if (value := record[name]) is None:  # the two usual cases are spared a call
            return missing
        if type(value) is float:
            return convert(value) if value == value else missing
        return missing if is_null(value) else convert(value)

    return get
