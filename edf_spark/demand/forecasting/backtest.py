"""Score a model fitted at a past origin against the weeks that followed."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from edf_spark.demand.calendar import Calendar
from edf_spark.demand.cleaning.deals import PricePath, find_deals
from edf_spark.demand.cleaning.shelf_price import paid_price, price_on_offer
from edf_spark.demand.cleaning.stores import chain_price
from edf_spark.demand.forecasting.forecast import Forecast, coming_days
from edf_spark.demand.group_covariates import GroupCovariates
from edf_spark.demand.history import History, day_date, day_number, fill_gaps
from edf_spark.demand.metrics import NAIVE_DAYS, weekly_totals
from edf_spark.demand.model import Model
from edf_spark.records.schema import column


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


def score_weeks(
    model: Model, history: History, calendar: Calendar, weeks: int, covariates: GroupCovariates | None = None
) -> list[WeekScore]:
    """`calendar` must be the one known at the origin. Of later days the forecast sees only prices,
    its own and those `covariates` it.
    """
    origin = day_number(model.as_of)
    history = history.between(history.day[0], origin + 7 * weeks)
    later = history.day > origin
    price = _charged(model, history, origin)
    promoted = history.promoted
    path = PricePath.without_deals(price) if model.kind == "paper" else find_deals(price, promoted)
    terms = {
        "promotion": promoted[later] * 1.0,
        "deal": path.deal[later] * 1.0,
        "taken_back": path.taken_back[later],
    }
    if covariates and "cross" in model.terms:
        regular, deals = (
            series[-np.count_nonzero(later) :] for series in (covariates.cross, covariates.cross_deal)
        )
        terms |= {"cross": regular + deals - model.prices.group_index, "cross_deal": deals}
    conditions = coming_days(
        model, price[later], history.min_other_price[later], path.without_passing[later], terms
    )
    forecast = Forecast(model, calendar, conditions).totals(7)
    before = history.units[~later]
    return [
        WeekScore(
            origin=model.as_of,
            week_start=day_date(origin + 1 + 7 * week),
            actual=float(actual),
            forecast=float(forecast.demand[week]),
            forecast_low=float(forecast.low[week]),
            forecast_high=float(forecast.high[week]),
            mean_forecast=7 * float(before[-NAIVE_DAYS:].mean()),
            last_week_forecast=float(before[-7:].sum()),
        )
        for week, actual in enumerate(weekly_totals(history.units[later]))
    ]


def _charged(model: Model, history: History, origin: int) -> np.ndarray:
    """The kind of price that the model was fitted on."""
    if (then := chain_price(history.between(history.day[0], origin))) and (now := chain_price(history)):
        return now.price * np.median(then.price / now.price[: len(then.price)])
    paid = price_on_offer(history) if model.prices.price_source == "standing" else paid_price(history)
    return fill_gaps(np.where(np.isnan(history.listed_price), paid, history.listed_price))
