"""The `counts` model: the paper's equation gives log expected demand m, and sales scatter around it.

    Var(units_t | m_t) = basket * m_t + excess * m_t^2

Zeros are ordinary observations. The fit iterates a Gaussian working model (Durbin and Koopman's mode
approximation) with response log m + (units - m) / m and variance basket / m + excess.

A day that sold out at s units says that demand was at least s. With that variance as a gamma's, of shape k, the log of
that chance has slope h = z f(z) / (1 - F(z)) in log m, at z = k (s - 1/2) / m, and curvature -h (h + k - z).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaincc, gammaln

from edf_spark.demand.dynamics import Parameters
from edf_spark.demand.fitting.kernel import Kernel
from edf_spark.demand.fitting.sample import Sample, WorkingModel
from edf_spark.demand.fitting.variances import SIZE, climb, parameters_at
from edf_spark.demand.scales import FURTHEST, ROUNDS, SURPRISE, TOLERANCE


@dataclass(frozen=True)
class _Guess:
    """Log expected demand relative to its mean, and the sales with spikes cut down."""

    signal: np.ndarray
    mean: np.ndarray
    units: np.ndarray
    weight: np.ndarray | float  # of each day: `span`, or less where it sold out

    def response(self) -> np.ndarray:
        return self.signal + self.units / self.mean - 1

    def noise(self, parameters: Parameters) -> np.ndarray:
        return (parameters.basket / self.mean + parameters.excess) / self.weight


def search(sample: Sample) -> tuple[Parameters, bool]:
    """The variances of highest posterior density."""
    kernel = Kernel(sample.regressors, sample.prior_sd, sample.states)
    point, guess, converged = np.zeros(SIZE), _first_guess(sample), False
    for _ in range(2):  # the second starts from the mode under the first one's variances
        guess, _ = _iterate(
            kernel, sample, parameters_at(point, sample.units_per_line, sample.span), guess, 5 * TOLERANCE
        )
        kernel.observe(guess.response())
        point, converged = climb(
            kernel.data,
            np.where(np.isnan(sample.units), np.nan, guess.mean * guess.weight / sample.span),
            point,
            sample.units_per_line,
            sample.span,
        )
    return parameters_at(point, sample.units_per_line, sample.span), converged


def working_model(sample: Sample, parameters: Parameters) -> WorkingModel:
    kernel = Kernel(sample.regressors, sample.prior_sd, sample.states)
    return _iterate(kernel, sample, parameters, _first_guess(sample), TOLERANCE)[1]


def _first_guess(sample: Sample) -> _Guess:
    seen = ~np.isnan(sample.units)
    units = np.where(seen, sample.units, 0.0)
    sold = np.sort(units[units > 0])
    units = np.minimum(units, 5 * sold[int(0.9 * len(sold))])
    nearby_units, nearby_days = (np.convolve(values, np.ones(15))[7:-7] for values in (units, seen))
    nearby = (nearby_units + 1.5 * units.sum() / seen.sum()) / (nearby_days + 1.5)
    mean = np.where(seen, 0.7 * nearby + 0.3 * units, np.nan)
    return _Guess(np.log(mean / sample.mean_units), mean, units, sample.span)


def _iterate(
    kernel: Kernel, sample: Sample, parameters: Parameters, guess: _Guess, tolerance: float
) -> tuple[_Guess, WorkingModel]:
    seen = ~np.isnan(sample.units)
    for iteration in range(ROUNDS):
        response, noise = guess.response(), guess.noise(parameters)
        kernel.observe(response)
        smoothed = kernel.smooth(parameters, noise)
        # Shorter steps later on settle the rare fit that would swing between two answers.
        step = np.clip(smoothed.signal - guess.signal, -1.5, 1.5) * (1.0 if iteration < 8 else 0.5)
        signal = guess.signal + step
        # exp(signal) is a median; half the variance makes it the mean that the counts scatter around.
        mean = sample.mean_units * np.exp(signal + np.minimum(smoothed.signal_variance, 1.0) / 2)
        uncertainty = np.minimum(smoothed.held_out_variance, 1.0)
        expected = sample.mean_units * np.exp(smoothed.held_out + uncertainty / 2)
        kept = np.minimum(sample.units, spike_limit(expected, uncertainty, parameters, sample.span))
        guess = _Guess(signal, mean, kept, sample.span)
        if sample.sold_out.any():
            units, weight = _at_least(kept, mean, parameters)
            guess = _Guess(signal, mean, *np.where(sample.sold_out, [units, weight], [kept, 1 + 0 * kept]))
        if converged := bool(np.abs(step[seen]).max() < tolerance):
            break
    return guess, WorkingModel(
        response=guess.response(),
        noise=guess.noise(parameters),
        expected_units=expected,
        one_step=smoothed.one_step,
        level=smoothed.level,
        scores=smoothed.scores,
        outliers=int(np.count_nonzero(kept < sample.units)),
        spike_factor=min(float(sample.units[seen].sum() / kept[seen].sum()), FURTHEST),
        converged=converged,
    )


def _at_least(units: np.ndarray, mean: np.ndarray, parameters: Parameters) -> tuple[np.ndarray, np.ndarray]:
    """The units and the weight of an ordinary day that would say as much as one that sold out at these."""
    shape = 1 / (parameters.basket / mean + parameters.excess)
    z = np.minimum(shape * np.maximum(units - 0.5, units / 2) / mean, shape + 6 * np.sqrt(shape) + 6) + 1e-9
    slope = np.exp(shape * np.log(z) - z - gammaln(shape)) / gammaincc(shape, z)
    return mean * (1 + 1 / (slope + shape - z)), np.maximum(slope * (slope + shape - z) / shape, 1e-6)


def spike_limit(expected: Any, uncertainty: Any, parameters: Parameters, span: int = 1) -> Any:
    """A far quantile of the day's sales as the other days predict them, price effect included."""
    scale = (parameters.basket + expected * parameters.excess) / span + expected * np.expm1(uncertainty)
    return expected + np.sqrt(2 * SURPRISE * scale * expected) + (2 * SURPRISE - 1) / 3 * scale
