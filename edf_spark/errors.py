"""The errors a user can act on. Each message names the cause and the fix."""

from collections.abc import Mapping, Sequence
from typing import Any

_NAMED_ROWS = 30


class EdfError(Exception):
    """Base of every error that edf-spark raises on purpose. The command exits with `exit_status`."""

    exit_status = 1


class InputError(EdfError):
    """A file, table or argument cannot be used."""

    exit_status = 2


class SettingsError(InputError):
    """A setting is unknown, or its value is not allowed."""


class WarehouseBusyError(EdfError):
    """Another run holds the warehouse."""


class NotPublishedError(EdfError):
    """The run computed its plans, but a safety check kept them out of `current_prices`."""


class ForeignTableError(InputError):
    """A table that edf-spark did not make stands where it would keep one of its own."""


def refuse_rows(faults: Sequence[tuple[Mapping[str, Any], str]], what: str) -> None:
    """Raise if there are any. Each is a row, with its `source`, `row` and `product_id`, and what is wrong with it."""
    lines = [
        f"  {row['source']}, row {row['row']} (product {row['product_id'] or ''!r}): {cause}"
        for row, cause in faults[:_NAMED_ROWS]
    ]
    lines += [f"  and {len(faults) - _NAMED_ROWS:,} more"] * (len(faults) > _NAMED_ROWS)
    if faults:
        raise InputError("\n".join([f"none of the {what} was applied, because of these rows:", *lines]))
