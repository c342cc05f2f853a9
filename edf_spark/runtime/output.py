"""Write a user's output file whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from edf_spark.errors import InputError


def require_writable(path: Path) -> None:
    folder = next(parent for parent in path.absolute().parents if parent.exists()) if path.name else path
    if path.is_dir():
        raise InputError(f"the output {path} is a folder: name a file")
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"cannot write {path}: {folder} is not a writable folder")


def write_bytes(path: Path, content: bytes) -> None:
    with replacing(path) as file:
        file.buffer.write(content)


@contextmanager
def replacing(path: Path, encoding: str = "utf-8") -> Iterator[TextIO]:
    require_writable(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    is_stream = path.exists() and not path.is_file()  # such as /dev/stdout, which must not be renamed over
    path = path if is_stream else path.resolve()
    draft = path if is_stream else path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}")
    try:
        with draft.open("w", encoding=encoding, newline="") as file:
            if not is_stream and path.exists():  # before anything is in it
                shutil.copymode(path, draft)
                with suppress(OSError, AttributeError):  # only a member of its group may give it that
                    os.chown(draft, -1, path.stat().st_gid)
            yield file
        if not is_stream:
            draft.replace(path)
    finally:
        if not is_stream:
            draft.unlink(missing_ok=True)
