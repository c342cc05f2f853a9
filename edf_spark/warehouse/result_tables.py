"""The tables that a run writes."""

from dataclasses import replace

from edf_spark.catalog.fit_columns import FIT_COLUMNS, MODEL_VERSION, VERDICT
from edf_spark.catalog.state import State
from edf_spark.deals.result import RESULT_COLUMNS
from edf_spark.demand.model import Model
from edf_spark.planning.backtest import SCORE_COLUMNS
from edf_spark.planning.gains import ShopGain
from edf_spark.planning.plan_columns import (
    BASKET_MARGIN,
    DIVERSION,
    GROUP_WEIGHT,
    KEY_ITEM,
    PLAN_COLUMNS,
    BrokenRelations,
    PublishedPath,
)
from edf_spark.planning.review.decisions import DECISION_COLUMNS
from edf_spark.planning.scorecard import Score
from edf_spark.planning.steering.results import GoalResult
from edf_spark.pricing.price_tests.evaluation import RealisedGain
from edf_spark.pricing.result import Plan
from edf_spark.records.key import ITEM_COLUMNS, ZONE
from edf_spark.records.schema import RUN_ID, Column, Table, columns_of

_PERIOD = Column("period", "INT", "The period of the plan, from 1.")

ELIGIBILITY = Table(
    "eligibility",
    "One row per run and product.",
    (
        RUN_ID,
        *ITEM_COLUMNS,
        *VERDICT,
        Column("model_version", "INT", "The model that the run used; null for none."),
        GROUP_WEIGHT,
        BASKET_MARGIN,
        DIVERSION,
        *columns_of(BrokenRelations),
        KEY_ITEM,
    ),
)

MODELS = Table(
    "models",
    "One row per product and version. Old versions stay; the latest of a finished run predicts.",
    (RUN_ID, *ITEM_COLUMNS, MODEL_VERSION, *columns_of(Model)),
)

FORECASTS = Table(
    "forecasts",
    "One row per run, day of the horizon, and product that is fitted or about to launch.",
    (
        RUN_ID,
        *ITEM_COLUMNS,
        Column("date", "DATE", "The day."),
        Column("price", "DOUBLE", "The current price, or a booked deal's; null before a launch."),
        Column("demand", "DOUBLE", "Expected units, however much stock there is."),
        Column("demand_low", "DOUBLE", "Lower end of the 80% interval of the day's units."),
        Column("demand_high", "DOUBLE", "Upper end of that interval."),
    ),
)

DEMAND_CURVES = Table(
    "demand_curves",
    "One row per run, priced product, period and price on its ladder.",
    (
        RUN_ID,
        *ITEM_COLUMNS,
        _PERIOD,
        Column(
            "price",
            "DOUBLE",
            "The price, held from the start of the plan, with the rest of its group as today.",
        ),
        Column("demand", "DOUBLE", "Expected units in the period, however much stock there is."),
        Column("revenue", "DOUBLE", "`price * demand`, times `eligibility.paid_share`."),
        Column("demand_low", "DOUBLE", "Lower end of the 80% interval of that expectation."),
        Column("demand_high", "DOUBLE", "Upper end of that interval."),
    ),
)

PRICE_PLANS = Table(
    "price_plans",
    "One row per run and product that has a plan: it is eligible, follows its price line, is nudged, "
    "or is moved by a rule or a reviewer.",
    (RUN_ID, *ITEM_COLUMNS, *columns_of(Plan)),
)

SHOP_GAINS = Table(
    "shop_gains",
    "One row per run, objective and category, and one for the whole shop: what the plans are expected to add.",
    (RUN_ID, *columns_of(ShopGain)),
)

SHOP_GOALS = Table(
    "shop_goals",
    "One row per run, zone and goal, the cap on the mean rise included. "
    "The table appears with the first goal, and a run with none has no rows.",
    (RUN_ID, *(ZONE if column.name == ZONE.name else column for column in columns_of(GoalResult))),
)

CURRENT_PRICES = Table(
    "current_prices",
    "One row per product and period: what the last published run recommends, as far as review and waves let it "
    "through. It is replaced in one commit.",
    (
        RUN_ID,
        *ITEM_COLUMNS,
        MODEL_VERSION,
        _PERIOD,
        Column("period_start", "DATE", "Its first day, which for period 1 may be past."),
        Column(
            "price",
            "DOUBLE",
            "The recommended price, in the currency's smallest unit unless it is today's or locked.",
        ),
        Column("demand", "DOUBLE", "Units expected to sell on its days to come, within the stock."),
        Column(
            "revenue",
            "DOUBLE",
            "What they bring at `price` and any booked deal's, times `eligibility.paid_share`.",
        ),
        Column("ending_inventory", "DOUBLE", "Stock at the end of the period; null if unknown."),
        Column("lost_demand", "DOUBLE", "Further units that shoppers would want and not find."),
        Column("last_price", "DOUBLE", "What the plan published before gave for this period; null for none."),
        Column(
            "deal_price",
            "DOUBLE",
            "The price of a booked deal in this period, or in period 1 of one that is running. Charge it on the deal's "
            "days: `price` is the regular one.",
        ),
        Column("deal_start", "DATE", "A booked deal's first day; null for one that was found running."),
        Column("deal_end", "DATE", "Its last day."),
    ),
)

