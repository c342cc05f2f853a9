"""What the treated would have earned at their old prices, from how the control did against its frozen forecast.

    ratio_s = sum of the control's actual / sum of its forecast,      over the clusters of stratum s
    total   = sum over strata of ratio_s * the treated's forecast

A ratio of sums weighs each cluster as the total does, so slow sellers that drift apart from large ones cannot pass for
a gain. The variance comes from the control's residuals alone: the treated differ by their true gains too, which is no
error. The interval is Student's, in logs.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, stdtrit

LEAST_CLUSTERS = 2  # in each arm
CLUSTER_SHOCK, PRODUCT_SHOCK = 0.06, 0.15  # how much forecasts err, as shares; only their proportions matter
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
        return self.scatter + (CLUSTER_SHOCK * self.forecast) ** 2

    def where(self, kept: np.ndarray) -> "Parts":
        return Parts(*(values[kept] for values in vars(self).values()))


@dataclass(frozen=True)
class Counterfactual:
    total: float
    log_error: float
    freedom: float

    def margin(self, tail: float) -> float:
        """In logs, for an interval that leaves this chance on either side."""
        return float(-stdtrit(self.freedom, tail) * self.log_error)


def counterfactual(treated: Parts, control: Parts) -> Counterfactual | None:
    """None where the control cannot say.

    With g = a stratum's treated forecast over its control's, and e a control's residual:

        Var(actual - total) = sum over controls of (g^2 + g) e^2

    g^2 is for the error of the ratio, and g for the treated's own luck. A few large clusters can hold most of that
    sum, so its degrees of freedom are Satterthwaite's.
    """
    control, treated = (parts.where(parts.variance > 0) for parts in (control, treated))
    strata = max(control.stratum.max(initial=0), treated.stratum.max(initial=0)) + 1
    forecast, actual, wanted = (
        np.bincount(parts.stratum, values, strata)
        for parts, values in (
            (control, control.forecast),
            (control, control.actual),
            (treated, treated.forecast),
        )
    )
    if (forecast[wanted != 0] <= 0).any():
        return None
    control = control.where(forecast[control.stratum] > 0)
    ratio, scale = (
        np.divide(sums, forecast, out=np.zeros(strata), where=forecast > 0) for sums in (actual, wanted)
    )
    squares, is_alone = _squared_residuals(control, ratio, forecast)
    total, weight = float(ratio @ wanted), (scale**2 + np.abs(scale))[control.stratum]
    if total <= 0 or is_alone.all():
        return None
    variance, usual = weight * squares, weight * control.variance
    # Each cluster's share of the variance is itself uncertain: halfway between the one seen and the usual one.
    shares = variance / max(variance.sum(), 1e-300) + usual / usual.sum()
    most = max(np.count_nonzero(weight) - np.count_nonzero(wanted), 1)
    freedom = min(2 * shares.sum() ** 2 / (shares**2).sum(), most)
    return Counterfactual(total, float(np.sqrt(variance.sum())) / total, float(freedom))


def _squared_residuals(
    control: Parts, ratio: np.ndarray, forecast: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each made larger by what the cluster's own part in its ratio hides; and which are alone in their stratum.

    With h its share of the stratum's forecast, v its variance and V their sum, E e^2 = v (1 - 2h) + h^2 V. One that is
    alone has no residual, and gets the others' average for its size.
    """
    stratum, variance = control.stratum, control.variance
    share, is_alone = control.forecast / forecast[stratum], np.bincount(stratum)[stratum] == 1
    expected = variance * (1 - 2 * share) + share**2 * np.bincount(stratum, variance)[stratum]
    relative = (control.actual - ratio[stratum] * control.forecast) ** 2 / np.maximum(
        expected, 1e-9 * variance
    )
    average = relative[~is_alone].sum() / max(np.count_nonzero(~is_alone), 1)
    return variance * np.where(is_alone, average, relative), is_alone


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
