"""What the demand curves of a batch rest on: demand at today's prices by period, its errors, and draws of them.

The product is every array's first axis.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple
from zlib import crc32

import numpy as np

from edf_spark.demand.calendar import Calendar
from edf_spark.demand.features import still_remembered
from edf_spark.demand.forecasting.forecast import MAX_LOG_VARIANCE, Forecast, Interval, Scenario
from edf_spark.demand.forecasting.price_response import OF_THE_PRICE
from edf_spark.demand.model import PRICE_TERMS, or_zero
from edf_spark.demand.models import Models, flipped
from edf_spark.demand.priors import MODEL_ERROR

DRAWS = 400


class Coming(NamedTuple):
    """By day from tomorrow: a booked deal's price and `promotion`, NaN with none; and the regressor `cross_deal`."""

    price: np.ndarray
    promotion: np.ndarray
    group_cut: np.ndarray


class Names(NamedTuple):
    """They seed its draws."""

    product: str = ""
    category: str = ""


class PeriodForecast:
    """Draws of the truth are a product's own, but for the part that it shares with its category and the catalog."""

    def __init__(
        self,
        models: Models,
        calendar: Calendar,
        lengths: np.ndarray,
        names: Sequence[Names] = (Names(),),
        least_days: int = 0,
        coming: Coming | None = None,
    ) -> None:
        """`lengths` are the days of each period, from the day after the history.

        `at_todays_price` covers those, and at least `least_days`. So does `expected`, which has the `coming` deals.
        """
        self.models, self.lengths, self._names, days = models, lengths, names, int(lengths.sum())
        self.scenario = steady = Scenario.steady(models, max(days, least_days))
        self.expected = self.at_todays_price = Forecast(models, calendar, steady)
        if coming:
            prices = np.where(np.isnan(coming.price), steady.price, coming.price)
            self.scenario = steady._replace(price=prices, promotion=coming.promotion)
            self.expected = Forecast(models, calendar, self.scenario, np.dstack([coming.group_cut] * 2))
        self.response, self._least_days = self.expected.response, least_days
        # [period, day]; a short period ends in days without demand.
        self.is_day = np.arange(lengths.max()) < lengths[:, None]
        self.grown_used = self._by_period(1 - still_remembered(np.arange(days)))
        self.daily = self._by_period(self.expected.demand)
        self.on_deal = self._by_period(~np.isnan(self.scenario.promotion + 0 * steady.price))
        self.followed = self._by_period(self.response.followed(np.arange(days))).sum(axis=2) / lengths
        self.demand = self.daily.sum(axis=2)
        self.off_deal = 1 - (self.daily * self.on_deal).sum(axis=2) / (self.demand + 1e-300)
        self.present = [index for index, term in enumerate(OF_THE_PRICE) if term in models.terms]
        self.covariance = self._joint_covariance(self.expected.first(days))

    @cached_property
    def interval(self) -> Interval:
        """Of each of the `least_days`."""
        return self.expected.first(self._least_days).daily()

    @cached_property
    def relative_variance(self) -> np.ndarray:
        """Of the demand up to each period, beyond that of counting; none in the paper."""
        periods = len(self.lengths)
        if not self.models.spec.counts:
            return np.zeros(self.demand.shape)
        shares = np.tri(periods) * self.demand[:, None]
        shares /= shares.sum(axis=2, keepdims=True) + 1e-300
        of_level = np.expm1(np.minimum(self.covariance[:, :periods, :periods], MAX_LOG_VARIANCE))
        by_day = (self.daily**2).sum(axis=2).cumsum(axis=1) / (self.demand.cumsum(axis=1) ** 2 + 1e-300)
        return ((shares @ of_level) * shares).sum(axis=2) + self.models.variances.excess * by_day

    @cached_property
    def order(self) -> np.ndarray:
        """In which each meets the draws that all share."""
        seeds = (crc32(names.product.encode()) for names in self._names)
        return np.array([np.random.default_rng(seed).permutation(DRAWS) for seed in seeds])

    @cached_property
    def draws(self) -> np.ndarray:
        """[product, draw, ...]: errors of each period's log demand, and of the `present` price coefficients."""
        models, size = self.models, self.covariance.shape[1]
        own = normal_draws(size, seed=0).take(self.order, 0)
        factor = np.linalg.cholesky(self.covariance + 1e-10 * np.eye(size))
        draws = self._with_shared_part(own, factor) @ flipped(factor)
        if models.spec.safeguards:
            common, of_cross = normal_draws(2, seed=2).T[:, :, None]
            off = (common + of_cross / 2 * (np.array(OF_THE_PRICE) == "cross"))[:, self.present]
            doubt = np.hypot(MODEL_ERROR, models.column(lambda model: or_zero(model.tested.factor_doubt)))
            coefficients = np.hstack([self.response[index] for index in self.present])
            draws[..., len(self.lengths) :] += off * (doubt * coefficients)[:, None]
        return draws

    @cached_property
    def reply_errors(self) -> np.ndarray:
        """By draw, what competitors add to the elasticity by following more or less than they are expected to."""
        reply, indicator = self.response.reply, self.models.reference.indicator
        shocks = (normal_draws(1, seed=6)[:, 0] + normal_draws(1, seed=7).take(self.order)) / np.sqrt(2)
        error = self.models.column(lambda model: or_zero(model.reply.reply_error))
        further = np.clip(reply + error * shocks, 0, 1) - reply
        return -self.response.competition * indicator * (1 - indicator) * further

    def _with_shared_part(self, own: np.ndarray, factor: np.ndarray) -> np.ndarray:
        """Standard normal draws u = B z + (I - B B')^(1/2) own, where z is shared and B its loadings on u."""
        count = len(PRICE_TERMS)
        unshared = np.zeros(2 * count * count)
        stored = self.models.rows(
            lambda model: unshared if model.shared_doubt is None else model.shared_doubt
        )
        terms = [OF_THE_PRICE[index] for index in self.present]
        shared = [term for term in terms if term in PRICE_TERMS]
        rows = [len(self.lengths) + terms.index(term) for term in shared]
        given = stored.reshape(len(own), count, -1).take([PRICE_TERMS.index(term) for term in shared], 1)
        # The other errors follow those of these coefficients by regression.
        links = self.covariance.take(rows, 2)
        loadings = links @ np.linalg.solve(links.take(rows, 1), given)
        left, weights, right = np.linalg.svd(np.linalg.solve(factor, loadings), full_matrices=False)
        weights = np.minimum(weights, 1)[:, None]
        common = np.array([_shared_draws(names.category) for names in self._names])
        mixed = own @ (left * (np.sqrt(1 - weights**2) - 1)) + common @ (flipped(right) * weights)
        return own + mixed @ flipped(left)

    def _by_period(self, days: np.ndarray) -> np.ndarray:
        found = np.zeros((*days.shape[:-1], *self.is_day.shape), days.dtype)
        found[..., self.is_day] = days[..., : self.lengths.sum()]
        return found

    def _joint_covariance(self, forecast: Forecast) -> np.ndarray:
        """Of each period's log demand at today's price, followed by the price coefficients."""
        models, periods = self.models, len(self.lengths)
        in_period = np.repeat(np.eye(periods), self.lengths, axis=1)
        weights = in_period * forecast.demand[:, None] / (self.demand[:, :, None] + 1e-300)
        positions = [models.position(OF_THE_PRICE[index]) for index in self.present]
        return forecast.log_covariance(weights, np.eye(models.state.shape[1])[positions])


@lru_cache(maxsize=256)
def normal_draws(size: int, seed: int) -> np.ndarray:
    """Mirrored draws that depend on nothing but the seed, so that batches cannot change a result."""
    half = np.random.default_rng(seed).standard_normal((DRAWS // 2, size))
    return np.vstack([half, -half])


@lru_cache(maxsize=64)
def _shared_draws(category: str) -> np.ndarray:
    """The catalog's, then the category's."""
    return np.hstack([normal_draws(len(PRICE_TERMS), seed) for seed in (3, 4 + crc32(category.encode()))])
