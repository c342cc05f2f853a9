"""List a source's files and look at their first bytes: directly when local, through Spark otherwise."""

import bz2
import glob
import gzip
import re
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.errors import AnalysisException
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from edf_spark.errors import InputError
from edf_spark.runtime.session import literal_path, local_path

HEAD_BYTES = 1 << 20
MAX_LINE = HEAD_BYTES // 8
_PROBE_STRIDE = 4 << 20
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
    # When a local file was last touched in any way. Copying can keep `modified`, and an edit can keep the size.
    touched: int = field(default=0, repr=False)

    @property
    def seconds(self) -> float:
        """When it was `modified`."""
        return int(self.modified) / (1e9 if self.local else 1e6)

    @property
    def plain_path(self) -> str:
        return _without_scheme(self.path)

    @property
    def spark_path(self) -> str:
        return ("file://" if self.local else "") + literal_path(self.path)


def plain_path(source: str) -> str:
    """The `plain_path` of the file that Spark names so in a row's `source`."""
    return _without_scheme(unquote(source))


def _without_scheme(path: str) -> str:
    return "/" + re.sub(r"^\w[\w+.-]*:", "", path).lstrip("/")


def list_files(spark: SparkSession, source: str) -> list[File]:
    """Nothing, if the source does not exist."""
    if (local := local_path(spark, source)) is None:
        # As on a local disk, a name that exists is not a pattern.
        spellings = dict.fromkeys([literal_path(source), source])
        return next(filter(None, (_list_with_spark(spark, spelling) for spelling in spellings)), [])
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
        File(str(path), path.stat().st_size, str(path.stat().st_mtime_ns), True, path.stat().st_ctime_ns)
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
    files = [File(row["path"], row["length"], str(row["modified"]), False) for row in rows]
    depth = len(Path(re.split(r"(?<!\\)[*?\[{]", _without_scheme(source))[0]).parts)

    def is_data(file: File) -> bool:
        parts = Path(file.plain_path).parts
        return not any(_NOT_DATA.search(part) for part in parts[min(depth, len(parts) - 1) :])

    return sorted(filter(is_data, files), key=lambda file: file.path)


def parquet_schema(spark: SparkSession, files: Sequence[File]) -> pa.Schema:
    """What the smallest file's footer says, which is more than Spark tells."""
    file = min(files, key=lambda file: file.size)
    if file.local:
        return pq.read_schema(file.path)
    content = spark.read.format("binaryFile").load(file.spark_path)
    footer = content.select(F.substring("content", -min(file.size, 16 << 20), 16 << 20)).collect()[0][0]
    return pq.read_schema(pa.BufferReader(b"PAR1" + bytes(footer)))


def refuse_giant_line(file: File) -> None:
    """Spark takes minutes to refuse a line of many megabytes. Any such line covers one of these probes."""
    if not file.local or (file.size <= _PROBE_STRIDE and Path(file.path).suffix not in _COMPRESSED):
        return
    _, opener = _COMPRESSED.get(Path(file.path).suffix, (b"", lambda path: Path(path).open("rb")))  # noqa: SIM115
    with suppress(OSError, EOFError, zlib.error), opener(file.path) as stream:  # Spark reports a damaged file
        while len(probe := stream.read(4 * MAX_LINE)) == 4 * MAX_LINE:  # a character is at most four bytes
            if b"\n" not in probe and b"\r" not in probe:
                raise InputError(
                    f"{file.path} has a line of more than {MAX_LINE:,} characters, which is the limit"
                )
            stream.seek(_PROBE_STRIDE, 1)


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
