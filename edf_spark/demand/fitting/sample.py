"""What the two kinds of model share: their inputs and their result."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Sample:
    """One product's days. `units` is NaN on a day that says nothing, and `mean_units` normalises it."""

    units: np.ndarray
    mean_units: float
    units_per_line: float
    regressors: np.ndarray
    prior_sd: np.ndarray
    states: int
    sold_out: np.ndarray  # the days whose demand was at least their `units`
    span: int = 1  # each of `units` is the mean of so many days


@dataclass(frozen=True)
class WorkingModel:
    """The Gaussian series that stands for the sales, and what the fit makes of each day."""

    response: np.ndarray
    noise: np.ndarray
    expected_units: np.ndarray
    one_step: np.ndarray
    level: np.ndarray  # its part of `one_step`
    scores: np.ndarray
    outliers: int
    spike_factor: float
    converged: bool
