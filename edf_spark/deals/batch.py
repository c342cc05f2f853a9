"""The one pass over the histories that gives the ledger and the calendar all that they need."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from edf_spark.catalog.context import RunContext
from edf_spark.catalog.fit_columns import SUMS_COLUMNS
from edf_spark.catalog.group_covariates import CovariateLookup
from edf_spark.catalog.prepare import PREPARED, Prepared
from edf_spark.deals.effects import Effects
from edf_spark.deals.past import Past
from edf_spark.deals.prospect import Prospect, prospect_of
from edf_spark.demand.eligibility import Reason
from edf_spark.demand.history import day_number
from edf_spark.planning.pool import pool
from edf_spark.planning.problems import state_problems
from edf_spark.records.convert import is_null, to_record, to_records
from edf_spark.records.key import ITEM_COLUMNS, key_of
from edf_spark.records.packing import unpack
from edf_spark.records.schema import Column, columns_of

_NUMBERS = (
    "first_day last_day profit regular_price price units baseline_units part_lift part_discount funding_per_unit "
    "basket_margin rest_share later_units later_doubt later_value deal_value regular_value units_error baseline_error"
)
_OF_THE_ITEM = (
    *ITEM_COLUMNS,
    Column("category", "STRING", "Its category."),
    Column("group", "STRING", "Its substitutes."),
)
DEAL_COLUMNS = (
    *_OF_THE_ITEM,
    Column("status", "STRING", "Of a past deal."),
    *(Column(name, "DATE", "As `Past.deals` gives it.") for name in ("start", "end")),
    *(Column(name, "DOUBLE", "The same.") for name in _NUMBERS.split()),
    Column("is_flagged", "BOOLEAN", "Whether it had a promotion flag."),
)
PROSPECT = "prospect_"
PROSPECT_COLUMNS = (*_OF_THE_ITEM, *columns_of(Prospect, PROSPECT))
FAULT = Column("fault", "STRING", "Why the item is left out.")
# A row is a past deal, an item's prospect or fault, or a part of its group's `Trade`.
BATCH_COLUMNS = tuple(dict.fromkeys((*DEAL_COLUMNS, *PROSPECT_COLUMNS, FAULT, *SUMS_COLUMNS)))


def deals_batch(
    context: RunContext, looks_ahead: bool, items: pd.DataFrame, totals: pd.DataFrame
) -> Iterator[dict[str, Any]]:
    """Rows of `BATCH_COLUMNS`, from `PREPARED` items beside their pooled models and facts, and their sums."""
    lookup, trades = CovariateLookup(totals, context), dict[str, np.ndarray]()
    for row in (row for row in to_records(items) if not is_null(row["kind"])):
        named = key_of(row)._asdict()
        try:
            (item,) = state_problems(pool([row], None, context), context)
            prepared: Prepared = unpack(row[PREPARED])
            if isinstance(cleaned := prepared.cleaned, Reason):
                raise ValueError(cleaned.text)
            assert prepared.part is not None
            covariates = lookup.of(row, prepared.part, len(cleaned.history))
            item = replace(item, basket_margin=0.0 if is_null(row["basket_margin"]) else row["basket_margin"])
            assert item.model
            past = Past(item, cleaned, covariates, Effects(item.model), context)
            prospect = prospect_of(item, context) if looks_ahead else None
            rows = [*past.deals(), *[to_record(prospect, PROSPECT)] * bool(prospect)]
            before = day_number(context.as_of) + 1 - context.first_day - len(cleaned.history)
            trade = np.pad(past.trade, [(0, 0), (before, 0)])
        except Exception as error:  # one bad product must not cost the others their ledger
            yield named | {FAULT.name: f"{type(error).__name__}: {error}"}
            continue
        trades[item.group_key] = trades.get(item.group_key, 0) + trade.ravel()
        yield from (
            named | {"category": item.product.category, "group": item.group_key} | own for own in rows
        )
    yield from ({"key": key, "sums": sums} for key, sums in trades.items())
