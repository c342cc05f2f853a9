"""Demand of a product that has no model to price with: its recent sales, and its neighbours' elasticities."""

import numpy as np

from edf_spark.demand.forecasting.demand_curve import DemandCurve
from edf_spark.demand.forecasting.period_forecast import DRAWS
from edf_spark.demand.priors import USUAL_ELASTICITY


class FallbackDemandCurve:
    """It offers what `DemandCurve` does, so that a plan can count the product's losses and gains."""

    def __init__(self, units: np.ndarray, today: float, like: "Elasticities") -> None:
        """`units` are by period."""
        self._units, self._today, self._like = units, today, like
        self.own, self.cross = like.own, like.cross

    def demand(self, prices: np.ndarray) -> np.ndarray:
        return np.outer(self._units, (prices / self._today) ** self._like.own)

    def band(self, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        unknown = np.full((len(self._units), len(prices)), np.nan)
        return unknown, unknown

    def felt(self, prices: np.ndarray) -> np.ndarray:
        return np.log(prices / self._today)

    def noise(self) -> tuple[float, np.ndarray]:
        return 1.0, np.zeros(len(self._units))

    def errors(self, paths: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        return np.exp(self._like.errors @ np.stack([np.log(paths / self._today), shifts], axis=1))

    def slope_errors(self) -> np.ndarray:
        return self._like.errors

    def scatter(self, demand: np.ndarray) -> np.ndarray:
        return demand


class Elasticities:
    """The means over some products with models, and the draws of those means' errors."""

    def __init__(self, curves: list[DemandCurve]) -> None:
        if not curves:  # it then only puts a cost on nudges
            self.own, self.cross, self.errors = USUAL_ELASTICITY, 0.0, np.zeros((DRAWS, 2))
            return
        self.own = float(np.mean([curve.model.estimate.elasticity for curve in curves]))
        self.cross = float(np.mean([curve.cross for curve in curves]))
        self.errors = np.mean([curve.slope_errors() for curve in curves], axis=0)
