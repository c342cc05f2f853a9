"""What a product would have sold on some days, from the days around them.

    level = sum w_t units_t / sum w_t explained_t,      w_t = weight_t exp(-days from the span / reach)

`explained` is what the model's terms give each day. The reach is the one that best predicts its ordinary weeks in the
same way, and the errors in those weeks are the baseline's.
"""

import numpy as np

_REACHES = (5, 10, 20, 40)  # days
_USUAL_REACH, _USUAL_ERROR = 20, 0.25  # for a product with few ordinary weeks, which count as so many:
_USUAL_WEEKS = 4


class Baseline:
    def __init__(self, units: np.ndarray, explained: np.ndarray, weight: np.ndarray, basket: float) -> None:
        """An ordinary day has a `weight` of 1. Counts have a variance of `basket` times their mean."""
        self._series = np.array([units, explained]) * weight
        starts = np.arange(len(units) - 7, -1, -7)
        weeks = starts[:, None] + np.arange(7)
        is_ordinary = np.isin(weight[weeks], (0, 1)).all(axis=1) & (weight[weeks].sum(axis=1) >= 4)
        starts, (sold, expected) = starts[is_ordinary], self._series[:, weeks[is_ordinary]].sum(axis=2)

        def misses(reach: int) -> tuple[float, float]:
            """Their sum, and the relative variance of the level."""
            self._reach_out(reach)
            predicted = expected * self.level(starts, starts + 7) + 1e-9
            excess = ((sold - predicted) ** 2 - basket * predicted).sum() / max((predicted**2).sum(), 1e-9)
            return float(np.abs(sold - predicted).sum()), max(float(excess), 0.0)

        tried = {
            reach: misses(reach) for reach in (_REACHES if len(starts) > 2 * _USUAL_WEEKS else [_USUAL_REACH])
        }
        self._reach_out(reach := min(tried, key=tried.__getitem__))
        weights = len(starts), _USUAL_WEEKS
        self.relative_variance = float(np.average([tried[reach][1], _USUAL_ERROR**2], weights=weights))

    def level(self, first: np.ndarray | int, end: np.ndarray | int) -> np.ndarray:
        """For the days from `first` up to `end`, which do not count."""
        units, explained = self._before[:, first] + self._after[:, end]
        return units / np.maximum(explained, 1e-300)

    def _reach_out(self, reach: int) -> None:
        from scipy.signal import lfilter  # every command would wait for this import

        fading = [1, -np.exp(-1 / reach)]
        self._before = np.pad(lfilter([1], fading, self._series), [(0, 0), (1, 0)])
        self._after = np.pad(lfilter([1], fading, self._series[:, ::-1])[:, ::-1], [(0, 0), (0, 1)])
