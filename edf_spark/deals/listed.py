"""The rows of `--promotions`: whether they make sense, and how they join those that are stored."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from edf_spark.demand.deal import DEALS, NOT_GIVEN, Deal
from edf_spark.demand.history import day_numbers
from edf_spark.demand.scales import RECENT_DAYS, SAME_PRICE, YEAR
from edf_spark.errors import refuse_rows
from edf_spark.records.convert import is_null
from edf_spark.records.key import CHAIN, ITEM_COLUMNS, ITEM_KEY
from edf_spark.records.schema import Column

Row = Mapping[str, Any]

LISTED_COLUMNS = (
    *ITEM_COLUMNS,
    Column("start", "DATE", "Its first day."),
    Column("end", "DATE", "Its last day."),
    Column("price", "DOUBLE", "The deal's price; null where it has only a `discount`."),
    Column("discount", "DOUBLE", "Its cut, as a fraction of the regular price."),
    Column("name", "STRING", "What the shop calls it."),
    Column("kind", "STRING", "As given, such as `feature`."),
    Column(
        "is_advertised",
        "BOOLEAN",
        "Whether its kind is one of `promotions.advertised_kinds`; null with none.",
    ),
    Column("funding_per_unit", "DOUBLE", "What the supplier pays for each unit sold; null where not given."),
    Column("fixed_cost", "DOUBLE", "What it costs whatever it sells."),
    Column("source", "STRING", "The file or table that the row came from."),
)
NEARBY_DAYS = RECENT_DAYS  # around a deal, in which its product's highest price is looked for

_SAME = [column.name for column in LISTED_COLUMNS if column.name != "source"]
_DEEPEST = 0.95
_ROUNDED = 0.0051  # a discount that a spreadsheet saved in whole percent


def given_deals(rows: Sequence[Row], advertised_kinds: Collection[str]) -> list[dict[str, Any]]:
    """A deal that was left out would be missed at the till, so one bad row refuses them all."""
    words, deals = {kind.casefold() for kind in advertised_kinds}, []
    for row in rows:
        deal = {
            name: None if is_null(row.get(name)) else row[name]
            for name in (*_SAME, "source", "row", "reason")
        }
        kind = deal["kind"] and not words.isdisjoint(re.findall(r"[^\W_]+", deal["kind"].casefold()))
        deals.append(deal | {"zone": deal["zone"] or CHAIN, "is_advertised": kind if deal["kind"] else None})
    refuse_rows([(deal, cause) for deal in deals if (cause := deal["reason"] or _fault(deal))], "promotions")
    distinct = list({identity(deal): deal for deal in reversed(deals)}.values())[::-1]
    refuse_rows(list(_overlaps(distinct)), "promotions")
    return distinct


def identity(deal: Row) -> tuple[Any, ...]:
    return tuple(deal[name] for name in _SAME)


def with_known_ids(deals: list[dict[str, Any]], known: Collection[str]) -> list[dict[str, Any]]:
    """An id that looks like a formula comes back from our own CSV with an apostrophe."""
    return [
        deal | {"product_id": plain}
        if deal["product_id"] not in known and (plain := deal["product_id"].removeprefix("'")) in known
        else deal
        for deal in deals
    ]


def check_against_sales(
    deals: Sequence[Row], highest: Sequence[float], products: Collection[str], zones: Collection[str]
) -> None:
    """`highest` has each one's highest price within `NEARBY_DAYS`, or of today; NaN if it had none."""

    def fault(deal: Row, regular: float) -> str | None:
        causes = {
            "product_id: neither the sales nor products have it": deal["product_id"] not in products,
            f"zone: no prices are set for {deal['zone']!r}": deal["zone"] not in (CHAIN, *zones),
            f"price: it is above the regular one, {regular:.10g}": (deal["price"] or 0)
            > regular * (1 + SAME_PRICE),
            f"price: it is under a twentieth of the regular one, {regular:.10g}": (
                (deal["price"] or np.inf) < regular * (1 - _DEEPEST)
            ),
            f"funding_per_unit: it is above the regular price, {regular:.10g}": (
                (deal["funding_per_unit"] or 0) > regular
            ),
        }
        return next((cause for cause, applies in causes.items() if applies), None)

    found = ((deal, fault(deal, regular)) for deal, regular in zip(deals, highest, strict=True))
    refuse_rows([(deal, cause) for deal, cause in found if cause], "promotions")


