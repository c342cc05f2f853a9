"""Check a stored run's prices against the limits that hold now."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from pyspark.sql import functions as F

from edf_spark.catalog.costs import SALES_RATES
from edf_spark.engines.on_spark.batches import Batching
from edf_spark.engines.on_spark.queries.product_facts import with_costs
from edf_spark.engines.on_spark.queries.published import published_prices
from edf_spark.planning.sound_inputs import unfitted_item
from edf_spark.pricing.rules import broken_limits
from edf_spark.records.convert import to_records
from edf_spark.records.key import ITEM_KEY
from edf_spark.records.schema import PRODUCT_ID
from edf_spark.settings.loading import Settings
from edf_spark.warehouse.result_tables import ELIGIBILITY, PRICE_PLANS
from edf_spark.warehouse.runs import Run
from edf_spark.warehouse.store import Warehouse


def count_broken_limits(warehouse: Warehouse, run: Run, settings: Settings) -> tuple[int, str | None]:
    """How many of its items break one, and the first of their products."""

    as_of = run.as_of
    assert as_of is not None

    def breaking(rows: pd.DataFrame) -> Iterator[dict[str, Any]]:
        items = ((row, unfitted_item(row, settings.pricing, as_of)) for row in to_records(rows))
        return (row for row, item in items if broken_limits(item, np.array(row["prices"])))

    prices = published_prices(warehouse).where(F.col("run_id") == run.run_id)
    plans, verdicts = (warehouse.of_run(table, run.run_id) for table in (PRICE_PLANS, ELIGIBILITY))
    items = (
        prices.groupBy(*ITEM_KEY)
        .agg(F.expr("sort_array(collect_list(struct(period, price))).price").alias("prices"))
        .join(plans.selectExpr(*ITEM_KEY, "current_price AS regular_price"), ITEM_KEY)
        .join(
            verdicts.select(*ITEM_KEY, "paid_share", *SALES_RATES),
            ITEM_KEY,
        )
    )
    batching = Batching.of(warehouse.spark, run.counts.get("priced", 0), settings.run.partitions)
    count, first = (
        batching.apply(with_costs(items, warehouse), breaking, [PRODUCT_ID])
        .agg(F.count("*"), F.min("product_id"))
        .collect()[0]
    )
    return count, first
