"""One product's way from history to model. Whatever goes wrong stays with that product."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from edf_spark.demand.calendar import Calendar
from edf_spark.demand.cleaning.days import CleanHistory, clean
from edf_spark.demand.eligibility import Activity, Reason, count_activity, review_history, review_model
from edf_spark.demand.fitting.evidence import evidence
from edf_spark.demand.fitting.progress import Progress
from edf_spark.demand.group_covariates import GroupCovariates
from edf_spark.demand.history import History, day_date
from edf_spark.demand.model import Model
from edf_spark.demand.priors import USUAL_VARIANCE
from edf_spark.demand.scales import FEW
from edf_spark.settings.demand import EligibilitySettings, ModelSettings

FIT_FAILED = "fit_failed"
NO_SALES = Reason("no_sales", "has no sales in the history used")


@dataclass(frozen=True)
class Assessment:
    """An unpooled model and what it adds to its category's priors. `reasons` are those that its history gives."""

    activity: Activity
    reasons: tuple[Reason, ...] = ()
    model: Model | None = None
    evidence: np.ndarray | None = None
    progress: Progress | None = None


def cleaned_history(history: History, calendar: Calendar, settings: ModelSettings) -> CleanHistory | None:
    """None if there is no sale in the days that a fit would use."""
    history = history.between(history.day[-1] - settings.history_days + 1, history.day[-1])
    return clean(history, calendar, settings.spec) if (history.units > 0).any() else None


def assess(
    cleaned: CleanHistory | Reason,
    calendar: Calendar,
    rules: EligibilitySettings,
    settings: ModelSettings,
    previous: Model | None = None,
    find_covariates: Callable[[int], GroupCovariates] | None = None,
    spread: np.ndarray = USUAL_VARIANCE,
) -> Assessment:
    """Apply the rules on history and on the `previous` model, then fit."""
    from edf_spark.demand.fitting.fit import fit_model  # a driver needs neither numba nor statsmodels

    activity = Activity()
    if isinstance(cleaned, Reason):
        return Assessment(activity, (cleaned,))
    try:
        activity = count_activity(cleaned, rules, settings)
        reasons = review_history(activity, cleaned, rules, settings)
        resting = [] if reasons else _resting(cleaned.history, rules, settings, previous)
        if resting or (reasons and not _is_fitted_anyway(cleaned, activity, rules, settings)):
            return Assessment(activity, (*reasons, *resting))
        covariates = find_covariates(len(cleaned.history)) if find_covariates else None
        fit = fit_model(cleaned, covariates, calendar, settings, previous)
        found = evidence(fit.model, fit.influence, spread)
        return Assessment(activity, tuple(reasons), fit.model, found, fit.progress)
    except Exception as error:
        return Assessment(activity, (failure(error),))


def failure(error: Exception) -> Reason:
    return Reason(FIT_FAILED, f"the fit failed: {type(error).__name__}: {error}")


def _is_fitted_anyway(
    cleaned: CleanHistory, activity: Activity, rules: EligibilitySettings, settings: ModelSettings
) -> bool:
    """A selling product needs a forecast. One that has gone still shows its category a life cycle and markdowns."""
    sales = cleaned.sales_seen * (not cleaned.absurd_today)
    if not settings.spec.further_terms:
        return settings.borrow_elasticity is True and sales >= FEW
    return bool(sales and (activity.selling_days or sales * cleaned.span >= rules.min_selling_days))


def _resting(
    history: History, rules: EligibilitySettings, settings: ModelSettings, previous: Model | None
) -> list[Reason]:
    if previous is None or previous.kind != settings.kind:
        return []
    due = previous.as_of + timedelta(days=rules.refit_after_days)
    if day_date(history.day[-1]) >= due or not (
        failed := review_model(previous, rules, bool(previous.borrowing.borrowed))
    ):
        return []
    return [
        *failed,
        Reason("resting", f"its model of {previous.as_of} failed the rules; the next fit is on {due}"),
    ]
