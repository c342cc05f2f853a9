"""What the steps need to know of the whole shop."""

from datetime import date

from edf_spark.errors import InputError
from edf_spark.prepare.daily import shop_days
from edf_spark.settings.loading import Settings
from edf_spark.stages.batches import Batching
from edf_spark.steps.survey import Survey, survey_days
from edf_spark.warehouse.store import Warehouse


def survey_shop(warehouse: Warehouse, as_of: date, settings: Settings) -> tuple[Survey, Batching]:
    days = shop_days(warehouse, as_of)
    if days.empty:
        raise InputError(f"every sale up to {as_of} was cancelled, so there is nothing to fit")
    batching = Batching.of(warehouse.spark, int(days["products"].iloc[-1]), settings.run.partitions)
    return survey_days(days, as_of, settings), batching
