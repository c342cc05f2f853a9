"""The job on a warehouse: load the inputs, carry out the steps of `engines/order.py` on Spark, and publish."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from functools import partial
from typing import Any

from pyspark.sql import DataFrame

from edf_spark.catalog.context import RunContext
from edf_spark.demand.fitting.empirical_bayes import Priors
from edf_spark.engines.learning import learn
from edf_spark.engines.on_spark.batches import warming_up
from edf_spark.engines.on_spark.engine import SparkEngine
from edf_spark.engines.on_spark.queries.daily import read_chain, refresh_daily_sales
from edf_spark.engines.on_spark.queries.published import published_before
from edf_spark.engines.on_spark.queries.sales_totals import first_uncounted, keep_totals
from edf_spark.engines.on_spark.queries.stray_ids import check_rule_names, warn_of_stray_ids
from edf_spark.engines.order import fit_catalog, plan_catalog, read_context
from edf_spark.ingest.by_row import read_by_row
from edf_spark.ingest.load import load_inputs
from edf_spark.ingest.opening.sources import Source
from edf_spark.ingest.start import start_run
from edf_spark.planning.review.decisions import given_decisions
from edf_spark.pricing.price_tests.waves import Waves
from edf_spark.publishing.decisions import record_decisions
from edf_spark.publishing.listed_deals import read_deals, record_deals
from edf_spark.publishing.price_test import join_test, review_test
from edf_spark.publishing.publish import finish_run, withdraw_misdated_runs
from edf_spark.publishing.results import make_ready, write_results
from edf_spark.publishing.scorecard import score_lines, wave_lines
from edf_spark.publishing.summary import RunSummary
from edf_spark.runtime.parallel import alongside
from edf_spark.runtime.progress import Stopwatch
from edf_spark.settings.loading import Settings
from edf_spark.warehouse.lock import RunLock, run_lock
from edf_spark.warehouse.result_tables import STAGED_PLANS
from edf_spark.warehouse.runs import Run, chosen_run, latest_finished, read_runs
from edf_spark.warehouse.store import Warehouse


def run_pipeline(
    warehouse: Warehouse,
    sources: Mapping[str, Source],
    as_of: date | None,
    settings: Settings,
    decisions: Source | None = None,
    refit: bool = False,
    promotions: Source | None = None,
) -> RunSummary:
    clock, given = Stopwatch(), _read_decisions(warehouse, decisions, settings)
    deals = read_deals(warehouse, promotions, settings)
    with start_run(warehouse, sources, settings, clock) as (lock, inputs, loads):
        run = lock.run
        with clock.stage("ingest"), warming_up(warehouse.spark):
            run.counts["rejected_rows"], warnings = load_inputs(
                warehouse, inputs, settings, loads, run.run_id
            )
        with clock.stage("prepare", "Building daily sales"):
            since = first_uncounted(warehouse, lock.earlier, loads)
            chain, run.as_of, of_stores = read_chain(warehouse, as_of, settings, since)
            run.counts |= chain.counts()
            lock.warnings += warnings + of_stores
            if as_of is None:
                withdraw_misdated_runs(lock)
            record_decisions(lock, given, settings)
            with (
                alongside(partial(warn_of_stray_ids, warehouse, sources, lock.earlier, loads)),
                alongside(partial(keep_totals, warehouse, since, run.run_id)),
            ):
                run.daily_through, is_rebuilt = refresh_daily_sales(
                    warehouse, run, lock.earlier, loads, settings, bool(as_of)
                )
            lock.warnings += record_deals(warehouse, deals, run.as_of, settings)
            engine, context = _start_engine(lock, settings, refit)
            engine.may_be_corrected = is_rebuilt
        with clock.stage("fit", "Fitting demand models"), engine.cached:
            fits, priors = fit_catalog(engine, context)
        run.model_run_id = run.run_id
        return _plan_and_publish(lock, engine, fits, priors, context, clock)


def replan(
    warehouse: Warehouse,
    settings: Settings,
    decisions: Source | None = None,
    promotions: Source | None = None,
) -> RunSummary:
    """A new run that prices with the models of the latest finished one."""
    clock, given = Stopwatch(), _read_decisions(warehouse, decisions, settings)
    deals = read_deals(warehouse, promotions, settings)
    chosen_run(warehouse, read_runs(warehouse))
    with run_lock(warehouse, Run("plan", settings.to_json()), settings.run.lease_minutes) as lock:
        fitted = chosen_run(warehouse, lock.earlier)
        lock.run.as_of, lock.run.model_run_id = fitted.as_of, fitted.model_run_id
        lock.run.counts |= fitted.chain.counts()
        record_decisions(lock, given, settings)
        assert fitted.as_of is not None
        lock.warnings += record_deals(warehouse, deals, fitted.as_of, settings, refits=False)
        engine, context = _start_engine(lock, settings)
        fits = engine.stored_fits(fitted, lock.earlier, context)
        return _plan_and_publish(lock, engine, fits, None, context, clock)


def _read_decisions(warehouse: Warehouse, source: Source | None, settings: Settings) -> list[dict[str, Any]]:
    return (
        [] if source is None else given_decisions(read_by_row(warehouse.spark, "decisions", source, settings))
    )


def _start_engine(lock: RunLock, settings: Settings, refit: bool = False) -> tuple[SparkEngine, RunContext]:
    """To go on from the published run, and with its price test."""
    run = lock.run
    assert run.as_of is not None
    published = published_before(lock.warehouse, lock.earlier, run.as_of)
    engine = SparkEngine(lock.warehouse, settings.run.partitions, published, lock.earlier, run.run_id)
    is_backfill = published.run is None and latest_finished(lock.earlier) is not None
    context = replace(
        read_context(engine, run.as_of, settings, run.chain), refits_all=refit, is_backfill=is_backfill
    )
    return engine, join_test(lock, context, published)


def _plan_and_publish(
    lock: RunLock,
    engine: SparkEngine,
    fits: DataFrame,
    priors: Priors | None,
    context: RunContext,
    clock: Stopwatch,
) -> RunSummary:
    making_ready = alongside(partial(make_ready, lock.warehouse, context.settings))
    with clock.stage("plan", "Forecasting and planning prices"), engine.cached, making_ready:
        lock.warnings += check_rule_names(lock.warehouse, context.settings, fits)
        last = engine.published.latest
        learnt = learn(engine, fits, priors, context, Waves.from_json(last.waves if last else None))
        context, lock.run.waves = learnt.context, learnt.context.waves.to_json()
        plans = plan_catalog(engine, learnt.fits, priors, context)
        plans = lock.warehouse.stage(STAGED_PLANS, plans, lock.run.run_id)
    with clock.stage("write", "Writing the results"):
        totals = write_results(lock, plans, context, learnt.scores)
        review_test(lock, engine, plans, totals, context)
    said = tuple(wave_lines(learnt, totals)), tuple(score_lines(learnt.scores, totals))
    return finish_run(lock, totals, context.as_of, context.settings.publish, clock, *said)
