"""Split a run's staged plans into its result tables."""

from functools import partial
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from edf_spark.catalog.context import RunContext
from edf_spark.catalog.state import STATE, State
from edf_spark.demand.history import day_date
from edf_spark.engines.on_spark.queries.forecast_scores import forecast_scores
from edf_spark.planning.plan_columns import DealPath, PublishedPath
from edf_spark.planning.scorecard import Score
from edf_spark.planning.steering.results import has_goals
from edf_spark.pricing.result import Plan
from edf_spark.publishing.cautions import cautions, newly_priced
from edf_spark.publishing.summary import Totals, total_up
from edf_spark.records.convert import to_frame
from edf_spark.records.key import ITEM_KEY
from edf_spark.records.schema import Table, columns_of, ddl
from edf_spark.runtime.parallel import in_parallel
from edf_spark.runtime.progress import log
from edf_spark.settings.loading import Settings
from edf_spark.warehouse import result_tables as tables
from edf_spark.warehouse.input_tables import COSTS, INPUTS, REJECTED_ROWS, RELATIONS, STORES
from edf_spark.warehouse.lock import RunLock
from edf_spark.warehouse.runs import RUNS, latest_finished
from edf_spark.warehouse.sql import select_values
from edf_spark.warehouse.store import Warehouse


def make_ready(warehouse: Warehouse, settings: Settings) -> None:
    """What writing needs and no plan bears on, so that it can be done while the plans are made."""
    for table in (
        *(tables.ELIGIBILITY, tables.PLAN_STATES, tables.MODELS, tables.PRICE_PLANS, tables.FORECASTS),
        *(tables.DEMAND_CURVES, tables.PRICE_RECOMMENDATIONS, tables.SHOP_GAINS, tables.SCORECARD),
        *(table for table in INPUTS.values() if table not in (STORES, COSTS, RELATIONS)),
        *[tables.DECISIONS] * (settings.review.mode != "none"),
        *(REJECTED_ROWS, tables.FORECAST_SCORES, tables.CURRENT_PRICES),
    ):
        warehouse.create(table)
    warehouse.list_files(RUNS)


def write_results(lock: RunLock, staged: DataFrame, context: RunContext, scores: list[Score]) -> Totals:
    warehouse, run, as_of = lock.warehouse, lock.run, context.as_of
    run.period_start = day_date(context.periods.start)
    totals = total_up(staged, context)
    rows = result_rows(staged, run.run_id, context)
    if context.running_test or context.waves:
        rows[tables.ASSIGNMENTS] = _assignments(staged, run.run_id, context)
    if run.command == "plan":
        del rows[tables.MODELS]
    elif (errors := forecast_scores(warehouse, run.run_id, lock.earlier, as_of)) is not None:
        rows[tables.FORECAST_SCORES] = errors
    if totals.gains:
        gains = [{"run_id": run.run_id, **vars(row)} for row in totals.gains]
        rows[tables.SHOP_GAINS] = warehouse.spark.sql(select_values(tables.SHOP_GAINS, gains))
    for table, records in (
        (tables.SCORECARD, scores),
        (tables.SHOP_GOALS, totals.goals * has_goals(totals.goals)),
    ):
        if records:
            found = to_frame([{"run_id": run.run_id, **vars(row)} for row in records], table.columns)
            rows[table] = warehouse.spark.createDataFrame(found, ddl(table.columns))
    # About as many values as a product has in the widest of these tables, in rows of a narrow one.
    size = 200 * totals.products
    in_parallel(
        partial(warehouse.append, table, warehouse.sized(frame, size)) for table, frame in rows.items()
    )
    if not totals.priced:
        log.warning("No product was priced; the eligibility table says why for each")
    last_fit = latest_finished([earlier for earlier in lock.earlier if earlier.command == "run"])
    for warning in (*cautions(totals, context.chain), *newly_priced(totals, last_fit)):
        lock.warnings.append(warning)
        log.warning("%s", warning)
    return totals