PRICE_RECOMMENDATIONS = Table(
    "price_recommendations",
    "One row per run, priced product and period, whether or not it waits for review.",
    (*CURRENT_PRICES.columns, *(replace(column, type="DOUBLE") for column in columns_of(PublishedPath))),
)

DECISIONS = Table(
    "decisions",
    "One row per decision and zone. No row is ever changed or dropped, and each holds "
    "even if its run failed or is gone from `runs`. The table appears with the first review.",
    (RUN_ID, *DECISION_COLUMNS),
)

PLAN_STATES = Table(
    "plan_states",
    "One row per run and product: what the next run's plan goes on from, once this run is published.",
    (RUN_ID, *ITEM_COLUMNS, *columns_of(State)),
)

ASSIGNMENTS = Table(
    "assignments",
    "One row per run, period and product that a test or a wave bears on. The table appears with the first of them.",
    (
        RUN_ID,
        *ITEM_COLUMNS,
        _PERIOD,
        Column("period_start", "DATE", "Its first day."),
        Column("test", "STRING", "The test's `experiment.name`, or `waves`."),
        Column("arm", "STRING", "`control` or `treated`. In a wave the control waits."),
        Column(
            "planned_price",
            "DOUBLE",
            "The price before any nudge or wave; today's in a test's control, and with no plan.",
        ),
        Column("price", "DOUBLE", "The price to charge."),
        Column("other_price", "DOUBLE", "The one that was not drawn; null if nothing was."),
        Column(
            "chance",
            "DOUBLE",
            "Of `price`, given the periods before: 0.5 with a nudge, and 1 if nothing was drawn.",
        ),
    ),
)

SCORECARD = Table(
    "scorecard",
    "One row per `edf run`, category and week of the last 26 that has ended, and one for the whole shop in each.",
    (RUN_ID, *columns_of(Score)),
)

REALISED_GAINS = Table(
    "realised_gains",
    "The last `edf evaluate`: one row for the catalog, and one per category with treated products.",
    columns_of(RealisedGain),
)

FORECAST_SCORES = Table(
    "forecast_scores",
    "One row per run, earlier run and product: the earlier forecast against what was then sold.",
    (
        RUN_ID,
        Column("forecast_run_id", "STRING", "The run that made the forecast."),
        *ITEM_COLUMNS,
        Column("days", "INT", "Days scored."),
        Column("actual", "DOUBLE", "Units sold."),
        Column("forecast", "DOUBLE", "Units forecast, moved along the elasticity to the price charged."),
        Column(
            "absolute_error", "DOUBLE", "Sum over weeks of the size of the error; over `actual` it is WAPE."
        ),
        Column("coverage", "DOUBLE", "Share of the days inside their 80% interval."),
    ),
)

BACKTESTS = Table(
    "backtests",
    "The last backtest: one row per product, and one for the catalog.",
    (
        Column("as_of", "DATE", "The last day of history."),
        Column("product_id", "STRING", "The product; null on the catalog's row."),
        ZONE,
        Column("weeks", "INT", "Weeks scored."),
        Column("actual", "DOUBLE", "Units sold."),
        Column("wape", "DOUBLE", "Absolute error of weekly totals over units sold."),
        Column("bias", "DOUBLE", "Forecast over actual units, less 1."),
        Column("coverage", "DOUBLE", "Share of weeks inside their 80% interval."),
        Column("naive_wape", "DOUBLE", "WAPE of the mean of the 28 days before each origin."),
        Column("last_week_wape", "DOUBLE", "WAPE of the week before each origin, repeated."),
    ),
)

BACKTEST_WEEKS = Table(
    "backtest_weeks",
    "The last backtest: one row per product, origin and week.",
    SCORE_COLUMNS,
)

PAST_DEALS = Table(
    "past_deals",
    "The last `edf promotions`: one row per past deal and zone.",
    (Column("as_of", "DATE", "The last day of history."), *RESULT_COLUMNS),
)

DEAL_CALENDAR = Table(
    "deal_calendar",
    "The last `edf promotions --propose`: one row per proposed or booked deal.",
    PAST_DEALS.columns,
)

# Each is replaced by the command that writes it.
ANSWER_TABLES = (BACKTESTS, BACKTEST_WEEKS, REALISED_GAINS, PAST_DEALS, DEAL_CALENDAR)

# Each costly stage is written once to a table of its own, and its results are split from there by SQL.
STAGED_FITS = Table(
    "staged_fits",
    "Internal: the unpooled fits of the latest run, which the next one updates.",
    (RUN_ID, *FIT_COLUMNS),
)
STAGED_PLANS = Table(
    "staged_plans",
    "Internal: the models, forecasts and plans of the run in progress.",
    (RUN_ID, *PLAN_COLUMNS),
)

RUN_RESULTS = (
    ELIGIBILITY,
    MODELS,
    FORECASTS,
    DEMAND_CURVES,
    PRICE_PLANS,
    SHOP_GAINS,
    SHOP_GOALS,
    PRICE_RECOMMENDATIONS,
    PLAN_STATES,
    ASSIGNMENTS,
    FORECAST_SCORES,
    SCORECARD,
)
