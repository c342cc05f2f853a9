"""Price files that a platform takes on their own, with tabs between the cells."""

import re
from collections.abc import Sequence

from edf_spark.pricing.currency import spelled
from edf_spark.write_back.catalogs import WRITTEN
from edf_spark.write_back.prices import ItemPrices

_UNWRITABLE = "its id has a tab or a line break"


def amazon_feed(items: Sequence[ItemPrices], decimals: int, mark: str) -> tuple[list[list[str]], list[str]]:
    """The rows, and what became of each item's price. The file has no column for a deal."""
    outcomes = [
        _fault(item) or ("left until its deal is over" if item.lasting_deal else WRITTEN) for item in items
    ]
    rows = (
        [item.product_id, spelled(item.price, decimals).replace(".", mark)]
        for item, outcome in zip(items, outcomes, strict=True)
        if outcome == WRITTEN
    )
    return [["sku", "price"], *rows], outcomes


def google_feed(
    items: Sequence[ItemPrices], decimals: int, currency: str
) -> tuple[list[list[str]], list[str]]:
    """The same. There is a `sale_price` only if a deal is running."""

    def money(price: float | None) -> str:
        return f"{spelled(price, decimals)} {currency}" if price else ""

    width = 2 + any(item.lasting_deal for item in items)
    rows = (
        [item.product_id, money(item.price), money(item.lasting_deal)] for item in items if not _fault(item)
    )
    return [row[:width] for row in (["id", "price", "sale_price"], *rows)], [
        _fault(item) or WRITTEN for item in items
    ]


def _fault(item: ItemPrices) -> str | None:
    return _UNWRITABLE if re.search(r"[\t\r\n]", item.product_id) else None
