"""One writer at a time.

A local folder is held by an operating-system lock, which dies with its process. Elsewhere the `running`
row of `runs` is the lock: Delta lets only one of two conflicting commits through, and a heartbeat shows
that its owner lives. An owner that was given up for dead may still wake, so it checks before each write, and
its successor makes every write that is already under way fail.
"""

import json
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
from edf_spark.runtime.parallel import in_parallel
from edf_spark.runtime.progress import log
from edf_spark.warehouse.heartbeat import beating, can_pulse, end_pulse, last_pulse, pulse
from edf_spark.warehouse.migration import migrate, migrate_table, own_tables
from edf_spark.warehouse.runs import RUNS, Run, now, read_runs
from edf_spark.warehouse.sql import is_in, quote_text, select_values
from edf_spark.warehouse.storage import refuse_unsafe_log_store, warn_of_newer_readers
from edf_spark.warehouse.store import Warehouse
from edf_spark.warehouse.unfinished import delete_unfinished_results, unfinished_runs

_CONFLICT = re.compile(
    r"Concurrent\w+Exception|(Protocol|Metadata)ChangedException|DELTA_CONCURRENT|ALREADY_EXISTS|DELTA_(PROTOCOL|METADATA)_CHANGED"
)
_ATTEMPTS = 5


class RunLock:
    """The right to write. `earlier` lists the runs before this one."""

    def __init__(self, warehouse: Warehouse, run: Run, earlier: list[Run]) -> None:
        self.warehouse, self.run, self.earlier = warehouse, run, earlier
        self.warnings: list[str] = []  # these three are for the summary
        self.about_test: list[str] = []
        self.alert = ""
        self.writing_runs = threading.Lock()  # the heartbeat writes to that table too

    def check(self) -> None:
        """Raise if another writer has given this run up for dead, or has started since it finished."""
        runs = read_runs(self.warehouse)
        is_listed = any(row.run_id == self.run.run_id and row.status != "abandoned" for row in runs)
        if not is_listed or any(row.number > self.run.number for row in runs):
            raise WarehouseBusyError(
                f"another run took {self.warehouse.location} over from run {self.run.run_id}, which writes and "
                "publishes nothing more. If this one was only slow, raise run.lease_minutes"
            )

    def save(self, run: Run) -> None:
        """Commit a run's row. One that was abandoned in the meantime stays so."""
        row = select_values(RUNS, [vars(run)])
        if _has_file_lock(self.warehouse):  # nothing can abandon it, and this costs less than a merge
            rows = self.warehouse.spark.sql(row).coalesce(1)
            self.warehouse.replace_where(RUNS, rows, f"run_id = {quote_text(run.run_id)}")
            return
        with self.writing_runs:
            self.warehouse.write(
                f"MERGE INTO {self.warehouse.name(RUNS)} old USING ({row}) new "
                "ON old.run_id = new.run_id WHEN MATCHED AND old.status != 'abandoned' THEN UPDATE SET *"
            )
            self.warehouse.check_lock()

    def finish(self) -> None:
        self.run.updated_at = now()
        self.save(self.run)

    def renew(self) -> None:
        with self.writing_runs:
            self.warehouse.spark.sql(
                f"UPDATE {self.warehouse.name(RUNS)} SET updated_at = current_timestamp() "
                f"WHERE run_id = {quote_text(self.run.run_id)} AND status = 'running'"
            )


