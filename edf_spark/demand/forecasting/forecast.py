"""Demand on coming days at any price, from a stored model, with no refit."""

from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from edf_spark.demand import dynamics, features
from edf_spark.demand.calendar import Calendar
from edf_spark.demand.features import Conditions
from edf_spark.demand.history import day_number
from edf_spark.demand.life_cycle import stage_regressors
from edf_spark.demand.model import Model, or_zero
from edf_spark.demand.scales import FORTNIGHT, MONTH, RECENT_DAYS, WAVER

INTERVAL = (0.1, 0.9)
MAX_LOG = 12.0  # keeps a wild model finite; such a model fails the eligibility rules anyway
MAX_LOG_VARIANCE = 4.0
PLAIN_DEAL = 2  # as a scenario's `promotion`: a deal that is not advertised
_ABSENCE_GROWTH = 10  # a product absent for d days is as likely as not to be back within 10d more


@dataclass(frozen=True)
class Interval:
    """Expected units, and the range that holds actual sales 80% of the time."""

    demand: np.ndarray
    low: np.ndarray
    high: np.ndarray


class Scenario(NamedTuple):
    """Any days after `as_of`, each with its price held since then.

    A NaN competitor price is their usual reply. With a `promotion` of 1 the price is a passing one, and the days after
    it have its dip. So is the price of a deal that is running: that deal goes on.
    """

    day: np.ndarray
    price: np.ndarray
    other_price: np.ndarray
    promotion: np.ndarray

    @staticmethod
    def steady(model: Model, days: int, price: float | None = None) -> "Scenario":
        """The next days at one price, by default today's."""
        unknown, day = np.full(days, np.nan), day_number(model.as_of) + 1 + np.arange(days)
        return Scenario(day, np.full(days, price or model.prices.current_price), unknown, unknown)


