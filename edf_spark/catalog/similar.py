"""Add up what each category's and each brand's products have in common, and each zone's last weeks."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from edf_spark.demand.dynamics import Parameters
from edf_spark.demand.fitting.empirical_bayes import Priors
from edf_spark.demand.model import Reply
from edf_spark.demand.plain import SHIFT, shift_sums
from edf_spark.demand.reply import REPLY, reply_sums
from edf_spark.demand.similar import BRAND, CATEGORY, similarity_sums
from edf_spark.records.convert import from_record, is_null, to_records
from edf_spark.records.schema import columns_of

NEEDED = ["product_id", "evidence", "mean_price", "lowest_price", "highest_price", "first_units"]
NEEDED += ["zone", "plain_days", "parameters"]
NEEDED += [column.name for column in columns_of(Reply)]


def similarity_batch(priors: Priors, fits: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """Rows of `key` and `sums`, from the `NEEDED` columns of fits beside their category and brand."""
    for row in to_records(fits):
        if not is_null(row["plain_days"]):
            sums = shift_sums(np.asarray(row["plain_days"]), Parameters(*row["parameters"]))
            yield {"key": f"{SHIFT}{row['zone']}", "sums": sums}
        category = None if is_null(row["category"]) else row["category"]
        if is_null(row["evidence"]) or (prior := priors.of(category)) is None:
            continue
        depth = 1 - row["lowest_price"] / row["highest_price"]
        sums = similarity_sums(
            np.asarray(row["evidence"]), prior, row["mean_price"], depth, row["first_units"]
        )
        yield {"key": f"{CATEGORY}{category or ''}", "sums": sums}
        if not is_null(row["own_reply"]):
            yield {"key": f"{REPLY}{category or ''}", "sums": reply_sums(from_record(Reply, row))}
        if not is_null(row["brand"]):
            yield {"key": f"{BRAND}{row['brand']}", "sums": sums}
