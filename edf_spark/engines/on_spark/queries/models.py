"""Stored models: those that tonight's fits start from, and those that a finished run priced with."""

from collections.abc import Sequence
from datetime import date, timedelta

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from edf_spark.catalog.fit import LAST_VERSION, PREVIOUS
from edf_spark.records.key import ITEM_KEY
from edf_spark.warehouse.result_tables import ELIGIBILITY, MODELS
from edf_spark.warehouse.runs import Run, latest_finished
from edf_spark.warehouse.sql import is_in
from edf_spark.warehouse.store import Warehouse


def previous_models(warehouse: Warehouse, earlier: Sequence[Run], as_of: date, days: int) -> DataFrame:
    """Each product's highest version, and its latest model that saw no day after `as_of`, under `PREVIOUS`.

    That model is only looked for in the last run, and in those of the last `days`.
    """
    complete = [run for run in earlier if run.complete]
    if not complete:
        return warehouse.empty(MODELS).select(*ITEM_KEY, F.col("model_version").alias(LAST_VERSION))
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
    found = latest.join(
        models.where(is_in("run_id", (run.run_id for run in recent))), [*ITEM_KEY, "model_version"], "left"
    ).drop("run_id", "model_version")
    return found.toDF(*(name if name in ITEM_KEY else PREVIOUS + name for name in found.columns))


def judged_models(warehouse: Warehouse, run: Run) -> DataFrame:
    """Each product's verdict in `run`, with the pooled model that it was given, if any."""
    verdicts = warehouse.of_run(ELIGIBILITY, run.run_id).drop("model_version")
    return verdicts.join(warehouse.of_run(MODELS, run.model_run_id), ITEM_KEY, "left")
