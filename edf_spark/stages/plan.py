"""Plan every item, from a run's fits or from stored models."""

from functools import partial

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from edf_spark.demand.fitting.pooling import Priors
from edf_spark.prepare.product_facts import product_facts
from edf_spark.records.item import ITEM_KEY
from edf_spark.settings.loading import Settings
from edf_spark.stages.batches import Batching
from edf_spark.steps.plan import plan_batch
from edf_spark.steps.rows import PLAN_COLUMNS
from edf_spark.steps.survey import Survey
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


def stored_fits(warehouse: Warehouse, run: Run) -> DataFrame:
    """What `plan_products` reads, from the models of `run` and the products and stock now held."""
    assert run.as_of is not None
    return (
        judged_models(warehouse, run)
        .drop("eligible")
        .join(product_facts(warehouse, run.as_of), ITEM_KEY, "full")
    )


def plan_products(
    fits: DataFrame, priors: Priors | None, survey: Survey, settings: Settings, batching: Batching
) -> DataFrame:
    """Rows of `staged_plans`, from fits joined to `product_facts`."""
    step = partial(plan_batch, priors, survey, settings)
    return batching.apply(fits.drop("evidence"), step, PLAN_COLUMNS)
