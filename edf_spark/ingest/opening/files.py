"""List a source's files and look at their first bytes: directly when local, through Spark otherwise."""

import bz2
import glob
import gzip
import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from pyspark.errors import AnalysisException
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from edf_spark.errors import InputError
from edf_spark.runtime.session import literal_path, local_path

HEAD_BYTES = 1 << 20
_HEAD_LINES = 20_000
_NOT_DATA = re.compile(r"(^[._~]|\.(crc|md|tmp)$|^(readme|thumbs\.db|desktop\.ini))", re.IGNORECASE)
_COMPRESSED: dict[str, tuple[bytes, Callable[[str], Any]]] = {
    ".gz": (b"\x1f\x8b", gzip.open),
    ".bz2": (b"BZh", bz2.open),
}


@dataclass(frozen=True)
class File:
    path: str
    size: int
    modified: str
    local: bool

    @property
    def spark_path(self) -> str:
        return ("file://" if self.local else "") + literal_path(self.path)


def plain_path(name: str) -> str:
    """A path without its scheme or escapes, so that Spark's name for a file can be compared with ours."""
    return "/" + unquote(re.sub(r"^\w+:", "", name)).lstrip("/")


def list_files(spark: SparkSession, source: str) -> list[File]:
    """Nothing, if the source does not exist."""
    if (local := local_path(spark, source)) is None:
        return _list_with_spark(spark, source)
    if Path(local).is_file() and Path(local).name[0] in "._":
        raise InputError(
            f"{source}: Spark skips files whose names start with a dot or an underscore; rename it"
        )
    paths = []
    for match in [Path(local)] if Path(local).exists() else map(Path, glob.glob(local, recursive=True)):  # noqa: PTH207
        for path in match.rglob("*") if match.is_dir() else [match]:
            parts = path.relative_to(match).parts or (path.name,)
            if path.is_file() and (str(path) == local or not any(_NOT_DATA.search(part) for part in parts)):
                paths.append(path)
    return [
        File(str(path), path.stat().st_size, str(path.stat().st_mtime_ns), True)
        for path in sorted(set(paths))
    ]


def _list_with_spark(spark: SparkSession, source: str) -> list[File]:
    try:
        found = spark.read.format("binaryFile").option("recursiveFileLookup", "true").load(source)
        rows = found.select("path", "length", F.unix_micros("modificationTime").alias("modified")).collect()
    except AnalysisException as error:
        if "PATH_NOT_FOUND" in str(error):
            return []
        raise
    files = [File(unquote(row["path"]), row["length"], str(row["modified"]), False) for row in rows]
    return sorted(
        (file for file in files if not _NOT_DATA.search(Path(file.path).name)), key=lambda file: file.path
    )


def read_whole(spark: SparkSession, file: File) -> bytes:
    if file.local:
        return Path(file.path).read_bytes()
    return bytes(spark.read.format("binaryFile").load(file.spark_path).collect()[0]["content"])


def read_head(spark: SparkSession, file: File) -> tuple[bytes, bool]:
    """The first bytes after decompression, and whether they are the whole file."""
    if not file.local:
        if file.size <= HEAD_BYTES and Path(file.path).suffix not in _COMPRESSED:
            return read_whole(spark, file), True
        text = spark.read.option("lineSep", "\n").text(file.spark_path)
        lines = text.select(F.col("value").cast("binary")).limit(_HEAD_LINES).collect()
        head = b"\n".join(bytes(line[0]) for line in lines)
        return head[:HEAD_BYTES], len(lines) < _HEAD_LINES and len(head) <= HEAD_BYTES
    try:
        with Path(file.path).open("rb") as stream:
            head = stream.read(HEAD_BYTES + 1)
        for suffix, (magic, decompress) in _COMPRESSED.items():
            if file.path.endswith(suffix):
                with decompress(file.path) as unpacked:
                    head = unpacked.read(HEAD_BYTES + 1)
            elif head.startswith(magic):
                raise InputError(f"{file.path} is compressed, so its name must end in {suffix}")
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"cannot read {file.path}: {error}") from error
    return head[:HEAD_BYTES], len(head) <= HEAD_BYTES
