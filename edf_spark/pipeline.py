"""The job, step by step.

files or tables --ingest--> Delta inputs --Spark SQL--> daily_sales
  --applyInPandas: eligibility, cleaning, fit, evaluation--> unpooled fits
  --Spark SQL--> category priors
  --applyInPandas: pooling, forecast, plan--> models, price_recommendations --publish--> current_prices
"""

import shlex
from collections.abc import Mapping
from datetime import date
from functools import partial

from pyspark.sql import DataFrame

from edf_spark.demand.calendar import Calendar, build_calendar
from edf_spark.demand.fitting.pooling import Priors
from edf_spark.errors import InputError, NotPublishedError
from edf_spark.ingest.load import LoadLog, load_inputs, open_inputs
from edf_spark.ingest.opening.sources import Source
from edf_spark.prepare.daily import choose_as_of, refresh_daily_sales, shop_days
from edf_spark.prepare.forecast_scores import forecast_scores
from edf_spark.prepare.product_facts import product_facts
from edf_spark.prepare.stray_ids import warn_of_stray_ids
from edf_spark.runs.lock import Hold, hold
from edf_spark.runs.publishing import published_run, reason_to_withhold, replace_current_prices
from edf_spark.runs.summary import RunSummary, Totals, total_up
from edf_spark.runtime.parallel import alongside, in_parallel
from edf_spark.runtime.progress import Stopwatch, log
from edf_spark.settings.loading import Settings, back_at_default
from edf_spark.stages.batches import Batching, warm_up
from edf_spark.stages.fit import category_priors, fit_products, histories, previous_models
from edf_spark.stages.plan import plan_products, result_rows, stored_fits
from edf_spark.warehouse import result_tables as tables
from edf_spark.warehouse.input_tables import INPUTS, REJECTED_ROWS, TRANSACTIONS
from edf_spark.warehouse.runs import Run, chosen_run, latest_finished, read_runs
from edf_spark.warehouse.store import Warehouse


def run_pipeline(
    warehouse: Warehouse, sources: Mapping[str, Source], as_of: date | None, settings: Settings
) -> RunSummary:
    clock = Stopwatch()
    with clock.stage("ingest", "Reading the inputs"):
        known = read_runs(warehouse)
        if "transactions" not in sources and not warehouse.exists(TRANSACTIONS):
            raise InputError(f"{warehouse.location} holds no sales yet: give --transactions")
        loads = LoadLog(warehouse, known)
        inputs = open_inputs(warehouse, sources, settings, loads)
    _warn_of_dropped_settings(known, settings)

    warm_up(warehouse.spark)
    with hold(warehouse, Run("run", settings.to_json()), settings.run.lease_minutes) as held:
        run = held.run
        with clock.stage("ingest"):
            another_slipped_in = [other.run_id for other in held.earlier] != [other.run_id for other in known]
            if another_slipped_in:
                loads = LoadLog(warehouse, held.earlier)
                inputs = open_inputs(warehouse, sources, settings, loads)
            run.counts["rejected_rows"] = load_inputs(warehouse, inputs, settings, loads, run.run_id)

        with clock.stage("prepare", "Building daily sales"):
            as_of = run.as_of = choose_as_of(warehouse, as_of)
            with alongside(partial(warn_of_stray_ids, warehouse, sources)):
                run.daily_through = refresh_daily_sales(warehouse, run, held.earlier, loads, as_of, settings)
            calendar, batching = survey_shop(warehouse, as_of, settings)

        with clock.stage("fit", "Fitting demand models"):
            fits, priors = fit_catalog(warehouse, held.earlier, as_of, calendar, batching, settings)

        run.model_run_id = run.run_id
        return _plan_and_publish(held, fits, priors, calendar, batching, as_of, settings, clock)


def replan(warehouse: Warehouse, settings: Settings) -> RunSummary:
    """A new run that prices with the models of the latest finished one."""
    clock = Stopwatch()
    chosen_run(warehouse, read_runs(warehouse))
    with hold(warehouse, Run("plan", settings.to_json()), settings.run.lease_minutes) as held:
        fitted = chosen_run(warehouse, held.earlier)
        assert fitted.as_of is not None
        held.run.as_of, held.run.model_run_id = fitted.as_of, fitted.model_run_id
        calendar, batching = survey_shop(warehouse, fitted.as_of, settings)
        fits = stored_fits(warehouse, fitted)
        return _plan_and_publish(held, fits, None, calendar, batching, fitted.as_of, settings, clock)