def result_rows(staged: DataFrame, run_id: str, context: RunContext) -> dict[Table, DataFrame]:
    """Each result table's rows. Arrays are unpacked here, where it costs far less than in Python."""
    staged = staged.withColumn("run_id", F.lit(run_id))
    keys, index, day = ("run_id", *ITEM_KEY), F.col("index"), F.lit(context.as_of)

    def unpacked(*arrays: str, also: tuple[Any, ...]) -> DataFrame:
        zipped = F.arrays_zip(
            *(F.coalesce(name, F.array().cast("array<double>")).alias(name) for name in arrays)
        )
        return staged.select(*keys, *also, F.posexplode(zipped).alias("index", "item")).select("*", "item.*")

    forecasts = unpacked(
        "forecast_demand", "forecast_low", "forecast_high", also=("forecast_price", "forecast_prices")
    )
    curves = unpacked("curve_demand", "curve_low", "curve_high", also=("curve_price", "curve_unit_revenue"))
    published = [column.name for column in columns_of(PublishedPath)]
    deals = [column.name for column in columns_of(DealPath)]
    deal_price, *deal_days = (F.when((own := F.get(name, index)) > 0, own) for name in deals)
    periods = unpacked(
        "path_price",
        "path_demand",
        "path_sales",
        "path_stock",
        "path_last_price",
        also=("model_version", "path_start", "path_revenue", "plan_deal_price", *published, *deals),
    )
    levels = F.size("curve_price")
    plan_columns = (F.col(f"plan_{column.name}").alias(column.name) for column in columns_of(Plan))
    return {
        tables.ELIGIBILITY: staged,
        tables.PLAN_STATES: staged.select(
            *keys, *(F.col(STATE + c.name).alias(c.name) for c in columns_of(State))
        ),
        tables.MODELS: staged.where("kind IS NOT NULL"),
        tables.PRICE_PLANS: staged.where("plan_status IS NOT NULL").select(*keys, *plan_columns),
        tables.FORECASTS: forecasts.select(
            *keys,
            F.date_add(day, index + 1).alias("date"),
            F.coalesce(F.get("forecast_prices", index), "forecast_price").alias("price"),
            F.col("forecast_demand").alias("demand"),
            F.col("forecast_low").alias("demand_low"),
            F.col("forecast_high").alias("demand_high"),
        ),
        tables.DEMAND_CURVES: curves.select(
            *keys,
            (F.floor(index / levels) + 1).alias("period"),
            F.get("curve_price", index % levels).alias("price"),
            F.col("curve_demand").alias("demand"),
            F.col("curve_low").alias("demand_low"),
            F.col("curve_high").alias("demand_high"),
            (F.get("curve_unit_revenue", index % F.size("curve_unit_revenue")) * F.col("curve_demand")).alias(
                "revenue"
            ),
        ),
        tables.PRICE_RECOMMENDATIONS: periods.select(
            *keys,
            "model_version",
            (index + 1).alias("period"),
            F.coalesce(
                F.date_from_unix_date(F.get("path_start", index).cast("int")), _period_start(context)
            ).alias("period_start"),
            F.col("path_price").alias("price"),
            F.col("path_sales").alias("demand"),
            F.get("path_revenue", index).alias("revenue"),
            F.col("path_stock").alias("ending_inventory"),
            F.greatest(F.col("path_demand") - F.col("path_sales"), F.lit(0.0)).alias("lost_demand"),
            F.col("path_last_price").alias("last_price"),
            F.coalesce(deal_price, F.when(index == 0, F.col("plan_deal_price"))).alias("deal_price"),
            *(
                F.date_from_unix_date(day.cast("int")).alias(name)
                for name, day in zip(("deal_start", "deal_end"), deal_days, strict=True)
            ),
            *(F.get(name, index).alias(name) for name in published),
        ),
    }


def _assignments(staged: DataFrame, run_id: str, context: RunContext) -> DataFrame:
    periods = F.posexplode(F.arrays_zip("assigned_plan", "assigned_price", "assigned_other")).alias(
        "index", "item"
    )
    price, other = F.col("item.assigned_price"), F.col("item.assigned_other")
    return staged.select(
        *ITEM_KEY, F.col("assigned_arm").alias("arm"), "assigned_chance", periods
    ).withColumns(
        {
            "run_id": F.lit(run_id),
            "test": F.lit(context.running_test.name if context.running_test else "waves"),
            "period": F.col("index") + 1,
            "period_start": _period_start(context),
            "planned_price": F.col("item.assigned_plan"),
            "price": price,
            "other_price": F.when(other != price, other),
            "chance": F.when(other != price, F.col("assigned_chance")).otherwise(1.0),
        }
    )


def _period_start(context: RunContext) -> Column:
    return F.date_add(F.lit(day_date(context.periods.start)), F.col("index") * context.periods.days).alias(
        "period_start"
    )
