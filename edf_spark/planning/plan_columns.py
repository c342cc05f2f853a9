"""The row that the line gives for each item. SQL splits the result tables from it."""

from dataclasses import dataclass

import numpy as np

from edf_spark.catalog.fit_columns import MODEL_VERSION, VERDICT
from edf_spark.catalog.state import STATE, State
from edf_spark.demand.model import Model
from edf_spark.pricing.result import Curves, Plan, Schedule
from edf_spark.records.key import ITEM_COLUMNS
from edf_spark.records.schema import Column, column, columns_of

ALL_STORES = 0.995  # of the trade: a `share_at_price` above this is one price for all


@dataclass(frozen=True)
class DailyForecast:
    forecast_price: float = column("Today's price.")
    forecast_demand: np.ndarray = column("Expected units by day.")
    forecast_low: np.ndarray = column("Lower end of the 80% interval.")
    forecast_high: np.ndarray = column("Upper end of the 80% interval.")
    forecast_prices: np.ndarray | None = column("The price by day, where it has a booked deal.", None)


@dataclass(frozen=True)
class DealPath:
    """By period, with 0 for none. Of two deals in one period it has the first."""

    path_deal_price: np.ndarray = column("The price of a booked deal.")
    path_deal_start: np.ndarray = column("Its first day, since 1970.")
    path_deal_end: np.ndarray = column("Its last day.")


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


GROUP_WEIGHT = Column(
    "group_weight",
    "DOUBLE",
    "Its weight in its group's plans: units a day times the root of its price.",
)
DIVERSION = Column(
    "diversion", "DOUBLE", "The factor that its usual margin put on the sales that it sends to its group."
)
BASKET_MARGIN = Column(
    "basket_margin",
    "DOUBLE",
    "The profit on other products that a further unit brings into its order; null for none.",
)
KEY_ITEM = Column(
    "key_item_source",
    "STRING",
    "`given` in `products`, or `proposed` where that names none; null if it is no key item.",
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
    *columns_of(DealPath),
    *columns_of(PublishedPath),
    *columns_of(BrokenRelations),
    Column("budget_cost", "DOUBLE", "What the budget of changes costs this row's partition."),
    *columns_of(State, STATE),
    Column("cost_share", "DOUBLE", "Its cost over today's price."),
    Column("path_revenue", "ARRAY<DOUBLE>", "Revenue by period."),
    Column(
        "curve_unit_revenue",
        "ARRAY<DOUBLE>",
        "What a unit brings at each of `curve_price`; with deals, by period too.",
    ),
    Column("assigned_arm", "STRING", "Its side in a test or a wave."),
    Column("assigned_chance", "DOUBLE", "Of the price drawn, where it differs from the other."),
    Column("assigned_plan", "ARRAY<DOUBLE>", "The planned price by period."),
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
    KEY_ITEM,
    Column("goal_sums", "ARRAY<STRING>", "What this row's partition adds to each goal, as JSON."),
)