@contextmanager
def run_lock(warehouse: Warehouse, run: Run, lease_minutes: float) -> Iterator[RunLock]:
    """Record `run` as running. If the block leaves it so, it was upkeep, and its row is removed."""
    if not (warehouse.folder or run.parsed_settings().run.one_driver):
        refuse_unsafe_log_store(warehouse)
    with ExitStack() as stack:
        if _has_file_lock(warehouse) and warehouse.folder:
            stack.enter_context(_file_lock(warehouse.folder))
        lock = RunLock(warehouse, run, _claim(warehouse, run, timedelta(minutes=lease_minutes)))
        try:
            if not _has_file_lock(warehouse):
                _keep_lock(lock, 60 * lease_minutes / 4, stack)
            migrate(warehouse)
            if not warehouse.folder:
                warn_of_newer_readers(warehouse)
            delete_unfinished_results(warehouse, lock.earlier)
            yield lock
        except BaseException as error:
            if run.status == "running":
                run.status, run.message = "failed", (str(error) or type(error).__name__)[:2000]
                with suppress(Exception):  # the first error is the one to report
                    lock.finish()
            if _is_conflict(error):
                warehouse.check_lock()
            raise
        if run.status == "running":
            with lock.writing_runs:
                warehouse.delete(RUNS, f"run_id = {quote_text(run.run_id)}")


def _keep_lock(lock: RunLock, beat_seconds: float, stack: ExitStack) -> None:
    warehouse, run_id = lock.warehouse, lock.run.run_id
    stack.callback(setattr, warehouse, "check_lock", warehouse.check_lock)
    warehouse.check_lock = lock.check
    if can_pulse(warehouse):
        stack.callback(end_pulse, warehouse, run_id)
        stack.enter_context(beating(partial(pulse, warehouse, run_id), beat_seconds))
    stack.enter_context(beating(lock.renew, beat_seconds))
    if any(run.status == "abandoned" for run in unfinished_runs(lock.earlier)):
        _fence(warehouse, lock.run)


def _has_file_lock(warehouse: Warehouse) -> bool:
    return warehouse.folder is not None and sys.platform != "win32"


@contextmanager
def _file_lock(folder: Path) -> Iterator[None]:
    import fcntl

    try:
        folder.mkdir(parents=True, exist_ok=True)
        file = (folder / "_lock").open("a")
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
        if not _without_conflict(partial(warehouse.create, RUNS)):
            continue
        warehouse.look_again()
        earlier = [] if alone_and_first else read_runs(warehouse)
        if any(other.run_id == run.run_id for other in earlier):
            return [other for other in earlier if other.run_id != run.run_id]
        running = [other for other in earlier if other.status == "running"]
        for other in running:
            if not _has_file_lock(warehouse) and _is_alive(warehouse, other, lease):
                raise WarehouseBusyError(
                    f"another run is using {warehouse.location}: {other.run_id} on {other.host}. Try again when it "
                    f"has ended, or once it has been silent for run.lease_minutes"
                )
        if running and not _without_conflict(partial(_abandon, warehouse, running)):
            continue
        if not _without_conflict(partial(migrate_table, warehouse, RUNS)):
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


def _fence(warehouse: Warehouse, run: Run) -> None:
    """Delta refuses a commit that began before its table's properties changed."""
    change = f"SET TBLPROPERTIES ('edf.taken_over_by' = {quote_text(run.run_id)})"
    in_parallel(
        partial(warehouse.alter, table, change) for table in own_tables(warehouse) if table is not RUNS
    )


def _is_alive(warehouse: Warehouse, run: Run, lease: timedelta) -> bool:
    host, _, process = run.host.rpartition(":")
    if host == socket.gethostname() and sys.platform != "win32":
        try:
            os.kill(int(process), 0)
        except ProcessLookupError:
            return False
        except PermissionError:
            pass
    # It beats at the pace of its own lease, which may be the longer one.
    lease = max(lease, timedelta(minutes=json.loads(run.settings).get("run", {}).get("lease_minutes", 0)))
    return now() - max(run.updated_at, last_pulse(warehouse, run.run_id) or run.updated_at) < lease


def _is_conflict(error: BaseException) -> bool:
    return bool(_CONFLICT.search(f"{type(error).__name__} {error}"))


def _without_conflict(commit: Callable[[], object]) -> bool:
    try:
        commit()
    except Exception as error:
        if not _is_conflict(error):
            raise
        time.sleep(random.uniform(0.5, 2))
        return False
    return True
