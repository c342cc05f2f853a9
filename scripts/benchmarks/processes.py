"""The `edf` command in a process of its own, of this code or of an earlier release."""

import os
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path

import psutil

CORES = 2
RELEASE = "7a92b10"


def as_flags(files: Mapping[str, Path]) -> list[object]:
    return [part for name, path in files.items() for part in (f"--{name}", path)]


def start_edf(*arguments: object, code: Path | None = None) -> psutil.Popen:
    """`code` is a folder with another release."""
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("PYSPARK")}
    own = {"EDF_CORES": str(CORES), "EDF_DRIVER_MEMORY": "4g", "PYTHONPATH": str(code or Path.cwd())}
    command = [sys.executable, "-m", "edf_spark", *map(str, arguments)]
    return psutil.Popen(command, env=inherited | own, cwd=code, stdout=sys.stderr)


def released_code(folder: Path) -> Path:
    folder.mkdir()
    code = subprocess.run(["git", "archive", RELEASE, "edf_spark"], capture_output=True, check=True).stdout
    subprocess.run(["tar", "-x", "-C", folder], input=code, check=True)
    return folder
