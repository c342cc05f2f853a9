"""What a product's sales say about its stock: how much has gone since a count, and whether it is refilled."""

from dataclasses import dataclass

import numpy as np

from edf_spark.demand.history import History
from edf_spark.demand.scales import YEAR
from edf_spark.records.schema import column

_LEAST_REFILLS = 3


@dataclass(frozen=True)
class StockHistory:
    sold_since_count: float = column("Units sold after the day of its latest dated stock count.", 0.0)
    sold_since_target: float = column("Units sold since its `sell_by` target was set.", 0.0)
    refill_days: np.ndarray | None = column(
        "Days since 1970 of the last year's counts that only a refill explains.", None
    )


def stock_history(
    history: History, counted_on: float, target_set_on: float, *, has_refills: bool = False
) -> StockHistory:
    """Either day is infinite where there is none. It `has_refills` if a longer history has shown some."""
    counted = np.flatnonzero(~np.isnan(history.on_hand) & (history.day > history.day[-1] - YEAR))
    sold = np.diff(history.units.cumsum()[counted])
    received = np.diff(history.on_hand[counted]) + sold
    refilled = received >= np.maximum(2, sold / 4)
    # Returns and recounts also raise a count, but do not replace what was sold.
    refilled &= has_refills or received[refilled].sum() >= sold.sum() / 2
    since = (float(history.units[history.day > day].sum()) for day in (counted_on, target_set_on))
    return StockHistory(next(since), next(since), history.day[counted[1:]][refilled].astype(float))


def is_refilled(refill_days: np.ndarray, today: int, horizon_days: int) -> bool | None:
    """Whether refills come within a horizon, and still do. None without enough of them to tell."""
    days = np.unique(refill_days[refill_days > today - YEAR])
    if len(days) < _LEAST_REFILLS or (gap := np.median(np.diff(days))) > horizon_days:
        return None
    return bool(today - days[-1] <= 2 * gap + 7)
