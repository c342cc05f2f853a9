"""The one pass over whole histories. It cleans each, and hands its fit all that it needs of the days."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from edf_spark.catalog.checkpoint import (
    Checkpoint,
    baskets_for,
    history_digest,
    run_digest,
    settings_digest,
)
from edf_spark.catalog.context import RunContext
from edf_spark.catalog.costs import sales_rates
from edf_spark.catalog.due import stock_days
from edf_spark.catalog.fit_columns import GROUP_COLUMNS, SUMS_COLUMNS
from edf_spark.catalog.group_covariates import GroupSums, history_with_prices, part_of, stored_part
from edf_spark.catalog.outcomes import outcome_of
from edf_spark.catalog.state import STATE, State
from edf_spark.demand.assess import NO_SALES, cleaned_history, failure
from edf_spark.demand.cleaning.days import CleanHistory
from edf_spark.demand.eligibility import Reason
from edf_spark.demand.group_covariates import pace_of
from edf_spark.demand.history import DAYS, day_number
from edf_spark.demand.quiet_days import history_end
from edf_spark.demand.stock import stock_history
from edf_spark.records.convert import from_record, is_null, to_record, to_records
from edf_spark.records.key import ITEM_COLUMNS
from edf_spark.records.packing import pack
from edf_spark.records.schema import Column

PREPARED = "prepared"
ITEM = (*ITEM_COLUMNS, *GROUP_COLUMNS, Column(PREPARED, "BINARY", "A packed `Prepared`."))
PREPARED_COLUMNS = (*ITEM, *SUMS_COLUMNS)


@dataclass(frozen=True)
class Prepared:
    """`cleaned` may be why there is nothing to fit. `columns` are those of its fit that need no model."""

    cleaned: CleanHistory | Reason
    columns: Mapping[str, Any] = field(default_factory=dict)
    part: np.ndarray | None = None  # of its group's sums
    kept: Checkpoint | None = None


def prepare_batch(context: RunContext, items: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """A row of `ITEM` for each that comes with its history, then the sums of all. The others come with stored parts."""
    sums, of_run = GroupSums(context), run_digest(context)
    for row in to_records(items):
        if is_null(row[DAYS]):
            with suppress(Exception):  # its update meets the same problem, and reports it
                sums.add(row, stored_part(row, context))
            continue
        try:
            prepared = _prepared(row, context, of_run)
        except Exception as error:
            prepared = Prepared(failure(error))
        if prepared.part is not None:
            sums.add(row, prepared.part)
        yield {column.name: row.get(column.name) for column in ITEM} | {PREPARED: pack(prepared)}
    yield from sums.rows()


def _prepared(row: Mapping[str, Any], context: RunContext, of_run: int) -> Prepared:
    settings, today = context.settings.model, day_number(context.as_of)
    history, state = history_with_prices(row, context), from_record(State, row, STATE)
    since = stock_days(row, history, state)
    columns = (
        to_record(stock_history(history, *since))
        | to_record(outcome_of(state, history, context.test, context.as_of))
        | to_record(sales_rates(row, history) if settings.spec.further_terms else None)
    )
    cleaned = cleaned_history(history, context.calendar, settings)
    if cleaned is None or not settings.spec.further_terms:
        return Prepared(cleaned or NO_SALES, columns)
    part = part_of(cleaned, context)
    if context.is_backfill or not context.can_update:
        return Prepared(cleaned, columns, part)
    # Days that leave the window before its next refit must not count as a correction.
    first = today + 1 - settings.history_days + settings.refit_every_days
    kept = Checkpoint(
        through=today,
        refit_day=today,
        digest_from=first,
        history_digest=history_digest(row, first, today),
        settings_digest=settings_digest(row, history.is_clearing, of_run),
        baskets_for=baskets_for(context),
        stock_days=since,
        later_days=np.zeros(0),
        end=history_end(cleaned),
        pace=pace_of(cleaned, part),
    )
    return Prepared(cleaned, columns, part, kept)
