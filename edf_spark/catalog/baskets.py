"""Add-ons: the other products that a further unit brings into its order.

Orders are cut at random into parts of at most `PART` lines, and lines are paired within each part, so there are fewer
than `PART` pairs for each line. A pair counts for w = (lines of its order - 1) / (lines of its part - 1). With C the
sum of w over the pairs of a product i and another j, and D each one's sum over all of its pairs, chance gives

    E = D_i D_j / sum of D

which allows for both being found in large orders. The two go together if C is over `LEAST_LIFT` times E and
`SIGMAS` standard deviations above it. A whole category can go with i too. The orders that such products lengthen are
not larger by chance, so E is then scaled down to fit i's other pairs.

If i brings j, their pairs are a steady share p of i's orders, and a changing one of j's. Over the k months in which
both sold, with n pairs and O orders of a product in each, the variance of that share's logit is

    V = u (X - k + 1) +- u sqrt(2 (k - 1)),    X = sum (n - p O)^2 / (O p (w - p)),    u = (w - p) / (C (1 - p)^2)

i is credited with C - E lines of j if V_j - V_i in standard errors, plus the log of i's price over j's, is above 0.
So where the orders cannot tell, the dearer is taken to bring the other. Where categories go together, all of their
pairs decide as one.
"""

from dataclasses import dataclass

import numpy as np

from edf_spark.records.schema import column

DAYS, PART, LEAST_LIFT, SIGMAS, LEAST_PAIRS = 365, 6, 1.5, 5.0, 10
MONTH, MONTHS, MOST_SHARE = 28, 13, 0.99
PRIME = 1_000_003  # of the hash that shuffles an order's lines


@dataclass(frozen=True)
class AddOn:
    brought_by: tuple[str, ...] | None = column("The products whose orders bring it; null for none.", None)
    add_on_units: np.ndarray | None = column("Its units for each unit of those, beyond chance.", None)
