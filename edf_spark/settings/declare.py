"""Declare a setting once, as a field of a frozen dataclass.

Its annotation says which values pydantic lets through. conf/default.toml and the reference page come from the rest.
"""

from dataclasses import field
from datetime import date
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

NOT_A_FRACTION = "is not a fraction below 1: write 20% as 0.2"


def _check_rate(rate: float) -> float:
    if rate >= 1:
        raise ValueError(NOT_A_FRACTION)
    return rate


def _check_index(index: float) -> float:
    if index < 0.5:
        raise ValueError("is no price index: write 2% above competitors as 1.02")
    return index


def _read_day(value: Any) -> Any:
    try:
        return date.fromisoformat(value) if isinstance(value, str) else value
    except ValueError:
        raise ValueError("is not a date: write it as 2024-01-31") from None


Share = Annotated[float, Field(ge=0, le=1)]
Fraction = Annotated[float, Field(ge=0, lt=1)]
Rate = Annotated[
    float, Field(ge=0), AfterValidator(_check_rate)
]  # a fraction that people often give in percent
Index = Annotated[float, AfterValidator(_check_index)]
Day = Annotated[date, BeforeValidator(_read_day)]


def setting(default: Any, doc: str, *, percent_from: float | None = None, is_rule: bool = False) -> Any:
    """A value of `percent_from` or more is refused as a percentage when it is typed."""
    metadata = {"doc": doc, "percent_from": percent_from, "is_rule": is_rule}
    if isinstance(default, dict):
        return field(default_factory=default.copy, metadata=metadata)
    if isinstance(default, type):
        return field(default_factory=default, metadata=metadata)
    return field(default=default, metadata=metadata)


def rule(default: Any, doc: str, *, percent_from: float | None = None) -> Any:
    """A setting that a run cannot drop, if the run before had it, without naming it."""
    return setting(default, doc, percent_from=percent_from, is_rule=True)
