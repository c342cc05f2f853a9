"""How much of the shelf price reaches the till, after coupons, loyalty prices and bulk tiers.

paid share = sum of revenue / sum of units * shelf price,    over the latest selling days at a regular price
"""

import numpy as np

from edf_spark.demand.cleaning.days import CleanHistory
from edf_spark.demand.scales import FURTHEST, RECENT_DAYS


def paid_days(cleaned: CleanHistory) -> np.ndarray:
    """Of those days, the share and its weight, in pairs."""
    history, shelf = cleaned.history, cleaned.shelf.price
    known = (history.units > 0) & np.isfinite(history.retail_price / shelf) & cleaned.usable
    regular = known & ~(cleaned.path.on_deal | history.promoted)
    days = np.flatnonzero(regular if regular.any() else known)[-RECENT_DAYS:]
    return with_days(np.zeros(0), history.units[days], history.retail_price[days], shelf[days])


def with_days(
    pairs: np.ndarray, units: np.ndarray, paid: np.ndarray, shelf: np.ndarray | float
) -> np.ndarray:
    """`paid_days` after these further ones."""
    return np.append(pairs, np.column_stack([paid / shelf, units * shelf]))[-2 * RECENT_DAYS :]


def paid_share(pairs: np.ndarray) -> float:
    """From `paid_days`. In whole percent, so that chance does not move a margin's floor every night."""
    share, weight = pairs[::2], pairs[1::2]
    if not len(share):
        return 1.0
    usual = np.abs(np.log(share / np.sort(share)[len(share) // 2])) < np.log(FURTHEST)
    found = float(share[usual] @ weight[usual]) / float(weight[usual].sum())
    return round(found, 2) or found
