"""Eligibility and the unpooled fit of every product, and the category priors that follow from them."""

from datetime import date, timedelta
from functools import partial

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from edf_spark.demand.fitting import pooling
from edf_spark.demand.fitting.pooling import Priors
from edf_spark.demand.history import MEASURES
from edf_spark.prepare.product_facts import product_facts
from edf_spark.records.item import ITEM_KEY
from edf_spark.settings.loading import Settings
from edf_spark.stages.batches import Batching
from edf_spark.steps.fit import fit_batch
from edf_spark.steps.rows import FIT_COLUMNS
from edf_spark.steps.survey import Survey
from edf_spark.warehouse.daily_table import DAILY_SALES
from edf_spark.warehouse.result_tables import MODELS, STAGED_FITS
from edf_spark.warehouse.runs import Run
from edf_spark.warehouse.sql import is_in
from edf_spark.warehouse.store import Warehouse


def fit_catalog(
    warehouse: Warehouse,
    run_id: str,
    earlier: list[Run],
    as_of: date,
    survey: Survey,
    batching: Batching,
    settings: Settings,
) -> tuple[DataFrame, Priors | None]:
    """Every product's unpooled fit beside its facts, and the priors that the fits give."""
    daily = histories(warehouse, as_of, settings.model.history_days)
    previous = previous_models(warehouse, earlier, as_of)
    fits = warehouse.stage(STAGED_FITS, fit_products(daily, previous, survey, settings, batching), run_id)
    fits = fits.join(product_facts(warehouse, as_of), ITEM_KEY, "full")
    return fits, category_priors(fits, settings)


def histories(warehouse: Warehouse, as_of: date, days: int) -> DataFrame:
    """What `split_histories` reads. Days go as integers, because dates reach pandas as Python objects."""
    return (
        warehouse.read(DAILY_SALES)
        .where(F.col("date").between(as_of - timedelta(days - 1), as_of))
        .select(
            *ITEM_KEY, F.unix_date("date").alias("day"), *(F.col(name).cast("double") for name in MEASURES)
        )
    )


def previous_models(warehouse: Warehouse, earlier: list[Run], as_of: date) -> DataFrame:
    """Each product's highest version so far, and its latest finished model that saw no day after `as_of`."""
    complete = [run for run in earlier if run.complete]
    if not complete:
        return warehouse.empty(MODELS).withColumn("last_version", F.col("model_version"))
    models = warehouse.read(MODELS).where(is_in("run_id", (run.run_id for run in complete)))
    usable = F.expr(is_in("run_id", (run.run_id for run in complete if run.status == "succeeded"))) & (
        F.col("as_of") <= as_of
    )
    latest = models.groupBy(*ITEM_KEY).agg(
        F.max("model_version").alias("last_version"),
        F.max_by("model_version", F.when(usable, F.unix_date("as_of") * 1e9 + F.col("model_version"))).alias(
            "model_version"
        ),
    )
    return latest.join(models, [*ITEM_KEY, "model_version"], "left")


def fit_products(
    daily: DataFrame, previous: DataFrame, survey: Survey, settings: Settings, batching: Batching
) -> DataFrame:
    """Rows of `staged_fits`, one for every product with a history."""
    return batching.apply_to_pairs(daily, previous, partial(fit_batch, survey, settings), FIT_COLUMNS)


def category_priors(fits: DataFrame, settings: Settings) -> pooling.Priors | None:
    """`fits` has `category` and `evidence`. Decimal sums are exact, so partitioning cannot change a prior."""
    if not settings.model.pooling:
        return None
    sums = (
        fits.select("category", F.posexplode("evidence").alias("position", "value"))
        .groupBy("category", "position")
        .agg(F.sum(F.col("value").cast("decimal(30, 14)")).cast("double").alias("total"))
        .groupBy("category")
        .agg(F.sort_array(F.collect_list(F.struct("position", "total")))["total"])
        .collect()
    )
    return (
        pooling.estimate_priors({category: np.array(totals) for category, totals in sums}) if sums else None
    )
