"""What the steps need to know of the whole shop."""

from dataclasses import replace
from datetime import date

from edf_spark.errors import InputError
from edf_spark.pricing.endings import shop_endings
from edf_spark.queries.daily import prices_by_ending, shop_days
from edf_spark.queries.published import Published
from edf_spark.settings.loading import Settings
from edf_spark.spark_engine.batches import Batching
from edf_spark.steps.chain import Chain
from edf_spark.steps.context import RunContext, context_of, wants_endings
from edf_spark.warehouse.store import Warehouse


def read_context(
    warehouse: Warehouse, as_of: date, settings: Settings, chain: Chain, published: Published | None = None
) -> tuple[RunContext, Batching]:
    days = shop_days(warehouse, as_of)
    if days.empty:
        raise InputError(f"every sale up to {as_of} was cancelled, so there is nothing to fit")
    batching = Batching.of(warehouse.spark, int(days["products"].iloc[-1]), settings.run.partitions)
    context = context_of(days, as_of, settings, chain, published.period_start if published else None)
    if wants_endings(settings):
        endings = shop_endings(
            prices_by_ending(warehouse, as_of, context.price_decimals), context.price_decimals
        )
        context = replace(context, endings=endings)
    return context, batching
