"""Each item's daily sales as one row."""

from datetime import date

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from edf_spark.catalog.context import RunContext
from edf_spark.catalog.costs import COSTS
from edf_spark.demand.deal import DEALS
from edf_spark.demand.history import DAYS, EXTRA_DAYS, EXTRAS, MEASURES, day_date
from edf_spark.engines.on_spark.queries.product_facts import with_facts
from edf_spark.engines.on_spark.queries.zones import Zoned, input_sql
from edf_spark.records.key import ITEM_KEY
from edf_spark.warehouse.daily_table import DAILY_SALES
from edf_spark.warehouse.store import Warehouse


def histories(
    warehouse: Warehouse, context: RunContext, first: int, last: date, only: DataFrame | None = None
) -> DataFrame:
    """A row per item with its days as one array, which reaches Python far faster than a row a day; and a few facts."""
    day, extra = (
        F.array(
            F.coalesce(F.unix_date("date").cast("double"), F.lit(0.0)),
            *(F.coalesce(F.col(name).cast("double"), F.lit(float("nan"))) for name in names),
        )
        for names in (MEASURES, EXTRAS)
    )
    days = warehouse.read(DAILY_SALES).where(F.col("date").between(day_date(first), last))
    items = (
        (days if only is None else days.join(only, ITEM_KEY, "left_semi"))
        .withColumns(
            {name: F.when(F.col(name) != 0, F.col(name)) for name in ("returned_units", "cancelled_units")}
        )
        .select(*ITEM_KEY, day.alias(DAYS), F.when(F.coalesce(*EXTRAS).isNotNull(), extra).alias(EXTRA_DAYS))
        .groupBy(*ITEM_KEY)
        .agg(*(F.flatten(F.collect_list(name)).alias(name) for name in (DAYS, EXTRA_DAYS)))
    )
    if context.chain.stores_share_prices:
        points = Zoned(input_sql(warehouse), context.chain).store_points(day_date(first), last)
        items = items.join(warehouse.spark.sql(points), ITEM_KEY, "left")
    known = with_facts(items, warehouse, context.as_of, context.chain, "left")
    facts = ["category", "substitute_group", "sell_by", "launch_date", "stock_age", *COSTS]
    return known.select(*items.columns, *facts, *[DEALS] * (DEALS in known.columns))