class Forecast:
    """The joint law of demand on some days, each at least one day after the model's `as_of`."""

    def __init__(
        self, model: Model, calendar: Calendar, scenario: Scenario, group_prices: np.ndarray | None = None
    ) -> None:
        """`group_prices` has `cross` and `cross_deal` for each day. Without it, substitutes' prices stand still."""
        self.model, conditions = model, _conditions(model, scenario, group_prices)
        self._ahead = scenario.day - day_number(model.as_of) - 1
        horizon = int(self._ahead.max()) + 1
        self._responses = _impulse_responses(model, horizon)
        terms = features.regressors(model.terms, model.seasonal_period, model.reference, calendar, conditions)
        # How each day's log demand depends on the stored state.
        self.loadings = np.hstack([self._responses[self._ahead], terms])
        log_demand = self.loadings @ model.state + _beyond_stated(model, conditions)
        log_demand += dynamics.median_to_mean(model.variances, horizon)[self._ahead]
        days = model.days
        # One that has often left the shelf may leave again, and its trade is as unsettled.
        off = days.absent_days / (days.absent_days + days.days_used + MONTH) * model.spec.safeguards
        self._on_sale, in_season = _on_sale(model, self._ahead, off)
        of_peaks = conditions.terms.get("peak", 0.0) * or_zero(model.seasons.peak_doubt)
        unsettled = off * np.sqrt(np.minimum(self._ahead + 1, MONTH) / FORTNIGHT)
        self._error = np.hypot(of_peaks, unsettled * (model.seasons.season_ahead is None))
        scale = (
            model.mean_units * model.spike_factor * self._on_sale * in_season * ~calendar.closed[scenario.day]
        )
        self.demand: np.ndarray = np.minimum(scale * np.exp(np.minimum(log_demand, MAX_LOG)), model.ceiling)

    def first(self, days: int) -> "Forecast":
        part = copy(self)
        for name in ("_ahead", "_on_sale", "_error", "loadings", "demand"):
            setattr(part, name, getattr(self, name)[:days])
        return part

    def shock_covariance(self) -> np.ndarray:
        """Covariance of the days' log demand from what has not happened yet: shocks, peaks and the shelf."""
        horizon = len(self._responses)
        shocks = dynamics.shock_variances(self.model.variances, self.model.states)
        # A shock reaches days i and j with responses[i - s] and responses[j - s]: sums along diagonals.
        products = (self._responses * shocks) @ self._responses.T
        covariance = np.zeros((horizon, horizon))
        for day in range(1, horizon):
            covariance[day, 1:] = covariance[day - 1, :-1] + products[day - 1, :-1]
        return covariance[self._ahead][:, self._ahead] + np.outer(self._error, self._error)

    def daily(self) -> Interval:
        shocks = dynamics.shock_variances(self.model.variances, self.model.states)
        to_come = np.concatenate([[0.0], np.cumsum(self._responses**2 @ shocks)])[self._ahead]
        known = ((self.loadings @ self.model.covariance_matrix) * self.loadings).sum(axis=1)
        relative = np.exp(np.minimum(known + to_come + self._error**2, MAX_LOG_VARIANCE)) / self._on_sale - 1
        return gamma_interval(self.demand, self.demand**2 * relative + self.counting_variance())

    def totals(self, days_each: int) -> Interval:
        """Sums over consecutive blocks of days."""
        log_covariance = (
            self.loadings @ self.model.covariance_matrix @ self.loadings.T + self.shock_covariance()
        )
        both_on_sale = np.maximum.outer(self._on_sale, self._on_sale)
        relative = np.exp(np.minimum(log_covariance, MAX_LOG_VARIANCE)) / both_on_sale - 1
        blocks = np.repeat(np.eye(len(self.demand) // days_each), days_each, axis=1)
        weights = blocks * self.demand
        variance = ((weights @ relative) * weights).sum(axis=1) + blocks @ self.counting_variance()
        return gamma_interval(weights.sum(axis=1), variance)

    def counting_variance(self) -> np.ndarray:
        parameters = self.model.variances
        return self.demand * (parameters.basket + parameters.excess * self.demand)


def within_stated(model: Model, effect: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The log `effect` of a log `change` from today's price: a cut sells no more than `elasticity` says."""
    if not model.spec.safeguards:
        return np.minimum(effect, 20)
    return np.clip(
        effect, np.where(change < 0, 0, -np.inf), np.maximum(model.estimate.elasticity * change, 0)
    )


def _beyond_stated(model: Model, conditions: Conditions) -> np.ndarray:
    """What `within_stated` adds to log demand."""
    today = np.full(len(conditions.day), model.prices.current_price)
    if (conditions.regular == today).all():
        return 0 * today
    steady = _conditions(model, Scenario(conditions.day, today, conditions.other_price, 0 * today), None)
    then, now = (
        model.price_effect(c.regular, c.remembered_price, c.other_price) for c in (conditions, steady)
    )
    return within_stated(model, then - now, np.log(conditions.regular / today)) - (then - now)


def _conditions(model: Model, scenario: Scenario, group_prices: np.ndarray | None) -> Conditions:
    prices, seasons, (day, price, other_price, promotion) = model.prices, model.seasons, scenario
    ahead, standing = day - day_number(model.as_of) - 1, prices.standing_flags or ()
    goes_on = np.abs(np.log(price / prices.charged_price)) < min(
        WAVER, np.log(prices.current_price / prices.charged_price) / 2
    )
    terms = dict.fromkeys(prices.running_flags or (), 1.0 * goes_on) | dict.fromkeys(standing, 1 + 0 * price)
    flag = "promotion" if "promotion" in model.terms else "deal"  # with no flag seen, one is a deal
    if flag == "promotion":
        terms[flag] = np.where(np.isnan(promotion), terms.get(flag, 0.0), promotion == 1)
    is_passing = (promotion == 1) & ("promotion" not in standing)
    terms["deal"] = np.maximum(terms.get("deal", 0.0) * ~is_passing, is_passing * (flag == "deal"))
    terms["deal"] = np.maximum(terms["deal"], promotion == PLAIN_DEAL)
    is_passing |= promotion == PLAIN_DEAL
    is_passing |= goes_on & bool({"promotion", "deal"} & {*(prices.running_flags or ())})
    regular = np.where(is_passing, np.maximum(price, prices.current_price), price)
    passing, earlier = np.log(price / regular), np.full(ahead.max() + 1, -np.inf)
    np.maximum.at(earlier, ahead, passing)  # of several prices for one day, the least cut
    pantry = features.recent_deals(np.nan_to_num(earlier, neginf=0.0), or_zero(prices.recent_deals))
    terms |= {"deal_depth": passing, "after_deal": pantry[ahead]}
    if group_prices is not None:
        terms["cross"], terms["cross_deal"] = group_prices.T
    if seasons.peaks_ahead is not None:
        terms["peak"] = np.append(seasons.peaks_ahead, 0.0)[np.minimum(ahead, len(seasons.peaks_ahead))]
    if seasons.launched_on:
        age = (model.as_of - seasons.launched_on).days
        terms |= stage_regressors(model.terms, age + 1 + ahead, age)
    remembered = regular * (prices.remembered_price / regular) ** features.still_remembered(ahead)
    if passing.any():  # shoppers remember a deal's price too
        remembered *= features.remembered_prices(np.exp(np.nan_to_num(earlier, neginf=0.0)), 1.0)[ahead]
    reply = or_zero(model.reply.competitor_reply) * model.reply.followed(ahead)
    answered = prices.competitor_price * (regular / prices.current_price) ** reply
    return Conditions(
        day, price, regular, np.where(np.isnan(other_price), answered, other_price), remembered, terms
    )


def _on_sale(model: Model, ahead: np.ndarray, off: float) -> tuple[np.ndarray, np.ndarray | float]:
    """The chance that it is on the shelf, and its demand as a share of that in season."""
    season = model.seasons.season_ahead
    # The longer a product has been off sale, the longer it is likely to stay off.
    chance = (ahead + 1) / (ahead + 1 + _ABSENCE_GROWTH * model.days.dormant_days)
    if season is not None:
        return chance if season[0] == 1 else 1 + 0 * chance, season[np.minimum(ahead + 1, len(season) - 1)]
    return chance * (1 - off * (ahead + 1) / (ahead + 1 + RECENT_DAYS)), 1.0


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
