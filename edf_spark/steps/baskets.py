"""The profit on other products that a further unit brings into its order.

Orders are cut at random into parts of at most `PART` lines, and lines are paired within each part, so there are fewer
than `PART` pairs for each line. A pair counts for w = (lines of its order - 1) / (lines of its part - 1). With C the
sum of w over the pairs of a product i and another j, and D each one's sum over all of its pairs, chance gives

    E = D_i D_j / sum of D

which allows for both being found in large orders. j is an add-on of i if it is cheaper, and C is over `LEAST_LIFT`
times E and `SIGMAS` standard deviations above it. A whole category can be one too. The orders that i's add-ons
lengthen are not larger by chance, so E is then scaled down to fit i's other pairs. i is credited with C - E lines of j.
"""

from collections.abc import Iterator
from math import isnan
from typing import Any

import pandas as pd

from edf_spark.records.convert import is_null, to_records
from edf_spark.records.key import ITEM_COLUMNS
from edf_spark.steps.context import RunContext
from edf_spark.steps.costs import COSTS, SHOWN
from edf_spark.steps.fitted_item import unfitted_item
from edf_spark.steps.rows import BASKET_MARGIN

DAYS, PART, LEAST_LIFT, SIGMAS, LEAST_PAIRS = 365, 6, 1.5, 5.0, 10
PRIME = 1_000_003  # of the hash that shuffles an order's lines

COLUMNS = (*ITEM_COLUMNS, BASKET_MARGIN)
NEEDED = ["product_id", "zone", "category", "regular_price", "paid_share", *COSTS]
NEEDED += ["tax_rate", "fee_rate", "unit_fee", "return_rate", "return_cost", *SHOWN]


def margin_batch(context: RunContext, add_ons: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """From rows of `staged_add_ons` beside the add-on's `NEEDED` columns in each zone."""
    sums: dict[tuple[str, str], float] = {}
    for row in to_records(add_ons.sort_values("product_id")):
        item = unfitted_item(row, context.settings.pricing, context.as_of)
        if not (is_null(row["zone"]) or isnan(profit := item.profit_on(item.revenue(item.today), 1.0))):
            key = row["brought_by"], row["zone"]
            sums[key] = sums.get(key, 0.0) + row["add_on_units"] * profit
    return ({"product_id": key[0], "zone": key[1], "basket_margin": total} for key, total in sums.items())
