"""`edf publish` and `edf maintain`."""

from datetime import timedelta
from functools import partial

from edf_spark.engines.on_spark.limits import count_broken_limits
from edf_spark.engines.on_spark.queries.published import published_run
from edf_spark.errors import InputError
from edf_spark.ingest.load import LoadLog
from edf_spark.publishing.cautions import breaking_limits
from edf_spark.publishing.publish import replace_current_prices
from edf_spark.runtime.parallel import in_parallel
from edf_spark.runtime.progress import Stopwatch, log
from edf_spark.runtime.wording import count_of
from edf_spark.settings.loading import Settings
from edf_spark.warehouse.input_tables import LOADS, REJECTED_ROWS
from edf_spark.warehouse.lock import run_lock
from edf_spark.warehouse.migration import own_tables
from edf_spark.warehouse.result_tables import DECISIONS, RUN_RESULTS
from edf_spark.warehouse.runs import RUNS, Run, chosen_run, last_built, latest_finished, now, read_runs
from edf_spark.warehouse.sql import is_in
from edf_spark.warehouse.store import Warehouse

_DEFAULT_KEEP_DAYS = 90


def publish_run(warehouse: Warehouse, run_id: str, settings: Settings) -> str:
    """No publishing check applies: this is how a person overrules one, or rolls prices back."""
    chosen_run(warehouse, read_runs(warehouse), run_id)
    with run_lock(warehouse, Run("publish", settings.to_json()), settings.run.lease_minutes) as lock:
        run = chosen_run(warehouse, lock.earlier, run_id)
        if run.status == "withheld":
            run.status, run.message = "succeeded", f"published by hand, though {run.message}"
            lock.save(run)
        # A rollback can bring back prices that the latest run's limits forbid.
        latest = latest_finished(lock.earlier) or run
        count, example = count_broken_limits(warehouse, run, latest.parsed_settings())
        if count:
            log.warning("%s", breaking_limits(count, example))
        later = [other for other in lock.earlier if other.number > run.number]
        _warn_of_later_decisions(warehouse, [other.run_id for other in later])
        replace_current_prices(warehouse, run, [other for other in later if other.status == "succeeded"])
    priced = count_of(run.counts.get("priced", 0), "product")
    return f"Published run {run_id}: {priced}, history to {run.as_of}"


def _warn_of_later_decisions(warehouse: Warehouse, run_ids: list[str]) -> None:
    if warehouse.owns(DECISIONS) and (
        count := warehouse.read(DECISIONS).where(is_in("run_id", run_ids)).count()
    ):
        log.warning(
            "these prices are from before %s. Those stay in force, and the next run or plan applies them",
            count_of(count, "decision"),
        )


def maintain(warehouse: Warehouse, keep_days: int | None, keep_runs: int | None, settings: Settings) -> str:
    if not read_runs(warehouse):
        raise InputError(f"{warehouse.location} holds no runs: start with `edf run`")
    if keep_days is None and keep_runs is None:
        keep_days = _DEFAULT_KEEP_DAYS
    clock = Stopwatch()
    with run_lock(warehouse, Run("maintain", settings.to_json()), settings.run.lease_minutes) as lock:
        with clock.stage("drop", "Dropping old runs"):
            kept = _runs_to_keep(warehouse, lock.earlier, keep_days or 0, keep_runs or 0)
            others = f"NOT {is_in('run_id', [*kept, lock.run.run_id])}"
            # `runs` goes first, so that an interruption never leaves a finished run without its rows.
            with lock.writing_runs:
                warehouse.delete(RUNS, others)
            own, by_run = own_tables(warehouse), (*RUN_RESULTS, REJECTED_ROWS, LOADS)
            in_parallel(partial(warehouse.delete, table, others) for table in own if table in by_run)
        with clock.stage("compact", "Compacting the tables"):
            in_parallel(partial(warehouse.compact, table) for table in own if table is not RUNS)
            with lock.writing_runs:
                warehouse.compact(RUNS)
    dropped = count_of(len(lock.earlier) - len(kept), "run")
    return f"Dropped {dropped}, kept {len(kept):,}, and compacted {warehouse.location}"


def _runs_to_keep(warehouse: Warehouse, runs: list[Run], days: int, count: int) -> set[str]:
    """The recent ones, and those that prices, predictions or the next incremental run stand on."""
    recent = [run for run in runs if (now() - run.started_at) / timedelta(1) < days] + runs[::-1][:count]
    built = last_built(runs)
    unfinished = [run for run in runs if not run.complete and run.number > (built.number if built else 0)]
    needed = [*recent, built, *unfinished, latest_finished(runs), published_run(warehouse, runs)]
    kept = {run_id for run in needed if run for run_id in (run.run_id, run.model_run_id) if run_id}
    return (kept | LoadLog(warehouse, runs).last_loaders()) & {run.run_id for run in runs}