def survey_shop(warehouse: Warehouse, as_of: date, settings: Settings) -> tuple[Calendar, Batching]:
    days = shop_days(warehouse, as_of)
    if days.empty:
        raise InputError(f"every sale up to {as_of} was cancelled, so there is nothing to fit")
    batching = Batching.of(warehouse.spark, int(days["products"].iloc[-1]), settings.run.partitions)
    return build_calendar(settings.calendar, days, as_of), batching


def fit_catalog(
    warehouse: Warehouse,
    earlier: list[Run],
    as_of: date,
    calendar: Calendar,
    batching: Batching,
    settings: Settings,
) -> tuple[DataFrame, Priors | None]:
    """Every product's unpooled fit beside its facts, and the priors that the fits give."""
    daily = histories(warehouse, as_of, settings.model.history_days)
    previous = previous_models(warehouse, earlier, as_of)
    warehouse.overwrite(tables.STAGED_FITS, fit_products(daily, previous, calendar, settings, batching))
    fits = warehouse.read(tables.STAGED_FITS).join(product_facts(warehouse, as_of), "product_id", "full")
    return fits, category_priors(fits, settings)


def _warn_of_dropped_settings(earlier: list[Run], settings: Settings) -> None:
    """A forgotten --config would otherwise lift every price rule without a word."""
    finished = [run for run in earlier if run.status == "succeeded"]
    if finished and (dropped := back_at_default(finished[-1].parsed_settings(), settings)):
        log.warning(
            "the last run set %s, and this one does not: a run takes only the settings that it is given",
            ", ".join(dropped),
        )


def _plan_and_publish(
    held: Hold,
    fits: DataFrame,
    priors: Priors | None,
    calendar: Calendar,
    batching: Batching,
    as_of: date,
    settings: Settings,
    clock: Stopwatch,
) -> RunSummary:
    warehouse, run = held.warehouse, held.run
    with clock.stage("plan", "Forecasting and planning prices"):
        warehouse.overwrite(tables.STAGED_PLANS, plan_products(fits, priors, calendar, settings, batching))
    with clock.stage("write", "Writing the results"):
        totals = _write_results(held, as_of, settings)

    published = published_run(warehouse, held.earlier)
    newest = published or latest_finished(held.earlier)
    if newest and newest.as_of and newest.as_of > as_of:
        run.status, run.message = "succeeded", f"it is a backfill, and the prices from {newest.as_of} stay"
    else:
        run.message = reason_to_withhold(totals, published, settings.publish)
        run.status = "withheld" if run.message else "succeeded"
    run.counts |= {
        name: getattr(totals, name) for name in ("products", "fitted", "eligible", "priced", "failed")
    }
    run.input_versions = {name: warehouse.version(table) for name, table in INPUTS.items()}
    run.timings = dict(clock.seconds)
    # The run is marked finished first, so that `current_prices` never shows an unfinished one.
    with clock.stage("publish"):
        held.finish()
        if run.message is None:
            replace_current_prices(warehouse, run)

    rejected = run.counts.get("rejected_rows", 0)
    summary = RunSummary(
        run.run_id, as_of, warehouse.location, not run.message, totals, rejected, run.message, clock.seconds
    )
    if run.status == "withheld":
        command = shlex.join(["edf", "publish", "--warehouse", warehouse.location, "--run-id", run.run_id])
        raise NotPublishedError(f"{summary}\nTo publish it anyway: {command}")
    return summary


def _write_results(held: Hold, as_of: date, settings: Settings) -> Totals:
    warehouse, run = held.warehouse, held.run
    staged = warehouse.read(tables.STAGED_PLANS)
    totals = total_up(staged)
    rows = result_rows(staged, run.run_id, as_of, settings.pricing.period_days)
    if run.command == "plan":
        del rows[tables.MODELS]
    elif (scores := forecast_scores(warehouse, run.run_id, held.earlier, as_of)) is not None:
        rows[tables.FORECAST_SCORES] = scores
    # About as many values as a product has in the widest of these tables, in rows of a narrow one.
    size = 200 * totals.products
    writes = [partial(warehouse.append, table, warehouse.sized(frame, size)) for table, frame in rows.items()]
    others = (*INPUTS.values(), REJECTED_ROWS, tables.FORECAST_SCORES, tables.CURRENT_PRICES)
    in_parallel([*writes, *(partial(warehouse.create, table) for table in others if table not in rows)])
    if not totals.priced:
        log.warning("No product was priced; the eligibility table says why for each")
    return totals
