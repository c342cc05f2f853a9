"""What a fit leaves beside its model, so that `update.py` can go on from it without the history."""

from dataclasses import dataclass

import numpy as np

from edf_spark.demand.cleaning.days import CleanHistory
from edf_spark.demand.fitting.terms import Design
from edf_spark.demand.group_covariates import GroupCovariates
from edf_spark.demand.scales import MONTH
from edf_spark.records.schema import column

FITTED_DAYS = 7 * 104


@dataclass(frozen=True)
class Progress:
    last_regressors: np.ndarray = column("Those of the last day fitted.")
    of_events: np.ndarray = column("What the calendar explains of how busy the shop and the group are.")
    passing: float = column("The log depth of the deal that was running.")
    # A neighbour's fresh cut may turn out to be a deal, so the group's price is measured from a day that is settled.
    settled_day: int = column("A day, since 1970, too long before the last fit to be part of a running deal.")
    group_rise: float = column("How far the log price of the rest of its group has risen since that day.")
    daily_fit: np.ndarray = column("Fitted units of the last days.")
    drift: float = column("The mean of its recent forecast errors, in its own standard deviations.", 0.0)


def progress_of(
    chosen: Design, cleaned: CleanHistory, covariates: GroupCovariates | None, daily_fit: np.ndarray
) -> Progress:
    settled = max(len(cleaned.history) - 1 - MONTH, 0)
    return Progress(
        last_regressors=chosen.regressors[-1],
        of_events=chosen.of_events,
        passing=float(cleaned.path.passing[-1]),
        settled_day=int(cleaned.history.day[settled]),
        group_rise=float(covariates.cross[-1] - covariates.cross[settled]) if covariates else 0.0,
        daily_fit=daily_fit,
    )
