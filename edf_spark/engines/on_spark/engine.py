"""The `Engine` of `engines/engine.py` on a warehouse's Delta tables."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from pyspark import StorageLevel
from pyspark.sql import Column as SparkColumn
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from edf_spark.catalog.context import RunContext
from edf_spark.catalog.group_covariates import APART, GROUP, SHOP
from edf_spark.catalog.state import STATE
from edf_spark.demand.history import MEASURES
from edf_spark.engines.engine import Step
from edf_spark.engines.on_spark.batches import Batching
from edf_spark.engines.on_spark.queries import daily
from edf_spark.engines.on_spark.queries.baskets import add_ons_query
from edf_spark.engines.on_spark.queries.decisions import with_decisions
from edf_spark.engines.on_spark.queries.histories import histories
from edf_spark.engines.on_spark.queries.models import judged_models, previous_models
from edf_spark.engines.on_spark.queries.product_facts import (
    with_costs,
    with_facts,
    with_relations,
    with_sales_since_count,
)
from edf_spark.engines.on_spark.queries.published import Published, with_states
from edf_spark.engines.on_spark.queries.zones import Zoned, input_sql
from edf_spark.planning.partitions import LINKS
from edf_spark.pricing.price_tests.assignment import CONTROL, TREATED
from edf_spark.pricing.price_tests.price_test import PriceTest
from edf_spark.records.key import ITEM_KEY
from edf_spark.records.schema import Column
from edf_spark.warehouse.input_tables import PRODUCTS
from edf_spark.warehouse.result_tables import STAGED_FITS
from edf_spark.warehouse.runs import Run, has_later_loads
from edf_spark.warehouse.store import Warehouse

_MOST_BROADCAST = 1_000_000
_PARTITION_TYPES = "new_arm STRING, new_cluster STRING, first_partition INT, parts INT, dealt_by STRING, "
_PARTITION_TYPES += "whole_share DOUBLE, is_split BOOLEAN, has_add_ons BOOLEAN"


def group_column() -> SparkColumn:
    """As `group_key`."""
    return F.concat("zone", F.lit(APART + GROUP), F.coalesce("substitute_group", "category", F.lit("")))


@dataclass
class SparkEngine:
    """What it caches stays until `cached` is closed. With a `run_id`, fits are written to `staged_fits` instead."""

    warehouse: Warehouse
    tasks: int | None
    published: Published = Published()
    earlier: Sequence[Run] = ()
    run_id: str | None = None
    may_be_corrected: bool = True
    batching: Batching = Batching(1, 1)  # sized by `shop_days`
    cached: ExitStack = field(default_factory=ExitStack)

    @property
    def period_start(self) -> date | None:
        return self.published.period_start

    def shop_days(self, as_of: date) -> pd.DataFrame:
        days = daily.shop_days(self.warehouse, as_of)
        if products := int(days["products"].tail(1).sum()):
            # At most: a chain's history also has five values for each store, day and price.
            values = (1 + len(MEASURES)) * days["products"].sum() + 5 * days["lines"].sum()
            self.batching = Batching.of(self.warehouse.spark, products, self.tasks, values / products)
        return days

    def prices_by_ending(self, as_of: date, decimals: int) -> dict[int, int]:
        return daily.prices_by_ending(self.warehouse, as_of, decimals)

    def histories(self, context: RunContext, last_day: date, only: DataFrame | None = None) -> DataFrame:
        if only is not None:  # sent to every task, they keep the other items' days out of the shuffle
            only = only.select(*ITEM_KEY)
            only = F.broadcast(only) if only.count() <= _MOST_BROADCAST else only
        found = histories(self.warehouse, context, context.first_day, last_day, only)
        return with_states(found, self.warehouse, self.published)

    def last_days(self, context: RunContext) -> DataFrame:
        found = histories(self.warehouse, context, context.first_recent_day, context.as_of)
        return with_states(found, self.warehouse, self.published)

    def last_fits(self) -> DataFrame | None:
        """Whichever run left them: each says how far it got, and what it was fitted on."""
        is_there = self.earlier and self.warehouse.exists(STAGED_FITS)
        return self.warehouse.read(STAGED_FITS).drop("run_id") if is_there else None

    def previous_models(self, context: RunContext) -> DataFrame:
        return previous_models(
            self.warehouse, self.earlier, context.as_of, context.settings.eligibility.refit_after_days
        )

    def products(self) -> DataFrame:
        return self.warehouse.read(PRODUCTS)

    def add_ons(self, context: RunContext) -> DataFrame:
        zoned = Zoned(input_sql(self.warehouse), context.chain)
        return self.warehouse.spark.sql(add_ons_query(zoned, context.as_of))

    def with_costs(self, items: DataFrame) -> DataFrame:
        return with_costs(items, self.warehouse)

    def with_facts(self, fits: DataFrame, context: RunContext) -> DataFrame:
        fits = with_facts(fits.drop("evidence"), self.warehouse, context.as_of, context.chain)
        fits = with_decisions(with_relations(fits, self.warehouse), self.warehouse, context.as_of)
        return with_states(fits, self.warehouse, self.published)

    def stored_fits(self, run: Run, runs: list[Run], context: RunContext) -> DataFrame:
        """Its verdicts and models beside their facts, of which a later run may have loaded a newer stock count."""
        fits = self.with_facts(judged_models(self.warehouse, run), context)
        return (
            with_sales_since_count(fits, self.warehouse, context.as_of)
            if has_later_loads(runs, run)
            else fits
        )

    def join(self, left: DataFrame, right: DataFrame, on: list[str]) -> DataFrame:
        return left.join(right.drop(*set(left.columns) - set(on)), on, "left")

    def union(self, first: DataFrame, second: DataFrame) -> DataFrame:
        return first.unionByName(second, allowMissingColumns=True)

    def apply(
        self, rows: DataFrame, step: Step, columns: Sequence[Column], together: str | None = None
    ) -> DataFrame:
        return self.batching.apply(
            rows.withColumn("partition", F.xxhash64(together)) if together else rows, step, columns
        )

    def apply_with_sums(
        self, items: DataFrame, sums: DataFrame, step: Step, columns: Sequence[Column]
    ) -> DataFrame:
        """Each batch gets only the totals of its own items' groups and shops."""
        totals = self.batching.add_up(sums)
        keys = F.explode(F.array(group_column(), F.concat("zone", F.lit(APART + SHOP)))).alias("key")
        wanted = items.select(self.batching.batch_of_item().alias("partition"), keys)
        return self.batching.apply_to_pairs(items, wanted.distinct().join(totals, "key"), step, columns)

    def totals(self, rows: DataFrame) -> dict[Any, np.ndarray]:
        return {key: np.array(sums) for key, sums in self.batching.add_up(rows.toDF("key", "sums")).collect()}

    def assign(self, rows: DataFrame, name: str, value: Any) -> DataFrame:
        return rows.withColumn(name, F.lit(value))

    def collect(self, rows: DataFrame) -> pd.DataFrame:
        return rows.toPandas()

    def cache(self, rows: DataFrame) -> DataFrame:
        self.cached.callback(rows.unpersist)
        return rows.persist(StorageLevel.DISK_ONLY)

    def keep(self, fits: DataFrame) -> DataFrame:
        if self.run_id is None:
            return self.cache(fits)
        with self.cached:  # the histories are no longer needed
            return self.warehouse.stage(STAGED_FITS, fits, self.run_id)

    def count_links(self, fits: DataFrame, test: PriceTest | None) -> pd.DataFrame:
        """The driver sees a row for each group and line, and none for a product."""
        in_test = F.col(f"{STATE}test_id") == F.lit(test.id if test else None)
        measures = {
            "products": F.count("*"),
            "add_ons": F.count("brought_by"),
            "share": _exact_sum("group_share"),
            "revenue": _exact_sum("recent_units * regular_price"),
            "precision": _exact_sum("if(weekly_noise > 0 AND recent_units > 0, 1 / weekly_noise, 0)"),
            **{
                f"in_{arm}": F.count_if(in_test & (F.col(f"{STATE}arm") == arm)) for arm in (CONTROL, TREATED)
            },
        }
        return pd.DataFrame(
            fits.groupBy(*_links().values()).agg(*measures.values()).collect(), columns=[*LINKS, *measures]
        )

    def with_partitions(self, fits: DataFrame, partitions: pd.DataFrame) -> DataFrame:
        keys = list(_links())
        found = fits.sparkSession.createDataFrame(
            partitions, "".join(f"{key} STRING, " for key in keys) + _PARTITION_TYPES
        )
        # As `partition_of`.
        number = F.expr(
            "first_partition + crc32(encode(if(dealt_by = '', product_id, dealt_by), 'UTF-8')) % parts"
        )
        return (
            fits.withColumns(_links())
            .join(F.broadcast(found), keys)
            .drop(*keys)
            .withColumn("partition", number)
        )


def _links() -> dict[str, SparkColumn]:
    return {
        f"link_{name}": group_column() if name == "group" else F.coalesce(name, F.lit("")) for name in LINKS
    }


def _exact_sum(value: str) -> SparkColumn:
    """The same in any order."""
    return F.expr(f"coalesce(double(sum(try_cast({value} AS decimal(30, 8)))), 0)")
