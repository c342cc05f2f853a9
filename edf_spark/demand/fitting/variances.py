"""The search for the `counts` model's variances, compiled.

With the coefficients integrated out, the log likelihood has two parts:

    that of the residual, response - regressors . coefficients     -sum (log F_t + v_t^2 / F_t) / 2
    what the coefficients' variance adds                            -log det(their precision) / 2

The first needs a filter of one series, and at the best coefficients its slope is the same whether or not they move.
The second is nearly `used` * sum log F_t / 2, where `used` is the share of the days that the coefficients use up, and
what is left of it changes slowly. So a search holds the coefficients still, takes that remainder's slope once, and
climbs by Fisher scoring, with information sum ((1 - used) dF dF' / 2F^2 + dv dv' / F). If the whole likelihood
then gained less than was promised, the shortfall gives the remainder's curvature, and it climbs again with that.
"""

import numpy as np

from edf_spark.demand.dynamics import LEVEL_PRIOR_VARIANCE, Parameters
from edf_spark.demand.fitting.kernel import gains, innovations, likelihood, ridge_solution
from edf_spark.demand.priors import DYNAMICS
from edf_spark.demand.scales import ROUNDS, TOLERANCE
from edf_spark.runtime.compiled import compiled

SIZE = len(DYNAMICS)
_DAMPING = 0.6  # a slope adds under three days of itself, however far the forecast goes
_SLOPE_SHARE = 0.003
STEP = 1e-5
_LONGEST_MOVE, _BOUND = 1.5, 6.0
_ALL_ALIKE = np.array([1, 1, 0, 1, 1]) / DYNAMICS[:, 1]  # the move that multiplies every variance by e


@compiled("f8[::1](f8[::1], f8, f8)")
def _values(point: np.ndarray, units_per_line: float, span: float) -> np.ndarray:
    """The fields of `Parameters`. Each coordinate has a standard normal prior, which keeps short histories sane."""
    logs = DYNAMICS[:, 0] + DYNAMICS[:, 1] * point
    level, rho = np.exp(logs[0]), 0.98 / (1 + np.exp(-logs[2]))
    recent, basket = np.exp(logs[1]) * (1 - rho**2), units_per_line * np.exp(logs[3])
    excess = span * np.exp(logs[4])  # a week has shocks of its own, which days do not average out
    return np.array([level, level * _SLOPE_SHARE, _DAMPING, recent, rho, 0.0, basket, excess])


def parameters_at(point: np.ndarray, units_per_line: float, span: int) -> Parameters:
    return Parameters(*_values(point, units_per_line, span).tolist())


@compiled("Tuple((f8[:, ::1], f8[::1]))(f8[:, ::1], f8[::1], f8[::1], f8)")
def _filtered(
    data: np.ndarray, mean: np.ndarray, values: np.ndarray, span: float
) -> tuple[np.ndarray, np.ndarray]:
    """The innovations of each column, and their precision."""
    level, slope, damping, recent, rho, _, basket, excess = values
    initial = np.array([LEVEL_PRIOR_VARIANCE, slope / (1 - damping**2), recent / (1 - rho**2)])
    gain, precision = gains(
        (basket / mean + excess) / span, damping, rho, np.array([level, slope, recent]), initial
    )
    return innovations(data, gain, damping, rho), precision


@compiled("f8[:, ::1](f8[::1], f8, f8)")
def _nearby(point: np.ndarray, units_per_line: float, span: float) -> np.ndarray:
    """[field, case]: the values at the point, and a step along each coordinate."""
    values = np.empty((8, SIZE + 1))
    for case in range(SIZE + 1):
        moved = point.copy()
        if case:
            moved[case - 1] += STEP
        values[:, case] = _values(moved, units_per_line, span)
    return values


@compiled("Tuple((f8, f8[::1], f8[:, ::1]))(f8[::1], f8[::1], f8[:, ::1], f8, f8)")
def _scored(
    residual: np.ndarray, mean: np.ndarray, values: np.ndarray, span: float, kept: float
) -> tuple[float, np.ndarray, np.ndarray]:
    """The first part, its slope and its information, from filters at all `values` at once. `kept` is 1 - `used`."""
    cases = values.shape[1]
    level, slope, recent, rho = values[0], values[1], values[3], values[4]
    basket, excess = values[6], values[7]
    ll, ss, rr = np.full(cases, LEVEL_PRIOR_VARIANCE), slope / (1 - _DAMPING**2), recent / (1 - rho**2)
    ls, lr, sr, at_level, at_slope, at_recent = np.zeros((6, cases))
    v, f, dv, df = np.zeros((4, cases))
    total, product, gradient, information = 0.0, 1.0, np.zeros(SIZE), np.zeros((SIZE, SIZE))
    for day in range(len(residual)):
        if not np.isnan(mean[day]):
            for k in range(cases):
                a, b, c = ll[k] + lr[k], ls[k] + sr[k], lr[k] + rr[k]
                f[k] = a + c + (basket[k] / mean[day] + excess[k]) / span
                v[k] = residual[day] - at_level[k] - at_recent[k]
                w = 1 / f[k]
                at_level[k] += a * w * v[k]
                at_slope[k] += b * w * v[k]
                at_recent[k] += c * w * v[k]
                ll[k], ss[k], rr[k] = ll[k] - a * a * w, ss[k] - b * b * w, rr[k] - c * c * w
                ls[k], lr[k], sr[k] = ls[k] - a * b * w, lr[k] - a * c * w, sr[k] - b * c * w
            w = 1 / f[0]
            total, product = total - v[0] ** 2 * w / 2, product * w
            if not 1e-200 < product < 1e200:  # a logarithm a day would be most of the pass
                total, product = total + kept * np.log(product) / 2, 1.0
            for i in range(SIZE):
                dv[i], df[i] = (v[i + 1] - v[0]) / STEP, (f[i + 1] - f[0]) * w / STEP
                gradient[i] -= df[i] * (kept - v[0] ** 2 * w) / 2 + dv[i] * v[0] * w
                for j in range(i + 1):
                    information[i, j] += kept * df[i] * df[j] / 2 + dv[i] * dv[j] * w
        for k in range(cases):
            at_level[k] += at_slope[k]
            at_slope[k], at_recent[k] = _DAMPING * at_slope[k], rho[k] * at_recent[k]
            ll[k] += 2 * ls[k] + ss[k] + level[k]
            ls[k], lr[k] = _DAMPING * (ls[k] + ss[k]), rho[k] * (lr[k] + sr[k])
            ss[k], sr[k] = _DAMPING**2 * ss[k] + slope[k], _DAMPING * rho[k] * sr[k]
            rr[k] = rho[k] ** 2 * rr[k] + recent[k]
    for i in range(SIZE):
        information[:i, i] = information[i, :i]
    return total + kept * np.log(product) / 2, gradient, information


