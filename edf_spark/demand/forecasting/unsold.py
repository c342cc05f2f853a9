"""The forecast of a product that has not sold yet, from how its category's products began.

log units a day = their first weeks' mean, with their spread around it, + the category's life cycle
"""

import numpy as np

from edf_spark.demand.calendar import Calendar
from edf_spark.demand.fitting.empirical_bayes import Prior
from edf_spark.demand.forecasting.forecast import MAX_LOG_VARIANCE, Interval, gamma_interval
from edf_spark.demand.life_cycle import lived
from edf_spark.demand.priors import STAGES, TERMS
from edf_spark.demand.scales import MONTH


def forecast_unsold(
    days: np.ndarray, launch: int, first_units: tuple[float, float], prior: Prior, calendar: Calendar
) -> Interval:
    def life(age: np.ndarray) -> np.ndarray:
        return np.exp(sum(prior.mean[TERMS.index(term)] * lived(term, age) for term in STAGES))

    mean, variance = first_units
    shape = life(days - launch) / life(np.arange(MONTH)).mean()
    demand = np.exp(mean + variance / 2) * shape * (days >= launch) * ~calendar.closed[days]
    return gamma_interval(demand, demand + demand**2 * np.expm1(min(variance, MAX_LOG_VARIANCE)))
