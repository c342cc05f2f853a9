"""Declare a setting once, as a dataclass field.

Validation, conf/default.toml and the reference page are derived from it.
"""

from collections.abc import Callable
from dataclasses import field
from typing import Any


def setting(
    default: Any,
    doc: str,
    *,
    at_least: float | None = None,
    above: float | None = None,
    at_most: float | None = None,
    below: float | None = None,
    check: Callable[[Any], str | None] | None = None,
    is_rate: bool = False,
    percent_from: float | None = None,
    is_rule: bool = False,
) -> Any:
    """A field of a frozen settings dataclass.

    Its annotation may be bool, int, float, str, a Literal, `tuple[X, ...]`, `Mapping[str, X]`, another
    settings dataclass, or `X | None`. Bounds apply to a number, or to each number of a tuple.
    `check` returns what is wrong with a value, or None. A rate is a fraction that people often give in percent.
    Other fractions have a `percent_from`: a value that high is refused as a percentage when it is typed.
    A run cannot drop a rule of the run before without naming it.
    """
    metadata = {
        "doc": doc,
        "bounds": {"at least": at_least, "above": above, "at most": at_most, "below": below},
        "check": check,
        "is_rate": is_rate,
        "percent_from": percent_from,
        "is_rule": is_rule,
    }
    if isinstance(default, dict):
        return field(default_factory=default.copy, metadata=metadata)
    if isinstance(default, type):
        return field(default_factory=default, metadata=metadata)
    return field(default=default, metadata=metadata)


def rate(default: float | None, doc: str, *, is_rule: bool = False) -> Any:
    return setting(default, doc, at_least=0, below=1, is_rate=True, is_rule=is_rule)


def rule(default: Any, doc: str, **checks: Any) -> Any:
    return setting(default, doc, is_rule=True, **checks)
