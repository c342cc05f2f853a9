"""Run independent Spark actions side by side, so that one's planning and commit overlap another's work."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")

_THREADS = 4


def in_parallel(actions: Iterable[Callable[[], T]]) -> list[T]:
    """Results in order. If one fails, the others finish before its error is raised."""
    with ThreadPoolExecutor(_THREADS) as pool:
        futures = [pool.submit(action) for action in actions]
    return [future.result() for future in futures]


@contextmanager
def alongside(action: Callable[[], None]) -> Iterator[None]:
    """Run `action` while the block does, and wait for it."""
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(action)
        yield
    future.result()


@contextmanager
def repeating(action: Callable[[], None], seconds: float) -> Iterator[None]:
    """Run `action` this often while the block runs."""
    stop = threading.Event()

    def repeat() -> None:
        while not stop.wait(seconds):
            action()

    (thread := threading.Thread(target=repeat, daemon=True)).start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
