"""An item's booked deals, as its plan sees them."""

from dataclasses import dataclass

import numpy as np

from edf_spark.demand.deal import Deal


@dataclass(frozen=True)
class Booked:
    """By period: the `share` of its demand that falls on deal days, and what a unit then costs and is funded with."""

    share: np.ndarray
    price: np.ndarray
    funding: np.ndarray
    is_ahead: np.ndarray  # whether it begins before the last of the deals is over

    @staticmethod
    def of(deals: tuple[Deal, ...], days: np.ndarray, lengths: np.ndarray, demand: np.ndarray) -> "Booked":
        """`deals` have their price and funding. `demand` is for each of the horizon's `days`."""
        starts = lengths.cumsum() - lengths
        sums = np.zeros((3, len(lengths)))
        for deal in deals:
            sums += np.outer(
                [1, deal.price, deal.funding_per_unit], np.add.reduceat(demand * deal.covers(days), starts)
            )
        share = sums[0] / np.maximum(np.add.reduceat(demand, starts), 1e-300)
        price, funding = sums[1:] / np.maximum(sums[0], 1e-300)
        return Booked(share, price, funding, days[starts] <= deals[-1].end)

    def mean_price(self, prices: np.ndarray | float) -> np.ndarray:
        """Of a period's units, at these regular prices. Periods are the last axis."""
        return prices - self.share * np.maximum(prices - self.price, 0)
