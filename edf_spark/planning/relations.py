"""The rows of `--relations`: whether they can all hold, and what each product must know of them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from math import inf, log
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from edf_spark.errors import refuse_rows
from edf_spark.records.convert import is_null, to_frame
from edf_spark.records.schema import PRODUCT_ID, Column

Row = Mapping[str, Any]

RELATED_COLUMNS = (
    PRODUCT_ID,
    Column("relation_set", "STRING", "The first of the products that relations link it to."),
    Column("reference_ids", "ARRAY<STRING>", "Those that bound its price."),
    Column("reference_ratios", "ARRAY<DOUBLE>", "The least and the most ratio to each."),
)
_NO_MOST = 1e12
_ABSURD_RATIO = 50  # or more is a percentage


def check_relations(rows: Sequence[Row]) -> None:
    """A relation that was left out would let a price go unnoticed, so one bad row refuses them all."""
    faults = [(row, cause) for row in rows if (cause := row.get("reason") or _fault(row))]
    refuse_rows(faults or list(_in_circles(rows)), "relations")


def related_products(rows: Sequence[Row]) -> pd.DataFrame:
    """Rows of `RELATED_COLUMNS`."""
    ids, pairs = np.unique([[row["product_id"], row["reference_id"]] for row in rows], return_inverse=True)
    pairs = pairs.reshape(-1, 2).T
    _, part = connected_components(coo_array((np.ones(len(rows)), pairs), (len(ids),) * 2), directed=False)
    first, own = ids[np.unique(part, return_index=True)[1]].tolist(), defaultdict(list)
    for row in sorted(rows, key=lambda row: (row["reference_id"], _ratios(row))):
        own[row["product_id"]].append(row)
    return to_frame(
        [
            {
                "product_id": product,
                "relation_set": first[place],
                "reference_ids": [row["reference_id"] for row in own[product]],
                "reference_ratios": [min(ratio, _NO_MOST) for row in own[product] for ratio in _ratios(row)],
            }
            for product, place in zip(ids.tolist(), part, strict=True)
        ],
        RELATED_COLUMNS,
    )


def _ratios(row: Row) -> tuple[float, float]:
    low, high = row.get("min_ratio"), row.get("max_ratio")
    return 0.0 if is_null(low) else float(row["min_ratio"]), inf if is_null(high) else float(row["max_ratio"])


def _fault(row: Row) -> str | None:
    low, high = _ratios(row)
    causes = {
        "reference_id is the product itself": row["product_id"] == row["reference_id"],
        "it has neither a min_ratio nor a max_ratio": is_null(row.get("min_ratio")) and high == inf,
        "a ratio must be above 0": low < 0 or high <= 0,
        "min_ratio is above max_ratio": low > high,
        "a ratio is a factor: write 80% as 0.8": max(low, high if high < inf else 0) >= _ABSURD_RATIO,
    }
    return next((cause for cause, applies in causes.items() if applies), None)


def _in_circles(rows: Sequence[Row]) -> Iterator[tuple[Row, str]]:
    """Bellman and Ford's search. Each bound caps one log price by another's, and a circle of caps may not fall."""
    caps: list[tuple[str, str, float, int]] = []
    for place, row in enumerate(rows):
        (low, high), product, reference = _ratios(row), row["product_id"], row["reference_id"]
        caps += [(reference, product, log(high), place)] * (high < inf)
        caps += [(product, reference, -log(low), place)] if low else []
    level: dict[str, float] = defaultdict(float)
    capped_by: dict[str, tuple[str, int]] = {}
    while True:
        lowered = []
        for source, target, step, place in caps:
            if level[source] + step < level[target] - 1e-9:
                level[target], capped_by[target] = level[source] + step, (source, place)
                lowered.append(target)
        if not lowered:
            return
        if circle := _circle(capped_by, lowered):
            numbers = ", ".join(str(rows[place]["row"]) for place in circle)
            yield from (
                (rows[place], f"rows {numbers} form a circle that no prices can meet") for place in circle
            )
            caps, level, capped_by = [cap for cap in caps if cap[3] not in circle], defaultdict(float), {}


def _circle(capped_by: Mapping[str, tuple[str, int]], starts: list[str]) -> list[int]:
    """The rows of one that can be reached from these products, if there is one."""
    walk_of: dict[str, int] = {}
    for walk, product in enumerate(starts):
        trail = []
        while product in capped_by and product not in walk_of:
            walk_of[product] = walk
            trail.append(product)
            product = capped_by[product][0]
        if walk_of.get(product) == walk:
            return sorted({capped_by[each][1] for each in trail[trail.index(product) :]})
    return []
