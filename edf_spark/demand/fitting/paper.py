"""The `paper` model: the log of units sold, with a smooth trend, a moving seasonal and AR(1) errors.

A day without a sale has no logarithm and is missing, so this model suits fast sellers only.
"""

from collections.abc import Callable
from math import exp, tanh

import numpy as np
from scipy.optimize import minimize

from edf_spark.demand.dynamics import Parameters
from edf_spark.demand.fitting.kernel import Kernel
from edf_spark.demand.fitting.sample import Sample, WorkingModel
from edf_spark.demand.fitting.variances import STEP

PRIOR_SD = 30.0  # of every coefficient: the paper has no priors
_OUTLIER_SIGMAS = 4.5


def search(sample: Sample) -> tuple[Parameters, bool]:
    """Maximum likelihood, and once more without the outliers of that fit."""
    kernel, _, noise = _logs(sample)
    point = np.zeros(4)
    for _ in range(2):

        def log_likelihood(parameters: Parameters, noise: np.ndarray = noise) -> float:
            return kernel.log_likelihood(parameters, noise)

        point, converged = _maximise(log_likelihood, point)
        working = working_model(sample, _unpack(point.tolist()))
        if not working.outliers:
            break
        noise = working.noise
    return _unpack(point.tolist()), converged


def working_model(sample: Sample, parameters: Parameters) -> WorkingModel:
    kernel, response, noise = _logs(sample)
    smoothed = kernel.smooth(parameters, noise)
    outlier = (response - smoothed.held_out) ** 2 > _OUTLIER_SIGMAS**2 * smoothed.held_out_variance
    noise = np.where(outlier, np.nan, noise)
    return WorkingModel(
        response=response,
        noise=noise,
        expected_units=sample.mean_units * np.exp(smoothed.held_out + parameters.recent / 2),
        one_step=kernel.smooth(parameters, noise).one_step,
        level=smoothed.level,
        scores=smoothed.scores,
        outliers=int(outlier.sum()),
        spike_factor=1.0,
        converged=True,
    )


def _maximise(log_likelihood: Callable[[Parameters], float], start: np.ndarray) -> tuple[np.ndarray, bool]:
    def loss_and_slope(point: np.ndarray) -> tuple[float, np.ndarray]:
        here = log_likelihood(_unpack(point.tolist()))
        nearby = [log_likelihood(_unpack(moved)) for moved in (point + STEP * np.eye(len(point))).tolist()]
        return -here, -(np.array(nearby) - here) / STEP

    options = {"gtol": 0.02, "ftol": 1e-10, "maxiter": 100}
    found = minimize(
        loss_and_slope, start, jac=True, method="L-BFGS-B", bounds=[(-6, 6)] * len(start), options=options
    )
    # The line search can give up at the optimum itself, where finite differences are all rounding.
    return found.x, bool(np.isfinite(found.fun) and (found.success or np.abs(found.jac).max() < 0.5))


def _logs(sample: Sample) -> tuple[Kernel, np.ndarray, np.ndarray]:
    response = np.log(np.where(sample.units > 0, sample.units, np.nan) / sample.mean_units)
    kernel = Kernel(sample.regressors, sample.prior_sd, sample.states)
    kernel.observe(response)
    return kernel, response, response * 0.0  # the AR(1) term is the only noise


def _unpack(point: list[float]) -> Parameters:
    return Parameters(
        level=0.0,
        slope=exp(-16 + 2 * point[0]),
        damping=1.0,
        recent=exp(-3 + 1.5 * point[1]),
        rho=0.99 * tanh(0.3 + 0.5 * point[2]),
        season=exp(-12 + 2 * point[3]),
        basket=0.0,
        excess=0.0,
    )
