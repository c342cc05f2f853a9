"""Check the model's level against plain sales: the whole shop's of two weeks, and the product's own of four.

    level += shift                                      what both of the shop's last two weeks show beyond doubt
    forecast = (1 - share) model + share plain          plain is the mean of four weeks, at today's price and season

`share` is the weight that would have forecast best over the last year, drawn toward a usual one.
"""

from collections.abc import Mapping

import numpy as np

from edf_spark.demand.calendar import Calendar
from edf_spark.demand.dynamics import Parameters, median_to_mean
from edf_spark.demand.features import Conditions, regressors
from edf_spark.demand.history import day_number
from edf_spark.demand.model import Model
from edf_spark.demand.peaks import LEAST_SWING
from edf_spark.demand.scales import FORTNIGHT, MONTH, SIGMAS, YEAR
from edf_spark.records.copying import replace

SHIFT = "shift "  # starts the keys of the sums

_USUAL_SHARE, _SHARE_SPREAD = 0.4, 0.25


def plain_share(
    units: np.ndarray, effects: np.ndarray, level: np.ndarray, recent: np.ndarray, parameters: Parameters
) -> float:
    """By day, `units` (NaN if unseen) were expected to be about `effects` times exp(`level` + `recent`).

    Those two are as they were known the day before.
    """
    origins = np.arange(len(units) - MONTH, max(len(units) - YEAR, MONTH) - 1, -7)
    sold, due = (np.append(0, np.cumsum(np.where(np.isnan(units), 0, each))) for each in (units, effects))
    before, after = due[origins] - due[origins - MONTH], due[origins + MONTH] - due[origins]
    origins, before, after = (each[(before > 0) & (after > 0)] for each in (origins, before, after))
    model = after * np.exp(level[origins]) * _ahead(recent[origins, None], parameters)
    gap = after * (sold[origins] - sold[origins - MONTH]) / before - model
    miss = sold[origins + MONTH] - sold[origins] - model
    # Least squares, in which four origins a week apart count as one.
    weight = 1 / (model + gap / 2 + 1)
    noise = 4 * (weight @ (miss - _USUAL_SHARE * gap) ** 2 + 1e-9) / max(len(miss), 1) / _SHARE_SPREAD**2
    return float(np.clip((weight @ (gap * miss) + noise * _USUAL_SHARE) / (weight @ gap**2 + noise), 0, 1))


def shift_sums(plain_days: np.ndarray, noise: Parameters) -> np.ndarray:
    """For each of its last two weeks: the units sold and those expected, both over their variance a unit."""
    sold, expected = np.nansum(plain_days.reshape(2, -1, 7)[:, -2:], axis=2)
    return (
        np.array([sold, expected]) / (noise.basket + expected * (noise.recent_variance + noise.excess))
    ).ravel()


def find_shifts(totals: Mapping[str, np.ndarray]) -> dict[str, float]:
    """By zone, in logs."""
    shifts = {}
    for key, sums in totals.items():
        if key.startswith(SHIFT) and sums.all():
            weeks = np.log(sums[:2] / sums[2:])
            agreed = float(np.clip(0, weeks.min(), weeks.max()))
            is_shown = abs(agreed) > max(SIGMAS / np.sqrt(sums[2:].mean()), 2 * LEAST_SWING)
            shifts[key.removeprefix(SHIFT)] = float(weeks.mean()) * is_shown
    return shifts


def with_plain(model: Model, shift: float) -> Model:
    if model.plain.plain_days is None:
        return model
    state, days = model.state.copy(), FORTNIGHT if shift else MONTH
    # What the recent term has taken in of a shift will last.
    state[0], state[2] = state[0] + shift, state[2] - np.clip(state[2], min(shift, 0), max(shift, 0))
    sold, expected = model.plain.plain_days.reshape(2, -1)[:, -days:]
    if (expected := np.nansum(expected) * np.exp(shift)) > 0:
        share, noise = model.plain.plain_share * np.mean(~np.isnan(sold)), model.variances
        plain = np.nansum(sold) / expected * np.exp(noise.recent_variance / 2)
        blend = max((1 - share) * _ahead(state[2], noise) + share * plain, 1e-3)
        state[2] *= 1 - share
        state[0] += np.log(blend / _ahead(state[2], noise))
    return replace(model, state=state)


def within_reach(model: Model, own: Model, calendar: Calendar, is_eligible: bool) -> Model:
    """Today's demand is at most twice what its `own` fit gives at the price of late, moved by the stated elasticity.

    Thin sales say little against a pooled coefficient, and nothing of a price that they have not met yet.
    """
    today, late = model.prices.current_price, model.prices.remembered_price
    price, peaks = np.array([late, today, today]), model.seasons.peaks_ahead
    day, given = np.full(3, day_number(model.as_of) + 1), {} if peaks is None else {"peak": peaks[:1]}
    conditions = Conditions(day, price, price, price * np.nan, np.array([late, late, today]), given)
    terms = regressors(own.terms, own.seasonal_period, own.reference, calendar, conditions)
    before, after = (each.state[0] + terms @ each.state[own.states : len(own.state)] for each in (own, model))
    moved = model.trusted_share(is_eligible) * model.estimate.elasticity * min(np.log(today / late), 0)
    if (beyond := after[1:].max() - before[0] - moved - np.log(2)) <= 0 or not model.spec.safeguards:
        return model
    state = model.state - beyond * (np.arange(len(model.state)) == 0)
    return replace(model, state=state, usual_units=(model.usual_units or 0.0) * np.exp(-beyond))


def _ahead(recent: np.ndarray, parameters: Parameters) -> np.ndarray:
    """The mean factor on the level over the next four weeks."""
    return np.exp(recent * parameters.rho ** np.arange(MONTH) + median_to_mean(parameters, MONTH)).mean(
        axis=-1
    )
