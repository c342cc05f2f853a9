"""Settings that the last run had and this one lacks, as after a forgotten `--config`."""

import json
import re
import shlex
from collections.abc import Iterator, Mapping
from dataclasses import asdict, fields
from typing import Any

from edf_spark.errors import SettingsError
from edf_spark.settings.inputs import InputSettings
from edf_spark.settings.loading import Settings
from edf_spark.settings.validate import UNSET, Key

_OF_ONE_SOURCE = {*asdict(InputSettings()), "load_mode", "discount_is", "one_row_per_unit", "priced_by_list"}
_SCOPES = ("categories", "products")
_MOST_NAMED = 8


def back_at_default(before: Settings, now: Settings) -> list[str]:
    """The keys that `before` set and `now` does not name, apart from those about reading one source."""
    was, is_now, default = asdict(before), asdict(now), asdict(Settings())
    return [
        f"{section}.{key}"
        for section, values in default.items()
        for key, value in values.items()
        if was[section][key] != value == is_now[section][key]
        and key not in _OF_ONE_SOURCE
        and not now.names((section, key))
    ]


def refuse_lifted_rules(before: Settings, now: Settings) -> None:
    """A rule stays in force until a run names it."""
    lifted = {key: default for key, default in _lifted(before, now) if not now.names(key)}
    if not lifted:
        return
    lines = [f"  --set {_typed(key, default)}" for key, default in lifted.items()]
    if len(lines) > _MOST_NAMED:
        lines[_MOST_NAMED:] = [
            f"  and {len(lines) - _MOST_NAMED:,} more; --set 'pricing.products={{}}' lifts those of all products"
        ]
    raise SettingsError(
        "the last run had rules that this one lacks, so nothing was done. Give the same --config and --set "
        "again. To lift a rule on purpose, name it once:\n" + "\n".join(lines)
    )


def _lifted(before: Settings, now: Settings) -> Iterator[tuple[Key, Any]]:
    """Each rule that held before and is gone, with the value that takes its place."""
    for section in fields(Settings):
        was, is_now = getattr(before, section.name), getattr(now, section.name)
        for field in fields(was):
            if not field.metadata["is_rule"]:
                continue
            name, value = field.name, getattr(is_now, field.name)
            if value == field.default and _is_stricter(name, getattr(was, name), value):
                yield (section.name, name), value
            for scope in _SCOPES if section.name == "pricing" else ():
                kept: Mapping[str, Mapping[str, Any]] = getattr(is_now, scope)
                for owner, rules in getattr(was, scope).items():
                    is_gone = name in rules and name not in kept.get(owner, {})
                    if is_gone and rules[name] != value and _is_stricter(name, rules[name], field.default):
                        yield ("pricing", scope, owner, name), value


def _is_stricter(name: str, value: Any, default: Any) -> bool:
    """A rule is off by default, or else it is a most or a least."""
    if default and default != UNSET:
        return value is not None and bool(value > default if name.startswith("min_") else value < default)
    return bool(value != default)


def _typed(key: Key, value: Any) -> str:
    parts = [part if re.fullmatch(r"[\w-]+", part, re.ASCII) else json.dumps(part) for part in key]
    text = f"{'.'.join(parts)}={UNSET if value in (None, UNSET) else json.dumps(value)}"
    return shlex.quote(text)
