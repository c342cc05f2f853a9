"""Models of one form as arrays, whose first axis is the product."""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from edf_spark.demand.dynamics import Parameters
from edf_spark.demand.features import Reference
from edf_spark.demand.history import day_number
from edf_spark.demand.life_cycle import stage_regressors
from edf_spark.demand.model import Model, covariance_matrices


def form_of(model: Model) -> Hashable:
    """Models of one form can be stacked."""
    return model.kind, model.as_of, model.terms, model.states, model.seasonal_period


class Models:
    """A value that is one number for each product is a column, so that it broadcasts over days."""

    def __init__(self, each: Sequence[Model]) -> None:
        self.each, first = each, each[0]
        self.spec, self.terms, self.states = first.spec, first.terms, first.states
        self.seasonal_period, self.today = first.seasonal_period, day_number(first.as_of)
        self.position = first.position

    def __len__(self) -> int:
        return len(self.each)

    def rows(self, values: Callable[[Model], Any]) -> np.ndarray:
        return np.array(list(map(values, self.each)))

    def column(self, value: Callable[[Model], Any]) -> np.ndarray:
        return self.rows(value)[:, None]

    @cached_property
    def state(self) -> np.ndarray:
        return self.rows(lambda model: model.state)

    @cached_property
    def covariance(self) -> np.ndarray:
        return covariance_matrices(self.rows(lambda model: model.covariance), self.state.shape[1])

    @cached_property
    def variances(self) -> Parameters:
        return Parameters(*self.rows(lambda model: model.parameters).T.copy()[:, :, None])

    @cached_property
    def reference(self) -> Reference:
        return Reference(
            *self.rows(lambda model: (model.mean_price, model.mean_indicator)).T.copy()[:, :, None]
        )

    @cached_property
    def mean_units(self) -> np.ndarray:
        return self.column(lambda model: model.mean_units)

    @cached_property
    def current_price(self) -> np.ndarray:
        return self.column(lambda model: model.prices.current_price)

    def coefficient(self, term: str) -> np.ndarray:
        """0 for one that they lack."""
        return self.state[:, self.position(term), None] if term in self.terms else np.zeros((len(self), 1))

    def of_the_seasons(self, ahead: np.ndarray) -> dict[str, np.ndarray]:
        """The regressors of the stages of life and of the yearly peaks, so many days after tomorrow."""
        age = self.column(lambda model: (model.as_of - (model.seasons.launched_on or model.as_of)).days)
        terms = stage_regressors(self.terms, age + 1 + ahead, age)
        if "peak" in self.terms:
            terms["peak"] = self.rows(lambda model: _peaks(model).take(ahead, mode="clip"))
        return terms


def _peaks(model: Model) -> np.ndarray:
    """None is known beyond those that it has."""
    return np.append([] if model.seasons.peaks_ahead is None else model.seasons.peaks_ahead, 0.0)


def flipped(matrices: np.ndarray) -> np.ndarray:
    return matrices.swapaxes(-1, -2)


def times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Each product's matrix times its vector."""
    return (matrices @ vectors[..., None])[..., 0]


def diagonals(matrices: np.ndarray) -> np.ndarray:
    return matrices.diagonal(axis1=-2, axis2=-1)
