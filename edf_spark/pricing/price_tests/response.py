"""How far demand really answers to price, as a factor on what history says. Waves and nudges both show it.

With X the effect that history expects of the prices that were charged, and z its random part as it was drawn:

    S(factor) = sum over products and periods of  w z (psi(units / (forecast exp(factor X))) - the draw's mean psi)

z is chance alone, so S is 0 on average at the true factor, whatever the forecast's faults and whichever prices the
shop left out: the lot is an instrument. psi is a soft logarithm, which keeps one large order from deciding. The
variance of S is that of its parts by cluster and draw, since those are what is drawn.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline
from scipy.special import ndtr, stdtrit

from edf_spark.demand.model import Correction
from edf_spark.demand.priors import MODEL_ERROR
from edf_spark.pricing.price_tests.comparison import PRODUCT_SHOCK

FACTORS = np.arange(-1, 4.1, 0.5)  # at which sums are made
# One bound for every look, in standard errors, as Pocock's: weekly looks at waves together err one time in twenty.
_BOUND = 2.35
_LEAST_CHARGED = 0.15  # of what was drawn; a weaker instrument than that misleads
_LEAST_PARTS = 6
_CATEGORY_SPREAD = 0.2
# History is as likely to be right within `MODEL_ERROR` as to be anywhere. A response is never taken to be none.
_POSSIBLE = np.arange(0.1, 4.001, 0.005)
_PRIOR = sum(
    np.exp(-((np.log(_POSSIBLE) / spread) ** 2) / 2) / (spread * _POSSIBLE)
    for spread in (MODEL_ERROR / 2, 1.0)
)

Key = tuple[float, str, str]  # the day of a draw, a cluster and a category


@dataclass(frozen=True)
class Response:
    """`estimate` is what the lots alone say, give or take `margin`. Plans use `factor`, which also weighs history."""

    estimate: float
    error: float
    margin: float
    factor: float
    of_categories: Mapping[str, float] = field(default_factory=dict)  # how far each is from the shop

    def refutes(self, factor: float) -> bool:
        return abs(self.estimate - factor) > max(self.margin, MODEL_ERROR * factor)

    def correction(self, category: str | None) -> Correction:
        apart = self.of_categories.get(category or "", 0.0)
        return Correction(max(self.factor + apart, _POSSIBLE[0]), self.estimate + apart, self.error)


def lot_sums(
    lot: np.ndarray, spread: np.ndarray, effect: np.ndarray, units: np.ndarray, forecast: np.ndarray
) -> np.ndarray:
    """[row, ...]: w z psi and w psi at each of `FACTORS`, then w z, w, w z^2 and that times `spread`."""
    weight, soft = 1 / (2 / forecast + PRODUCT_SHOCK**2), 1 + 20 / forecast[:, None]
    ratio = (np.maximum(units, 0) / forecast)[:, None] * np.exp(-np.outer(effect, FACTORS))
    psi = (1 + soft) * np.log((ratio + soft) / (1 + soft))
    return weight[:, None] * np.column_stack(
        [lot[:, None] * psi, psi, lot, 1 + 0 * lot, lot**2, spread * lot**2]
    )


def estimate_response(sums: Mapping[Key, np.ndarray]) -> Response | None:
    """From the totals of `lot_sums`. None while too little was drawn, or too little of it was charged."""
    if not sums:
        return None
    keys = sorted(sums)
    draw, part, category = (
        pd.factorize(pd.Series(names))[0]
        for names in ([key[0] for key in keys], [key[:2] for key in keys], [key[2] for key in keys])
    )
    values, size = np.array([sums[key] for key in keys]), len(FACTORS)
    lots, weight, drawn, usual = values[:, 2 * size :].T
    level = np.array([np.bincount(draw, psi) for psi in values[:, size : 2 * size].T]) / np.bincount(
        draw, weight
    )
    scores = CubicSpline(FACTORS, values[:, :size].T - level[:, draw] * lots)

    estimate = 1.0
    for _ in range(8):
        if (slope := -scores(estimate, 1).sum()) < _LEAST_CHARGED * drawn.sum():
            return None
        estimate = float(np.clip(estimate + scores(estimate).sum() / slope, FACTORS[0], FACTORS[-1]))
    if (freedom := part.max() - draw.max() - 1) < _LEAST_PARTS:
        return None
    score, slopes = scores(estimate), -scores(estimate, 1)
    # Halfway between the squares as they fell and as they would on average, each made larger by its own pull.
    pull = np.bincount(part, slopes) / slope + np.bincount(part, weight / np.bincount(draw, weight)[draw])
    squares = np.bincount(part, score) ** 2 * (1 + np.bincount(part, usual) / np.bincount(part, drawn)) / 2
    squares = squares / np.clip(1 - pull, 0.25, 1) + 1e-12
    freedom = min(3 * squares.sum() ** 2 / (squares**2).sum(), freedom)
    error = float(np.sqrt(squares.sum()) / slope)

    posterior = np.cumsum(
        _PRIOR * (1 + ((_POSSIBLE - estimate) / error) ** 2 / freedom) ** (-(freedom + 1) / 2)
    )
    factor = float(np.interp(posterior[-1] / 2, posterior, _POSSIBLE))
    own_score, own_slope, own_drawn = (np.bincount(category, each) for each in (score, slopes, drawn))
    own_slope, noise = np.maximum(own_slope, 0), squares.sum() * own_drawn / drawn.sum()
    apart = own_slope * own_score / (noise / (_CATEGORY_SPREAD * factor) ** 2 + own_slope**2)
    names = dict.fromkeys(key[2] for key in keys)
    margin = float(-stdtrit(freedom, ndtr(-_BOUND)) * error)
    return Response(estimate, error, margin, factor, dict(zip(names, apart.tolist(), strict=True)))
