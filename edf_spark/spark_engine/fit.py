"""Eligibility and the unpooled fit of every product, and the category priors that follow from them."""

from contextlib import ExitStack
from datetime import date, timedelta
from functools import partial

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from edf_spark.demand.fitting.empirical_bayes import Priors, estimate_priors
from edf_spark.demand.fitting.zones import zoned_priors
from edf_spark.queries.product_facts import with_facts
from edf_spark.queries.published import Published, with_states
from edf_spark.records.key import ITEM_KEY
from edf_spark.settings.loading import Settings
from edf_spark.spark_engine.batches import Batching
from edf_spark.spark_engine.histories import apply_with_covariates, histories
from edf_spark.steps.context import RunContext
from edf_spark.steps.fit import PREVIOUS, fit_batch, pool_zones
from edf_spark.steps.rows import FIT_COLUMNS, PRODUCT_COLUMNS
from edf_spark.warehouse.input_tables import PRODUCTS
from edf_spark.warehouse.result_tables import MODELS, STAGED_FITS
from edf_spark.warehouse.runs import Run, latest_finished
from edf_spark.warehouse.sql import is_in
from edf_spark.warehouse.store import Warehouse


def fit_catalog(
    warehouse: Warehouse,
    run_id: str,
    earlier: list[Run],
    published: Published,
    context: RunContext,
    batching: Batching,
    settings: Settings,
) -> tuple[DataFrame, Priors]:
    """Every product's unpooled fit beside its facts, and the priors that the fits give."""
    previous = previous_models(warehouse, earlier, context.as_of, settings.eligibility.refit_after_days)
    with ExitStack() as cleanup:
        items = with_states(histories(warehouse, context, context.as_of, cleanup), warehouse, published)
        fits = warehouse.stage(
            STAGED_FITS, fit_products(items, previous, context, settings, batching), run_id
        )
    categories = warehouse.read(PRODUCTS).select("product_id", "category")
    fits, priors = pool(fits, categories, settings, batching)
    return with_states(
        with_facts(fits, warehouse, context.as_of, context.chain), warehouse, published
    ), priors


def previous_models(warehouse: Warehouse, earlier: list[Run], as_of: date, days: int = 0) -> DataFrame:
    """Each product's highest version so far, and its latest finished model that saw no day after `as_of`.

    That model is only looked for in the last run, and in those of the last `days`.
    """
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
    # Reading every run's models whole would cost more each night.
    fitted = [run for run in complete if run.command == "run"]
    last = latest_finished(fitted, as_of)
    recent = [
        run
        for run in fitted
        if run is last or (run.as_of and timedelta(0) <= as_of - run.as_of < timedelta(days))
    ]
    return latest.join(
        models.where(is_in("run_id", (run.run_id for run in recent))), [*ITEM_KEY, "model_version"], "left"
    )


def fit_products(
    items: DataFrame, previous: DataFrame, context: RunContext, settings: Settings, batching: Batching
) -> DataFrame:
    """Rows of `FIT_COLUMNS`, one for each of `histories`."""
    unused = ("run_id", "model_version", *ITEM_KEY)
    previous = previous.select(
        *ITEM_KEY, *(F.col(name).alias(PREVIOUS + name) for name in previous.columns if name not in unused)
    )
    step = partial(fit_batch, context, settings)
    return apply_with_covariates(items, previous, step, FIT_COLUMNS, context, settings, batching)


def pool(
    fits: DataFrame, categories: DataFrame, settings: Settings, batching: Batching
) -> tuple[DataFrame, Priors]:
    """The priors that the fits' `evidence` gives. By zone, each fit also gains what all of its product's zones say."""
    evidence, fits = (
        fits.select("product_id", "evidence").where("evidence IS NOT NULL"),
        fits.drop("evidence"),
    )
    if not settings.model.pooling:
        return fits, Priors()
    is_zoned = settings.pricing.zone_by != "none"
    if is_zoned:
        evidence = batching.apply(
            evidence.withColumn("partition", F.xxhash64("product_id")), pool_zones, PRODUCT_COLUMNS
        )
        fits = fits.join(evidence.drop("evidence"), "product_id", "left")
    sums = evidence.join(categories, "product_id", "left").selectExpr("category AS key", "evidence AS sums")
    return fits, (zoned_priors if is_zoned else estimate_priors)(batching.collect_sums(sums))
