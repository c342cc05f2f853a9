"""Add-ons: the other products that a further unit brings into its order.

Orders are cut at random into parts of at most `PART` lines, and lines are paired within each part, so there are fewer
than `PART` pairs for each line. A pair counts for w = (lines of its order - 1) / (lines of its part - 1). With C the
sum of w over the pairs of a product i and another j, and D each one's sum over all of its pairs, chance gives

    E = D_i D_j / sum of D

which allows for both being found in large orders. j is an add-on of i if it is cheaper, and C is over `LEAST_LIFT`
times E and `SIGMAS` standard deviations above it. A whole category can be one too. The orders that i's add-ons
lengthen are not larger by chance, so E is then scaled down to fit i's other pairs. i is credited with C - E lines of j.
"""

from dataclasses import dataclass

import numpy as np

from edf_spark.records.schema import column

DAYS, PART, LEAST_LIFT, SIGMAS, LEAST_PAIRS = 365, 6, 1.5, 5.0, 10
PRIME = 1_000_003  # of the hash that shuffles an order's lines


@dataclass(frozen=True)
class AddOn:
    brought_by: tuple[str, ...] | None = column(
        "The dearer products whose orders bring it; null for none.", None
    )
    add_on_units: np.ndarray | None = column("Its units for each unit of those, beyond chance.", None)
