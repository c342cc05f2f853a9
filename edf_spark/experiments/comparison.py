"""What the treated would have earned at their old prices, from how the control did against its frozen forecast.

    actual_c = ratio_s * forecast_c + noise_c,      Var(noise_c) = dispersion * variance_c

for cluster c of stratum s, at unchanged prices. Both the ratios and the dispersion come from the control alone: the
treated differ by their true gains too, and that is no error. The interval is Student's, in logs.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, stdtrit

LEAST_CLUSTERS = 2  # in each arm
_CLUSTER_SHOCK, PRODUCT_SHOCK = 0.06, 0.15  # how much forecasts err, as shares; only their proportions matter
_MOST_SIGMAS = 3.3


@dataclass(frozen=True)
class Parts:
    """By cluster, or by a category's part of one. `scatter` is the variance from luck and from single products."""

    actual: np.ndarray
    forecast: np.ndarray
    scatter: np.ndarray
    stratum: np.ndarray

    @property
    def variance(self) -> np.ndarray:
        return self.scatter + (_CLUSTER_SHOCK * self.forecast) ** 2

    def where(self, kept: np.ndarray) -> "Parts":
        return Parts(*(values[kept] for values in vars(self).values()))


@dataclass(frozen=True)
class Counterfactual:
    total: float
    log_error: float
    freedom: int

    def margin(self, tail: float) -> float:
        """In logs, for an interval that leaves this chance on either side."""
        return float(-stdtrit(self.freedom, tail) * self.log_error)


def counterfactual(treated: Parts, control: Parts) -> Counterfactual | None:
    """None where the control cannot say."""
    control, treated = (parts.where(parts.variance > 0) for parts in (control, treated))
    strata = max(control.stratum.max(initial=0), treated.stratum.max(initial=0)) + 1
    precision, weighted = (
        np.bincount(control.stratum, control.forecast * values / control.variance, strata)
        for values in (control.forecast, control.actual)
    )
    forecast, freedom = (
        np.bincount(treated.stratum, treated.forecast, strata),
        len(control.actual) - np.count_nonzero(precision),
    )
    if freedom < 1 or forecast[precision == 0].any():
        return None
    ratio = weighted / np.maximum(precision, 1e-300)
    dispersion = (
        (control.actual - ratio[control.stratum] * control.forecast) ** 2 / control.variance
    ).sum() / freedom
    variance = dispersion * (treated.variance.sum() + (forecast**2 / np.maximum(precision, 1e-300)).sum())
    total = float(ratio @ forecast)
    return Counterfactual(total, float(np.sqrt(variance)) / total, int(freedom)) if total > 0 else None


def strata_of(category: np.ndarray, is_control: np.ndarray) -> np.ndarray:
    """A category with two controls is compared within itself, and the others together, if they have one."""
    _, which = np.unique(category, return_inverse=True)
    own = (np.bincount(which, is_control) >= LEAST_CLUSTERS)[which]
    return (which + 1) * own if own.all() or is_control[~own].any() else 0 * which


def tail_at(weeks: int, planned_weeks: int) -> float:
    """The chance to leave on each side, so that all weekly looks together err about 5% of the time.

    O'Brien and Fleming's bound: c / sqrt(share of the time), where c nears 2.241 as the looks grow many.
    """
    final = max(2.241 - 0.5 / np.sqrt(planned_weeks), 1.96)
    return float(ndtr(-min(final * np.sqrt(planned_weeks / weeks), _MOST_SIGMAS)))
