"""Demand on coming days at any price, from a stored model, with no refit."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaincinv

from edf_spark.demand import dynamics, features
from edf_spark.demand.calendar import Calendar
from edf_spark.demand.features import Conditions
from edf_spark.demand.history import day_number
from edf_spark.demand.life_cycle import stage_regressors
from edf_spark.demand.model import Model, or_zero

_ABSENCE_GROWTH = 10  # a product absent for d days is as likely as not to be back within 10d more
INTERVAL = (0.1, 0.9)
_MAX_LOG = 12.0  # keeps a wild model finite; such a model fails the eligibility rules anyway
_MAX_LOG_VARIANCE = 4.0


@dataclass(frozen=True)
class Interval:
    """Expected units, and the range that holds actual sales 80% of the time."""

    demand: np.ndarray
    low: np.ndarray
    high: np.ndarray


class Forecast:
    """The joint law of demand on some days, each at least one day after the model's `as_of`."""

    def __init__(self, model: Model, calendar: Calendar, conditions: Conditions) -> None:
        self.model = model
        self._ahead = conditions.day - day_number(model.as_of) - 1
        horizon = int(self._ahead.max()) + 1
        self._responses = _impulse_responses(model, horizon)
        conditions = replace(conditions, terms={**conditions.terms, **_seasonal_terms(model, self._ahead)})
        terms = features.regressors(model.terms, model.seasonal_period, model.reference, calendar, conditions)
        # How each day's log demand depends on the stored state.
        self.loadings = np.hstack([self._responses[self._ahead], terms])
        log_demand = (
            self.loadings @ model.state + dynamics.median_to_mean(model.variances, horizon)[self._ahead]
        )
        # The longer a product has been off sale, the longer it is likely to stay off.
        on_sale = (self._ahead + 1) / (self._ahead + 1 + _ABSENCE_GROWTH * model.days.dormant_days)
        in_season: np.ndarray | float = 1.0
        if (season := model.seasons.season_ahead) is not None:
            in_season = season[np.minimum(self._ahead + 1, len(season) - 1)]
            on_sale = np.ones(len(on_sale)) if season[0] < 1 else on_sale  # it is off sale as in every year
        self._on_sale = on_sale
        scale = model.mean_units * model.spike_factor * on_sale * in_season * ~calendar.closed[conditions.day]
        self.demand: np.ndarray = scale * np.exp(np.minimum(log_demand, _MAX_LOG))

    def first(self, days: int) -> "Forecast":
        part = copy(self)
        part._ahead, part._on_sale = self._ahead[:days], self._on_sale[:days]
        part.loadings, part.demand = self.loadings[:days], self.demand[:days]
        return part

    def shock_covariance(self) -> np.ndarray:
        """Covariance of the days' log demand from shocks that have not happened yet."""
        horizon = len(self._responses)
        shocks = dynamics.shock_variances(self.model.variances, self.model.states)
        # A shock reaches days i and j with responses[i - s] and responses[j - s]: sums along diagonals.
        products = (self._responses * shocks) @ self._responses.T
        covariance = np.zeros((horizon, horizon))
        for day in range(1, horizon):
            covariance[day, 1:] = covariance[day - 1, :-1] + products[day - 1, :-1]
        return covariance[self._ahead][:, self._ahead]

    def daily(self) -> Interval:
        shocks = dynamics.shock_variances(self.model.variances, self.model.states)
        to_come = np.concatenate([[0.0], np.cumsum(self._responses**2 @ shocks)])[self._ahead]
        log_variance = ((self.loadings @ self.model.covariance_matrix) * self.loadings).sum(axis=1) + to_come
        relative = np.exp(np.minimum(log_variance, _MAX_LOG_VARIANCE)) / self._on_sale - 1
        return gamma_interval(self.demand, self.demand**2 * relative + self.counting_variance())

    def totals(self, days_each: int) -> Interval:
        """Sums over consecutive blocks of days."""
        log_covariance = (
            self.loadings @ self.model.covariance_matrix @ self.loadings.T + self.shock_covariance()
        )
        both_on_sale = np.maximum.outer(self._on_sale, self._on_sale)
        relative = np.exp(np.minimum(log_covariance, _MAX_LOG_VARIANCE)) / both_on_sale - 1
        blocks = np.repeat(np.eye(len(self.demand) // days_each), days_each, axis=1)
        weights = blocks * self.demand
        variance = ((weights @ relative) * weights).sum(axis=1) + blocks @ self.counting_variance()
        return gamma_interval(weights.sum(axis=1), variance)

    def counting_variance(self) -> np.ndarray:
        parameters = self.model.variances
        return self.demand * (parameters.basket + parameters.excess * self.demand)


def coming_days(
    model: Model,
    price: np.ndarray,
    other_price: np.ndarray | float | None = None,
    regular: np.ndarray | None = None,
    terms: Mapping[str, np.ndarray] | None = None,
) -> Conditions:
    """The days after `as_of`. By default these prices are regular ones, and all others stand still."""
    prices, regular = model.prices, price if regular is None else regular
    passing = np.log(price / regular)
    after_deal = features.recent_deals(passing, or_zero(prices.recent_deals))[:-1]
    terms = terms or {}
    depth = _depth_terms(model, passing, terms.get("promotion", 0 * price) > 0)
    return Conditions(
        day=day_number(model.as_of) + 1 + np.arange(len(price)),
        price=price,
        regular=regular,
        other_price=np.full(len(price), prices.competitor_price if other_price is None else other_price),
        remembered_price=features.remembered_prices(price, prices.remembered_price)[:-1],
        terms={**depth, "after_deal": after_deal, **terms},
    )


def held_prices(
    model: Model,
    day: np.ndarray,
    price: np.ndarray,
    other_price: np.ndarray,
    promoted: np.ndarray,
    covariates: Mapping[str, np.ndarray],
) -> Conditions:
    """Any coming days, each with its price held since `as_of`. A NaN competitor price is their usual reply.

    A `promoted` price is a passing one, and the days after it have its dip.
    `covariates` has the regressors of the group's prices.
    """
    prices, ahead = model.prices, day - day_number(model.as_of) - 1
    regular = np.where(promoted, np.maximum(price, prices.current_price), price)
    passing, earlier = np.log(price / regular), np.full(ahead.max() + 1, -np.inf)
    np.maximum.at(earlier, ahead, passing)  # of several prices for one day, the least cut
    pantry = features.recent_deals(np.nan_to_num(earlier, neginf=0.0), or_zero(prices.recent_deals))
    terms = {
        "promotion" if "promotion" in model.terms else "deal": promoted * 1.0,
        **_depth_terms(model, passing, promoted),
        "after_deal": pantry[ahead],
        **covariates,
    }
    remembered = regular * (prices.remembered_price / regular) ** features.still_remembered(ahead)
    reply = or_zero(model.reply.competitor_reply) * model.reply.followed(ahead)
    answered = prices.competitor_price * (regular / prices.current_price) ** reply
    return Conditions(
        day,
        price,
        regular,
        np.where(np.isnan(other_price), answered, other_price),
        remembered,
        terms,
    )


def _seasonal_terms(model: Model, ahead: np.ndarray) -> dict[str, np.ndarray]:
    """For days that are `ahead` of the one after `as_of`."""
    seasons, terms = model.seasons, {}
    if seasons.peaks_ahead is not None:
        terms["peak"] = np.append(seasons.peaks_ahead, 0.0)[np.minimum(ahead, len(seasons.peaks_ahead))]
    if seasons.launched_on:
        today = (model.as_of - seasons.launched_on).days
        terms |= stage_regressors(model.terms, today + 1 + ahead, today)
    return terms


def _depth_terms(model: Model, passing: np.ndarray, promoted: np.ndarray) -> dict[str, np.ndarray]:
    """A model that saw no flagged cut takes one for a deal."""
    return features.depth_terms(passing, promoted & ("promotion_depth" in model.terms))


def _impulse_responses(model: Model, horizon: int) -> np.ndarray:
    """Row h is loading @ transition^h, built by doubling."""
    power = dynamics.transition(model.variances, model.states)
    rows = dynamics.loading(model.states)[None]
    while len(rows) < horizon:
        rows, power = np.concatenate([rows, rows @ power]), power @ power
    return rows[:horizon]


def gamma_interval(mean: np.ndarray, variance: np.ndarray) -> Interval:
    """Quantiles of the gamma law with these moments, rounded as the counts are where that is coarse."""
    positive = mean > 0
    scale = np.divide(variance, mean, out=np.ones_like(mean), where=positive) + 1e-12
    shape = np.where(positive, mean / scale, 1.0)
    low, high = (np.round(gammaincinv(shape, level) * scale) * positive for level in INTERVAL)
    return Interval(mean, np.minimum(low, mean), np.maximum(high, mean))
