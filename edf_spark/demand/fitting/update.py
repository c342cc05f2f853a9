"""Take new days into a `counts` model from its stored state, while its own price stands still.

Each day is one step of the Kalman filter of `statespace.py`, on the working response of `counts.py` at that day's
mode. Earlier days are not revisited, and the variances stay as they are.
"""

from dataclasses import dataclass
from math import exp, sqrt

import numpy as np

from edf_spark.demand import dynamics, features
from edf_spark.demand.calendar import Calendar
from edf_spark.demand.features import Conditions
from edf_spark.demand.fitting.counts import spike_limit
from edf_spark.demand.fitting.progress import FITTED_DAYS, Progress
from edf_spark.demand.group_covariates import GroupCovariates
from edf_spark.demand.history import day_date, day_number
from edf_spark.demand.life_cycle import stage_regressors
from edf_spark.demand.metrics import weekly_totals
from edf_spark.demand.model import Days, Model, Plain, Seasons, own_columns
from edf_spark.demand.quiet_days import NewDays
from edf_spark.demand.scales import MONTH, ROUNDS, TOLERANCE
from edf_spark.records.copying import replace

_DRIFT_MEMORY = 0.85  # a day; so about the last week counts
_OF_THE_DAY = ("memory", "competition", "holiday", "weekend", "year_", "month_", "cycle_")


@dataclass(frozen=True)
class Observed:
    """One day as the Gaussian filter sees it."""

    response: float
    noise: float
    expected: float
    surprise: float  # in standard deviations
    is_spike: bool


def update_model(
    model: Model, progress: Progress, new: NewDays, covariates: GroupCovariates, calendar: Calendar
) -> tuple[Model, Progress]:
    """`model` is unpooled, and `covariates` end with the new days."""
    count, prices, states = len(new.new_units), model.prices, model.states
    day = day_number(model.as_of) + 1 + np.arange(count)
    price = np.full(count, model.mean_price * exp(progress.last_regressors[0]))
    remembered = features.remembered_prices(price, prices.remembered_price)
    pantry = features.recent_deals(np.full(count, progress.passing), prices.recent_deals)
    moving = _moving(model, progress, covariates, day)
    conditions = Conditions(
        day, price, price, new.new_other_price, remembered[:-1], _given(model, covariates, moving, pantry)
    )
    regressors = _regressors(model, progress, conditions, calendar)

    state, covariance, seen = filter_days(model, regressors, np.where(new.usable, new.new_units, np.nan))
    plain = _plain(model, state, regressors, new)
    state, covariance = _onto_level(model, state, covariance, moving)
    if not (np.isfinite(state).all() and (np.diag(covariance) > 0).all()):
        raise ArithmeticError("the update gave no finite estimate")

    fitted, drift, rise = new.new_units.copy(), progress.drift, float(moving["cross"][-1])
    fitted[new.usable] = [each.expected for each in seen]
    for each in seen:
        drift = _DRIFT_MEMORY * drift + sqrt(1 - _DRIFT_MEMORY**2) * each.surprise
    daily_fit = np.append(progress.daily_fit, fitted)[-FITTED_DAYS:]
    updated = replace(
        model.with_state(state, covariance),
        **own_columns(state, covariance, states, prices),
        as_of=day_date(day[-1]),
        prices=replace(
            prices,
            remembered_price=float(remembered[-1]),
            recent_deals=float(pantry[-1]),
            competitor_price=float(new.new_other_price[-1]),
            group_index=prices.group_index + rise,
        ),
        days=_days(model.days, new, sum(each.is_spike for each in seen)),
        weekly_fit=weekly_totals(daily_fit).round(2),
        plain=plain,
        seasons=_later(model.seasons, count),
        provenance=replace(model.provenance, made_by="update"),
    )
    return updated, replace(progress, group_rise=progress.group_rise + rise, daily_fit=daily_fit, drift=drift)


def follow_group(model: Model, progress: Progress, covariates: GroupCovariates) -> tuple[Model, Progress]:
    """With no new day, its group's prices can still have been corrected."""
    moved = _group_moves(progress, covariates, np.array([day_number(model.as_of)]))
    if abs(rise := float(moved[-1])) < 1e-9:
        return model, progress
    state, covariance = _onto_level(model, model.state, model.covariance_matrix, {"cross": moved})
    updated = replace(
        model.with_state(state, covariance),
        **own_columns(state, covariance, model.states, model.prices),
        prices=replace(model.prices, group_index=model.prices.group_index + rise),
    )
    return updated, replace(progress, group_rise=progress.group_rise + rise)


def filter_days(
    model: Model, regressors: np.ndarray, units: np.ndarray
) -> tuple[np.ndarray, np.ndarray, list[Observed]]:
    """The state and covariance of the day after these. A day whose `units` are NaN is missing."""
    state, covariance, states, seen = model.state, model.covariance_matrix, model.states, []
    transition, shocks = np.eye(len(state)), np.zeros(len(state))
    transition[:states, :states] = dynamics.transition(model.variances, states)
    shocks[:states] = dynamics.shock_variances(model.variances, states)
    for terms, sold in zip(regressors, units.tolist(), strict=True):
        if sold == sold:
            loading = np.append(dynamics.loading(states), terms)
            link = covariance @ loading
            predicted, variance = float(loading @ state), float(loading @ link)
            seen.append(day := _observed(model, predicted, variance, sold))
            gain = link / (variance + day.noise)
            state, covariance = state + gain * (day.response - predicted), covariance - np.outer(gain, link)
        state, covariance = transition @ state, transition @ covariance @ transition.T + np.diag(shocks)
    return state, covariance, seen


