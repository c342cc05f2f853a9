"""The rows that pass from one step to the next."""

from collections.abc import Sequence

from edf_spark.demand.eligibility import Reason
from edf_spark.demand.model import Model
from edf_spark.pricing.result import Curves, Plan, Schedule
from edf_spark.records.item import ITEM_COLUMNS
from edf_spark.records.schema import Column, columns_of
from edf_spark.steps.recommend import DailyForecast

MODEL_VERSION = Column("model_version", "INT", "Which fit of the product, from 1.")

VERDICT = (
    Column(
        "eligible",
        "BOOLEAN",
        "Whether its history and its latest model pass every rule, so that it is priced.",
    ),
    Column("reasons", "ARRAY<STRING>", "Why not, in words; empty when eligible."),
    Column("reason_codes", "ARRAY<STRING>", "The same reasons, as codes to count by."),
    Column("selling_days", "INT", "Days with a sale in the window."),
    Column("distinct_prices", "INT", "Different daily prices in the window."),
)

FIT_COLUMNS = (
    *ITEM_COLUMNS,
    MODEL_VERSION,
    *VERDICT[1:],
    *columns_of(Model),
    Column("evidence", "ARRAY<DOUBLE>", "What the fit adds to its category's priors."),
)

PLAN_COLUMNS = (
    *ITEM_COLUMNS,
    MODEL_VERSION,
    *VERDICT,
    *columns_of(Model),
    *columns_of(DailyForecast),
    *columns_of(Plan, "plan_"),
    *columns_of(Schedule),
    *columns_of(Curves),
)


def reason_columns(reasons: Sequence[Reason]) -> dict[str, list[str]]:
    return {
        "reasons": [reason.text for reason in reasons],
        "reason_codes": [reason.code for reason in reasons],
    }
