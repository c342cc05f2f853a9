"""Demand by period and price, with its uncertainty: all that a price plan asks of a model."""

from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from edf_spark.demand.calendar import Calendar
from edf_spark.demand.features import still_remembered
from edf_spark.demand.forecasting.forecast import INTERVAL, Forecast, coming_days
from edf_spark.demand.model import Model

_DRAWS = 400
_PRICE_TERMS = ("price", "competition", "memory")


class Outlook:
    """A period's demand at a price is what it would be with that price held from today."""

    def __init__(self, model: Model, calendar: Calendar, periods: int, period_days: int) -> None:
        self.model = model
        days = periods * period_days
        self.at_todays_price = Forecast(
            model, calendar, coming_days(model, np.full(days, model.prices.current_price))
        )
        self._daily = self.at_todays_price.demand.reshape(periods, period_days)
        self._grown_used = (1 - still_remembered(np.arange(days))).reshape(periods, period_days)
        self._present = [index for index, term in enumerate(_PRICE_TERMS) if term in model.terms]
        self._positions = [model.position(_PRICE_TERMS[index]) for index in self._present]
        self._coefficients = np.zeros(len(_PRICE_TERMS))
        self._coefficients[self._present] = model.state[self._positions]
        self._covariance = self._joint_covariance()

    def demand(self, prices: np.ndarray) -> np.ndarray:
        """Expected units, [period, price]."""
        log_ratio, competition = self._changes(prices)
        own, rival, memory = self._coefficients
        effect = (own + memory * self._grown_used[:, :, None]) * log_ratio + rival * competition
        return (self._daily[:, :, None] * np.exp(np.minimum(effect, 20))).sum(axis=1)

    def band(self, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The 80% interval of that expectation, as factors of it."""
        periods = len(self._daily)
        slopes = self._slopes(np.tile(prices, (periods, 1)))
        level, link = np.diag(self._covariance)[:periods, None], self._covariance[:periods, None, periods:]
        variance = level + (slopes * (2 * link + slopes @ self._covariance[periods:, periods:])).sum(axis=2)
        spread = ndtri(INTERVAL[1]) * np.sqrt(np.clip(variance, 0, 25))
        return np.exp(-spread), np.exp(spread)

    def errors(self, paths: np.ndarray) -> np.ndarray:
        """Factors by which true demand may differ on [path, period] of prices, as [path, draw, period].

        Every path meets the same draws, so that they can be compared draw by draw.
        """
        periods, size = len(self._daily), len(self._covariance)
        factor = np.linalg.cholesky(self._covariance + 1e-10 * np.eye(size))
        draws = _normal_draws(size, seed=0) @ factor.T
        level = draws[:, :periods] - np.diag(self._covariance)[:periods] / 2
        return np.exp(np.minimum(level + draws[:, periods:] @ self._slopes(paths.T).transpose(1, 2, 0), 20))

    def scatter(self, demand: np.ndarray) -> np.ndarray:
        """What shoppers might then actually ask for: gamma noise (Wilson and Hilferty) on [draw, period]."""
        parameters = self.model.variances
        ninth = (parameters.basket / (demand + 1e-9) + parameters.excess / self._daily.shape[1]) / 9
        return (
            demand * np.maximum(1 - ninth + _normal_draws(demand.shape[1], seed=1) * np.sqrt(ninth), 0) ** 3
        )

    def _changes(self, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        model, today = self.model, np.array(self.model.prices.current_price)
        rival = model.reference.competition
        return np.log(prices / today), rival(prices, model.prices.competitor_price) - rival(
            today, model.prices.competitor_price
        )

    def _slopes(self, prices: np.ndarray) -> np.ndarray:
        """How log demand at [period, price] depends on each price coefficient."""
        log_ratio, competition = self._changes(prices)
        slopes = [log_ratio, competition, log_ratio * self._grown_used.mean(axis=1)[:, None]]
        return np.stack([slopes[index] for index in self._present], axis=2)

    def _joint_covariance(self) -> np.ndarray:
        """Of each period's log demand at today's price, followed by the price coefficients."""
        periods, period_days = self._daily.shape
        shares = self._daily / (self._daily.sum(axis=1, keepdims=True) + 1e-300)
        weights = np.repeat(np.eye(periods), period_days, axis=1) * shares.ravel()
        loadings = np.vstack(
            [weights @ self.at_todays_price.loadings, np.eye(len(self.model.state))[self._positions]]
        )
        covariance = loadings @ self.model.covariance_matrix @ loadings.T
        covariance[:periods, :periods] += weights @ self.at_todays_price.shock_covariance() @ weights.T
        return covariance


@lru_cache(maxsize=16)
def _normal_draws(size: int, seed: int) -> np.ndarray:
    """The same mirrored draws for every product, so that a result does not depend on its neighbours."""
    half = np.random.default_rng(seed).standard_normal((_DRAWS // 2, size))
    return np.vstack([half, -half])
