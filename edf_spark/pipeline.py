"""The job, step by step.

files or tables --ingest--> Delta inputs --Spark SQL--> daily_sales
  --applyInPandas: cleaning--> sums by substitute group and shop
  --applyInPandas: eligibility, fit, evaluation--> unpooled fits --sums--> category priors
  --applyInPandas by group: pooling, forecast, joint plan--> models, price_recommendations --publish--> current_prices
"""

from collections.abc import Mapping
from datetime import date
from functools import partial

from pyspark.sql import DataFrame

from edf_spark.demand.fitting.empirical_bayes import Priors
from edf_spark.ingest.load import load_inputs
from edf_spark.ingest.opening.sources import Source
from edf_spark.publishing.price_test import join_test, review_test
from edf_spark.publishing.publish import finish_run
from edf_spark.publishing.results import write_results
from edf_spark.publishing.summary import RunSummary
from edf_spark.queries.daily import read_chain, refresh_daily_sales
from edf_spark.queries.published import published_before
from edf_spark.queries.stray_ids import check_rule_names, warn_of_stray_ids
from edf_spark.run_control.lock import RunLock, run_lock
from edf_spark.run_control.start import start_run
from edf_spark.runtime.parallel import alongside
from edf_spark.runtime.progress import Stopwatch
from edf_spark.settings.loading import Settings
from edf_spark.spark_engine.batches import Batching
from edf_spark.spark_engine.context import read_context
from edf_spark.spark_engine.fit import fit_catalog
from edf_spark.spark_engine.plan import plan_products, stored_fits
from edf_spark.steps.context import RunContext
from edf_spark.warehouse import result_tables as tables
from edf_spark.warehouse.runs import Run, chosen_run, read_runs
from edf_spark.warehouse.store import Warehouse


def run_pipeline(
    warehouse: Warehouse, sources: Mapping[str, Source], as_of: date | None, settings: Settings
) -> RunSummary:
    clock = Stopwatch()
    with start_run(warehouse, sources, settings, clock) as started:
        lock, run, loads = started.lock, started.lock.run, started.loads
        with clock.stage("ingest"):
            run.counts["rejected_rows"], warnings = load_inputs(
                warehouse, started.inputs, settings, loads, run.run_id
            )
            lock.warnings += warnings

        with clock.stage("prepare", "Building daily sales"):
            is_backfill = as_of is not None
            chain, as_of, warnings = read_chain(warehouse, as_of, settings)
            run.as_of, run.counts = as_of, run.counts | chain.counts()
            lock.warnings += warnings
            with alongside(partial(warn_of_stray_ids, warehouse, sources)):
                run.daily_through = refresh_daily_sales(
                    warehouse, run, lock.earlier, loads, settings, is_backfill
                )
            published = published_before(warehouse, lock.earlier, as_of)
            context, batching = read_context(warehouse, as_of, settings, chain, published)
            context = join_test(lock, context, published, settings)
        with clock.stage("fit", "Fitting demand models"):
            fits, priors = fit_catalog(
                warehouse, run.run_id, lock.earlier, published, context, batching, settings
            )

        run.model_run_id = run.run_id
        return _plan_and_publish(lock, fits, priors, context, batching, settings, clock)


def replan(warehouse: Warehouse, settings: Settings) -> RunSummary:
    """A new run that prices with the models of the latest finished one."""
    clock = Stopwatch()
    chosen_run(warehouse, read_runs(warehouse))
    with run_lock(warehouse, Run("plan", settings.to_json()), settings.run.lease_minutes) as lock:
        fitted = chosen_run(warehouse, lock.earlier)
        assert fitted.as_of is not None
        lock.run.as_of, lock.run.model_run_id = fitted.as_of, fitted.model_run_id
        lock.run.counts |= fitted.chain.counts()
        published = published_before(warehouse, lock.earlier, fitted.as_of)
        context, batching = read_context(warehouse, fitted.as_of, settings, fitted.chain, published)
        context = join_test(lock, context, published, settings)
        fits = stored_fits(warehouse, fitted, published)
        return _plan_and_publish(lock, fits, None, context, batching, settings, clock)


def _plan_and_publish(
    lock: RunLock,
    fits: DataFrame,
    priors: Priors | None,
    context: RunContext,
    batching: Batching,
    settings: Settings,
    clock: Stopwatch,
) -> RunSummary:
    warehouse = lock.warehouse
    with clock.stage("plan", "Forecasting and planning prices"):
        lock.warnings += check_rule_names(warehouse, settings)
        plans = plan_products(fits, priors, context, settings, batching)
        plans = warehouse.stage(tables.STAGED_PLANS, plans, lock.run.run_id)
    with clock.stage("write", "Writing the results"):
        totals = write_results(lock, plans, context)
        review_test(lock, plans, totals, context, settings, batching)

    return finish_run(lock, totals, context.as_of, settings.publish, clock)
