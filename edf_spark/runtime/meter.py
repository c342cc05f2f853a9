"""Show how far Spark is with a long stage, and how long remains: a bar on a terminal, or lines in a log."""

import logging
import sys
import time
from dataclasses import dataclass, field

CLEAR_LINE = "\r\033[K"
_QUIET_SECONDS, _LINE_SECONDS = 4, 30
_WIDTH = 24


@dataclass
class Meter:
    """A stage of a run is a few of Spark's, so each of those is a step with its own share."""

    log: logging.Logger
    started: float = field(default_factory=time.monotonic)
    last_line: float = field(default_factory=time.monotonic)
    steps: dict[int, float] = field(default_factory=dict)  # when each was first seen

    def show(self) -> None:
        now, tasks = time.monotonic(), _oldest_stage()
        if now - self.started < _QUIET_SECONDS:
            return
        share, words = 0.0, f"{duration(now - self.started)} so far"
        if tasks:
            stage, done, total = tasks
            share, taken = done / total, now - self.steps.setdefault(stage, now)
            left = f", about {duration(taken * (1 - share) / share)} left of it" if done and taken else ""
            words += f"; step {len(self.steps)} is {share:.0%} done{left}"
        if on_terminal() and self.log.isEnabledFor(logging.INFO):
            print(
                f"{CLEAR_LINE}  [{'#' * int(share * _WIDTH):-<{_WIDTH}}] {words}",
                end="",
                file=sys.stderr,
                flush=True,
            )
        elif now - self.last_line >= _LINE_SECONDS:
            self.last_line = now
            self.log.info("  %s", words)

    def clear(self) -> None:
        if on_terminal() and self.log.isEnabledFor(logging.INFO):
            print(CLEAR_LINE, end="", file=sys.stderr, flush=True)


def on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def duration(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 100 else f"{seconds / 60:.0f} min"


def _oldest_stage() -> tuple[int, int, int] | None:
    """Its id, and its tasks done and in all. Spark Connect does not tell."""
    context = getattr(
        getattr(sys.modules.get("pyspark"), "SparkContext", None), "_active_spark_context", None
    )
    if context is None:
        return None
    tracker = context.statusTracker()
    stages = (tracker.getStageInfo(stage) for stage in sorted(tracker.getActiveStageIds()))
    return next(
        (
            (s.stageId, s.numCompletedTasks, s.numTasks)
            for s in stages
            if s and s.numTasks > 2 and s.numActiveTasks
        ),
        None,
    )
