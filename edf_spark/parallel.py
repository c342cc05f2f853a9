"""Run independent Spark actions side by side, so that one's planning and commit overlap another's work."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")

_THREADS = 4


def in_parallel(actions: Iterable[Callable[[], T]]) -> list[T]:
    """Results in order. If one fails, the others finish before its error is raised."""
    with ThreadPoolExecutor(_THREADS) as pool:
        futures = [pool.submit(action) for action in actions]
    return [future.result() for future in futures]
