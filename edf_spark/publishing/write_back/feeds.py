"""Price files that a platform takes on their own, with tabs between the cells.

Nothing shows what the platform charges now, so they hold only what a plan or a reviewer has changed.
"""

import re
from collections.abc import Callable, Sequence

from edf_spark.publishing.write_back.catalog import Catalog
from edf_spark.publishing.write_back.prices import AS_IT_WAS, NO_ROW, ON_DEAL, WRITTEN, Wanted
from edf_spark.publishing.write_back.sheet import Rows


def feed(
    wanted: Sequence[Wanted], spell: Callable[[float], str], catalog: Catalog | None = None
) -> tuple[Rows, list[str]]:
    """Each id and price, and what became of each item's. WooCommerce's `catalog` gives the ids that it sends Google."""
    rows, outcomes = [], []
    for item in wanted:
        ids = [item.product_id]
        if catalog:
            numbers = (match := catalog.match(item.product_id)).numbers
            is_one = len(numbers) == 1 and not match.is_inherited
            ids = [
                f"gla_{post}"
                for number in numbers
                if is_one and (post := catalog.text(number, "platform_id"))
            ]
        outcomes.append(_outcome(item, ids))
        rows += [[ids[0], spell(item.price)]] if outcomes[-1] == WRITTEN else []
    return rows, outcomes


def _outcome(item: Wanted, ids: Sequence[str]) -> str:
    if all(price == item.price for price in (item.today, *item.published)):
        return AS_IT_WAS
    if not ids:
        return NO_ROW
    if re.search(r"[\t\r\n]", ids[0]):
        return "its id has a tab or a line break"
    # Nobody knows when a deal ends, so it cannot be given as a sale.
    return ON_DEAL if item.deal_price and item.deal_price < item.price else WRITTEN
