"""Demand by period and price, with its uncertainty: all that a price plan asks of a model."""

import numpy as np
from scipy.special import ndtri

from edf_spark.demand.features import still_remembered
from edf_spark.demand.forecasting.forecast import INTERVAL, Interval
from edf_spark.demand.forecasting.period_forecast import PeriodForecast, normal_draws
from edf_spark.demand.forecasting.price_response import PriceResponse
from edf_spark.demand.group_price import felt

_Z = ndtri(INTERVAL[1])


class DemandCurve:
    """A period's demand at a price is what it would be with that price held from today.

    A deal's days sell the same at any regular price.
    """

    def __init__(self, forecast: PeriodForecast, row: int, response: PriceResponse) -> None:
        self._forecast, self._row, self._response = forecast, row, response
        self.model, self.own, self.cross = forecast.models.each[row], response.price, response.cross
        # By day.
        self.prices, self.expected = forecast.scenario.price[row], forecast.expected.demand[row]
        self.at_todays_price = forecast.at_todays_price.demand[row]
        self._lengths = forecast.lengths
        self._daily, self._on_deal = forecast.daily[row], forecast.on_deal[row]
        self._followed, self._covariance = forecast.followed[row], forecast.covariance[row]

    def interval(self) -> Interval:
        """Of each day that is forecast."""
        return self._forecast.interval.of(self._row)

    def demand(self, prices: np.ndarray) -> np.ndarray:
        """Expected units, [period, price]."""
        change = self._change(prices)
        remembered = self._forecast.grown_used[:, :, None] * change
        factor = self._response.factor(change, remembered, self._followed[:, None, None] * change)
        factor[self._on_deal] = 1
        return np.minimum(self._daily[:, :, None] * factor, self.model.ceiling).sum(axis=1)

    def lasting(self, prices: np.ndarray) -> np.ndarray:
        """Demand over that at today's price, once shoppers are used to each price and competitors have answered."""
        return self._response.factor(change := self._change(prices), change, change)

    def at_once(self, prices: np.ndarray) -> np.ndarray:
        """The same while each price is news and no competitor has answered, which is what the elasticity states."""
        return self._response.factor(self._change(prices), 0 * prices, 0 * prices)

    def along(self, path: np.ndarray) -> np.ndarray:
        """Expected units by period on a path of prices, each of whose steps is news from its own first day."""
        lengths, change = self._lengths, self._change(path)
        starts, steps = lengths.cumsum() - lengths, change - np.append(0.0, change[:-1])
        (taken,) = steps.nonzero()
        age = np.maximum(
            (starts[:, None] + np.arange(lengths.max()))[:, :, None] - starts[taken], 0
        )  # [.., step]
        age *= taken <= np.arange(len(path))[:, None, None]
        followed = (self._response.followed(age) @ steps[taken] * self._forecast.is_day).sum(axis=1) / lengths
        factor = self._response.factor(
            change[:, None], (1 - still_remembered(age)) @ steps[taken], followed[:, None]
        )
        factor[self._on_deal] = 1
        return np.minimum(self._daily * factor, self.model.ceiling).sum(axis=1)

    def band(self, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The 80% interval of that expectation, as factors of it."""
        periods = len(self._daily)
        slopes = self._slopes(self._change(prices), 0.0)
        level, link = self._covariance.diagonal()[:periods, None], self._covariance[:periods, None, periods:]
        variance = level + (slopes * (2 * link + slopes @ self._covariance[periods:, periods:])).sum(axis=2)
        spread = _Z * np.sqrt(np.minimum(np.maximum(variance, 0), 25))
        return np.exp(-spread), np.exp(spread)

    def felt(self, prices: np.ndarray) -> np.ndarray:
        """The log changes from today's price, as they count in the group's index."""
        return felt(
            change := self._change(prices), self._response.bend(change), self.own, self._response.curvature
        )

    def noise(self) -> tuple[float, np.ndarray]:
        """Demand up to each period, of mean m, has variance basket m + relative_variance m^2; none in the paper."""
        basket = self.model.variances.basket if self.model.spec.counts else 0.0
        return basket, self._forecast.relative_variance[self._row]

    def errors(self, paths: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        """Factors by which true demand may differ, as [path, draw, period].

        `paths` of prices and `shifts` of the group's log price are [path, period]. Every path meets the same draws,
        so that they can be compared draw by draw.
        """
        periods, draws, change = len(self._daily), self._forecast.draws[self._row], self._change(paths)
        slopes = self._slopes(change.T, shifts.T).transpose(1, 2, 0)
        of_replies = (self._followed * change)[:, None]
        causes = np.column_stack([draws[:, periods:], self._forecast.reply_errors[self._row]])
        logs = causes @ np.concatenate([slopes, of_replies], axis=1)
        logs += draws[:, :periods] - self._covariance.diagonal()[:periods] / 2
        return np.exp(np.minimum(logs, 20, out=logs), out=logs)

    def slope_errors(self) -> np.ndarray:
        """How far the own and the cross elasticity may be off, as [draw, 2]."""
        errors = self._forecast.draws[self._row][:, [len(self._daily), -1]]
        return errors if "cross" in self.model.terms else errors * [1, 0]

    def scatter(self, demand: np.ndarray) -> np.ndarray:
        """What shoppers might then actually ask for: gamma noise (Wilson and Hilferty) on [draw, period]."""
        parameters, luck = self.model.variances, normal_draws(demand.shape[1], seed=1)
        ninth = (parameters.basket / (demand + 1e-9) + parameters.excess / self._lengths) / 9
        root = np.maximum(1 - ninth + luck[self._forecast.order[self._row]] * np.sqrt(ninth), 0)
        return demand * root * root * root

    def _change(self, prices: np.ndarray) -> np.ndarray:
        return np.log(prices / self._response.today)

    def _slopes(self, change: np.ndarray, shifts: np.ndarray | float) -> np.ndarray:
        """How log demand at [period, price] depends on each price coefficient, as competitors follow."""
        forecast, response = self._forecast, self._response
        rival = response.competing(change, self._followed[:, None] * change)
        memory = change * (forecast.grown_used.sum(axis=1) / self._lengths)[:, None]
        terms = change, rival, memory, response.bend(change), shifts
        slopes = np.empty((*rival.shape, len(forecast.present)))
        for place, index in enumerate(forecast.present):
            slopes[..., place] = terms[index]
        return slopes * forecast.off_deal[self._row, :, None, None]


def demand_curves(forecast: PeriodForecast) -> list[DemandCurve]:
    return [DemandCurve(forecast, row, response) for row, response in enumerate(forecast.response.each())]
