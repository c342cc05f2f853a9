"""Demand on coming days at any price, from stored models, with no refit. The product is every array's first axis."""

from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from edf_spark.demand import dynamics, features
from edf_spark.demand.calendar import Calendar
from edf_spark.demand.features import Conditions
from edf_spark.demand.forecasting.price_response import PriceResponse
from edf_spark.demand.model import Model, or_zero
from edf_spark.demand.models import Models, flipped, times
from edf_spark.demand.scales import FORTNIGHT, MONTH, RECENT_DAYS, WAVER

INTERVAL = (0.1, 0.9)
MAX_LOG = 12.0  # keeps a wild model finite; such a model fails the eligibility rules anyway
MAX_LOG_VARIANCE = 4.0
PLAIN_DEAL = 2  # as a scenario's `promotion`: a deal that is not advertised
_FLAGS = ("promotion", "sale", "deal")
_ABSENCE_GROWTH = 10  # a product absent for d days is as likely as not to be back within 10d more


class Interval(NamedTuple):
    """Expected units, and the range that holds actual sales 80% of the time."""

    demand: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def of(self, product: int) -> "Interval":
        return Interval(*(values[product] for values in self))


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
    def steady(models: Models, days: int) -> "Scenario":
        """The next days at today's prices."""
        unknown, day = np.full(days, np.nan), models.today + 1 + np.arange(days)
        return Scenario(day, models.current_price * np.ones(days), unknown, unknown)


