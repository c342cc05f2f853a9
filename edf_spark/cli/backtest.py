"""`edf backtest`: refit at rolling origins, with nothing from after each, and score what followed."""

from contextlib import ExitStack
from dataclasses import replace
from datetime import date, timedelta
from functools import reduce
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from edf_spark.engines.on_spark.engine import SparkEngine
from edf_spark.engines.on_spark.queries.daily import shop_days
from edf_spark.engines.opening import StoredRun
from edf_spark.engines.order import fit_catalog, read_context, score_forecasts
from edf_spark.errors import InputError
from edf_spark.records.key import ITEM_KEY
from edf_spark.runtime.progress import Stopwatch, log
from edf_spark.warehouse.lock import run_lock
from edf_spark.warehouse.result_tables import BACKTEST_WEEKS, BACKTESTS
from edf_spark.warehouse.runs import Run


def run_backtest(stored: StoredRun) -> dict[str, Any]:
    """Returns the catalog's row of `backtests`."""
    warehouse, design, clock = stored.warehouse, stored.settings.backtest, Stopwatch()
    first_day = shop_days(warehouse, stored.as_of)["date"].min()
    origins = [
        stored.as_of - timedelta(weeks=design.horizon_weeks * back) for back in range(design.origins, 0, -1)
    ]
    run = Run("backtest", stored.settings.to_json())
    with run_lock(warehouse, run, stored.settings.run.lease_minutes), ExitStack() as cached:
        scores = []
        for origin in origins:
            with clock.stage("fit", f"Fitting on history to {origin}"):
                if origin > first_day and (found := _score_origin(stored, origin, cached)) is not None:
                    scores.append(found)
                else:
                    log.warning("no product has enough history by %s, so that origin is left out", origin)
        if scores:
            with clock.stage("score", "Scoring the forecasts"):
                warehouse.overwrite(BACKTEST_WEEKS, reduce(lambda first, second: first.union(second), scores))
                warehouse.overwrite(
                    BACKTESTS, _totals(warehouse.read(BACKTEST_WEEKS), stored.as_of).coalesce(1)
                )
    if not scores:
        raise InputError(
            "history is too short to backtest: lower backtest.horizon_weeks or eligibility.min_selling_days"
        )
    return warehouse.read(BACKTESTS).where("product_id IS NULL").collect()[0].asDict() | {"zone": None}


def describe(catalog: dict[str, Any]) -> str:
    def shown(name: str, style: str) -> str:
        return "n/a" if catalog[name] is None else format(catalog[name], style)

    return (
        f"Backtest of {catalog['weeks']:,} product-weeks, history to {catalog['as_of']}\n"
        f"  WAPE       {shown('wape', '.3f')} (28-day mean {shown('naive_wape', '.3f')}, "
        f"last week {shown('last_week_wape', '.3f')})\n"
        f"  Bias       {shown('bias', '+.1%')}\n"
        f"  Coverage   {shown('coverage', '.0%')} of weeks inside their 80% interval\n"
        "  Tables     backtests (by product), backtest_weeks"
    )


def _score_origin(stored: StoredRun, origin: date, cached: ExitStack) -> DataFrame | None:
    # The paper's model, too, forecasts a product whose price never moved.
    settings = replace(
        stored.settings, eligibility=replace(stored.settings.eligibility, min_distinct_prices=1)
    )
    engine = SparkEngine(stored.warehouse, settings.run.partitions, cached=cached)
    context = read_context(engine, origin, settings, stored.run.chain)
    fits, priors = fit_catalog(engine, context)
    return (
        None if fits.where("kind IS NOT NULL").isEmpty() else score_forecasts(engine, fits, priors, context)
    )


def _totals(weeks: DataFrame, as_of: date) -> DataFrame:
    forecasts = {"wape": "forecast", "naive_wape": "mean_forecast", "last_week_wape": "last_week_forecast"}
    return (
        weeks.rollup(*ITEM_KEY)
        .agg(
            F.grouping_id().alias("level"),
            F.lit(as_of).alias("as_of"),
            F.count("*").alias("weeks"),
            F.sum("actual").alias("actual"),
            F.expr("try_divide(sum(forecast), sum(actual)) - 1").alias("bias"),
            F.expr("avg(int(actual BETWEEN forecast_low AND forecast_high))").alias("coverage"),
            *(
                F.expr(f"try_divide(sum(abs({column} - actual)), sum(actual))").alias(name)
                for name, column in forecasts.items()
            ),
        )
        .where("level != 1")
    )
