"""Take new days into `counts` models from their stored states, while their own prices stand still.

Each day is one step of the Kalman filter of `statespace.py`, on the working response of `counts.py` at that day's
mode. Earlier days are not revisited, and the variances stay as they are. The product is every array's first axis.
"""

from collections.abc import Iterator, Sequence
from math import sqrt
from typing import NamedTuple

import numpy as np

from edf_spark.demand import dynamics, features
from edf_spark.demand.calendar import Calendar
from edf_spark.demand.features import Conditions
from edf_spark.demand.fitting.counts import spike_limit
from edf_spark.demand.fitting.progress import FITTED_DAYS, Progress
from edf_spark.demand.group_covariates import GroupCovariates
from edf_spark.demand.history import day_date
from edf_spark.demand.metrics import weekly_totals
from edf_spark.demand.model import Days, Model, Seasons, own_columns
from edf_spark.demand.models import Models, diagonals, flipped, times
from edf_spark.demand.priors import STAGES
from edf_spark.demand.quiet_days import NewDays
from edf_spark.demand.scales import MONTH, ROUNDS, TOLERANCE
from edf_spark.records.copying import replace

_DRIFT_MEMORY = 0.85  # a day; so about the last week counts
_OF_THE_DAY = ("memory", "competition", "holiday", "weekend", "year_", "month_", "cycle_")


class Observed(NamedTuple):
    """Days as the Gaussian filter sees them."""

    response: np.ndarray
    noise: np.ndarray
    expected: np.ndarray
    surprise: np.ndarray  # in standard deviations
    is_spike: np.ndarray


def update_models(
    models: Models,
    progress: Sequence[Progress],
    new: Sequence[NewDays],
    covariates: GroupCovariates,
    calendar: Calendar,
) -> Iterator[tuple[Model, Progress]]:
    """The models are unpooled, each has as many new days, and `covariates` end with those."""
    units = np.array([np.where(own.usable, own.new_units, np.nan) for own in new])
    count = units.shape[1]
    day, steady = models.today + 1 + np.arange(count), np.ones(count)
    price = models.reference.price * np.exp([own.last_regressors[:1] for own in progress]) * steady
    remembered = features.remembered_prices(price, models.column(lambda model: model.prices.remembered_price))
    pantry = features.recent_deals(
        np.outer([own.passing for own in progress], steady),
        models.column(lambda model: model.prices.recent_deals),
    )
    moving = models.of_the_seasons(np.arange(count)) | {"cross": _group_moves(progress, covariates, day)}
    other_price = np.array([own.new_other_price for own in new])
    given = _given(covariates, moving, pantry[:, :-1])
    regressors = _regressors(
        models, progress, Conditions(day, price, price, other_price, remembered[:, :-1], given), calendar
    )

    state, covariance, seen = filter_days(models, regressors, units)
    plain_days, best_week = _plain(models, state, regressors, units)
    state, covariance = _onto_level(models, state, covariance, moving)
    if not (np.isfinite(state).all() and (diagonals(covariance) > 0).all()):
        raise ArithmeticError("the update gave no finite estimate")

    drift = np.array([own.drift for own in progress])
    for surprise, sold in zip(seen.surprise.T, units.T, strict=True):
        drift = np.where(np.isnan(sold), drift, _DRIFT_MEMORY * drift + sqrt(1 - _DRIFT_MEMORY**2) * surprise)
    fitted = np.where(np.isnan(units), [own.new_units for own in new], seen.expected)
    for row, (model, own, days) in enumerate(zip(models.each, progress, new, strict=True)):
        daily_fit = np.append(own.daily_fit, fitted[row])[-FITTED_DAYS:]
        rise = float(moving["cross"][row, -1])
        updated = _with_state(model, state[row], covariance[row], rise)
        prices = replace(
            updated.prices,
            remembered_price=float(remembered[row, -1]),
            recent_deals=float(pantry[row, -1]),
            competitor_price=float(other_price[row, -1]),
        )
        updated = replace(
            updated,
            as_of=day_date(day[-1]),
            prices=prices,
            days=_days(model.days, days, int(seen.is_spike[row].sum())),
            weekly_fit=weekly_totals(daily_fit).round(2),
            plain=replace(model.plain, plain_days=plain_days[row].ravel(), best_week=float(best_week[row])),
            seasons=_later(model.seasons, count),
            provenance=replace(model.provenance, made_by="update"),
        )
        yield (
            updated,
            replace(own, group_rise=own.group_rise + rise, daily_fit=daily_fit, drift=float(drift[row])),
        )


