"""The terms of the demand model that say what a deal does. With c the log of its price over the regular one:

    on its days      log demand rises by   (price + deal_depth) c + promotion or deal
    afterwards       it falls by           after_deal * pantry(c) + memory * remembered(c)
    for a neighbour  it falls by           (cross + cross_deal) * the fall of the group's price

Each coefficient is the product's own, pooled with its category's.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edf_spark.demand import features
from edf_spark.demand.model import Model

AFTERMATH_DAYS = 84  # by which a deal is all but forgotten


@dataclass(frozen=True)
class Effects:
    model: Model

    @cached_property
    def _coefficients(self) -> dict[str, float]:
        return dict(zip(self.model.terms, self.model.state[self.model.states :].tolist(), strict=True))

    def __getitem__(self, term: str) -> float:
        return self._coefficients.get(term, 0.0)

    def standard_error(self, **weights: float) -> float:
        """Of a weighted sum of coefficients."""
        combination = np.array(
            [0.0] * self.model.states + [weights.get(term, 0.0) for term in self.model.terms]
        )
        return float(np.sqrt(max(combination @ self.model.covariance_matrix @ combination, 0)))

    @property
    def to_neighbours(self) -> float:
        return self["cross"] + self["cross_deal"]

    def aftermath(self, cut: np.ndarray, passing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By day, the regressors `after_deal` and `memory` of these cuts. The `passing` part fills pantries."""
        return features.recent_deals(passing)[:-1], np.log(features.remembered_prices(np.exp(cut), 1.0))[:-1]

    def of_aftermath(self, pantry: np.ndarray, remembered: np.ndarray) -> np.ndarray:
        return self["after_deal"] * pantry + self["memory"] * remembered
