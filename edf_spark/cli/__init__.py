"""The `edf` command: its arguments and dispatch, and a file for each command."""

from edf_spark.cli.entry import main

__all__ = ["main"]
