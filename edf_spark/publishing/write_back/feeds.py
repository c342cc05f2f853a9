"""Price files that a platform takes on their own, with tabs between the cells.

Nothing shows what the platform charges now, so they hold only what a plan or a reviewer has changed.
"""

import re
from collections.abc import Callable, Sequence
from datetime import date, datetime, time
from zoneinfo import ZoneInfo

from edf_spark.publishing.write_back.catalog import Catalog
from edf_spark.publishing.write_back.prices import AS_IT_WAS, NO_ROW, ON_DEAL, WRITTEN, Wanted
from edf_spark.publishing.write_back.sheet import Rows


def feed(
    wanted: Sequence[Wanted],
    spell: Callable[[float], str],
    day: date,
    catalog: Catalog | None = None,
    timezone: ZoneInfo | None = None,
) -> tuple[Rows, list[str]]:
    """Each id and price, and what became of each item's. WooCommerce's `catalog` gives the ids that it sends Google.

    With a `timezone`, a booked deal is a sale price with its dates. Without one, it is the price on its own days.
    """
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
        outcomes.append(_outcome(item, ids, bool(item.booked and (timezone or item.booked.start <= day))))
        deal = item.booked
        if outcomes[-1] == WRITTEN and deal and timezone:
            ends = (
                datetime.combine(deal.start, time.min, timezone),
                datetime.combine(deal.end, time.max, timezone),
            )
            dates = "/".join(f"{end:%Y-%m-%dT%H:%M%z}" for end in ends)
            rows.append([ids[0], spell(item.price), spell(deal.price), dates])
        elif outcomes[-1] == WRITTEN:
            rows.append([ids[0], spell(deal.price if deal and deal.start <= day else item.price)])
    return rows, outcomes


def _outcome(item: Wanted, ids: Sequence[str], has_deal: bool) -> str:
    if not has_deal and all(price == item.price for price in (item.today, *item.published, *item.begun)):
        return AS_IT_WAS
    if not ids:
        return NO_ROW
    if re.search(r"[\t\r\n]", ids[0]):
        return "its id has a tab or a line break"
    # Nobody knows when a deal ends, so it cannot be given as a sale.
    return ON_DEAL if item.deal_price and item.deal_price < item.price else WRITTEN
