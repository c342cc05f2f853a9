"""The decision in force for each item, and the latest run's proposals that new ones are about."""

from datetime import date

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from edf_spark.catalog.costs import SALES_RATES
from edf_spark.engines.on_spark.queries.product_facts import with_costs
from edf_spark.planning.review.decisions import OF_THE_PLAN
from edf_spark.planning.review.proposal import DECIDED, ReviewDecision
from edf_spark.records.key import ITEM_KEY
from edf_spark.records.schema import columns_of
from edf_spark.warehouse.result_tables import DECISIONS, ELIGIBILITY, PLAN_STATES, PRICE_PLANS
from edf_spark.warehouse.store import Warehouse


def with_decisions(items: DataFrame, warehouse: Warehouse, as_of: date) -> DataFrame:
    """`items` with their latest decision under `DECIDED`. A backfill sees no later one."""
    columns = columns_of(ReviewDecision)
    if not warehouse.owns(DECISIONS):
        return items.withColumns({DECIDED + c.name: F.lit(None).cast(c.type) for c in columns})
    latest = (
        warehouse.read(DECISIONS)
        .where(F.col("as_of") <= as_of)
        .groupBy(*ITEM_KEY)
        .agg(F.max_by(F.struct(*(c.name for c in columns)), "number").alias("latest"))
    )
    named = (F.col("latest")[c.name].alias(DECIDED + c.name) for c in columns)
    return items.join(latest.select(*ITEM_KEY, *named), ITEM_KEY, "left")


def items_to_decide(warehouse: Warehouse, run_id: str, keys: DataFrame) -> DataFrame:
    """What `decide` needs of the items whose id or proposal is a `key`."""
    verdicts = warehouse.of_run(ELIGIBILITY, run_id).select(
        *ITEM_KEY, "reason_codes", "regular_price", "paid_share", *SALES_RATES
    )
    plans = warehouse.of_run(PRICE_PLANS, run_id).select(*ITEM_KEY, *OF_THE_PLAN)
    states = warehouse.of_run(PLAN_STATES, run_id).select(*ITEM_KEY, "proposed_days", "proposed_prices")
    items = with_decisions(verdicts.join(plans, ITEM_KEY, "left"), warehouse, date.max)
    names = F.explode(F.array("product_id", "proposal", f"{DECIDED}proposal"))
    wanted = (
        items.withColumn("key", names).join(keys, "key", "left_semi").drop("key").dropDuplicates(ITEM_KEY)
    )
    return with_costs(wanted.join(states, ITEM_KEY, "left"), warehouse)
