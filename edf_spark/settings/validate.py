"""Have pydantic check plain values against a settings dataclass, and word its errors with the key and the fix."""

import json
from ast import literal_eval
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from difflib import get_close_matches
from functools import cache, partial
from types import NoneType
from typing import Annotated, Any, get_args, get_origin

from pydantic import BeforeValidator, ConfigDict, TypeAdapter, ValidationError, with_config
from typing_extensions import TypedDict  # pydantic refuses that of Python 3.11

from edf_spark.errors import SettingsError
from edf_spark.settings.declare import NOT_A_FRACTION

Key = tuple[str, ...]  # the parts of a dotted name

UNSET = "none"  # TOML has no null

_STRICT = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False)
# What a value must be, by the type of pydantic's error.
_MUST_BE = {
    "bool_type": "true or false",
    "int_type": "a whole number",
    "float_type": "a number",
    "finite_number": "a number",
    "string_type": "text",
    "string_too_short": "{min_length} character",
    "string_too_long": "{max_length} character",
    "date_type": "a date",
    "dict_type": "a table",
    "greater_than_equal": "at least {ge:g}",
    "greater_than": "above {gt:g}",
    "less_than_equal": "at most {le:g}",
    "less_than": "below {lt:g}",
}


def checked_values(section: Any, values: Mapping[str, Any], within: Key = ()) -> dict[str, Any]:
    """Only the keys that `values` has, as a category or a product sets only some rules."""
    try:
        return _adapter(section).validate_python(values)
    except ValidationError as error:
        raise SettingsError(_explained(error.errors()[0], section, within)) from None


def refuse_percentage(section: Any, key: Key, value: Any) -> None:
    """For what is typed now. The settings of a past run are read as they were stored."""
    limit = next((field.metadata["percent_from"] for field in fields(section) if field.name == key[-1]), None)
    if limit is not None and type(value) in (int, float) and value >= limit:
        raise SettingsError(
            f"{'.'.join(key)} = {_shown(value)} reads as {value:.0%}: write {value:g}% as {value / 100:g}"
        )


@cache
def _adapter(section: Any) -> TypeAdapter[dict[str, Any]]:
    return TypeAdapter(_as_table(section))


def _as_table(section: Any) -> Any:
    """The dataclass as a `TypedDict`, in which any key may be left out."""
    keys = {
        field.name: _as_table(field.type)
        if is_dataclass(field.type)
        else Annotated[field.type, BeforeValidator(partial(_from_toml, field.type))]
        for field in fields(section)
    }
    return with_config(_STRICT)(TypedDict(section.__name__, keys, total=False))  # type: ignore[operator]


def _from_toml(annotation: Any, value: Any) -> Any:
    """TOML has neither None nor tuples, and one value may stand for a list of one."""
    if get_origin(annotation) is tuple:
        return tuple(value) if isinstance(value, list | tuple) else (value,)
    return None if NoneType in get_args(annotation) and value == UNSET else value


def _explained(error: Mapping[str, Any], section: Any, within: Key) -> str:
    path = [part for part in error["loc"] if isinstance(part, str)]  # without the place in a list
    key, value, context = ".".join([*within, *path]), _shown(error["input"]), error.get("ctx", {})
    match error["type"]:
        case "extra_forbidden":
            return f"unknown setting {key}: did you mean {'.'.join([*within, _nearest(section, path)])}?"
        case "value_error":
            return f"{key} = {value} {context['error']}"
        case "float_type" if str(error["input"]).endswith("%"):
            return f"{key} = {value} {NOT_A_FRACTION}"
        case "literal_error":
            options = literal_eval(context["expected"].replace(" or ", ", "))
            return f"{key} must be one of {', '.join(map(_shown, options))}, not {value}"
        case kind if kind in _MUST_BE:
            return f"{key} must be {_MUST_BE[kind].format(**context)}, not {value}"
    return f"{key} = {value}: {error['msg']}"


def _nearest(section: Any, path: list[str]) -> str:
    """The closest key of the same table; or of one below it, when only the section was left off."""
    declared, name = {field.name: field.type for field in fields(section)}, path[0]
    if len(path) > 1:
        return f"{name}.{_nearest(declared[name], path[1:])}"
    below = [
        f"{table}.{key.name}"
        for table, kind in declared.items()
        if is_dataclass(kind)
        for key in fields(kind)
    ]
    same_ending = [key for key in below if key.endswith(f".{name}")]
    return (same_ending or get_close_matches(name, [*declared, *below], n=1, cutoff=0))[0]


def _shown(value: Any) -> str:
    return json.dumps(value, default=str, ensure_ascii=False)
