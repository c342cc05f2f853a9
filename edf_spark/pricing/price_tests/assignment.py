"""Choose the control. What is drawn is a cluster: a zone's substitute groups, joined where a price line spans them."""

import numpy as np
import pandas as pd

from edf_spark.pricing.price_tests.price_test import PriceTest

CONTROL, TREATED = "control", "treated"


def assign(links: pd.DataFrame, cluster: np.ndarray, test: PriceTest) -> pd.DataFrame:
    """The `new_arm` and `new_cluster` of each of `links`, for those of its products that have none yet.

    `links` has `group`, `category`, `revenue`, and how many products are `in_control` and `in_treated` already.
    """
    rows = links.assign(cluster=links["group"].groupby(cluster).transform("min"))
    clusters = rows.groupby("cluster")[["revenue", "in_control", "in_treated"]].sum()
    clusters["category"] = rows.sort_values("revenue", kind="stable").groupby("cluster")["category"].last()
    clusters["draw"] = [test.draw("arm", name) for name in clusters.index]
    is_known = clusters["in_control"] + clusters["in_treated"] > 0
    is_control = (clusters["in_control"] > clusters["in_treated"]).where(
        is_known, clusters["draw"] < test.control_share
    )
    if not is_known.any():  # later ones come singly, and cannot be balanced
        selling = clusters[clusters["revenue"] > 0]
        is_control[selling.index] = selling.index.isin(balanced_control(selling, test.control_share))
    return pd.DataFrame(
        {
            "new_arm": np.where(rows["cluster"].map(is_control), CONTROL, TREATED),
            "new_cluster": rows["cluster"],
        }
    )


def balanced_control(clusters: pd.DataFrame, share: float) -> list[str]:
    """In order of category and size, cut into even blocks, of which each gives its lowest `draw` to the smaller arm.

    Categories too small to fill a block go by size alone.
    """
    smaller = min(share, 1 - share)
    if not share or len(clusters) < 2:
        return []
    fills_a_block = clusters.groupby("category")["draw"].transform("size") * smaller >= 1
    ordered = clusters.assign(category=clusters["category"].where(fills_a_block, "")).sort_values(
        ["category", "revenue", "draw"]
    )
    count = max(round(smaller * len(ordered)), 1)
    chosen = ordered["draw"].groupby(np.arange(len(ordered)) * count // len(ordered)).idxmin()
    return list(chosen if share <= 0.5 else ordered.index.difference(chosen))
