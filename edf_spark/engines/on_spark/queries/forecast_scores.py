"""Score the forecasts of earlier runs against what was then sold."""

from datetime import date, timedelta

from pyspark.sql import DataFrame

from edf_spark.records.key import ITEM_SQL
from edf_spark.warehouse.daily_table import DAILY_SALES
from edf_spark.warehouse.result_tables import FORECASTS, MODELS
from edf_spark.warehouse.runs import Run, latest_finished
from edf_spark.warehouse.sql import is_in, quote_date, quote_text
from edf_spark.warehouse.store import Warehouse

_AGES = (1, 7, 28)  # scoring every earlier run would grow with the square of their number


def forecast_scores(warehouse: Warehouse, run_id: str, earlier: list[Run], as_of: date) -> DataFrame | None:
    """For the latest fitted runs that are at least a day, a week and four weeks old; None if there are none."""
    fitted = [run for run in earlier if run.command == "run"]
    found = (latest_finished(fitted, as_of - timedelta(age)) for age in _AGES)
    scored = {run.run_id: run.as_of for run in found if run and run.as_of}
    if not scored:
        return None
    chosen, span = (
        is_in("run_id", scored),
        f"date > {quote_date(min(scored.values()))} AND date <= {quote_date(as_of)}",
    )
    return warehouse.spark.sql(f"""
        WITH forecast AS (SELECT * FROM {warehouse.from_clause(FORECASTS)} WHERE {chosen} AND {span}),
        model AS (SELECT run_id, {ITEM_SQL}, as_of, elasticity, price_source
                  FROM {warehouse.from_clause(MODELS)} WHERE {chosen}),
        sold AS (SELECT * FROM {warehouse.from_clause(DAILY_SALES)} WHERE {span}),
        days AS (
            SELECT run_id, {ITEM_SQL}, (datediff(date, as_of) - 1) DIV 7 AS week,
                   units, demand, demand_low, demand_high,
                   pow(coalesce(listed_price, if(price_source = 'paid', retail_price, typical_price), price) / price,
                       greatest(least(elasticity, 0), -25)) AS shift
            FROM forecast JOIN sold USING ({ITEM_SQL}, date) JOIN model USING (run_id, {ITEM_SQL})),
        weeks AS (
            SELECT run_id, {ITEM_SQL}, count(*) AS days, sum(units) AS actual, sum(demand * shift) AS forecast,
                   count_if(units BETWEEN demand_low * shift AND demand_high * shift) AS inside
            FROM days GROUP BY run_id, {ITEM_SQL}, week)
        SELECT {quote_text(run_id)} AS run_id, run_id AS forecast_run_id, {ITEM_SQL}, sum(days) AS days,
               sum(actual) AS actual, sum(forecast) AS forecast, sum(abs(forecast - actual)) AS absolute_error,
               sum(inside) / sum(days) AS coverage
        FROM weeks GROUP BY weeks.run_id, {ITEM_SQL}""")
