"""The checks that stand between a run and `current_prices`, and the commit that replaces it."""

import shlex
from collections.abc import Sequence
from datetime import date

from pyspark.sql import functions as F

from edf_spark.engines.on_spark.queries.published import earlier_prices, published_prices, published_run
from edf_spark.errors import NotPublishedError
from edf_spark.publishing.cautions import tax_caution
from edf_spark.publishing.summary import RunSummary, Totals
from edf_spark.runtime.progress import Stopwatch
from edf_spark.settings.loading import PublishSettings
from edf_spark.warehouse.input_tables import INPUTS
from edf_spark.warehouse.lock import RunLock
from edf_spark.warehouse.result_tables import CURRENT_PRICES
from edf_spark.warehouse.runs import Run, latest_finished
from edf_spark.warehouse.store import Warehouse

_MIN_PRODUCTS_TO_LOSE = 10
_MOST_DAYS_AHEAD = 14


def finish_run(
    lock: RunLock,
    totals: Totals,
    as_of: date,
    limits: PublishSettings,
    clock: Stopwatch,
    waves: tuple[str, ...],
    scorecard: tuple[str, ...],
) -> RunSummary:
    """Record how the run ended, and publish it unless it is a backfill or fails a check."""
    warehouse, run = lock.warehouse, lock.run
    published = published_run(warehouse, lock.earlier)
    newest = published or latest_finished(lock.earlier)
    if newest and newest.as_of and newest.as_of > as_of:
        run.status, run.message = "succeeded", f"it is a backfill, and the prices from {newest.as_of} stay"
    else:
        run.message = reason_to_withhold(totals, published, limits)
        run.status = "withheld" if run.message else "succeeded"
    run.counts |= {
        name: getattr(totals, name) for name in ("products", "fitted", "eligible", "priced", "failed")
    }
    if testing := totals.statuses.get("testing"):
        run.counts["testing"] = testing
    run.input_versions = {
        name: warehouse.version(table) for name, table in INPUTS.items() if warehouse.exists(table)
    }
    run.timings = dict(clock.seconds)
    # The run is marked finished first, so that `current_prices` never shows an unfinished one.
    with clock.stage("publish"):
        lock.finish()
        if run.message is None:
            replace_current_prices(warehouse, run)

    rejected = run.counts.get("rejected_rows", 0)
    summary = RunSummary(
        run.run_id,
        as_of,
        warehouse.location,
        not run.message,
        totals,
        rejected,
        run.message,
        clock.seconds,
        tuple(lock.warnings),
        run.chain.in_words(),
        tuple(lock.about_test),
        lock.alert,
        tax_caution(run.chain, totals.untaxed, totals.taxed, totals.with_profit),
        waves,
        scorecard,
    )
    if run.status == "withheld":
        command = shlex.join(["edf", "publish", "--warehouse", warehouse.location, "--run-id", run.run_id])
        raise NotPublishedError(f"{summary}\nTo publish it anyway: {command}")
    return summary


def withdraw_misdated_runs(lock: RunLock) -> None:
    """A run that took a wrong date for today would make a backfill of every run until that day has come."""
    assert lock.run.as_of is not None
    for run in lock.earlier:
        if run.status == "succeeded" and run.as_of and (run.as_of - lock.run.as_of).days > _MOST_DAYS_AHEAD:
            run.status = "withheld"
            run.message = f"its history ends on {run.as_of}, long after the shop's sales"
            lock.save(run)
            lock.warnings.append(f"run {run.run_id} is set aside: {run.message}")


def reason_to_withhold(totals: Totals, published: Run | None, limits: PublishSettings) -> str | None:
    tried = totals.fitted + totals.reasons.get("fit_failed", 0)
    # One bad product never fails a run, however small the catalog.
    if totals.failed > max(1, limits.max_failed_share * tried):
        return f"{totals.failed:,} of {tried:,} products failed, more than publish.max_failed_share allows"
    if limits.max_mean_move is not None and totals.mean_move > limits.max_mean_move:
        return (
            f"prices would move by {totals.mean_move:.0%} on average, more than publish.max_mean_move allows"
        )
    if limits.max_move is not None and totals.max_move > limits.max_move:
        return f"a price would move by {totals.max_move:.0%}, more than publish.max_move allows"
    if limits.max_loss is not None and -totals.unexplained_share > limits.max_loss:
        return (
            f"the plans expect to lose {-totals.unexplained_share:.0%} of profit with no rule or clearance behind it, "
            "more than publish.max_loss allows"
        )
    if limits.max_gain is not None and totals.unexplained_share > limits.max_gain:
        return (
            f"the plans claim to add {totals.unexplained_share:.0%} to profit, which is too good to be true: check the "
            "costs and prices, or see publish.max_gain"
        )
    # Products that are only nudged leave with their test.
    before = published.counts.get("priced", 0) - published.counts.get("testing", 0) if published else 0
    if before - totals.priced > limits.max_lost_share * before and before >= _MIN_PRODUCTS_TO_LOSE:
        return (
            f"only {totals.priced:,} products are priced, where {before:,} were; see publish.max_lost_share"
        )
    return None


def replace_current_prices(warehouse: Warehouse, run: Run, rolled_back: Sequence[Run] = ()) -> None:
    rows = published_prices(warehouse).where(F.col("run_id") == run.run_id)
    if rolled_back:
        rows = rows.unionByName(earlier_prices(warehouse, run, rolled_back), allowMissingColumns=True)
    warehouse.overwrite(CURRENT_PRICES, warehouse.sized(rows, 8 * run.counts.get("priced", 0)))
