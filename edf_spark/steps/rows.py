"""The rows that pass from one step to the next."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from edf_spark.demand.eligibility import Activity, Reason
from edf_spark.demand.fitting.progress import Progress
from edf_spark.demand.forecasting.backtest import WeekScore
from edf_spark.demand.model import Model
from edf_spark.demand.stock import StockHistory
from edf_spark.pricing.result import Curves, Plan, Schedule
from edf_spark.records.key import ITEM_COLUMNS
from edf_spark.records.schema import PRODUCT_ID, Column, column, columns_of
from edf_spark.steps.baskets import AddOn
from edf_spark.steps.checkpoint import CONTRIBUTION, KEPT, SHOCKS, Checkpoint
from edf_spark.steps.costs import SalesShow
from edf_spark.steps.state import STATE, Outcome, State


@dataclass(frozen=True)
class DailyForecast:
    forecast_price: float = column("Today's price.")
    forecast_demand: np.ndarray = column("Expected units by day.")
    forecast_low: np.ndarray = column("Lower end of the 80% interval.")
    forecast_high: np.ndarray = column("Upper end of the 80% interval.")


@dataclass(frozen=True)
class PublishedPath:
    """By period, where review keeps some price of the partition from being published."""

    published_price: np.ndarray = column(
        "What `current_prices` has as `price`; null if nothing near it waits for review."
    )
    published_demand: np.ndarray = column("The same for `demand`.")
    published_revenue: np.ndarray = column("The same for `revenue`.")
    published_ending_inventory: np.ndarray | None = column("The same for `ending_inventory`.")
    published_lost_demand: np.ndarray = column("The same for `lost_demand`.")


@dataclass(frozen=True)
class BrokenRelations:
    broken_today: tuple[str, ...] = column(
        "The products with which today's price breaks a relation or a size family; null with neither rule."
    )
    broken_in_plan: tuple[str, ...] = column("The same for the published price of any period.")
    broken_at_end: tuple[str, ...] = column("The same for the last period.")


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
    *columns_of(SalesShow),
    *columns_of(AddOn),
)

GROUP_WEIGHT = Column(
    "group_weight",
    "DOUBLE",
    "Its weight in its group's plans: units a day times its elasticity and the root of its price.",
)
DIVERSION = Column(
    "diversion", "DOUBLE", "The factor that its usual margin put on the sales that it sends to its group."
)
BASKET_MARGIN = Column(
    "basket_margin",
    "DOUBLE",
    "The profit on other products that a further unit brings into its order; null for none.",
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

SCORE_COLUMNS = (*ITEM_COLUMNS, *columns_of(WeekScore))
PRODUCT_COLUMNS = (
    PRODUCT_ID,
    Column("evidence", "ARRAY<DOUBLE>", "What its zones together add to its category's priors."),
    Column("of_all_zones", "ARRAY<DOUBLE>", "What they say of the product."),
)
PLAN_COLUMNS = (
    *ITEM_COLUMNS,
    MODEL_VERSION,
    *VERDICT,
    GROUP_WEIGHT,
    BASKET_MARGIN,
    DIVERSION,
    *columns_of(Model),
    *columns_of(DailyForecast),
    *columns_of(Plan, "plan_"),
    *columns_of(Schedule),
    *columns_of(Curves),
    *columns_of(PublishedPath),
    *columns_of(BrokenRelations),
    Column("budget_cost", "DOUBLE", "What the budget of changes costs this row's partition."),
    *columns_of(State, STATE),
    Column("cost_share", "DOUBLE", "Its cost over today's price."),
    Column("path_revenue", "ARRAY<DOUBLE>", "Revenue by period."),
    Column("curve_unit_revenue", "ARRAY<DOUBLE>", "What a unit brings at each of `curve_price`."),
    Column("assigned_plan", "ARRAY<DOUBLE>", "In a test, the planned price by period."),
    Column("assigned_price", "ARRAY<DOUBLE>", "The price drawn."),
    Column("assigned_other", "ARRAY<DOUBLE>", "The one that was not."),
    Column("gain_key", "STRING", "The objective and the category that `gain_sums` are of."),
    Column("gain_sums", "ARRAY<DOUBLE>", "What this row's partition adds to `shop_gains`."),
    Column(
        "path_start",
        "ARRAY<DOUBLE>",
        "Each period's first day since 1970, where an override's end moves one.",
    ),
    Column(
        "is_explained", "BOOLEAN", "Whether a rule, a decision, a clearance or a new cost moves its price."
    ),
    Column("wish", "ARRAY<DOUBLE>", "Its highest price under each option of the shop's cap, then its path."),
    Column("rise_sums", "ARRAY<DOUBLE>", "What this row's partition adds to its zone's mean rise."),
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