@compiled("Tuple((f8[::1], f8[::1], f8, f8))(f8[:, ::1], f8[::1], f8[:, ::1], f8)")
def _held_still(
    data: np.ndarray, mean: np.ndarray, values: np.ndarray, span: float
) -> tuple[np.ndarray, np.ndarray, float, float]:
    """The residual at the best coefficients, the slope of the remainder, 1 - `used`, and the whole log likelihood."""
    second, spread, residual, whole = np.zeros(SIZE + 1), np.zeros(SIZE + 1), data[:, -1].copy(), 0.0
    for case in range(SIZE + 1):
        errors, precision = _filtered(data, mean, values[:, case].copy(), span)
        height, factor = likelihood(errors, precision)
        second[case] = -np.log(np.diag(factor)[:-1]).sum()
        spread[case] = -np.log(precision[precision > 0]).sum() / 2
        if case == 0:
            residual, whole = residual - data @ np.append(ridge_solution(factor), 0.0), height
    slope, alike = (second[1:] - second[0]) / STEP, (spread[1:] - spread[0]) / STEP
    used = min(max(slope @ _ALL_ALIKE / (alike @ _ALL_ALIKE + 1e-9), 0.0), 0.95)
    return residual, slope - used * alike, 1 - used, whole


@compiled("Tuple((f8[::1], f8, b1))(f8[::1], f8[::1], f8[::1], f8[::1], f8, f8, f8, f8)")
def _ascend(
    residual: np.ndarray,
    mean: np.ndarray,
    start: np.ndarray,
    held: np.ndarray,
    bend: float,
    kept: float,
    units_per_line: float,
    span: float,
) -> tuple[np.ndarray, float, bool]:
    """The top, its gain, and whether it was reached. The remainder has slope `held` and curvature `bend`."""
    point, tried, best, first = start, start, -np.inf, 0.0
    for step in range(ROUNDS):
        height, slope, information = _scored(residual, mean, _nearby(tried, units_per_line, span), span, kept)
        away = tried - start
        height += held @ away - (bend * away @ away + tried @ tried) / 2
        first = height if step == 0 else first
        if not height >= best:  # too far, or not a number
            tried = (point + tried) / 2
            if np.abs(tried - point).max() < 1e-3:
                return point, best - first, bool(np.isfinite(best))
            continue
        if height - best < TOLERANCE / 10:  # on a ridge, the steps swing from side to side
            return tried, height - first, True
        point, best, slope = tried, height, slope + held - bend * away - tried
        if not np.isfinite(information.sum() + slope.sum()):
            break
        slope[(np.abs(point) >= _BOUND) & (slope * point > 0)] = 0
        move = np.linalg.solve(information + (1 + bend) * np.eye(SIZE), slope)
        tried = np.clip(
            point + move * min(1.0, _LONGEST_MOVE / (np.abs(move).max() + 1e-12)), -_BOUND, _BOUND
        )
        if move @ slope / 2 < TOLERANCE:
            return tried, best - first, True
    return point, 0.0, False


@compiled("Tuple((f8[::1], b1))(f8[:, ::1], f8[::1], f8[::1], f8, f8)")
def climb(
    data: np.ndarray, mean: np.ndarray, start: np.ndarray, units_per_line: float, span: float
) -> tuple[np.ndarray, bool]:
    """The point of highest posterior density, and whether it was reached.

    `data` is a `Kernel`'s, and `mean` has the expected units, with NaN on a missing day.
    """
    residual, held, kept, before = _held_still(data, mean, _nearby(start, units_per_line, span), span)
    top, promised, is_reached = _ascend(residual, mean, start, held, 0.0, kept, units_per_line, span)
    errors, precision = _filtered(data, mean, _values(top, units_per_line, span), span)
    gain = likelihood(errors, precision)[0] - before - (top @ top - start @ start) / 2
    if promised - gain > max(promised / 4, TOLERANCE):
        bend = 2 * (promised - gain) / ((top - start) @ (top - start))
        top, _, is_reached = _ascend(residual, mean, start, held, bend, kept, units_per_line, span)
    return top, is_reached
