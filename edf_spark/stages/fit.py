"""Eligibility and the unpooled fit of every product, and the category priors that follow from them."""

from contextlib import ExitStack
from datetime import date
from functools import partial

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from edf_spark.demand.fitting.priors import Priors, estimate_priors
from edf_spark.prepare.product_facts import product_facts
from edf_spark.prepare.published import Published, with_states
from edf_spark.records.item import ITEM_KEY
from edf_spark.settings.loading import Settings
from edf_spark.stages.batches import Batching
from edf_spark.stages.histories import apply_with_surroundings, histories
from edf_spark.steps.fit import PREVIOUS, fit_batch
from edf_spark.steps.rows import FIT_COLUMNS
from edf_spark.steps.survey import Survey
from edf_spark.warehouse.result_tables import MODELS, STAGED_FITS
from edf_spark.warehouse.runs import Run
from edf_spark.warehouse.sql import is_in
from edf_spark.warehouse.store import Warehouse


def fit_catalog(
    warehouse: Warehouse,
    run_id: str,
    earlier: list[Run],
    published: Published,
    survey: Survey,
    batching: Batching,
    settings: Settings,
) -> tuple[DataFrame, Priors]:
    """Every product's unpooled fit beside its facts, and the priors that the fits give."""
    previous = previous_models(warehouse, earlier, survey.as_of)
    facts = product_facts(warehouse, survey.as_of)
    with ExitStack() as cleanup:
        needed = facts.select(*ITEM_KEY, "category", "substitute_group", "stock_age")
        items = with_states(
            histories(warehouse, survey, survey.as_of, needed, cleanup), warehouse, Published(published.run)
        )
        fits = warehouse.stage(STAGED_FITS, fit_products(items, previous, survey, settings, batching), run_id)
    fits = fits.join(facts, ITEM_KEY, "full")
    return with_states(fits, warehouse, published), category_priors(fits, settings, batching)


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
    items: DataFrame, previous: DataFrame, survey: Survey, settings: Settings, batching: Batching
) -> DataFrame:
    """Rows of `FIT_COLUMNS`, one for each of `histories`."""
    unused = ("run_id", "model_version", *ITEM_KEY)
    previous = previous.select(
        *ITEM_KEY, *(F.col(name).alias(PREVIOUS + name) for name in previous.columns if name not in unused)
    )
    step = partial(fit_batch, survey, settings)
    return apply_with_surroundings(items, previous, step, FIT_COLUMNS, survey, settings, batching)


def category_priors(fits: DataFrame, settings: Settings, batching: Batching) -> Priors:
    """`fits` has `category` and `evidence`."""
    if not settings.model.pooling:
        return Priors()
    return estimate_priors(batching.collect_sums(fits.selectExpr("category AS key", "evidence AS sums")))
