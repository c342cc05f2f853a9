"""Forecast errors on weekly totals, and the naive forecast they are set beside."""

from dataclasses import dataclass

import numpy as np

from edf_spark.records.schema import column


@dataclass(frozen=True)
class Holdout:
    """How a fit forecast the days that it did not see."""

    holdout_wape: float = column(
        "WAPE of weekly totals on the held-out days; null if history is too short.", np.nan
    )
    naive_wape: float = column("The same for the mean of the 28 days before them.", np.nan)
    holdout_bias: float = column("Forecast over actual units on those days, less 1.", np.nan)
    error_ratio: float = column("Held-out error over the naive one, each with counting noise added.", np.nan)


def weekly_totals(daily: np.ndarray) -> np.ndarray:
    """Sums of whole weeks that end on the last day."""
    return daily[..., daily.shape[-1] % 7 :].reshape(*daily.shape[:-1], -1, 7).sum(axis=-1)


def score_holdout(actual: np.ndarray, forecast: np.ndarray, naive: float, basket: float) -> Holdout:
    """Days whose `actual` is NaN count for nothing."""
    seen = ~np.isnan(actual)
    sold, predicted, simple = (weekly_totals(np.where(seen, days, 0.0)) for days in (actual, forecast, naive))
    total = sold.sum()
    error, naive_error = np.abs(predicted - sold).sum(), np.abs(simple - sold).sum()
    # Without the noise that even a perfect forecast meets, a lucky naive guess would fail a good model.
    noise = np.sqrt(max(basket, 1.0) * (sold + 1)).sum() + 0.1 * total
    ratio = float((error + noise) / (naive_error + noise))
    if total == 0:
        return Holdout(error_ratio=ratio)
    return Holdout(
        float(error / total), float(naive_error / total), float(predicted.sum() / total - 1), ratio
    )
