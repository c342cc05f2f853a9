"""The `edf` command: its entry point, arguments and dispatch."""

from edf_spark.cli.entry import main

__all__ = ["main"]
