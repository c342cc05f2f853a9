"""The key of a priced item. Every table of results, join and batch follows from it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from edf_spark.records.schema import PRODUCT_ID, Column

# The zone of a price for all stores. Tables hold a null for it, which inside the job would match nothing in a join.
CHAIN = ""
ZONE = Column("zone", "STRING", "The price zone; null with one price for the chain.")


class ItemKey(NamedTuple):
    """What gets one model and one plan."""

    product_id: str
    zone: str = CHAIN


ITEM_COLUMNS = (PRODUCT_ID, ZONE)
ITEM_KEY = list(ItemKey._fields)
ITEM_SQL = ", ".join(ITEM_KEY)


def key_of(record: Mapping[str, Any]) -> ItemKey:
    return ItemKey(*(record[name] for name in ITEM_KEY))


def for_users(rows: pd.DataFrame) -> pd.DataFrame:
    """With any `zone` last, so that no earlier column moves, and null for the chain."""
    if "zone" not in rows:
        return rows
    return rows.drop(columns="zone").assign(zone=rows["zone"].where(rows["zone"] != CHAIN, None))
