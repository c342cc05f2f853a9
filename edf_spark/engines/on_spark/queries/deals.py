"""The listed deals beside each item, and what the sales say of new ones."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from edf_spark.deals.listed import NEARBY_DAYS
from edf_spark.demand.deal import DEALS, NOT_GIVEN, Deal
from edf_spark.records.key import CHAIN, ITEM_KEY
from edf_spark.warehouse.daily_table import DAILY_SALES
from edf_spark.warehouse.input_tables import LISTED_DEALS, PRODUCTS
from edf_spark.warehouse.store import Warehouse


def with_deals(items: DataFrame, warehouse: Warehouse) -> DataFrame:
    """Each item's `DEALS`, which are its zone's and the whole chain's. With no deal listed there is no such column."""
    if not warehouse.exists(LISTED_DEALS):
        return items
    numbers = (F.coalesce(F.col(name).cast("double"), F.lit(NOT_GIVEN)) for name in Deal._fields[2:])
    deal = F.array(*(F.unix_date(name).cast("double") for name in Deal._fields[:2]), *numbers)
    listed = warehouse.read(LISTED_DEALS).groupBy(*ITEM_KEY).agg(F.flatten(F.collect_list(deal)).alias("own"))
    shared = listed.where(F.col("zone") == CHAIN).select("product_id", F.col("own").alias("shared"))
    parts = (F.coalesce(name, F.array().cast("array<double>")) for name in ("own", "shared"))
    return (
        items.join(listed.where(F.col("zone") != CHAIN), ITEM_KEY, "left")
        .join(shared, "product_id", "left")
        .withColumn(DEALS, F.concat(*parts))
        .drop("own", "shared")
    )


def known_items(warehouse: Warehouse) -> tuple[set[str], set[str], set[str]]:
    """The products that have sold, all products, and the zones."""
    sold = F.when(F.col("units") > 0, F.col("product_id"))
    found = warehouse.read(DAILY_SALES).agg(F.collect_set(sold), *map(F.collect_set, ITEM_KEY)).collect()[0]
    described = {row[0] for row in warehouse.read(PRODUCTS).select("product_id").collect()}
    return set(found[0]), {*found[1], *described}, set(found[2])


def highest_prices(warehouse: Warehouse, deals: Sequence[Mapping[str, Any]], today: date) -> np.ndarray:
    """As `check_against_sales` takes them."""
    spans = pd.DataFrame(
        (place, deal["product_id"], deal["zone"], min(deal["start"], today), deal["end"])
        for place, deal in enumerate(deals)
    )
    asked = warehouse.spark.createDataFrame(
        spans, "place BIGINT, product_id STRING, own STRING, first DATE, last DATE"
    )
    found = (
        warehouse.read(DAILY_SALES)
        .join(F.broadcast(asked), "product_id")
        .where(F.col("date").between(F.date_sub("first", NEARBY_DAYS), F.date_add("last", NEARBY_DAYS)))
        .where((F.col("own") == CHAIN) | (F.col("own") == F.col("zone")))
        .groupBy("place")
        .agg(F.max(F.greatest("listed_price", "high_price")))
    )
    return pd.Series(dict(found.collect()), dtype=float).reindex(range(len(deals))).to_numpy()
