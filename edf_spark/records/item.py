"""The key of a priced item. Every table of results, join and batch follows from it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from edf_spark.records.schema import PRODUCT_ID


class Item(NamedTuple):
    """What gets one model and one plan."""

    product_id: str


ITEM_COLUMNS = (PRODUCT_ID,)
ITEM_KEY = list(Item._fields)
ITEM_SQL = ", ".join(ITEM_KEY)


def item_of(record: Mapping[str, Any]) -> Item:
    return Item(*(record[name] for name in ITEM_KEY))
