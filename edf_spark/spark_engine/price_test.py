"""A test's results and its power, from sums by cluster."""

from datetime import date
from functools import partial
from math import log1p

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from edf_spark.demand.eligibility import UNMOVED_PRICE
from edf_spark.price_tests.evaluation import RealisedGain, evaluate
from edf_spark.price_tests.power import WINDOWS, Power, power_of
from edf_spark.price_tests.price_test import PriceTest
from edf_spark.records.key import ITEM_KEY
from edf_spark.records.schema import columns_of
from edf_spark.settings.pricing import PricingSettings
from edf_spark.spark_engine.batches import Batching
from edf_spark.spark_engine.histories import group_column
from edf_spark.steps.carry_over import STATE, Enrolment
from edf_spark.steps.outcomes import by_round, outcome_sums
from edf_spark.steps.rows import SUMS_COLUMNS
from edf_spark.warehouse.daily_table import DAILY_SALES
from edf_spark.warehouse.input_tables import PRODUCTS
from edf_spark.warehouse.store import Warehouse


def realised_gains(
    warehouse: Warehouse,
    items: DataFrame,
    test: PriceTest,
    rounds: list[range],
    pricing: PricingSettings,
    batching: Batching,
) -> list[list[RealisedGain]]:
    """For each of `rounds`, from a run's verdicts beside its states."""
    known = items.select(*ITEM_KEY, "test_weeks", *(column.name for column in columns_of(Enrolment, STATE)))
    known = known.join(
        warehouse.read(PRODUCTS).select("product_id", "category", "unit_cost"), "product_id", "left"
    )
    totals = batching.collect_sums(
        batching.apply(known, partial(outcome_sums, test, rounds, pricing), SUMS_COLUMNS)
    )
    return [
        evaluate(sums, test, weeks) for sums, weeks in zip(by_round(totals, len(rounds)), rounds, strict=True)
    ]


def nudges_drawn(test: PriceTest) -> Column:
    """A planned item's squared nudge, over the mean of the test's items if no rule cut any down."""
    squares = F.zip_with(
        "assigned_price", "assigned_other", lambda price, other: F.log(price / other) ** 2 / 4
    )
    mean = F.aggregate(squares, F.lit(0.0), lambda total, square: total + square) / F.size(squares)
    return F.try_divide(mean, F.lit(log1p(test.nudge) ** 2 * (1 - test.control_share)))


def power(warehouse: Warehouse, verdicts: DataFrame, test: PriceTest, as_of: date, room: Column) -> Power:
    """`room` is how much of the nudge an item's rules let through, as in `nudges_drawn`."""
    described = warehouse.read(PRODUCTS).select("product_id", "category", "substitute_group", "unit_cost")
    items = verdicts.select(
        *ITEM_KEY, "regular_price", "paid_share", "weekly_noise", "reason_codes", room.alias("room")
    ).join(described, "product_id", "left")
    window = F.floor(F.datediff(F.lit(as_of), "date") / (7 * test.weeks)).alias("window")
    sold = (
        warehouse.read(DAILY_SALES)
        .select(*ITEM_KEY, "units", window)
        .where(F.col("window").between(0, WINDOWS - 1))
    )
    sold = sold.groupBy(*ITEM_KEY, "window").agg(F.sum("units").alias("units")).join(items, ITEM_KEY)
    margin = F.expr("regular_price * coalesce(paid_share, 1)") - F.coalesce("unit_cost", F.lit(0.0))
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
