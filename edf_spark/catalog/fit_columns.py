"""The rows that fits and sums are passed on in."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from edf_spark.catalog.baskets import AddOn
from edf_spark.catalog.checkpoint import CONTRIBUTION, KEPT, SHOCKS, Checkpoint
from edf_spark.catalog.costs import SalesRates
from edf_spark.catalog.state import Outcome
from edf_spark.demand.eligibility import Activity, Reason
from edf_spark.demand.fitting.progress import Progress
from edf_spark.demand.model import Model
from edf_spark.demand.stock import StockHistory
from edf_spark.records.key import ITEM_COLUMNS
from edf_spark.records.schema import PRODUCT_ID, Column, columns_of

MODEL_VERSION = Column("model_version", "INT", "Which fit of the product, from 1.")

VERDICT = (
    Column(
        "eligible",
        "BOOLEAN",
        "Whether its history and its latest model pass every rule, so that it is priced.",
    ),
    Column("reasons", "ARRAY<STRING>", "Why not, in words; empty when eligible."),
    Column("reason_codes", "ARRAY<STRING>", "The same reasons, as codes to count by."),
    *columns_of(Activity),
    *columns_of(StockHistory),
    *columns_of(Outcome),
    *columns_of(SalesRates),
    *columns_of(AddOn),
)

GROUP_COLUMNS = (
    Column("category", "STRING", "Its category."),
    Column("substitute_group", "STRING", "Its substitutes."),
)
SUMS_COLUMNS = (Column("key", "STRING", "What is added up."), Column("sums", "ARRAY<DOUBLE>", "The sums."))

FIT_COLUMNS = (
    *ITEM_COLUMNS,
    MODEL_VERSION,
    *VERDICT[1:],
    *columns_of(Model),
    Column("evidence", "ARRAY<DOUBLE>", "What the fit adds to its category's priors."),
    *columns_of(Checkpoint, KEPT),
    *columns_of(Progress, KEPT),
    CONTRIBUTION,
    SHOCKS,
)

PRODUCT_COLUMNS = (
    PRODUCT_ID,
    Column("evidence", "ARRAY<DOUBLE>", "What its zones together add to its category's priors."),
    Column("of_all_zones", "ARRAY<DOUBLE>", "What they say of the product."),
)


def reason_columns(reasons: Sequence[Reason]) -> dict[str, list[str]]:
    return {
        "reasons": [reason.text for reason in reasons],
        "reason_codes": [reason.code for reason in reasons],
    }


def add_up(rows: Iterable[tuple[Any, np.ndarray | None]]) -> dict[Any, np.ndarray]:
    """The sum of each key's arrays."""
    sums: dict[Any, np.ndarray] = {}
    for key, values in rows:
        if values is not None:
            sums[key] = sums.get(key, 0) + values
    return sums
