"""`dataclasses.replace` for wide frozen records. A plan makes 50 copies of them, and their `__init__` is slow."""

from dataclasses import fields
from functools import cache
from typing import TYPE_CHECKING, Any

__all__ = ["replace"]


@cache
def _names(kind: type) -> frozenset[str]:
    return frozenset(field.name for field in fields(kind))


if TYPE_CHECKING:  # mypy checks the fields of this one alone
    from dataclasses import replace
else:

    def replace(record: Any, /, **changes: Any) -> Any:
        """It runs no `__post_init__`, and leaves cached properties behind."""
        names, copy = _names(type(record)), object.__new__(type(record))
        if not changes.keys() <= names:
            raise TypeError(f"{type(record).__name__} has no field {min(changes.keys() - names)}")
        (values := vars(copy)).update(vars(record), **changes)
        if len(values) > len(names):
            for name in values.keys() - names:
                del values[name]
        return copy
