"""Compile a function with numba once per machine, wherever the package is installed."""

import getpass
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numba

# Reordering sums lets loops vectorise. NaN keeps its meaning, because it marks a missing day.
_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract", "arcp"}, "error_model": "numpy"}


def compiled(signature: str) -> Callable[[Callable[..., Any]], Any]:
    """Compile at import, or load the machine code that an earlier process left on disk."""

    def decorate(function: Callable[..., Any]) -> Any:
        with _one_process_at_a_time() as scratch:
            try:
                return numba.njit(signature, cache=True, **_OPTIONS)(function)
            except (RuntimeError, OSError):  # neither the install folder nor the home folder is writable
                numba.config.CACHE_DIR = str(scratch)  # type: ignore[attr-defined]
                return numba.njit(signature, cache=True, **_OPTIONS)(function)

    return decorate


@contextmanager
def _one_process_at_a_time() -> Iterator[Path]:
    """An executor's workers start together; without a lock each would compile for itself."""
    scratch = _private_folder()
    with (scratch / "compile.lock").open("w") as lock:
        if sys.platform != "win32":
            import fcntl

            fcntl.flock(lock, fcntl.LOCK_EX)
        yield scratch


def _private_folder() -> Path:
    user = getpass.getuser() if sys.platform == "win32" else os.getuid()
    folder = Path(tempfile.gettempdir()) / f"edf-spark-{user}"
    folder.mkdir(mode=0o700, exist_ok=True)
    if sys.platform != "win32" and folder.lstat().st_uid != user:  # never load another user's machine code
        return Path(tempfile.mkdtemp())
    return folder
