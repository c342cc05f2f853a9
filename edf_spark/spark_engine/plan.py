"""Plan every item, from a run's fits or from stored models."""

from collections.abc import Collection
from functools import partial

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from edf_spark.demand.fitting.empirical_bayes import Priors
from edf_spark.price_tests.assignment import CONTROL, TREATED
from edf_spark.price_tests.price_test import PriceTest
from edf_spark.queries.product_facts import with_facts
from edf_spark.queries.published import Published, with_states
from edf_spark.records.key import ITEM_KEY
from edf_spark.settings.loading import Settings
from edf_spark.spark_engine.batches import Batching
from edf_spark.spark_engine.histories import group_column
from edf_spark.steps.carry_over import STATE
from edf_spark.steps.context import RunContext
from edf_spark.steps.partitions import LINKS, find_partitions
from edf_spark.steps.plan import index_batch, plan_batch
from edf_spark.steps.rows import PLAN_COLUMNS, SUMS_COLUMNS
from edf_spark.warehouse import result_tables as tables
from edf_spark.warehouse.runs import Run
from edf_spark.warehouse.store import Warehouse


def judged_models(warehouse: Warehouse, run: Run) -> DataFrame:
    """Each product's verdict in `run`, with the pooled model that it was given, if any."""
    verdicts = (
        warehouse.read(tables.ELIGIBILITY)
        .where(F.col("run_id") == run.run_id)
        .drop("run_id", "model_version")
    )
    models = warehouse.read(tables.MODELS).where(F.col("run_id") == F.lit(run.model_run_id)).drop("run_id")
    return verdicts.join(models, ITEM_KEY, "left")


def stored_fits(warehouse: Warehouse, run: Run, published: Published) -> DataFrame:
    """What `plan_products` reads, from the models of `run` and the products and stock now held."""
    assert run.as_of is not None
    fits = with_facts(
        judged_models(warehouse, run).drop("eligible", "group_weight"), warehouse, run.as_of, run.chain
    )
    return with_states(fits, warehouse, published)


def plan_products(
    fits: DataFrame,
    priors: Priors | None,
    context: RunContext,
    settings: Settings,
    batching: Batching,
    only: Collection[str] = (),
) -> DataFrame:
    """Rows of `PLAN_COLUMNS`, from fits `with_facts`: of all, or of those linked to `only` these."""
    fits, any_is_split = _with_partitions(fits, settings, context.running_test)
    if only:
        fits = fits.join(
            fits.where(F.col("product_id").isin(*only)).select("first_partition"),
            "first_partition",
            "left_semi",
        )
    totals = {}
    if any_is_split:
        step = partial(index_batch, priors, context, settings)
        totals = batching.collect_sums(batching.apply(fits.where("is_split"), step, SUMS_COLUMNS))
    return batching.apply(fits, partial(plan_batch, priors, context, settings, totals), PLAN_COLUMNS)


def _with_partitions(fits: DataFrame, settings: Settings, test: PriceTest | None) -> tuple[DataFrame, bool]:
    """The driver sees a row for each group and line, and none for a product."""
    links = {"group": group_column(), **{name: F.coalesce(name, F.lit("")) for name in LINKS[1:]}}
    keys = [f"link_{name}" for name in LINKS]
    fits = fits.withColumns({f"link_{name}": links[name] for name in LINKS})
    in_test = F.col(f"{STATE}test_id") == F.lit(test.id if test else None)
    measures = {
        "products": F.count("*"),
        "share": _exact_sum("group_share"),
        "revenue": _exact_sum("recent_units * regular_price"),
        **{f"in_{arm}": F.count_if(in_test & (F.col(f"{STATE}arm") == arm)) for arm in (CONTROL, TREATED)},
    }
    totals = pd.DataFrame(fits.groupBy(*keys).agg(*measures.values()).collect(), columns=[*LINKS, *measures])
    units = find_partitions(totals, settings, test)
    types = "new_arm STRING, new_cluster STRING, first_partition INT, parts INT, dealt_by STRING, "
    types += "whole_share DOUBLE, is_split BOOLEAN"
    found = fits.sparkSession.createDataFrame(units, ", ".join([*(f"{key} STRING" for key in keys), types]))
    # As `partition_of`.
    unit = F.expr("first_partition + crc32(encode(if(dealt_by = '', product_id, dealt_by), 'UTF-8')) % parts")
    return fits.join(F.broadcast(found), keys).drop(*keys).withColumn("partition", unit), bool(
        units["is_split"].any()
    )


def _exact_sum(value: str) -> Column:
    """The same in any order."""
    return F.expr(f"coalesce(double(sum(try_cast({value} AS decimal(30, 8)))), 0)")
