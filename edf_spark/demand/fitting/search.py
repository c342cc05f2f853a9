"""What the two kinds of model share: their inputs, their result, and the search for variances."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from edf_spark.demand.dynamics import Parameters

_STEP = 1e-5


@dataclass(frozen=True)
class Sample:
    """One product's days. `units` is NaN on a day that says nothing, and `mean_units` normalises it."""

    units: np.ndarray
    mean_units: float
    units_per_line: float
    regressors: np.ndarray
    prior_sd: np.ndarray
    states: int
    span: int = 1  # each of `units` is the mean of so many days


@dataclass(frozen=True)
class WorkingModel:
    """The Gaussian series that stands for the sales, and what the fit makes of each day."""

    response: np.ndarray
    noise: np.ndarray
    expected_units: np.ndarray
    one_step: np.ndarray
    scores: np.ndarray
    outliers: int
    spike_factor: float
    converged: bool


def maximise(
    log_likelihood: Callable[[Parameters], float],
    unpack: Callable[[list[float]], Parameters],
    start: np.ndarray,
    penalty: np.ndarray,
    tolerance: float,
) -> tuple[np.ndarray, bool]:
    """Search a point whose coordinates are in units of their prior's spread, centred on its mean.

    `penalty` is 1 for a coordinate whose prior counts, and 0 for plain maximum likelihood.
    """

    def loss_and_slope(point: np.ndarray) -> tuple[float, np.ndarray]:
        here = log_likelihood(unpack(point.tolist()))
        nearby = [log_likelihood(unpack(moved)) for moved in (point + _STEP * np.eye(len(point))).tolist()]
        return penalty @ point**2 / 2 - here, penalty * point - (np.array(nearby) - here) / _STEP

    options = {"gtol": tolerance, "ftol": 1e-10, "maxiter": 100}
    bounds = [(-6, 6)] * len(start)
    found = minimize(loss_and_slope, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    # The line search can give up at the optimum itself, where finite differences are all rounding.
    return found.x, bool(np.isfinite(found.fun) and (found.success or np.abs(found.jac).max() < 0.5))