def follow_groups(
    models: Models, progress: Sequence[Progress], covariates: GroupCovariates
) -> Iterator[tuple[Model, Progress]]:
    """With no new day, their groups' prices can still have been corrected."""
    moved = _group_moves(progress, covariates, np.array([models.today]))
    states, covariances = _onto_level(models, models.state, models.covariance, {"cross": moved})
    rises = moved[:, 0].tolist()
    for model, own, state, covariance, rise in zip(
        models.each, progress, states, covariances, rises, strict=True
    ):
        if abs(rise) < 1e-9:
            yield model, own
        else:
            yield _with_state(model, state, covariance, rise), replace(own, group_rise=own.group_rise + rise)


def filter_days(
    models: Models, regressors: np.ndarray, units: np.ndarray
) -> tuple[np.ndarray, np.ndarray, Observed]:
    """The states and covariances of the day after these. A day whose `units` are NaN is missing."""
    state, covariance, states, seen = models.state, models.covariance, models.states, []
    transition, shocks = np.zeros((2, *covariance.shape))
    transition += np.eye(state.shape[1])
    transition[:, :states, :states] = dynamics.transition(models.variances, states)
    shocks[:, range(states), range(states)] = dynamics.shock_variances(models.variances, states)
    for day in range(units.shape[1]):
        sold = units[:, day : day + 1]
        loading = np.hstack([np.tile(dynamics.loading(states), (len(models), 1)), regressors[:, day]])
        link = times(covariance, loading)
        predicted, variance = ((loading * values).sum(axis=1, keepdims=True) for values in (state, link))
        seen.append(observed := _observed(models, predicted, variance, sold))
        gain, is_missing = link / (variance + observed.noise), np.isnan(sold)
        state = np.where(is_missing, state, state + gain * (observed.response - predicted))
        covariance = np.where(is_missing[:, None], covariance, covariance - gain[:, :, None] * link[:, None])
        state, covariance = times(transition, state), transition @ covariance @ flipped(transition) + shocks
    return state, covariance, Observed(*map(np.hstack, zip(*seen, strict=True)))


def _observed(models: Models, predicted: np.ndarray, variance: np.ndarray, sold: np.ndarray) -> Observed:
    """Each product stops at its own mode, so that the others cannot show in its result."""
    parameters, capped_variance = models.variances, np.minimum(variance, 1.0)
    expected = models.mean_units * np.exp(predicted + capped_variance / 2)
    units = np.minimum(sold, spike_limit(expected, capped_variance, parameters))
    signal, mean, is_moving = predicted, expected, ~np.isnan(sold)
    response, noise = np.full((2, *sold.shape), np.nan)
    for iteration in range(ROUNDS):
        response = np.where(is_moving, signal + units / mean - 1, response)
        noise = np.where(is_moving, parameters.basket / mean + parameters.excess, noise)
        weight = variance / (variance + noise)
        step = (predicted + weight * (response - predicted) - signal).clip(-1.5, 1.5)
        signal = signal + step * (1.0 if iteration < 8 else 0.5)
        mean = models.mean_units * np.exp(signal + np.minimum(weight * noise, 1.0) / 2)
        if not (is_moving := is_moving & (np.abs(step) >= TOLERANCE / 10)).any():
            break
    spread = np.sqrt(
        expected * (parameters.basket + expected * (parameters.excess + np.expm1(capped_variance)))
    )
    return Observed(response, noise, expected, (units - expected) / spread, units < sold)


