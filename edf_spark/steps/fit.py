"""Eligibility and the unpooled fit of each item of a batch."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from edf_spark.demand.assess import assess
from edf_spark.demand.eligibility import Reason
from edf_spark.demand.fitting.evidence import USUAL_VARIANCE
from edf_spark.demand.fitting.zones import ZONE_VARIANCE, as_one_product
from edf_spark.demand.history import History, day_number
from edf_spark.demand.model import Model
from edf_spark.demand.stock import StockHistory, stock_history
from edf_spark.records.convert import from_record, is_null, to_record, to_records
from edf_spark.records.key import key_of
from edf_spark.settings.loading import Settings
from edf_spark.steps.carry_over import STATE
from edf_spark.steps.context import RunContext
from edf_spark.steps.group_covariates import CovariateLookup, has_covariates, history_with_price
from edf_spark.steps.outcomes import outcome_of
from edf_spark.steps.rows import reason_columns

PREVIOUS = "previous_"

_EXCLUDED = Reason("excluded", "is listed in transactions.exclude_products")


def fit_batch(
    context: RunContext, settings: Settings, items: pd.DataFrame, totals: pd.DataFrame
) -> Iterator[dict[str, Any]]:
    """Rows of `FIT_COLUMNS`. Each item has its history, its group, and any previous model under `PREVIOUS`."""
    lookup = CovariateLookup(totals, context)
    for record in to_records(items):
        key = key_of(record)._asdict()
        if record["product_id"] in settings.transactions.exclude_products:
            yield key | reason_columns([_EXCLUDED])
            continue
        previous = None if is_null(record.get(f"{PREVIOUS}kind")) else from_record(Model, record, PREVIOUS)
        look = partial(lookup.covariates, record) if has_covariates(settings) else None
        history = history_with_price(record, context)
        spread = ZONE_VARIANCE if context.chain.is_zoned else USUAL_VARIANCE
        found = assess(
            history, context.calendar, settings.eligibility, settings.model, previous, look, spread
        )
        row = (
            key
            | to_record(found.activity)
            | to_record(_stock(record, history))
            | to_record(outcome_of(record, history, context.test, context.as_of))
            | reason_columns(found.reasons)
        )
        if found.model:
            version = 1 if is_null(last := record.get(f"{PREVIOUS}last_version")) else int(last or 0) + 1
            row |= {**to_record(found.model), "model_version": version, "evidence": found.evidence}
        yield row


def pool_zones(fits: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """Rows of `PRODUCT_COLUMNS`, from the `evidence` of every zone of some products."""
    for product_id, zones in fits.groupby("product_id")["evidence"]:
        # Sorted first, so that the order in which rows arrive cannot show in the last digits.
        evidence, of_all_zones = as_one_product(np.sort(np.stack(list(zones)), axis=0).sum(axis=0))
        yield {"product_id": product_id, "evidence": evidence, "of_all_zones": of_all_zones}


def _stock(record: Mapping[str, Any], history: History) -> StockHistory:
    age, set_on = record.get("stock_age"), record.get(f"{STATE}target_set_on")
    counted_on = np.nan if age is None or is_null(age) else history.day[-1] - age
    return stock_history(
        history, counted_on, np.nan if set_on is None or is_null(set_on) else day_number(set_on)
    )
