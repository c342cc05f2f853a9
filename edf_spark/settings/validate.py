"""Check plain values against a settings dataclass, naming the key and the fix when one is wrong."""

import json
import math
import operator
from collections.abc import Iterator, Mapping
from dataclasses import Field, fields, is_dataclass
from datetime import date
from difflib import get_close_matches
from types import NoneType
from typing import Any, Literal, TypeVar, get_args, get_origin, get_type_hints

from edf_spark.errors import SettingsError
from edf_spark.records.schema import without_none

T = TypeVar("T")
Key = tuple[str, ...]  # the parts of a dotted name

NOT_A_FRACTION = "is not a fraction below 1: write 20% as 0.2"
UNSET = "none"  # TOML has no null

_COMPARE = {"at least": operator.ge, "above": operator.gt, "at most": operator.le, "below": operator.lt}
_KIND_WORDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text", date: "a date"}


def build(section: type[T], values: Any, prefix: str) -> T:
    return section(**checked_values(section, values, prefix))


def checked_values(section: Any, values: Any, prefix: str) -> dict[str, Any]:
    if not isinstance(values, Mapping):
        raise SettingsError(f"{prefix.rstrip('.')} must be a table of settings, not {_shown(values)}")
    declared, hints = {field.name: field for field in fields(section)}, get_type_hints(section)
    checked = {}
    for name, value in values.items():
        if name not in declared:
            raise SettingsError(
                f"unknown setting {prefix}{name}: did you mean {prefix}{_nearest(section, name)}?"
            )
        checked[name] = _checked(hints[name], declared[name], value, prefix + name)
    return checked


def leaves(values: Mapping[str, Any], within: Key = ()) -> Iterator[tuple[Key, Any]]:
    for name, value in values.items():
        if isinstance(value, Mapping) and value:
            yield from leaves(value, (*within, name))
        else:
            yield (*within, name), value


def refuse_percentage(section: Any, key: Key, value: Any) -> None:
    """For what is typed now. The settings of a past run are read as they were stored."""
    limit = next((field.metadata["percent_from"] for field in fields(section) if field.name == key[-1]), None)
    if limit is not None and type(value) in (int, float) and value >= limit:
        raise SettingsError(
            f"{'.'.join(key)} = {_shown(value)} reads as {value:.0%}: write {value:g}% as {value / 100:g}"
        )


def _nearest(section: Any, name: str) -> str:
    """The closest key of the section; or of one below it, when only the section was left off."""
    keys = list(_keys(section))
    same_ending = [key for key in keys if key.endswith(f".{name}")]
    return (same_ending or get_close_matches(name, keys, n=1, cutoff=0))[0]


def _keys(section: Any) -> Iterator[str]:
    for name, hint in get_type_hints(section).items():
        yield name
        if is_dataclass(hint):
            yield from (f"{name}.{key}" for key in _keys(hint))


def _checked(hint: Any, field: Field[Any], value: Any, key: str) -> Any:
    if NoneType in get_args(hint) and (value is None or value == UNSET):
        return None
    hint = without_none(hint)
    origin, arguments = get_origin(hint), get_args(hint)
    if hint is Any:
        return value
    if isinstance(hint, type) and is_dataclass(hint):
        return build(hint, value, f"{key}.")
    if origin is Literal:
        if not any(type(value) is type(option) and value == option for option in arguments):
            raise SettingsError(
                f"{key} must be one of {', '.join(map(_shown, arguments))}, not {_shown(value)}"
            )
        return value
    if origin is tuple:
        items = value if isinstance(value, list | tuple) else [value]
        return tuple(_checked(arguments[0], field, item, key) for item in items)
    if origin is Mapping:
        if not isinstance(value, Mapping):
            raise SettingsError(f"{key} must be a table, not {_shown(value)}")
        return {name: _checked(arguments[1], field, item, f"{key}.{name}") for name, item in value.items()}
    is_too_high = field.metadata["is_rate"] and type(value) in (int, float) and value >= 1
    if is_too_high or (hint is float and str(value).endswith("%")):
        raise SettingsError(f"{key} = {_shown(value)} {NOT_A_FRACTION}")
    return _within_bounds(field, _scalar(hint, value, key), key)


def _scalar(kind: type, value: Any, key: str) -> Any:
    if kind is float and type(value) is not bool and isinstance(value, int | float) and math.isfinite(value):
        return float(value)
    if kind is date and isinstance(value, str):
        try:
            return date.fromisoformat(value)
        except ValueError:
            pass
    if kind is float or type(value) is not kind:
        raise SettingsError(f"{key} must be {_KIND_WORDS[kind]}, not {_shown(value)}")
    return value


def _within_bounds(field: Field[Any], value: Any, key: str) -> Any:
    for words, bound in field.metadata["bounds"].items():
        if bound is not None and not _COMPARE[words](value, bound):
            raise SettingsError(f"{key} must be {words} {bound}, not {_shown(value)}")
    if (check := field.metadata["check"]) and (problem := check(value)):
        raise SettingsError(f"{key} = {_shown(value)} {problem}")
    return value


def _shown(value: Any) -> str:
    return json.dumps(value, default=str, ensure_ascii=False)
