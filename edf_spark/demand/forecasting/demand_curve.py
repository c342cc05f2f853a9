"""Demand by period and price, with its uncertainty: all that a price plan asks of a model."""

from functools import cached_property, lru_cache
from typing import NamedTuple
from zlib import crc32

import numpy as np
from scipy.special import ndtri

from edf_spark.demand.calendar import Calendar
from edf_spark.demand.features import still_remembered
from edf_spark.demand.forecasting.forecast import (
    INTERVAL,
    MAX_LOG_VARIANCE,
    Forecast,
    Scenario,
    within_stated,
)
from edf_spark.demand.group_price import felt
from edf_spark.demand.model import PRICE_TERMS, Model, or_zero
from edf_spark.demand.priors import MODEL_ERROR

DRAWS = 400
OF_THE_PRICE = ("price", "competition", "memory", "curvature", "cross")


class Coming(NamedTuple):
    """By day from tomorrow: a booked deal's price and `promotion`, NaN with none; and the regressor `cross_deal`."""

    price: np.ndarray
    promotion: np.ndarray
    group_cut: np.ndarray


class DemandCurve:
    """A period's demand at a price is what it would be with that price held from today.

    Draws of the truth are the product's own, but for the part that it shares with its category and the catalog.
    """

    def __init__(
        self,
        model: Model,
        calendar: Calendar,
        lengths: np.ndarray,
        product: str = "",
        category: str = "",
        least_days: int = 0,
        coming: Coming | None = None,
    ) -> None:
        """`lengths` are the days of each period, from the day after the history.

        `at_todays_price` covers those, and at least `least_days`. So does `expected`, which has the `coming` deals. A
        deal's days sell the same at any regular price.
        """
        self.model = model
        self._order = np.random.default_rng(crc32(product.encode())).permutation(DRAWS)
        self._category = category
        days = int(lengths.sum())
        self.scenario = steady = Scenario.steady(model, max(days, least_days))
        self.expected = self.at_todays_price = Forecast(model, calendar, steady)
        if coming:
            prices = np.where(np.isnan(coming.price), steady.price, coming.price)
            self.scenario = steady._replace(price=prices, promotion=coming.promotion)
            self.expected = Forecast(model, calendar, self.scenario, np.column_stack([coming.group_cut] * 2))
        # [period, day]; a short period ends in days without demand.
        self._is_day = np.arange(lengths.max()) < lengths[:, None]
        self._daily, self._grown_used = np.zeros((2, *self._is_day.shape))
        self._forecast, self._on_deal = self.expected.first(days), np.zeros(self._is_day.shape, bool)
        self._on_deal[self._is_day] = ~np.isnan(self.scenario.promotion[:days])
        self._daily[self._is_day] = self._forecast.demand
        self._grown_used[self._is_day] = 1 - still_remembered(np.arange(days))
        self._lengths, self._reply = lengths, or_zero(model.reply.competitor_reply)
        self._followed = (
            np.add.reduceat(model.reply.followed(np.arange(days)), lengths.cumsum() - lengths) / lengths
        )
        self._present = [index for index, term in enumerate(OF_THE_PRICE) if term in model.terms]
        self._positions = [model.position(OF_THE_PRICE[index]) for index in self._present]
        self._coefficients = np.zeros(len(OF_THE_PRICE))
        self._coefficients[self._present] = model.state[self._positions]
        self._covariance = self._joint_covariance()
        self.own, self.cross = float(self._coefficients[0]), float(self._coefficients[-1])

    def demand(self, prices: np.ndarray) -> np.ndarray:
        """Expected units, [period, price]."""
        change = np.log(prices / self.model.prices.current_price)
        response = self._response(
            prices, self._grown_used[:, :, None] * change, self._followed[:, None, None] * change
        )
        response[self._on_deal] = 1
        return np.minimum(self._daily[:, :, None] * response, self.model.ceiling).sum(axis=1)

    def lasting(self, prices: np.ndarray) -> np.ndarray:
        """Demand over that at today's price, once shoppers are used to each price and competitors have answered."""
        log_ratio = np.log(prices / self.model.prices.current_price)
        return self._response(prices, log_ratio, log_ratio)

    def at_once(self, prices: np.ndarray) -> np.ndarray:
        """The same while each price is news and no competitor has answered, which is what the elasticity states."""
        return self._response(prices, 0 * prices, 0 * prices)

    def along(self, path: np.ndarray) -> np.ndarray:
        """Expected units by period on a path of prices, each of whose steps is news from its own first day."""
        lengths, periods = self._lengths, np.arange(len(path))
        starts = lengths.cumsum() - lengths
        steps = np.diff(np.log(path / self.model.prices.current_price), prepend=0.0)
        age = np.maximum((starts[:, None] + np.arange(lengths.max()))[:, :, None] - starts, 0)  # [.., step]
        age *= periods <= periods[:, None, None]
        followed = (self.model.reply.followed(age) @ steps * self._is_day).sum(axis=1) / lengths
        response = self._response(path[:, None], (1 - still_remembered(age)) @ steps, followed[:, None])
        response[self._on_deal] = 1
        return np.minimum(self._daily * response, self.model.ceiling).sum(axis=1)

    def _response(self, prices: np.ndarray, remembered: np.ndarray, followed: np.ndarray) -> np.ndarray:
        """The last two are the log changes that shoppers have grown used to, and that competitors have answered."""
        model = self.model
        today, other = model.prices.current_price, model.prices.competitor_price
        then = model.price_effect(prices, today * np.exp(remembered), other * np.exp(self._reply * followed))
        return np.exp(within_stated(model, then - self._todays_effect, np.log(prices / today)))

    @cached_property
    def _todays_effect(self) -> np.ndarray:
        today = self.model.prices.current_price
        return self.model.price_effect(today, today, self.model.prices.competitor_price)

    def band(self, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The 80% interval of that expectation, as factors of it."""
        periods = len(self._daily)
        slopes = self._slopes(np.tile(prices, (periods, 1)), 0.0)
        level, link = np.diag(self._covariance)[:periods, None], self._covariance[:periods, None, periods:]
        variance = level + (slopes * (2 * link + slopes @ self._covariance[periods:, periods:])).sum(axis=2)
        spread = ndtri(INTERVAL[1]) * np.sqrt(np.clip(variance, 0, 25))
        return np.exp(-spread), np.exp(spread)

    def felt(self, prices: np.ndarray) -> np.ndarray:
        """The log changes from today's price, as they count in the group's index."""
        today, bend = self.model.prices.current_price, self.model.reference.bend
        return felt(
            np.log(prices / today), bend(prices) - bend(np.array(today)), self.own, self._coefficients[3]
        )

    def noise(self) -> tuple[float, np.ndarray]:
        """Demand up to each period, of mean m, has variance basket m + relative_variance m^2; none in the paper."""
        periods, parameters, days = len(self._daily), self.model.variances, self._daily.cumsum()
        if not self.model.spec.counts:
            return 0.0, np.zeros(periods)
        shares = np.tril(np.tile(self._daily.sum(axis=1), (periods, 1)))
        shares /= shares.sum(axis=1, keepdims=True) + 1e-300
        level = (
            (shares @ np.expm1(np.minimum(self._covariance[:periods, :periods], MAX_LOG_VARIANCE))) * shares
        ).sum(axis=1)
        by_day = parameters.excess * (self._daily**2).cumsum() / (days**2 + 1e-300)
        return parameters.basket, level + by_day.reshape(self._daily.shape)[:, -1]

    def errors(self, paths: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        """Factors by which true demand may differ, as [path, draw, period].

        `paths` of prices and `shifts` of the group's log price are [path, period]. Every path meets the same draws,
        so that they can be compared draw by draw.
        """
        periods = len(self._daily)
        level = self._draws[:, :periods] - np.diag(self._covariance)[:periods] / 2
        slopes = self._slopes(paths.T, shifts.T).transpose(1, 2, 0)
        replies = (
            self._reply_errors[:, None]
            * (self._followed * np.log(paths / self.model.prices.current_price))[:, None]
        )
        logs = self._draws[:, periods:] @ slopes
        logs += level
        logs += replies
        return np.exp(np.minimum(logs, 20, out=logs), out=logs)

    def slope_errors(self) -> np.ndarray:
        """How far the own and the cross elasticity may be off, as [draw, 2]."""
        errors = self._draws[:, [len(self._daily), -1]]
        return errors if "cross" in self.model.terms else errors * [1, 0]

    def scatter(self, demand: np.ndarray) -> np.ndarray:
        """What shoppers might then actually ask for: gamma noise (Wilson and Hilferty) on [draw, period]."""
        parameters = self.model.variances
        ninth = (parameters.basket / (demand + 1e-9) + parameters.excess / self._lengths) / 9
        root = np.maximum(1 - ninth + normal_draws(demand.shape[1], seed=1)[self._order] * np.sqrt(ninth), 0)
        return demand * root * root * root

    @cached_property
    def _draws(self) -> np.ndarray:
        """Errors of each period's log demand and of the price coefficients, as [draw, ...]."""
        size, periods = len(self._covariance), len(self._daily)
        own = normal_draws(size, seed=0)[self._order]
        factor = np.linalg.cholesky(self._covariance + 1e-10 * np.eye(size))
        if self.model.shared_doubt is not None:
            own = self._with_shared_part(own, factor)
        draws = own @ factor.T
        if self.model.spec.safeguards:
            common, of_cross = normal_draws(2, seed=2).T[:, :, None]
            off = common + of_cross / 2 * (np.array(OF_THE_PRICE) == "cross")
            doubt = np.hypot(MODEL_ERROR, or_zero(self.model.tested.factor_doubt))
            draws[:, periods:] += (doubt * off * self._coefficients)[:, self._present]
        return draws

    @cached_property
    def _reply_errors(self) -> np.ndarray:
        """By draw, what competitors add to the elasticity by following more or less than they are expected to."""
        model = self.model
        shocks = (normal_draws(1, seed=6) + normal_draws(1, seed=7)[self._order])[:, 0] / np.sqrt(2)
        further = np.clip(self._reply + or_zero(model.reply.reply_error) * shocks, 0, 1) - self._reply
        return -self._coefficients[1] * model.mean_indicator * (1 - model.mean_indicator) * further

    def _with_shared_part(self, own: np.ndarray, factor: np.ndarray) -> np.ndarray:
        """Standard normal draws u = B z + (I - B B')^(1/2) own, where z is shared and B its loadings on u."""
        assert self.model.shared_doubt is not None
        periods = len(self._daily)
        stored = dict(zip(PRICE_TERMS, self.model.shared_doubt.reshape(len(PRICE_TERMS), -1), strict=True))
        terms = [index for index, term in enumerate(self._present) if OF_THE_PRICE[term] in stored]
        rows = periods + np.array(terms)
        # The other errors follow those of these coefficients by regression.
        loadings = self._covariance[:, rows] @ np.linalg.solve(
            self._covariance[np.ix_(rows, rows)],
            [stored[OF_THE_PRICE[self._present[index]]] for index in terms],
        )
        left, weights, right = np.linalg.svd(np.linalg.solve(factor, loadings), full_matrices=False)
        weights = np.minimum(weights, 1)
        seeds = (3, 4 + crc32(self._category.encode()))
        shared = np.hstack([normal_draws(len(PRICE_TERMS), seed) for seed in seeds])
        return own + ((own @ left) * (np.sqrt(1 - weights**2) - 1) + (shared @ right.T) * weights) @ left.T

    def _slopes(self, prices: np.ndarray, shifts: np.ndarray | float) -> np.ndarray:
        """How log demand at [period, price] depends on each price coefficient, as competitors follow."""
        reference, other = self.model.reference, self.model.prices.competitor_price
        today = np.array(self.model.prices.current_price)
        change = np.log(prices / today)
        answered = other * np.exp(self._reply * self._followed[:, None] * change)
        rival = reference.competition(prices, answered) - reference.competition(today, other)
        memory = change * (self._grown_used.sum(axis=1) / self._lengths)[:, None]
        slopes = [change, rival, memory, reference.bend(prices) - reference.bend(today), shifts + 0 * prices]
        regular = 1 - (self._daily * self._on_deal).sum(axis=1) / (self._daily.sum(axis=1) + 1e-300)
        return np.stack([slopes[index] for index in self._present], axis=2) * regular[:, None, None]

    def _joint_covariance(self) -> np.ndarray:
        """Of each period's log demand at today's price, followed by the price coefficients."""
        periods = len(self._daily)
        shares = self._daily / (self._daily.sum(axis=1, keepdims=True) + 1e-300)
        weights = np.repeat(np.eye(periods), self._lengths, axis=1) * shares[self._is_day]
        loadings = np.vstack(
            [weights @ self._forecast.loadings, np.eye(len(self.model.state))[self._positions]]
        )
        covariance = loadings @ self.model.covariance_matrix @ loadings.T
        covariance[:periods, :periods] += weights @ self._forecast.shock_covariance() @ weights.T
        return covariance


@lru_cache(maxsize=256)
def normal_draws(size: int, seed: int) -> np.ndarray:
    """Mirrored draws that depend on nothing but the seed, so that batches cannot change a result."""
    half = np.random.default_rng(seed).standard_normal((DRAWS // 2, size))
    return np.vstack([half, -half])
