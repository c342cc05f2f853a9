"""Bytes for a `BINARY` column, which Spark moves far faster than arrays or many columns."""

import pickle
from typing import Any

import pyarrow as pa

_SIZE_BYTES = 4


def compress(data: bytes) -> bytes:
    return len(data).to_bytes(_SIZE_BYTES) + pa.compress(data, "zstd", asbytes=True)


def decompress(data: bytes | bytearray) -> pa.Buffer:
    return pa.decompress(data[_SIZE_BYTES:], int.from_bytes(data[:_SIZE_BYTES]), "zstd")


def pack(value: Any) -> bytes:
    """Only for a later pass of the same run. No table holds a pickle."""
    return compress(pickle.dumps(value))


def unpack(data: bytes | bytearray) -> Any:
    return pickle.loads(decompress(data))
