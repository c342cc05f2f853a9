"""What it is worth to wait with a markdown that cannot be taken back.

A plan is one path of prices, but it is made again once more sales are known. A cut that proves too shallow can then be
deepened, and one that proves too deep cannot be undone. So the first weeks' price p is chosen for

    mean over levels of demand f of:  the value of those weeks at p  +  that of the rest at the best price q <= p

where q is chosen knowing f, and f spans the doubt about the product's demand and its elasticity.
"""

import numpy as np
from scipy.special import ndtri

from edf_spark.pricing.item import PlanningItem

_LEARNING_DAYS = 14  # until a new price has shown what it sells
_LEVELS = ndtri((np.arange(7) + 0.5) / 7)


def lowest_early_prices(item: PlanningItem, prices: np.ndarray) -> np.ndarray | None:
    """By period. None where there is nothing to wait for, or a target comes first."""
    early = int(np.searchsorted(item.lengths.cumsum(), _LEARNING_DAYS)) + 1
    can_wait = item.settings.markdown_only and len(item.lengths) >= 2 * early and not item.shelf.target
    if not can_wait or item.supply is None or item.is_certain:
        return None
    variance = (
        np.log1p(item.curve.noise()[1][-1])
        + item.curve.slope_errors()[:, 0].var() * np.log(prices / item.today) ** 2
    )
    demand, level = item.curve.demand(prices), np.exp(np.sqrt(variance) * _LEVELS[:, None] - variance / 2)
    first = np.minimum(level * demand[:early].sum(axis=0), item.supply[early - 1])  # [f, p]
    later = np.minimum((level * demand[early:].sum(axis=0))[:, None], (item.supply[-1] - first)[:, :, None])
    values = item.values(prices)
    best_later = np.where(prices <= prices[:, None], later * values[early:].mean(axis=0), -np.inf).max(axis=2)
    lowest = prices[(first * values[:early].mean(axis=0) + best_later).mean(axis=0).argmax()]
    return np.where(np.arange(len(item.lengths)) < early, lowest, 0.0)
