"""The unobserved components of log demand, as matrices.

    level_t  = level_{t-1} + slope_{t-1} + N(0, level)
    slope_t  = damping * slope_{t-1} + N(0, slope)
    recent_t = rho * recent_{t-1} + N(0, recent)
    season_t = -(season_{t-1} + ... + season_{t-k+1}) + N(0, season)

The state is (level, slope, recent, the last k - 1 seasons). The paper's smooth trend has no level
variance and a damping of 1. Parameters that are columns give a result for each product.
"""

from typing import Any, NamedTuple

import numpy as np

CORE_STATES = 3
LEVEL_PRIOR_VARIANCE = 25.0


class Parameters(NamedTuple):
    """The variances above, and the variance of a count around its mean m: basket * m + excess * m^2."""

    level: Any
    slope: Any
    damping: Any
    recent: Any
    rho: Any
    season: Any
    basket: Any
    excess: Any

    @property
    def recent_variance(self) -> Any:
        return self.recent / (1 - self.rho**2)


def transition(parameters: Parameters, states: int) -> np.ndarray:
    matrix = np.zeros((*np.shape(parameters.rho)[:-1], states, states))
    matrix[..., 0, :2] = 1
    matrix[..., 1, 1:2] = parameters.damping
    matrix[..., 2, 2:3] = parameters.rho
    if states > CORE_STATES:
        matrix[..., CORE_STATES, CORE_STATES:] = -1
        matrix[..., CORE_STATES + 1 :, CORE_STATES:-1] = np.eye(states - CORE_STATES - 1)
    return matrix


def loading(states: int) -> np.ndarray:
    """The states that add up to log demand: level, recent and today's season."""
    return np.array([float(state in (0, 2, CORE_STATES)) for state in range(states)])


def shock_variances(parameters: Parameters, states: int) -> np.ndarray:
    variances = np.zeros((*np.shape(parameters.rho)[:-1], states + 1))
    variances[..., :4] = np.hstack([parameters.level, parameters.slope, parameters.recent, parameters.season])
    return variances[..., :states]


def initial_variances(parameters: Parameters, states: int) -> np.ndarray:
    """Stationary where a state has a stationary law, else wide. Proper priors survive leading missing days."""
    variances = np.full(states, LEVEL_PRIOR_VARIANCE)
    variances[1] = parameters.slope / (1 - parameters.damping**2) if parameters.damping < 1 else 0.01
    variances[2] = parameters.recent_variance
    return variances


def median_to_mean(parameters: Parameters, days: int) -> np.ndarray:
    """What to add to forecast log demand, 1 to `days` days ahead, for expected units.

    Only the AR(1) term's variance counts. Doubt about the trend or the coefficients widens intervals, but
    must not raise the forecast: a plan would be drawn to the prices it knows least about.
    """
    return parameters.recent_variance * (1 - parameters.rho ** (2 * np.arange(1, days + 1))) / 2