def _observed(model: Model, predicted: float, variance: float, sold: float) -> Observed:
    parameters, capped_variance = model.variances, min(variance, 1.0)
    expected = model.mean_units * exp(predicted + capped_variance / 2)
    units = min(sold, float(spike_limit(expected, capped_variance, parameters)))
    signal, mean = predicted, expected
    for iteration in range(ROUNDS):
        response, noise = signal + units / mean - 1, parameters.basket / mean + parameters.excess
        weight = variance / (variance + noise)
        step = max(min(predicted + weight * (response - predicted) - signal, 1.5), -1.5)
        signal += step * (1.0 if iteration < 8 else 0.5)
        mean = model.mean_units * exp(signal + min(weight * noise, 1.0) / 2)
        if abs(step) < TOLERANCE / 10:
            break
    spread = sqrt(expected * (parameters.basket + expected * (parameters.excess + exp(capped_variance) - 1)))
    return Observed(response, noise, expected, (units - expected) / spread, units < sold)


def _moving(
    model: Model, progress: Progress, covariates: GroupCovariates, day: np.ndarray
) -> dict[str, np.ndarray]:
    """The terms that were 0 on the model's last day."""
    terms = {"cross": _group_moves(progress, covariates, day)}
    if launch := model.seasons.launched_on:
        age = day - day_number(launch)
        terms |= stage_regressors(model.terms, age, age[0] - 1)
    return terms


def _group_moves(progress: Progress, covariates: GroupCovariates, day: np.ndarray) -> np.ndarray:
    """Of the log price of the rest of its group, beyond what the model has taken in."""
    if not covariates.rest_share:
        return np.zeros(len(day))
    cross = covariates.cross
    return (
        cross[-len(day) :] - cross[max(progress.settled_day - day[-1] - 1, -len(cross))] - progress.group_rise
    )


def _onto_level(
    model: Model, state: np.ndarray, covariance: np.ndarray, moving: dict[str, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Forecasts take these terms to be 0 on the last day, so the level takes over what they have come to."""
    shift = np.eye(len(state))
    for term in moving.keys() & model.terms:
        shift[0, model.position(term)] = moving[term][-1]
    return shift @ state, shift @ covariance @ shift.T


def _given(
    model: Model, covariates: GroupCovariates, moving: dict[str, np.ndarray], pantry: np.ndarray
) -> dict[str, np.ndarray]:
    count, peaks = len(pantry) - 1, model.seasons.peaks_ahead
    terms = {name: getattr(covariates, name)[-count:] for name in ("busy", "cross_deal", "cross_nudge")}
    terms |= moving | {"cross": moving["cross"] + terms["cross_deal"] + terms["cross_nudge"]}
    return terms | {"after_deal": pantry[:-1]} | ({} if peaks is None else {"peak": peaks[:count]})


def _regressors(model: Model, progress: Progress, conditions: Conditions, calendar: Calendar) -> np.ndarray:
    """Those of its own price stay as on its last day."""
    terms, matrix = model.terms, np.tile(progress.last_regressors, (len(conditions.day), 1))
    changes = [term in conditions.terms or term.startswith(_OF_THE_DAY) for term in terms]
    names = tuple(term for term, is_new in zip(terms, changes, strict=True) if is_new)
    matrix[:, changes] = features.regressors(
        names, model.seasonal_period, model.reference, calendar, conditions
    )
    if "busy" in terms:
        matrix[:, terms.index("busy")] -= progress.of_events[0] + matrix @ progress.of_events[1:]
    return matrix


def _plain(model: Model, state: np.ndarray, regressors: np.ndarray, new: NewDays) -> Plain:
    """`state` is the one after the new days."""
    assert model.plain.plain_days is not None
    before = model.plain.plain_days.reshape(2, -1) * [[1], [exp(state[0] - model.state[0])]]
    known = regressors @ (state[model.states :] * (np.array(model.terms) != "busy"))
    expected = (
        model.mean_units * model.spike_factor * np.exp(state[0] + known + model.variances.recent_variance / 2)
    )
    days = np.hstack([before, np.where(new.usable, [new.new_units, expected], np.nan)])
    best = max(model.plain.best_week, weekly_totals(np.nan_to_num(days[0])).max())
    return replace(model.plain, plain_days=days[:, -MONTH:].ravel(), best_week=float(best))


def _days(days: Days, new: NewDays, spikes: int) -> Days:
    usable, closed, stockout, absent = new.counts
    return replace(
        days,
        days_used=days.days_used + usable,
        closed_days=days.closed_days + closed,
        stockout_days=days.stockout_days + stockout,
        absent_days=days.absent_days + absent,
        outlier_days=days.outlier_days + spikes,
        dormant_days=days.dormant_days and days.dormant_days + len(new.new_units),
    )


def _later(seasons: Seasons, days: int) -> Seasons:
    peaks, season = (
        None if ahead is None else ahead[days:] for ahead in (seasons.peaks_ahead, seasons.season_ahead)
    )
    return replace(seasons, peaks_ahead=peaks, season_ahead=season)
