"""Score the fits of a past day against the weeks that followed, as a scenario of the prices then charged."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from edf_spark.catalog.context import RunContext
from edf_spark.catalog.group_covariates import group_key
from edf_spark.demand.cleaning.shelf_price import later_prices
from edf_spark.demand.fitting.empirical_bayes import Priors
from edf_spark.demand.group_price import weight_of
from edf_spark.demand.history import day_number, history_of
from edf_spark.demand.metrics import weekly_totals
from edf_spark.demand.model import Model
from edf_spark.demand.scales import MONTH
from edf_spark.planning.pool import pool
from edf_spark.planning.scenario import SCENARIO, forecast_of
from edf_spark.records.convert import from_record, to_record, to_records
from edf_spark.records.key import ITEM_COLUMNS, key_of
from edf_spark.records.schema import Column, column, columns_of


@dataclass(frozen=True)
class WeekScore:
    origin: date = column("The last day of history that the forecast saw.")
    week_start: date = column("The first of the seven days.")
    actual: float = column("Units sold.")
    forecast: float = column("Units forecast at the prices then charged.")
    forecast_low: float = column("Lower end of the 80% interval.")
    forecast_high: float = column("Upper end of the 80% interval.")
    mean_forecast: float = column("Naive: the mean of the 28 days before the origin.")
    last_week_forecast: float = column("Naive: the week before the origin again.")


SCORE_COLUMNS = (*ITEM_COLUMNS, *columns_of(WeekScore))
TRIAL_COLUMNS = (
    *ITEM_COLUMNS,
    *columns_of(Model),
    SCENARIO,
    Column("group", "STRING", "Its substitutes."),
    Column("eligible", "BOOLEAN", "Whether its model may set prices."),
    Column("sold", "ARRAY<DOUBLE>", "The two naive weeks, then the units of each week that followed."),
    *(
        Column(name, "DOUBLE", "As in `eligibility`.")
        for name in ("regular_price", "group_weight", "diversion")
    ),
)


def trial_batch(priors: Priors, context: RunContext, items: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """Rows of `TRIAL_COLUMNS`, from fits beside their histories through the horizon."""
    origin = day_number(context.as_of)
    for pooled in pool(to_records(items), priors, context):
        if (model := pooled.model) is None:
            continue
        row, history = pooled.row, history_of(pooled.row)
        later = history.day > origin
        day, before = history.day[later], history.units[~later]
        prices = later_prices(history, origin), history.min_other_price[later], history.flagged[later]
        weight = weight_of(row["recent_units"], row["regular_price"])
        yield (
            key_of(row)._asdict()
            | to_record(model)
            | {
                SCENARIO.name: np.column_stack([day, day, *prices]).ravel(),
                "group": group_key(row["zone"], row["substitute_group"], row["category"]),
                "eligible": not pooled.reasons,
                "sold": np.array(
                    [7 * before[-MONTH:].mean(), before[-7:].sum(), *weekly_totals(history.units[later])]
                ),
                "group_weight": weight * context.has_substitutes,
            }
        )


def score_batch(context: RunContext, trials: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """Rows of `backtest_weeks`, from trials beside their group prices."""
    for row in to_records(trials):
        weeks = forecast_of(row, from_record(Model, row), context).totals(7).of(0)
        mean, last_week, *sold = row["sold"]
        for week, numbers in enumerate(zip(sold, weeks.demand, weeks.low, weeks.high, strict=True)):
            start = context.as_of + timedelta(1 + 7 * week)
            score = WeekScore(context.as_of, start, *map(float, (*numbers, mean, last_week)))
            yield key_of(row)._asdict() | to_record(score)
