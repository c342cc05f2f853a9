"""The `edf` command: parse, start Spark, run one command, and turn errors into exit statuses."""

import logging
import os
import re
import sys
from collections.abc import Sequence
from contextlib import suppress

from tqdm import tqdm

from edf_spark.cli.arguments import build_parser
from edf_spark.errors import EdfError
from edf_spark.runtime.progress import log


def main(arguments: Sequence[str] | None = None) -> int:
    options = build_parser().parse_args(arguments)
    log.addHandler(handler := _AboveTheBar())
    log.setLevel(logging.INFO)
    try:
        from edf_spark.cli.dispatch import execute

        print(execute(options))
    except EdfError as error:
        print(f"edf: {error}", file=sys.stderr)
        return error.exit_status
    except KeyboardInterrupt:
        print("edf: interrupted", file=sys.stderr)
        return 1
    except Exception as error:
        if os.environ.get("EDF_DEBUG"):
            raise
        message = re.split(r"\n\s+at ", str(error).strip())[0][:2000]  # without Java's stack
        print(f"edf: {type(error).__name__}: {message}\nSet EDF_DEBUG=1 for the traceback.", file=sys.stderr)
        return 1
    finally:
        log.removeHandler(handler)
    return 0


class _AboveTheBar(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):  # a closed terminal must not end a run
            tqdm.write("warning: " * (record.levelno >= logging.WARNING) + record.getMessage(), sys.stderr)