def _group_moves(progress: Sequence[Progress], covariates: GroupCovariates, day: np.ndarray) -> np.ndarray:
    """Of the log price of the rest of each one's group, beyond what its model has taken in."""
    cross = covariates.cross
    settled = np.maximum([own.settled_day - day[-1] - 1 for own in progress], -cross.shape[1])
    taken_in = np.array([[own.group_rise] for own in progress])
    moves = cross[:, -len(day) :] - cross[np.arange(len(cross)), settled, None] - taken_in
    return np.where(np.array(covariates.rest_share)[:, None] > 0, moves, 0.0)


def _onto_level(
    models: Models, state: np.ndarray, covariance: np.ndarray, moving: dict[str, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Forecasts take the group's price and the stages to be 0 on the last day, so the level takes them over."""
    shift = np.tile(np.eye(state.shape[1]), (len(models), 1, 1))
    for term in moving.keys() & models.terms & {"cross", *STAGES}:
        shift[:, 0, models.position(term)] = moving[term][:, -1]
    return times(shift, state), shift @ covariance @ flipped(shift)


def _with_state(model: Model, state: np.ndarray, covariance: np.ndarray, group_rise: float) -> Model:
    prices = replace(model.prices, group_index=model.prices.group_index + group_rise)
    own = own_columns(state, covariance, model.states, prices)
    return replace(model.with_state(state, covariance), prices=prices, **own)


def _given(
    covariates: GroupCovariates, moving: dict[str, np.ndarray], pantry: np.ndarray
) -> dict[str, np.ndarray]:
    count = pantry.shape[1]
    terms = {name: getattr(covariates, name)[:, -count:] for name in ("busy", "cross_deal", "cross_nudge")}
    cross = moving["cross"] + terms["cross_deal"] + terms["cross_nudge"]
    return terms | moving | {"cross": cross, "after_deal": pantry}


def _regressors(
    models: Models, progress: Sequence[Progress], conditions: Conditions, calendar: Calendar
) -> np.ndarray:
    """[product, day, term]. Those of its own price stay as on its last day."""
    terms = models.terms
    matrix = np.array([own.last_regressors for own in progress])[:, None].repeat(len(conditions.day), axis=1)
    changes = [term in conditions.terms or term.startswith(_OF_THE_DAY) for term in terms]
    names = tuple(term for term, is_new in zip(terms, changes, strict=True) if is_new)
    matrix[..., changes] = features.regressors(
        names, models.seasonal_period, models.reference, calendar, conditions
    )
    if "busy" in terms:
        of_events = np.array([own.of_events for own in progress])
        matrix[..., terms.index("busy")] -= of_events[:, :1] + times(matrix, of_events[:, 1:])
    return matrix


def _plain(
    models: Models, state: np.ndarray, regressors: np.ndarray, units: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The `plain_days` and the `best_week` of each. `state` is the one after the new days."""
    before = models.rows(lambda model: model.plain.plain_days).reshape(len(models), 2, -1)
    before[:, 1] *= np.exp(state[:, :1] - models.state[:, :1])
    known = times(regressors, state[:, models.states :] * (np.array(models.terms) != "busy"))
    usual = models.mean_units * models.column(lambda model: model.spike_factor)
    expected = usual * np.exp(state[:, :1] + known + models.variances.recent_variance / 2) + 0 * units
    days = np.concatenate([before, np.stack([units, expected], axis=1)], axis=2)
    best = weekly_totals(np.nan_to_num(days[:, 0])).max(axis=1)
    return days[..., -MONTH:], np.maximum(models.rows(lambda model: model.plain.best_week), best)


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
