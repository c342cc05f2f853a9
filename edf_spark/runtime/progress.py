"""Progress messages and stage timings."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from edf_spark.runtime.meter import Meter

log = logging.getLogger("edf_spark")


class Stopwatch:
    """Times the stages of a run, and shows the progress of a long one."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}

    @contextmanager
    def stage(self, name: str, message: str | None = None) -> Iterator[None]:
        if message:
            log.info(message)
        started = time.monotonic()
        done, meter = threading.Event(), Meter(log)

        def remind() -> None:
            with suppress(Exception):  # progress is never worth a failure
                while not done.wait(1):
                    meter.show()

        (watcher := threading.Thread(target=remind, daemon=True)).start()
        try:
            yield
        finally:
            done.set()
            watcher.join()
            meter.clear()
            self.seconds[name] = round(self.seconds.get(name, 0) + time.monotonic() - started, 2)
