"""Hand each item's history to a step, beside the sums of its group and of the shop."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from datetime import date
from functools import partial

import pandas as pd
from pyspark import StorageLevel
from pyspark.sql import Column as SparkColumn
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from edf_spark.demand.history import DAYS, MEASURES, day_date
from edf_spark.queries.product_facts import with_facts
from edf_spark.queries.zones import Zoned, input_sql
from edf_spark.records.key import ITEM_KEY
from edf_spark.records.schema import Column
from edf_spark.settings.loading import Settings
from edf_spark.spark_engine.batches import Batching, Records
from edf_spark.steps.context import RunContext
from edf_spark.steps.group_covariates import APART, GROUP, SHOP, add_up_batch, has_covariates
from edf_spark.steps.rows import SUMS_COLUMNS
from edf_spark.warehouse.daily_table import DAILY_SALES
from edf_spark.warehouse.store import Warehouse


def group_column() -> SparkColumn:
    """As `group_of`."""
    return F.concat("zone", F.lit(APART + GROUP), F.coalesce("substitute_group", "category", F.lit("")))


def histories(warehouse: Warehouse, context: RunContext, last: date, cleanup: ExitStack) -> DataFrame:
    """A row per item with its days as one array, which reaches Python far faster than a row a day; and a few facts."""
    measures = (F.coalesce(F.col(name).cast("double"), F.lit(float("nan"))) for name in MEASURES)
    day = F.array(F.coalesce(F.unix_date("date").cast("double"), F.lit(0.0)), *measures)
    items = (
        warehouse.read(DAILY_SALES)
        .where(F.col("date").between(day_date(context.first_day), last))
        .select(*ITEM_KEY, day.alias(DAYS))
        .groupBy(*ITEM_KEY)
        .agg(F.flatten(F.collect_list(DAYS)).alias(DAYS))
    )
    if context.chain.stores_share_prices:
        points = Zoned(input_sql(warehouse), context.chain).store_points(day_date(context.first_day), last)
        items = items.join(warehouse.spark.sql(points), ITEM_KEY, "left")
    known = with_facts(items, warehouse, context.as_of, context.chain, "left")
    items = known.select(*items.columns, "category", "substitute_group", "stock_age").persist(
        StorageLevel.DISK_ONLY
    )
    cleanup.callback(items.unpersist)
    return items


def apply_with_covariates(
    items: DataFrame,
    others: DataFrame,
    step: Callable[[pd.DataFrame, pd.DataFrame], Records],
    columns: Sequence[Column],
    context: RunContext,
    settings: Settings,
    batching: Batching,
) -> DataFrame:
    """`step` gets a batch of `histories` with the columns of `others`, and the totals that its `CovariateLookup` needs."""
    totals = items.sparkSession.sql("SELECT string(NULL) AS key, array(0D) AS sums WHERE false")
    if has_covariates(settings):
        totals = batching.add_up(
            batching.apply(items, partial(add_up_batch, context, settings), SUMS_COLUMNS)
        )
    wanted = items.select(
        batching.batch_of_item().alias("partition"),
        F.explode(F.array(group_column(), F.concat("zone", F.lit(APART + SHOP)))).alias("key"),
    )
    return batching.apply_to_pairs(
        items.join(others, ITEM_KEY, "left"), wanted.distinct().join(totals, "key"), step, columns
    )
