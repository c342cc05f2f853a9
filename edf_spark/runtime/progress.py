"""Progress messages and stage timings."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

log = logging.getLogger("edf_spark")

_REMIND_SECONDS = 30


class Stopwatch:
    """Times the stages of a run, and says so while a long one is still going."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}

    @contextmanager
    def stage(self, name: str, message: str | None = None) -> Iterator[None]:
        if message:
            log.info(message)
        started = time.monotonic()
        done = threading.Event()

        def remind() -> None:
            while not done.wait(_REMIND_SECONDS):
                log.info("  still working, %.0f s", time.monotonic() - started)

        threading.Thread(target=remind, daemon=True).start()
        try:
            yield
        finally:
            done.set()
            self.seconds[name] = round(self.seconds.get(name, 0) + time.monotonic() - started, 2)
