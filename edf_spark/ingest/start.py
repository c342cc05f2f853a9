"""Start a run: open its inputs, so that a bad one stops it before any write, and then take the warehouse."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial

from edf_spark.errors import InputError
from edf_spark.ingest.load import LoadLog, open_inputs
from edf_spark.ingest.opening.sources import Opened, Source
from edf_spark.runtime.parallel import in_parallel
from edf_spark.runtime.progress import Stopwatch, log
from edf_spark.settings.dropped import back_at_default, refuse_lifted_rules
from edf_spark.settings.loading import Settings
from edf_spark.warehouse.all_tables import ALL_TABLES
from edf_spark.warehouse.input_tables import TRANSACTIONS
from edf_spark.warehouse.lock import RunLock, run_lock
from edf_spark.warehouse.result_tables import ANSWER_TABLES, ASSIGNMENTS, DECISIONS
from edf_spark.warehouse.runs import Run, read_runs
from edf_spark.warehouse.store import Warehouse


@contextmanager
def start_run(
    warehouse: Warehouse, sources: Mapping[str, Source], settings: Settings, clock: Stopwatch
) -> Iterator[tuple[RunLock, list[Opened], LoadLog]]:
    with clock.stage("ingest", "Reading the inputs"):
        # This refuses a user's table in the place of one that the run would use.
        unused = (
            *ANSWER_TABLES,
            *[ASSIGNMENTS] * (not (settings.experiment.control_share or settings.experiment.nudge)),
            *[DECISIONS] * (settings.review.mode == "none"),
        )
        in_parallel(partial(warehouse.exists, table) for table in ALL_TABLES if table not in unused)
        known = read_runs(warehouse)
        if "transactions" not in sources and not warehouse.exists(TRANSACTIONS):
            raise InputError(f"{warehouse.location} holds no sales yet: give --transactions")
        check_dropped_settings(known, settings)
        loads = LoadLog(warehouse, known)
        inputs = open_inputs(warehouse, sources, settings, loads)

    run = Run("run", settings.to_json())
    with run_lock(warehouse, run, settings.run.lease_minutes) as lock:
        another_slipped_in = [other.run_id for other in lock.earlier] != [other.run_id for other in known]
        if another_slipped_in:
            loads = LoadLog(warehouse, lock.earlier)
            inputs = open_inputs(warehouse, sources, settings, loads)
        yield lock, inputs, loads


def check_dropped_settings(earlier: list[Run], settings: Settings) -> None:
    """A forgotten --config would otherwise lift every price rule without a word."""
    finished = [run for run in earlier if run.status == "succeeded"]
    if not finished:
        return
    before = finished[-1].parsed_settings()
    refuse_lifted_rules(before, settings)
    if dropped := back_at_default(before, settings):
        log.warning(
            "the last run set %s, and this one does not: a run takes only the settings that it is given",
            ", ".join(dropped),
        )
