"""The errors a user can act on. Each message names the cause and the fix."""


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
