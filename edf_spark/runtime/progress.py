"""Progress messages and stage timings. A long stage shows a bar on a terminal, and lines in a log."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from tqdm import tqdm

from edf_spark.runtime.parallel import repeating

log = logging.getLogger("edf_spark")

_QUIET_SECONDS, _LINE_SECONDS = 4, 30
_BAR = "{desc} is {percentage:.0f}% done |{bar:24}| {remaining} left of it"


class Stopwatch:
    """Times the stages of a run, and shows the progress of a long one."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}

    @contextmanager
    def stage(self, name: str, message: str | None = None) -> Iterator[None]:
        if message:
            log.info(message)
        started = time.monotonic()
        try:
            with _showing_progress(started):
                yield
        finally:
            self.seconds[name] = round(self.seconds.get(name, 0) + time.monotonic() - started, 2)


@contextmanager
def _showing_progress(started: float) -> Iterator[None]:
    """A stage of a run is a few of Spark's, so each of those is a step with its own share."""
    from pyspark.sql import SparkSession  # not at the top, so that `edf --help` answers at once

    spark, first_seen, last_line = SparkSession.getActiveSession(), dict[int, float](), started
    # With `disable=None`, tqdm draws only on a terminal.
    line = tqdm(bar_format="{desc}", leave=False, disable=None if log.isEnabledFor(logging.INFO) else True)

    def show() -> None:
        nonlocal last_line
        now = time.monotonic()
        words = f"  {tqdm.format_interval(now - started)} so far"
        if step := _oldest_stage(spark):
            taken = now - first_seen.setdefault(step.stageId, now)
            words += f"; step {len(first_seen)}"
            words = tqdm.format_meter(
                step.numCompletedTasks, step.numTasks, taken, prefix=words, ascii=True, bar_format=_BAR
            )
        if line.disable and now - last_line >= _LINE_SECONDS:
            last_line = now
            log.info("%s", words)
        elif now - started >= _QUIET_SECONDS:
            line.set_description_str(words)

    with line, repeating(show, 1):
        yield


def _oldest_stage(spark: Any) -> Any:
    """Spark's `SparkStageInfo`, or None."""
    with suppress(Exception):  # Spark Connect does not tell, and progress is never worth a failure
        tracker = spark.sparkContext.statusTracker()
        stages = map(tracker.getStageInfo, sorted(tracker.getActiveStageIds()))
        return next(
            (stage for stage in stages if stage and stage.numTasks > 2 and stage.numActiveTasks), None
        )
    return None
