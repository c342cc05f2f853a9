"""Keep the classes that a run loads in Java's class data archive, so that later ones start sooner.

Java writes the archive as it exits, and passes over one that does not fit its own version and jars.
"""

import atexit
import os
import re
import sys
from contextlib import suppress
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import Any

from pyspark import SparkContext

from edf_spark.runtime.jars import cache_folder, java_banner, spark_home

_KEPT = 2  # archives, of some 200 MB each: those of other versions of Java or Spark make way
_WRITING_SECONDS = 120
_QUIET = "-Xlog:cds*=off"


@dataclass
class ClassArchive:
    """Only a command that `may_write` leaves one, and only if it `is_complete`: else most classes would be missing."""

    may_write: bool = False
    is_complete: bool = False

    def java_options(self, java: str, jars: list[Path]) -> str:
        """For the JVM that is about to start. It builds on the JDK's own archive, which some JDKs lack."""
        banner, folder = java_banner(java), cache_folder().absolute() / "classes"
        if (
            "sharing" not in banner
            or re.search(r"[\"\\%:]", str(folder))
            or os.environ.get("EDF_CLASS_ARCHIVE") == "off"
        ):
            return ""
        stamps = [
            (str(jar), jar.stat().st_mtime_ns) for jar in (*jars, *sorted(spark_home().glob("jars/*.jar")))
        ]
        archive = folder / f"{sha256(repr((banner, stamps)).encode()).hexdigest()[:16]}.jsa"
        if os.access(archive, os.R_OK):
            return f'"-XX:SharedArchiveFile={archive}" {_QUIET}'
        if not (self.may_write and _is_writable(folder)):
            return ""
        part = archive.with_suffix(f".{os.getpid()}")
        atexit.register(self._keep, part, archive)
        return f'"-XX:ArchiveClassesAtExit={part}" {_QUIET}'

    def _keep(self, part: Path, archive: Path) -> None:
        """It takes its name only once Java has ended well, so that none is ever read half written."""
        gateway: Any = SparkContext._gateway
        try:
            if self.is_complete:
                print("Saving Java's classes, so that later runs start sooner (once)", file=sys.stderr)
            with suppress(Exception):
                if context := SparkContext._active_spark_context:
                    context.stop()
                gateway.proc.stdin.close()
                if gateway.proc.wait(_WRITING_SECONDS) == 0 and self.is_complete:
                    part.rename(archive)
                    for old in sorted(archive.parent.iterdir(), key=os.path.getmtime)[:-_KEPT]:
                        old.unlink()
            if self.is_complete and not archive.exists():
                print(
                    "They were not saved. The next run tries again, unless EDF_CLASS_ARCHIVE=off",
                    file=sys.stderr,
                )
        finally:
            part.unlink(missing_ok=True)


def _is_writable(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return os.access(folder, os.W_OK)
