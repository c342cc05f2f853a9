"""A compiled Kalman filter and smoother for the model of `statespace.py`, used for the search.

The coefficients are integrated out (de Jong's augmented filter): the response and every regressor pass
through the same small filter, and a ridge regression of their innovations gives coefficients and likelihood.
"""

from dataclasses import dataclass

import numpy as np

from edf_spark.demand.dynamics import Parameters, initial_variances, shock_variances
from edf_spark.runtime.compiled import compiled


@compiled("void(f8[:, ::1], f8, f8)")
def _advance_rows(matrix: np.ndarray, damping: float, rho: float) -> None:
    """matrix <- transition @ matrix, with the sparse transition written out."""
    states, columns = matrix.shape
    for column in range(columns):
        matrix[0, column] += matrix[1, column]
        matrix[1, column] *= damping
        matrix[2, column] *= rho
    if states > 3:
        for column in range(columns):
            total = matrix[states - 1, column]
            for state in range(states - 1, 3, -1):
                matrix[state, column] = matrix[state - 1, column]
                total += matrix[state, column]
            matrix[3, column] = -total


@compiled("Tuple((f8[:, ::1], f8[::1]))(f8[::1], f8, f8, f8[::1], f8[::1])")
def gains(
    noise: np.ndarray, damping: float, rho: float, shocks: np.ndarray, initial: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each day's Kalman gain and innovation precision, both 0 on a missing day (NaN noise)."""
    days, states = len(noise), len(initial)
    gain, precision = np.zeros((days, states)), np.zeros(days)
    if states == 3:  # the default model: six scalars stay in registers
        ll, ss, rr, ls, lr, sr = initial[0], initial[1], initial[2], 0.0, 0.0, 0.0
        for day in range(days):
            if not np.isnan(noise[day]):
                a, b, c = ll + lr, ls + sr, lr + rr
                w = precision[day] = 1 / (a + c + noise[day])
                gain[day, 0], gain[day, 1], gain[day, 2] = a * w, b * w, c * w
                ll, ss, rr = ll - a * a * w, ss - b * b * w, rr - c * c * w
                ls, lr, sr = ls - a * b * w, lr - a * c * w, sr - b * c * w
            ll, ls, lr = ll + 2 * ls + ss + shocks[0], damping * (ls + ss), rho * (lr + sr)
            ss, sr, rr = damping * damping * ss + shocks[1], damping * rho * sr, rho * rho * rr + shocks[2]
        return gain, precision

    cov, link = np.zeros((states, states)), np.empty(states)
    for i in range(states):
        cov[i, i] = initial[i]
    for day in range(days):
        if not np.isnan(noise[day]):
            for i in range(states):
                link[i] = cov[0, i] + cov[2, i] + cov[3, i]
            precision[day] = 1 / (link[0] + link[2] + link[3] + noise[day])
            for i in range(states):
                gain[day, i] = link[i] * precision[day]
                for j in range(states):
                    cov[i, j] -= gain[day, i] * link[j]
        _advance_rows(cov, damping, rho)
        for i in range(states):
            for j in range(i):
                cov[i, j], cov[j, i] = cov[j, i], cov[i, j]
        _advance_rows(cov, damping, rho)
        for i in range(states):
            cov[i, i] += shocks[i]
    return gain, precision


@compiled("f8[:, ::1](f8[:, ::1], f8[:, ::1], f8, f8)")
def innovations(data: np.ndarray, gain: np.ndarray, damping: float, rho: float) -> np.ndarray:
    """One-step prediction errors of every column of `data`."""
    (days, columns), states = data.shape, gain.shape[1]
    errors, state = np.empty((days, columns)), np.zeros((states, columns))
    if states == 3:
        level, slope, recent = np.zeros(columns), np.zeros(columns), np.zeros(columns)
        for day in range(days):
            to_level, to_slope, to_recent = gain[day, 0], gain[day, 1], gain[day, 2]
            for column in range(columns):
                error = errors[day, column] = data[day, column] - level[column] - recent[column]
                level[column] += slope[column] + (to_level + to_slope) * error
                slope[column] = damping * (slope[column] + to_slope * error)
                recent[column] = rho * (recent[column] + to_recent * error)
        return errors

    for day in range(days):
        for column in range(columns):
            errors[day, column] = data[day, column] - state[0, column] - state[2, column] - state[3, column]
        for i in range(states):
            for column in range(columns):
                state[i, column] += gain[day, i] * errors[day, column]
        _advance_rows(state, damping, rho)
    return errors


@compiled("Tuple((f8, f8[:, ::1]))(f8[:, ::1], f8[::1])")
def likelihood(errors: np.ndarray, precision: np.ndarray) -> tuple[float, np.ndarray]:
    """The log likelihood, and the Cholesky factor of the ridge regression with the response last."""
    days, columns = errors.shape
    weighted = np.empty((days, columns))
    log_precision, product, observed = 0.0, 1.0, 0
    for day in range(days):
        for column in range(columns):
            weighted[day, column] = errors[day, column] * precision[day]
        if precision[day] > 0:
            observed += 1
            product *= precision[day]
            if observed % 8 == 0:  # a logarithm a day would be most of the pass
                log_precision, product = log_precision + np.log(product), 1.0
    factor = np.dot(weighted.T, errors)
    log_determinant = 0.0
    for i in range(columns):
        factor[i, i] += 1.0  # the unit prior; on the response it only keeps the pivot positive
        for j in range(i + 1):
            for k in range(j):
                factor[i, j] -= factor[i, k] * factor[j, k]
            if j < i:
                factor[i, j] /= factor[j, j]
                factor[j, i] = 0.0
        factor[i, i] = np.sqrt(factor[i, i])
        if i < columns - 1:
            log_determinant += 2 * np.log(factor[i, i])
    squares = factor[-1, -1] ** 2 - 1.0
    total = log_precision + np.log(product) - log_determinant - squares - observed * np.log(2 * np.pi)
    return total / 2, factor


@compiled("f8[::1](f8[:, ::1])")
def ridge_solution(factor: np.ndarray) -> np.ndarray:
    count = len(factor) - 1
    solution = factor[count, :count].copy()
    for i in range(count - 1, -1, -1):
        for j in range(i + 1, count):
            solution[i] -= factor[j, i] * solution[j]
        solution[i] /= factor[i, i]
    return solution


@compiled("UniTuple(f8[::1], 2)(f8[::1], f8[:, ::1], f8[::1], f8, f8)")
def _smooth(
    errors: np.ndarray, gain: np.ndarray, precision: np.ndarray, damping: float, rho: float
) -> tuple[np.ndarray, np.ndarray]:
    """The disturbance smoother (Durbin and Koopman, section 4.5), backward from r = N = 0, with transition T:

    r <- T' r,    N <- T' N T
    u  = v / F - K' r,    D = 1 / F + K' N K          for innovation v of variance F, and gain K
    r <- r + Z' u,    N <- N + Z' D Z - Z' K' N - N K Z
    """
    days, states = gain.shape
    score, information = np.zeros(days), np.zeros(days)
    if states == 3:  # the default model: r and the symmetric N stay in registers
        r0 = r1 = r2 = n00 = n01 = n02 = n11 = n12 = n22 = 0.0
        for day in range(days - 1, -1, -1):
            r1, r2 = r0 + damping * r1, rho * r2
            n11 = n00 + damping * (2 * n01 + damping * n11)
            n12 = rho * (n02 + damping * n12)
            n01 = n00 + damping * n01
            n02, n22 = rho * n02, rho * rho * n22
            if precision[day] > 0:
                g0, g1, g2 = gain[day, 0], gain[day, 1], gain[day, 2]
                k0 = n00 * g0 + n01 * g1 + n02 * g2
                k1 = n01 * g0 + n11 * g1 + n12 * g2
                k2 = n02 * g0 + n12 * g1 + n22 * g2
                u = score[day] = errors[day] * precision[day] - g0 * r0 - g1 * r1 - g2 * r2
                d = information[day] = precision[day] + g0 * k0 + g1 * k1 + g2 * k2
                r0, r2, n00, n22 = r0 + u, r2 + u, n00 + d - 2 * k0, n22 + d - 2 * k2
                n01, n02, n12 = n01 - k1, n02 + d - k0 - k2, n12 - k1
        return score, information
    # Row `states` carries r beside N, so that one loop applies the transposed transition to both.
    back, link, load = np.zeros((states + 1, states)), np.empty(states), np.zeros(states)
    load[0], load[2:4] = 1.0, 1.0
    for day in range(days - 1, -1, -1):
        for rows in (states + 1, states):
            for row in range(rows):
                back[row, 1] = back[row, 0] + damping * back[row, 1]
                back[row, 2] *= rho
                if states > 3:
                    first = back[row, 3]
                    for i in range(3, states - 1):
                        back[row, i] = back[row, i + 1] - first
                    back[row, states - 1] = -first
            for i in range(states):
                for j in range(i):
                    back[i, j], back[j, i] = back[j, i], back[i, j]
        if precision[day] > 0:
            u, d = errors[day] * precision[day], precision[day]
            for i in range(states):
                link[i] = 0.0
                for j in range(states):
                    link[i] += back[i, j] * gain[day, j]
                u -= gain[day, i] * back[states, i]
                d += gain[day, i] * link[i]
            for i in range(states):
                back[states, i] += load[i] * u
                for j in range(states):
                    back[i, j] += load[i] * load[j] * d - load[i] * link[j] - link[i] * load[j]
            score[day], information[day] = u, d
    return score, information


@dataclass(frozen=True)
class Smoothed:
    """A pass over the data. `held_out` values predict a day from all the others; NaN on a missing day."""

    coefficients: np.ndarray
    one_step: np.ndarray
    level: np.ndarray  # its part of `one_step`, with all that the slope will add
    signal: np.ndarray
    signal_variance: np.ndarray
    held_out: np.ndarray
    held_out_variance: np.ndarray
    _innovations: np.ndarray
    _surprise: np.ndarray
    _prior_sd: np.ndarray

    @property
    def scores(self) -> np.ndarray:
        """[day, term]: each day's part of the slope of the log likelihood in the coefficients."""
        return self._innovations[:, :-1] * self._surprise[:, None] / self._prior_sd


class Kernel:
    """The filter for one product's regressors. A missing day has NaN noise, and its response is ignored."""

    def __init__(self, regressors: np.ndarray, prior_sd: np.ndarray, states: int) -> None:
        self._prior_sd = prior_sd
        self._states = states
        self.data = np.zeros((len(regressors), len(prior_sd) + 1))
        self.data[:, :-1] = regressors * prior_sd

    def observe(self, response: np.ndarray) -> None:
        self.data[:, -1] = np.where(np.isnan(response), 0.0, response)

    def log_likelihood(self, parameters: Parameters, noise: np.ndarray) -> float:
        _, precision, errors = self._filter(parameters, noise)
        return likelihood(errors, precision)[0]

    def smooth(self, parameters: Parameters, noise: np.ndarray) -> Smoothed:
        """Variances are those of the components, with the coefficients taken as known."""
        gain, precision, errors = self._filter(parameters, noise)
        scaled = ridge_solution(likelihood(errors, precision)[1])
        residual = errors @ np.append(-scaled, 1.0)
        score, information = _smooth(residual, gain, precision, parameters.damping, parameters.rho)
        information[precision == 0] = np.nan
        response, lasting_slope = (
            self.data[:, -1],
            1 / (1 - parameters.damping) if parameters.damping < 1 else 0,
        )
        return Smoothed(
            coefficients=scaled * self._prior_sd,
            one_step=response - residual,
            level=np.append(0.0, np.cumsum(residual * (gain[:, :2] @ [1, lasting_slope]))[:-1]),
            signal=response - noise * score,
            signal_variance=noise - noise**2 * information,
            held_out=response - score / information,
            held_out_variance=1 / information - noise,
            _innovations=errors,
            _surprise=residual * precision,
            _prior_sd=self._prior_sd,
        )

    def _filter(self, parameters: Parameters, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        damping, rho = parameters.damping, parameters.rho
        shocks = shock_variances(parameters, self._states)
        gain, precision = gains(noise, damping, rho, shocks, initial_variances(parameters, self._states))
        return gain, precision, innovations(self.data, gain, damping, rho)
