"""A price test's power, from sums by cluster."""

from collections.abc import Iterator
from math import log1p
from typing import Any

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from edf_spark.catalog.context import RunContext
from edf_spark.catalog.costs import SALES_RATES
from edf_spark.demand.eligibility import UNMOVED_PRICE
from edf_spark.engines.on_spark.engine import SparkEngine, group_column
from edf_spark.planning.sound_inputs import unfitted_item
from edf_spark.pricing.price_tests.power import WINDOWS, Power, power_of
from edf_spark.pricing.price_tests.price_test import PriceTest
from edf_spark.records import schema
from edf_spark.records.convert import to_records
from edf_spark.records.key import ITEM_COLUMNS, ITEM_KEY
from edf_spark.warehouse.daily_table import DAILY_SALES

_MARGINS = (*ITEM_COLUMNS, schema.Column("margin", "DOUBLE", "What a unit earns today."))


def nudges_drawn(test: PriceTest) -> Column:
    """A planned item's squared nudge, over the mean of the test's items if no rule cut any down."""
    squares = F.zip_with(
        "assigned_price", "assigned_other", lambda price, other: F.log(price / other) ** 2 / 4
    )
    mean = F.aggregate(squares, F.lit(0.0), lambda total, square: total + square) / F.size(squares)
    return F.try_divide(mean, F.lit(log1p(test.nudge) ** 2 * (1 - test.control_share)))


def power(
    engine: SparkEngine, verdicts: DataFrame, test: PriceTest, context: RunContext, room: Column
) -> Power:
    """`room` is how much of the nudge an item's rules let through, as in `nudges_drawn`."""

    def margins(rows: pd.DataFrame) -> Iterator[dict[str, Any]]:
        for row in to_records(rows):
            item = unfitted_item(row, context.settings.pricing, context.as_of)
            paid = item.revenue(item.today)
            yield row | {"margin": item.profit_on(paid, 1.0) if item.counts_profit else paid}

    warehouse, as_of, known = (
        engine.warehouse,
        context.as_of,
        ("regular_price", "paid_share", "weekly_noise", "reason_codes", *SALES_RATES),
    )
    items = engine.with_costs(verdicts.select(*ITEM_KEY, *known, room.alias("room")))
    window = F.floor(F.datediff(F.lit(as_of), "date") / (7 * test.weeks)).alias("window")
    sold = (
        warehouse.read(DAILY_SALES)
        .select(*ITEM_KEY, "units", window)
        .where(F.col("window").between(0, WINDOWS - 1))
    )
    sold = sold.groupBy(*ITEM_KEY, "window").agg(F.sum("units").alias("units")).join(items, ITEM_KEY)
    sold, margin = sold.join(engine.apply(items, margins, _MARGINS), ITEM_KEY), F.col("margin")
    sums = {
        "earned": margin * F.col("units"),
        "squares": (margin * F.col("units")) ** 2,
        "luck": 2 * margin**2 * F.col("units"),
    }
    windows = sold.groupBy(group_column().alias("cluster"), "window").agg(
        F.coalesce(F.min("category"), F.lit("")).alias("category"),
        *(F.sum(value).alias(name) for name, value in sums.items()),
    )
    may_be_nudged = F.size(F.array_except("reason_codes", F.array(*map(F.lit, UNMOVED_PRICE)))) == 0
    information = items.where(may_be_nudged).agg(F.sum(F.col("room") / F.col("weekly_noise"))).collect()[0][0]
    return power_of(
        test, pd.DataFrame(windows.collect(), columns=windows.columns).dropna(), information or 0.0
    )
