"""The one source of chance for waves, nudges and controls."""

from hashlib import blake2b


def draw(*about: object) -> float:
    """Uniform on [0, 1), and the same for the same question in every run, on every machine."""
    digest = blake2b(repr(tuple(map(str, about))).encode(), digest_size=6).digest()
    return int.from_bytes(digest) / 2**48
