"""The model as statsmodels runs it. This is its definition, and the source of every stored estimate.

    response_t = level_t + recent_t + season_t + regressors_t . coefficients + N(0, noise_t)

The coefficients are constant states with zero-mean priors, so the last filtered state holds them and
their covariance with the components of `dynamics.py`.
"""

from dataclasses import dataclass

import numpy as np
from statsmodels.tsa.statespace import kalman_filter

from edf_spark.demand import dynamics
from edf_spark.demand.dynamics import Parameters


@dataclass(frozen=True)
class Posterior:
    """Components then coefficients, on the day after the last."""

    state: np.ndarray
    covariance: np.ndarray
    log_likelihood: float


def run_filter(
    response: np.ndarray,
    noise: np.ndarray,
    regressors: np.ndarray,
    prior_sd: np.ndarray,
    parameters: Parameters,
    states: int,
) -> Posterior:
    """A day whose noise is NaN is missing."""
    days, size = len(response), states + len(prior_sd)
    missing = np.isnan(noise)
    design = np.empty((days, size))
    design[:, :states] = dynamics.loading(states)
    design[:, states:] = regressors
    transition = np.eye(size)
    transition[:states, :states] = dynamics.transition(parameters, states)

    # A tolerance of 0 stops statsmodels from freezing a covariance that it thinks has converged.
    model = kalman_filter.KalmanFilter(k_endog=1, k_states=size, k_posdef=states, tolerance=0)
    model.bind(np.where(missing, np.nan, response)[:, None])
    model["design"] = design.T[None]
    model["obs_cov"] = np.where(missing, 1.0, noise)[None, None]
    model["transition"] = transition
    model["selection"] = np.eye(size, states)
    model["state_cov"] = np.diag(dynamics.shock_variances(parameters, states))
    initial = np.concatenate([dynamics.initial_variances(parameters, states), prior_sd**2])
    model.initialize_known(np.zeros(size), np.diag(initial))
    model.conserve_memory = kalman_filter.MEMORY_CONSERVE
    model.filter_univariate, model.stability_force_symmetry = True, False  # that filter keeps symmetry itself
    results = model.filter()
    return Posterior(
        results.predicted_state[:, -1], results.predicted_state_cov[:, :, -1], float(results.llf)
    )
