"""The regressors of the demand equation. Days are the last axis, and products may be the first."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from edf_spark.demand.calendar import Calendar
from edf_spark.demand.priors import YEAR_DAYS
from edf_spark.demand.scales import FORTNIGHT, MONTH


def cycle_terms(period: int) -> tuple[str, ...]:
    """A fixed seasonal pattern of `period` days, as the `period - 1` waves that span it."""
    waves = [f"cycle_{wave}{order}" for order in range(1, period // 2 + 1) for wave in ("cos", "sin")]
    return tuple(waves[: period - 1])


@dataclass(frozen=True)
class Reference:
    """The averages that normalise price and the competitive indicator."""

    price: Any
    indicator: Any

    def log_price(self, price: np.ndarray) -> np.ndarray:
        return np.log(price / self.price)

    def bend(self, price: np.ndarray) -> np.ndarray:
        """With a coefficient of 0 the elasticity is constant. With the price's, it grows in step with the price."""
        return self.log_price(price) ** 2 / 2

    def competition(self, price: np.ndarray, other_price: np.ndarray | float) -> np.ndarray:
        """The indicator c less the part that own price explains; 0 where no competitor price is known.

        beta_x log(x) + beta_c c then becomes e log(x) + beta_c (this), where e = beta_x + beta_c c(1 - c)
        is the whole elasticity. So e has a coefficient, an interval and a prior of its own.
        """
        own_part = self.indicator * (1 - self.indicator) * self.log_price(price)
        rest = price / (price + other_price) - self.indicator - own_part
        return np.where(np.isnan(rest), 0.0, rest)


@dataclass(frozen=True)
class Conditions:
    """What shoppers meet on each of some days. `terms` has the other regressors; one that it lacks is 0."""

    day: np.ndarray
    price: np.ndarray
    regular: np.ndarray
    other_price: np.ndarray
    remembered_price: np.ndarray
    terms: Mapping[str, np.ndarray]


def still_remembered(days: np.ndarray) -> np.ndarray:
    """The weight that today's remembered price keeps after so many days at another."""
    return (1 - 1 / MONTH) ** days


def remembered_prices(price: np.ndarray, first: np.ndarray | float) -> np.ndarray:
    """The price that shoppers have grown used to on each day, and on the day after the last."""
    fading = still_remembered(np.arange(1, price.shape[-1] + 1))
    later = fading * np.cumsum(np.log(price / first) / fading, axis=-1) / MONTH  # an exponential average
    return first * np.exp(from_zero(later))


def still_in_pantry(days: np.ndarray) -> np.ndarray:
    """What was bought on a deal lasts two weeks on average."""
    return (1 - 1 / FORTNIGHT) ** days


def recent_deals(passing: np.ndarray, first: np.ndarray | float = 0.0) -> np.ndarray:
    """An exponential average of the cuts before each day, and before the day after the last."""
    fading = still_in_pantry(np.arange((days := passing.shape[-1]) + 1))
    bought = np.apply_along_axis(np.convolve, -1, -passing, fading[:100])[..., :days]
    return first * fading + from_zero(bought) / FORTNIGHT


def from_zero(days: np.ndarray) -> np.ndarray:
    """With a 0 before the first."""
    return np.concatenate([np.zeros((*days.shape[:-1], 1)), days], axis=-1)


def regressors(
    terms: tuple[str, ...], period: int, reference: Reference, calendar: Calendar, conditions: Conditions
) -> np.ndarray:
    """One row per day and one column per term."""
    day = conditions.day
    matrix = np.empty((*conditions.price.shape, len(terms)))
    for index, term in enumerate(terms):
        match term:
            case "price":
                values = reference.log_price(conditions.price)
            case "memory":
                values = reference.log_price(conditions.remembered_price)
            case "curvature":
                values = reference.bend(conditions.regular)
            case "competition":
                values = reference.competition(conditions.price, conditions.other_price)
            case "holiday":
                values = calendar.holiday[day]
            case "weekend":
                values = calendar.weekend[day]
            case _ if term.startswith(("year_", "month_", "cycle_")):
                values = _wave(term, period, len(calendar.closed))[day]
            case _:
                values = conditions.terms.get(term, np.zeros(len(day)))
        matrix[..., index] = values
    return matrix


@lru_cache(maxsize=128)
def _wave(term: str, period: int, days: int) -> np.ndarray:
    name, _, wave = term.partition("_")
    day = np.arange(days)
    if name == "month":
        dates = day.astype("datetime64[D]")
        turns = (dates - dates.astype("datetime64[M]")).astype(float) / 31
    else:
        turns = day / (YEAR_DAYS if name == "year" else period)
    return (np.sin if wave[:3] == "sin" else np.cos)(2 * np.pi * int(wave[3:]) * turns)