def check_against_calendar(deals: Sequence[Row], calendar: Iterable[Row]) -> None:
    """A calendar has both `price` and `discount`, so an edit of the second alone would book the old cut."""

    def offer(deal: Row) -> tuple[Any, ...]:
        return deal["product_id"], deal["zone"], deal["start"], deal["price"]

    written = {offer(deal): deal["discount"] for deal in calendar}
    cause = "discount: the calendar had {:.0%} at this price, and the price counts. Change that, or empty it"
    edited = [
        (deal, cause.format(before))
        for deal in deals
        if (before := written.get(offer(deal))) and abs((deal["discount"] or before) - before) > _ROUNDED
    ]
    refuse_rows(edited, "promotions")


def merged(stored: Sequence[Row], given: Sequence[Row], today: date) -> list[Row]:
    """The deals to come are those that are `given`. One that has begun stays, unless one of them overlaps it."""
    by_product = defaultdict(list)
    for deal in given:
        by_product[deal["product_id"]].append(deal)
    kept = (
        old
        for old in stored
        if old["start"] <= today
        if not any(_clash(old, new) for new in by_product[old["product_id"]])
    )
    return [*kept, *given]


def with_deals(items: pd.DataFrame, listed: pd.DataFrame) -> pd.DataFrame:
    """As `engines/on_spark/queries/deals.py`: each item's `DEALS`, which are its zone's and the whole chain's."""
    numbers = listed[list(Deal._fields[2:])].astype(float).fillna(NOT_GIVEN)
    values = np.column_stack([day_numbers(listed["start"]), day_numbers(listed["end"]), numbers])
    places = listed.fillna({"zone": CHAIN}).groupby(ITEM_KEY).indices
    found = (
        [place for own in {zone, CHAIN} for place in places.get((product_id, own), ())]
        for product_id, zone in items[ITEM_KEY].itertuples(index=False)
    )
    return items.assign(
        **{DEALS: pd.Series([values[own].ravel() if own else None for own in found], items.index, object)}
    )


def _fault(deal: Row) -> str | None:
    if is_null(deal["start"]) or is_null(deal["end"]):
        return "it needs a start and an end"
    discount = deal["discount"]
    causes = {
        "end: it is before the start": deal["end"] < deal["start"],
        "end: it is over a year after the start, which is no deal": (deal["end"] - deal["start"]).days > YEAR,
        "it has neither a price nor a discount": deal["price"] is None and discount is None,
        f"discount: it is a fraction, so write {discount or 0:g}% as {(discount or 0) / 100:g}": (
            discount or 0
        )
        >= 1,
        "discount: it is negative; write a cut of 25% as 0.25": (discount or 0) < 0,
        **{f"{name}: it is negative": (deal[name] or 0) < 0 for name in ("funding_per_unit", "fixed_cost")},
    }
    return next((cause for cause, applies in causes.items() if applies), None)


def _overlaps(deals: Sequence[Row]) -> Iterator[tuple[Row, str]]:
    running: dict[str, list[Row]] = defaultdict(list)
    for deal in sorted(deals, key=lambda deal: deal["start"]):
        own = running[deal["product_id"]] = [
            old for old in running[deal["product_id"]] if old["end"] >= deal["start"]
        ]
        if other := next((old for old in own if _clash(old, deal)), None):
            yield deal, f"it overlaps the deal in row {other['row']}"
        own.append(deal)


def _clash(one: Row, other: Row) -> bool:
    shares_a_zone = one["zone"] == other["zone"] or CHAIN in (one["zone"], other["zone"])
    return bool(shares_a_zone and one["start"] <= other["end"] and other["start"] <= one["end"])
