"""One product's way from history to model. Whatever goes wrong stays with that product."""

from dataclasses import dataclass
from datetime import timedelta

from edf_spark.demand.calendar import Calendar
from edf_spark.demand.cleaning.days import clean
from edf_spark.demand.eligibility import Activity, Reason, count_activity, review_history, review_model
from edf_spark.demand.history import History, day_date
from edf_spark.demand.model import Model
from edf_spark.settings.demand import EligibilitySettings, ModelSettings

FIT_FAILED = "fit_failed"
NO_SALES = Reason("no_sales", "has no sales in the history used")


@dataclass(frozen=True)
class Assessment:
    """An unpooled model, or the reasons why there is none."""

    activity: Activity
    reasons: tuple[Reason, ...] = ()
    model: Model | None = None


def assess(
    history: History,
    calendar: Calendar,
    rules: EligibilitySettings,
    settings: ModelSettings,
    previous: Model | None = None,
) -> Assessment:
    """Apply the rules on history and on the `previous` model, then fit."""
    from edf_spark.demand.fitting.fit import (
        fit_model,  # loads numba and statsmodels, which a driver does not need
    )

    activity = Activity()
    try:
        history = history.between(history.day[-1] - settings.history_days + 1, history.day[-1])
        if not (history.units > 0).any():
            return Assessment(activity, (NO_SALES,))
        cleaned = clean(history, calendar)
        activity = count_activity(cleaned, rules)
        reasons = review_history(activity, cleaned, rules, settings) or _resting(
            history, rules, settings, previous
        )
        if reasons:
            return Assessment(activity, tuple(reasons))
        return Assessment(activity, model=fit_model(cleaned, calendar, settings, previous))
    except Exception as error:
        return Assessment(activity, (Reason(FIT_FAILED, f"the fit failed: {type(error).__name__}: {error}"),))


def _resting(
    history: History, rules: EligibilitySettings, settings: ModelSettings, previous: Model | None
) -> list[Reason]:
    if previous is None or previous.kind != settings.kind:
        return []
    due = previous.as_of + timedelta(days=rules.refit_after_days)
    if day_date(history.day[-1]) >= due or not (failed := review_model(previous, rules, settings)):
        return []
    return [
        *failed,
        Reason("resting", f"its model of {previous.as_of} failed the rules; the next fit is on {due}"),
    ]
