"""Check a stored run's prices against the limits that hold now."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pyspark.sql import functions as F

from edf_spark.pricing.limits import broken_limits
from edf_spark.pricing.product import PriceContext
from edf_spark.records.convert import to_records
from edf_spark.records.key import ITEM_KEY
from edf_spark.records.schema import PRODUCT_ID
from edf_spark.settings.loading import Settings
from edf_spark.spark_engine.batches import Batching
from edf_spark.steps.price_context import paid_share_of, product_of
from edf_spark.warehouse.input_tables import PRODUCTS
from edf_spark.warehouse.result_tables import ELIGIBILITY, PRICE_PLANS, PRICE_RECOMMENDATIONS
from edf_spark.warehouse.runs import Run
from edf_spark.warehouse.store import Warehouse


def count_broken_limits(warehouse: Warehouse, run: Run, settings: Settings) -> tuple[int, str | None]:
    """How many of its items break one, and the first of their products."""
    prices, plans, verdicts = (
        warehouse.read(table).where(F.col("run_id") == run.run_id)
        for table in (PRICE_RECOMMENDATIONS, PRICE_PLANS, ELIGIBILITY)
    )
    items = (
        prices.groupBy(*ITEM_KEY)
        .agg(F.collect_set("price").alias("prices"))
        .join(plans.select(*ITEM_KEY, "current_price"), ITEM_KEY)
        .join(verdicts.select(*ITEM_KEY, "paid_share"), ITEM_KEY)
        .join(warehouse.read(PRODUCTS), "product_id", "left")
    )
    batching = Batching.of(warehouse.spark, run.counts.get("priced", 0), settings.run.partitions)
    breaking = batching.apply(items, partial(_breaking, settings), [PRODUCT_ID])
    count, first = breaking.agg(F.count("*"), F.min("product_id")).collect()[0]
    return count, first


def _breaking(settings: Settings, items: pd.DataFrame) -> Iterator[dict[str, Any]]:
    for record in to_records(items):
        product = product_of(record | {"on_hand": None, "delivery_days": None, "delivery_units": None})
        price_context = PriceContext(
            record["current_price"], np.nan, np.nan, paid_share=paid_share_of(record)
        )
        if broken_limits(
            np.array(record["prices"]), price_context, product.unit_cost, product.rules(settings.pricing)
        ):
            yield {"product_id": product.product_id}
