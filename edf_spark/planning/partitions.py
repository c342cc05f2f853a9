"""Divide a catalog into partitions that can be planned apart.

Within a zone, products are linked by their substitute group and by the rules that tie them. A set of linked products
that is too large for one task is dealt into random parts, which keep lines, relations and small groups whole.
"""

from zlib import crc32

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from edf_spark.catalog.context import RunContext
from edf_spark.pricing.price_tests.assignment import assign
from edf_spark.pricing.rules import RULES

LINKS = ["group", *sorted({rule.links_by for rule in RULES.values() if rule.links_by}), "zone"]
MOST_PRODUCTS = 1000
_UNLINKED_PRODUCTS = 100


def find_partitions(links: pd.DataFrame, context: RunContext) -> pd.DataFrame:
    """`links` has each distinct `LINKS`, with "" for none, and its `products` and their `share`.

    It gains `first_partition` and `parts`, so that a product's partition is `first_partition + crc32(text) % parts`;
    `dealt_by`, that text, or "" for the product's id; the `whole_share` of its group; whether the group `is_split`;
    and whether its partitions have any of the `add_ons`.
    In a price test it also has what `assign` reads, and gains what that gives.
    """
    links = links.sort_values(LINKS, ignore_index=True)
    ties, test = _ties(links, context), context.running_test
    component = _components(links, ties)
    size = np.bincount(component, links["products"])
    is_linked = np.bincount(component, ties["group"] | ties["category"]) > 0
    parts = np.ceil(size / np.where(is_linked, MOST_PRODUCTS, _UNLINKED_PRODUCTS)).astype(int)
    # Numbered from the largest down, so that dealing partitions out in turn evens the tasks.
    order = np.argsort(-size / parts, kind="stable")
    first_partition = (parts[order].cumsum() - parts[order])[np.argsort(order)]
    by_group = links.groupby("group")
    whole = ties["group"] & (by_group["products"].transform("sum") <= MOST_PRODUCTS / 2)
    tied_as = _inseparable(links, {name: ties[name] for name in LINKS[1:-1] if name != "category"})
    arms = pd.DataFrame({"new_arm": "", "new_cluster": ""}, links.index)
    if context.waves:
        arms["new_cluster"] = wave_clusters(links, context)
    elif test:
        arms = assign(
            links,
            _components(links, {"group": np.full(len(links), True), "price_line": ties["price_line"]}),
            test,
        )
    return (
        links[LINKS]
        .join(arms)
        .assign(
            first_partition=first_partition[component],
            parts=parts[component],
            dealt_by=np.where(tied_as != "", tied_as, np.where(whole, links["group"], "")),
            whole_share=by_group["share"].transform("sum").astype(float),
            is_split=ties["group"] & (parts[component] > 1),
            has_add_ons=(np.bincount(component, links["add_ons"]) > 0)[component] & context.has_baskets,
        )
    )


def wave_clusters(links: pd.DataFrame, context: RunContext) -> pd.Series:
    """For each of `links`, the first of the groups that a price line, a relation or a size family joins it to."""
    ties = _ties(links, context) | {
        "group": np.full(len(links), True),
        "category": np.full(len(links), False),
    }
    return links["group"].groupby(_components(links, ties)).transform("min")


def _ties(links: pd.DataFrame, context: RunContext) -> dict[str, np.ndarray]:
    """By column, the rows whose value in it ties their products together."""
    ties = {name: np.full(len(links), False) for name in LINKS[:-1]}
    ties["group"] |= context.has_substitutes
    for rule in RULES.values():
        if rule.links_by:
            ties[rule.links_by] |= [
                rule.links(value, context.settings.pricing) for value in links[rule.links_by]
            ]
    return ties


def _inseparable(links: pd.DataFrame, ties: dict[str, np.ndarray]) -> np.ndarray:
    """One name for all rows that these rules join, and "" for the others."""
    names = np.select(list(ties.values()), [links[name].to_numpy(object) for name in ties], "")
    return pd.Series(names).groupby(_components(links, ties)).transform("first").to_numpy()


def _components(links: pd.DataFrame, ties: dict[str, np.ndarray]) -> np.ndarray:
    """Rows of one zone are joined where they share a column that `ties` marks for them."""
    first = {
        name: links.index.to_series().groupby([links["zone"], links[name]]).transform("min").to_numpy()
        for name in ties
    }
    edges = np.hstack([[np.flatnonzero(tied), first[name][tied]] for name, tied in ties.items()])
    return connected_components(
        coo_array((np.ones(edges.shape[1]), edges), (len(links),) * 2), directed=False
    )[1]


def partition_of(first_partition: int, parts: int, dealt_by: str, product_id: str) -> int:
    return first_partition + crc32((dealt_by or product_id).encode()) % parts
