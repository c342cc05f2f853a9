"""One writer at a time.

A local folder is held by an operating-system lock, which dies with its process. Elsewhere the `running`
row of `runs` is the lock: Delta lets only one of two conflicting commits through, and a heartbeat shows
that its owner lives.
"""

import os
import random
import re
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import timedelta
from functools import partial
from pathlib import Path

from edf_spark.errors import InputError, WarehouseBusyError
from edf_spark.runs.unfinished import delete_unfinished_results
from edf_spark.runtime.progress import log
from edf_spark.warehouse.runs import FORMAT_PROPERTY, FORMAT_VERSION, RUNS, Run, now, read_runs
from edf_spark.warehouse.sql import is_in, quote_text, select_values
from edf_spark.warehouse.store import Warehouse

_CONFLICT = re.compile(
    r"Concurrent\w+Exception|(Protocol|Metadata)ChangedException|DELTA_CONCURRENT|ALREADY_EXISTS|DELTA_(PROTOCOL|METADATA)_CHANGED"
)
_ATTEMPTS = 5


class Hold:
    """The right to write. `earlier` lists the runs before this one."""

    def __init__(self, warehouse: Warehouse, run: Run, earlier: list[Run]) -> None:
        self.warehouse, self.run, self.earlier = warehouse, run, earlier
        self.writing_runs = threading.Lock()  # the heartbeat writes to that table too

    def save(self, run: Run) -> None:
        """Commit a run's row, unless another writer has given this run up for dead."""
        with self.writing_runs:
            if not _has_file_lock(self.warehouse):
                mine = [row for row in read_runs(self.warehouse) if row.run_id == self.run.run_id]
                if not mine or mine[0].status == "abandoned":
                    raise WarehouseBusyError(
                        f"run {self.run.run_id} was silent too long, and another took over"
                    )
            row = self.warehouse.spark.sql(select_values(RUNS, [vars(run)])).coalesce(1)
            self.warehouse.replace_where(RUNS, row, f"run_id = {quote_text(run.run_id)}")

    def finish(self) -> None:
        self.run.updated_at = now()
        self.save(self.run)

    def beat(self, stop: threading.Event, seconds: float) -> None:
        while not stop.wait(seconds):
            statement = f"UPDATE {self.warehouse.name(RUNS)} SET updated_at = current_timestamp() WHERE "
            try:
                with self.writing_runs:
                    self.warehouse.spark.sql(
                        f"{statement} run_id = {quote_text(self.run.run_id)} AND status = 'running'"
                    )
            except Exception as error:
                log.warning("could not renew the hold on the warehouse: %s", str(error).splitlines()[0])


@contextmanager
def hold(warehouse: Warehouse, run: Run, lease_minutes: float) -> Iterator[Hold]:
    """Record `run` as running. If the block leaves it so, it was upkeep, and its row is removed."""
    with ExitStack() as stack:
        if _has_file_lock(warehouse) and warehouse.folder:
            stack.enter_context(_file_lock(warehouse.folder))
        held = Hold(warehouse, run, _claim(warehouse, run, timedelta(minutes=lease_minutes)))
        if not _has_file_lock(warehouse):
            stop = threading.Event()
            heart = threading.Thread(target=held.beat, args=(stop, 60 * lease_minutes / 4), daemon=True)
            heart.start()
            stack.callback(heart.join)
            stack.callback(stop.set)
        try:
            delete_unfinished_results(warehouse, held.earlier)
            yield held
        except BaseException as error:
            if run.status == "running":
                run.status, run.message = "failed", (str(error) or type(error).__name__)[:2000]
                with suppress(Exception):  # the first error is the one to report
                    held.finish()
            raise
        if run.status == "running":
            with held.writing_runs:
                warehouse.delete(RUNS, f"run_id = {quote_text(run.run_id)}")


def _has_file_lock(warehouse: Warehouse) -> bool:
    return warehouse.folder is not None and sys.platform != "win32"


@contextmanager
def _file_lock(folder: Path) -> Iterator[None]:
    import fcntl

    try:
        folder.mkdir(parents=True, exist_ok=True)
        file = (folder / "_lock").open("w")
    except OSError as error:
        raise InputError(f"cannot write to the warehouse {folder}: {error.strerror}") from error
    with file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise WarehouseBusyError(f"another run is using {folder}: try again when it has ended") from None
        yield


def _claim(warehouse: Warehouse, run: Run, lease: timedelta) -> list[Run]:
    for _ in range(_ATTEMPTS):
        alone_and_first = _has_file_lock(warehouse) and not warehouse.exists(RUNS)
        if not _without_conflict(lambda: warehouse.create(RUNS, {FORMAT_PROPERTY: str(FORMAT_VERSION)})):
            continue
        earlier = [] if alone_and_first else read_runs(warehouse)
        if any(other.run_id == run.run_id for other in earlier):
            return [other for other in earlier if other.run_id != run.run_id]
        running = [other for other in earlier if other.status == "running"]
        for other in running:
            if not _has_file_lock(warehouse) and _is_alive(other, lease):
                raise WarehouseBusyError(
                    f"another run is using {warehouse.location}: {other.run_id} on {other.host}. Try again when it "
                    f"has ended, or once it has been silent for run.lease_minutes"
                )
        if running and not _without_conflict(partial(_abandon, warehouse, running)):
            continue
        run.number = 1 + max((other.number for other in earlier), default=0)
        if _has_file_lock(warehouse):
            warehouse.append_values(RUNS, [vars(run)])
            return earlier
        claim = (
            f"MERGE INTO {warehouse.name(RUNS)} old USING ({select_values(RUNS, [vars(run)])}) new "
            "ON old.status = 'running' OR old.number >= new.number WHEN NOT MATCHED THEN INSERT *"
        )
        _without_conflict(partial(warehouse.spark.sql, claim))  # the next pass reads who won
    raise WarehouseBusyError(f"other runs keep taking {warehouse.location}: try again later")


def _abandon(warehouse: Warehouse, dead: list[Run]) -> None:
    log.warning("Run %s never finished; its results are removed", ", ".join(run.run_id for run in dead))
    chosen = is_in("run_id", (run.run_id for run in dead))
    warehouse.spark.sql(
        f"UPDATE {warehouse.name(RUNS)} SET status = 'abandoned' WHERE status = 'running' AND {chosen}"
    )
    for run in dead:
        run.status = "abandoned"


def _is_alive(run: Run, lease: timedelta) -> bool:
    host, _, process = run.host.rpartition(":")
    if host == socket.gethostname() and sys.platform != "win32":
        try:
            os.kill(int(process), 0)
        except ProcessLookupError:
            return False
        except PermissionError:
            pass
    return now() - run.updated_at < lease


def _without_conflict(commit: Callable[[], object]) -> bool:
    try:
        commit()
    except Exception as error:
        if not _CONFLICT.search(f"{type(error).__name__} {error}"):
            raise
        time.sleep(random.uniform(0.5, 2))
        return False
    return True
