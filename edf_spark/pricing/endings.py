"""The last digits that a new price may have. Prices here are counted in the currency's smallest unit."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

CYCLE = 1000  # endings are counted over this many units
_MOST_ENDINGS = 4
_COVERED = 0.8
_RARE = 0.05


@dataclass(frozen=True)
class Endings:
    """A price is allowed if it leaves one of `offsets` when divided by `cycle`."""

    offsets: tuple[int, ...] = (0,)
    cycle: int = 1

    def allow(self, prices: np.ndarray) -> np.ndarray:
        return (
            np.full(np.shape(prices), True)
            if self == ANY_ENDING
            else np.isin(prices % self.cycle, self.offsets)
        )

    def around(self, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nearest allowed prices below and above."""
        turns, offsets = (prices[:, None] - self.offsets) / self.cycle, np.array(self.offsets)
        return (np.floor(turns) * self.cycle + offsets).max(axis=1), (
            np.ceil(turns) * self.cycle + offsets
        ).min(axis=1)


ANY_ENDING = Endings()


def shop_endings(prices_by_ending: Mapping[int, float], decimals: int) -> Endings:
    """The few endings that most of a shop's prices have: .49 and .99, or else a last digit such as 9."""
    for cycle in (10 ** min(max(decimals, 2), 3), 10):
        shares = np.bincount(
            np.array(list(prices_by_ending), dtype=int) % cycle, list(prices_by_ending.values()), cycle
        )
        shares = shares / max(shares.sum(), 1)
        commonest = np.argsort(-shares, kind="stable")[:_MOST_ENDINGS]
        if shares[usual := commonest[shares[commonest] >= _RARE]].sum() >= _COVERED:
            return Endings(tuple(sorted(usual.tolist())), cycle)
    return ANY_ENDING
