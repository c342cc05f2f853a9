"""How much of the shelf price reaches the till, after coupons, loyalty prices and bulk tiers.

paid share = sum of revenue / sum of units * shelf price,    over the latest selling days at a regular price
"""

import numpy as np

from edf_spark.demand.cleaning.days import CleanHistory

_SELLING_DAYS = 56
_MISTYPED = 3.0  # times the usual share, either way


def paid_share(cleaned: CleanHistory) -> float:
    """In whole percent, so that chance does not move a margin's floor every night."""
    history, shelf = cleaned.history, cleaned.shelf.price
    share = history.retail_price / shelf
    known = (history.units > 0) & np.isfinite(share) & cleaned.usable
    regular = known & ~(cleaned.path.on_deal | history.promoted)
    days = np.flatnonzero(regular if regular.any() else known)[-_SELLING_DAYS:]
    if not len(days):
        return 1.0
    days = days[np.abs(np.log(share[days] / np.sort(share[days])[len(days) // 2])) < np.log(_MISTYPED)]
    found = float(np.average(share[days], weights=history.units[days] * shelf[days]))
    return round(found, 2) or found