class Forecast:
    """The joint law of each product's demand on some days, which are all after the models' `as_of`."""

    def __init__(
        self, models: Models, calendar: Calendar, scenario: Scenario, group_prices: np.ndarray | None = None
    ) -> None:
        """`group_prices` has `cross` and `cross_deal` for each day. Without it, substitutes' prices stand still."""
        self.models, self.response = models, PriceResponse.of(models)
        conditions = _conditions(models, self.response, scenario, group_prices)
        self._ahead = ahead = scenario.day - models.today - 1
        horizon = int(ahead.max()) + 1
        self._responses = _impulse_responses(models, horizon)
        self._shocks = dynamics.shock_variances(models.variances, models.states)
        terms = features.regressors(
            models.terms, models.seasonal_period, models.reference, calendar, conditions
        )
        # How each day's log demand depends on the stored state.
        self.loadings = np.concatenate([self._responses.take(ahead, 1), terms], axis=2)
        log_demand = times(self.loadings, models.state) + _beyond_stated(models, self.response, conditions)
        log_demand += dynamics.median_to_mean(models.variances, horizon)[:, ahead]
        # One that has often left the shelf may leave again, and its trade is as unsettled.
        absent, used = models.rows(lambda model: (model.days.absent_days, model.days.days_used)).T[:, :, None]
        off = absent / (absent + used + MONTH) * models.spec.safeguards
        self._on_sale, in_season, is_seasonal = _on_sale(models, ahead, off)
        peak_doubt = models.column(lambda model: or_zero(model.seasons.peak_doubt))
        unsettled = off * np.sqrt(np.minimum(ahead + 1, MONTH) / FORTNIGHT) * ~is_seasonal
        self._error = np.hypot(conditions.terms.get("peak", 0.0) * peak_doubt, unsettled)
        usual = models.mean_units * models.column(lambda model: model.spike_factor)
        scale = usual * self._on_sale * in_season * ~calendar.closed[scenario.day]
        ceiling = models.column(lambda model: model.ceiling)
        self.demand: np.ndarray = np.minimum(scale * np.exp(np.minimum(log_demand, MAX_LOG)), ceiling)

    def first(self, days: int) -> "Forecast":
        part = copy(self)
        part._ahead = self._ahead[:days]
        for name in ("_on_sale", "_error", "loadings", "demand"):
            setattr(part, name, getattr(self, name)[:, :days])
        return part

    def log_covariance(self, weights: np.ndarray, of_state: np.ndarray) -> np.ndarray:
        """Of sums of the days' log demand, by `weights` [product, sum, day]; then of the sums `of_state`."""
        models, sums = self.models, weights.shape[1]
        loadings = np.hstack([weights @ self.loadings, np.tile(of_state, (len(models), 1, 1))])
        covariance = loadings @ models.covariance @ flipped(loadings)
        # What a shock on each day does to the sums, from the last day back. A matrix of days by days would be huge.
        by_day = (weights @ (self._ahead[:, None] == np.arange(self._responses.shape[1]))).transpose(2, 0, 1)
        reach = by_day[..., None] * dynamics.loading(models.states)
        transition = dynamics.transition(models.variances, models.states)
        for day in range(len(reach) - 2, 0, -1):
            reach[day] += reach[day + 1] @ transition
        reach = reach[1:] * np.sqrt(self._shocks)[:, None]
        shocks = reach.transpose(1, 2, 0, 3).reshape(len(models), sums, -1)
        to_come = np.dstack([shocks, times(weights, self._error)])  # the last is for peaks and the shelf
        covariance[:, :sums, :sums] += to_come @ flipped(to_come)
        return covariance

    def daily(self) -> Interval:
        to_come = features.from_zero(times(self._responses**2, self._shocks).cumsum(axis=1))[:, self._ahead]
        known = ((self.loadings @ self.models.covariance) * self.loadings).sum(axis=2)
        relative = np.exp(np.minimum(known + to_come + self._error**2, MAX_LOG_VARIANCE)) / self._on_sale - 1
        return gamma_interval(self.demand, self.demand**2 * relative + self.counting_variance())

    def totals(self, days_each: int) -> Interval:
        """Sums over consecutive blocks of days."""
        each_day = np.tile(np.eye(len(self._ahead)), (len(self.models), 1, 1))
        log_covariance = self.log_covariance(each_day, np.empty((0, self.loadings.shape[2])))
        both_on_sale = np.maximum(self._on_sale[:, :, None], self._on_sale[:, None])
        relative = np.exp(np.minimum(log_covariance, MAX_LOG_VARIANCE)) / both_on_sale - 1
        blocks = np.repeat(np.eye(len(self._ahead) // days_each), days_each, axis=1)
        weights = blocks * self.demand[:, None]
        variance = ((weights @ relative) * weights).sum(axis=2) + times(blocks, self.counting_variance())
        return gamma_interval(weights.sum(axis=2), variance)

    def counting_variance(self) -> np.ndarray:
        parameters = self.models.variances
        return self.demand * (parameters.basket + parameters.excess * self.demand)


def _beyond_stated(models: Models, response: PriceResponse, conditions: Conditions) -> np.ndarray | float:
    """What `within_stated` adds to log demand."""
    today = models.current_price + 0 * conditions.price
    if not (is_moved := (conditions.regular != today).any(axis=1, keepdims=True)).any():
        return 0.0
    steady = _conditions(
        models, response, Scenario(conditions.day, today, conditions.other_price, 0 * today), None
    )
    change, reference = np.log(conditions.regular / today), models.reference
    then, now = (reference.competition(each.regular, each.other_price) for each in (conditions, steady))
    effect = response.own_effect(change, np.log(conditions.remembered_price / steady.remembered_price))
    effect += response.competition * (then - now)
    return np.where(is_moved, response.within_stated(effect, change) - effect, 0.0)


def _conditions(
    models: Models, response: PriceResponse, scenario: Scenario, group_prices: np.ndarray | None
) -> Conditions:
    today, (day, price, other_price, promotion) = models.current_price, scenario
    ahead, price = day - models.today - 1, price + 0 * today
    charged, late, in_pantry, rival = models.rows(_prices).T[:, :, None]
    goes_on = np.abs(np.log(price / charged)) < np.fmin(WAVER, np.log(today / charged) / 2)
    runs = _flags([model.prices.running_flags for model in models.each])
    stands = _flags([model.prices.standing_flags for model in models.each])
    terms = {name: np.maximum(goes_on & runs[name], stands[name]) * 1.0 for name in _FLAGS}
    has_flag = "promotion" in models.terms  # with no flag seen, a promotion is a deal
    if has_flag:
        terms["promotion"] = np.where(np.isnan(promotion), terms["promotion"], promotion == 1)
    is_passing, is_plain = (promotion == 1) & ~stands["promotion"], promotion == PLAIN_DEAL
    terms["deal"] = np.maximum(np.where(is_passing, not has_flag, terms["deal"]), is_plain)
    is_passing |= is_plain | (goes_on & (runs["promotion"] | runs["deal"]))
    regular = np.where(is_passing, np.maximum(price, today), price)
    passing, cuts = np.log(price / regular), np.zeros((len(models), ahead.max() + 1))
    remembered = regular * (late / regular) ** features.still_remembered(ahead)
    if passing.any():  # shoppers remember a deal's price too
        cuts[:, ahead] = -np.inf
        np.maximum.at(cuts.T, ahead, passing.T)  # of several prices for one day, the least cut
        remembered *= features.remembered_prices(np.exp(cuts), 1.0)[:, ahead]
    terms |= {"deal_depth": passing, "after_deal": features.recent_deals(cuts, in_pantry)[:, ahead]}
    if group_prices is not None:
        terms["cross"], terms["cross_deal"] = np.moveaxis(group_prices, -1, 0)
    answered = rival * (regular / today) ** (response.reply * response.followed(ahead))
    other_price = np.where(np.isnan(other_price), answered, other_price)
    return Conditions(day, price, regular, other_price, remembered, terms | models.of_the_seasons(ahead))


def _prices(model: Model) -> tuple[float, ...]:
    prices = model.prices
    return (
        prices.charged_price,
        prices.remembered_price,
        or_zero(prices.recent_deals),
        prices.competitor_price,
    )


def _flags(of_each: list[tuple[str, ...] | None]) -> dict[str, np.ndarray]:
    return {name: np.array([[name in (flags or ())] for flags in of_each]) for name in _FLAGS}


def _on_sale(models: Models, ahead: np.ndarray, off: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The chance that each is on the shelf, its demand as a share of that in season, and whether it has a season."""
    seasons = [model.seasons.season_ahead for model in models.each]
    is_seasonal = np.array([[season is not None] for season in seasons])
    days = np.append(0, ahead + 1)
    shares = np.array(
        [1 + 0.0 * days if season is None else season.take(days, mode="clip") for season in seasons]
    )
    # The longer a product has been off sale, the longer it is likely to stay off. Not so out of its season.
    dormant = models.column(lambda model: model.days.dormant_days) * (shares[:, :1] == 1)
    chance = (ahead + 1) / (ahead + 1 + _ABSENCE_GROWTH * dormant)
    return (
        chance * (1 - off * ~is_seasonal * (ahead + 1) / (ahead + 1 + RECENT_DAYS)),
        shares[:, 1:],
        is_seasonal,
    )


def _impulse_responses(models: Models, horizon: int) -> np.ndarray:
    """Row h is loading @ transition^h, built by doubling."""
    power = dynamics.transition(models.variances, models.states)
    rows = np.tile(dynamics.loading(models.states), (len(models), 1, 1))
    while rows.shape[1] < horizon:
        rows, power = np.concatenate([rows, rows @ power], axis=1), power @ power
    return rows[:, :horizon]


def gamma_interval(mean: np.ndarray, variance: np.ndarray) -> Interval:
    """Quantiles of the gamma law with these moments, rounded as the counts are where that is coarse."""
    positive = mean > 0
    scale = np.divide(variance, mean, out=np.ones_like(mean), where=positive) + 1e-12
    shape = np.where(positive, mean / scale, 1.0)
    low, high = (np.round(gammaincinv(shape, level) * scale) * positive for level in INTERVAL)
    return Interval(mean, np.minimum(low, mean), np.maximum(high, mean))
