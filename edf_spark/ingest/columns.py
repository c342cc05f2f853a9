"""The columns of each input, and matching them to whatever a source calls them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Literal

from edf_spark.errors import InputError, SettingsError

UNCALCULATED = "#FORMULA!"  # stands for a spreadsheet formula whose result was never stored


@dataclass(frozen=True)
class Field:
    """`aliases` are other obvious names, best first, without case or punctuation.

    A `mark` is a flag that any other text also sets, such as the name of a campaign.
    """

    name: str
    kind: Literal["text", "number", "time", "flag", "mark"]
    required: bool = False
    aliases: str = ""


_PRODUCT = Field(
    "product_id",
    "text",
    True,
    "prodid sku skuid stockcode itemid productcode itemcode productno itemno articleid upc ean gtin product item",
)
_WHEN = "timestamp datetime date day"
_SALE_TIME = (
    f"{_WHEN} transactiondate orderdate dateorder invoicedate saledate salesdate soldat createdat time"
)

FIELDS: dict[str, tuple[Field, ...]] = {
    "transactions": (
        _PRODUCT,
        Field("timestamp", "time", True, _SALE_TIME),
        Field("quantity", "number", True, "qty units unitssold quantitysold qtysold qtyorder"),
        Field("unit_price", "number", False, "price sellprice sellingprice saleprice retailprice priceeach"),
        Field("revenue", "number", False, "linetotal salesamount lineamount turnover"),
        Field("discount", "number", False, "discountamount"),
        Field(
            "transaction_id", "text", False, "orderid orderno invoiceno invoiceid invoice receiptid receiptno"
        ),
        Field("promotion", "mark", False, "promo onpromotion ispromo ispromotion promoflag promotionflag"),
    ),
    "competitors": (
        _PRODUCT,
        Field("timestamp", "time", True, f"{_WHEN} dateextraction scrapedat observedat time"),
        Field("price", "number", True, "competitorprice compprice"),
        Field("competitor", "text", False, "competitorname competitorid seller retailer"),
    ),
    "prices": (
        _PRODUCT,
        Field("date", "time", True, f"{_WHEN} validfrom effectivedate startdate"),
        Field("price", "number", True, "listprice listedprice shelfprice sellprice retailprice unitprice"),
        Field("promotion", "flag", False, "promo onpromotion ispromo ispromotion"),
    ),
    "inventory": (
        _PRODUCT,
        Field(
            "on_hand",
            "number",
            True,
            "stock inventory stockonhand qtyonhand quantityonhand quantity qty units",
        ),
        Field("date", "time", False, f"{_WHEN} asof snapshotdate stockdate countdate"),
    ),
    "products": (
        _PRODUCT,
        Field("name", "text", False, "productname description title"),
        Field("brand", "text"),
        Field("category", "text", False, "productcategory department"),
        Field("unit_cost", "number", False, "cost costprice"),
        Field("min_price", "number", False, "minimumprice pricefloor"),
        Field("max_price", "number", False, "maximumprice priceceiling"),
        Field("min_sell_through", "number"),
        Field("locked_price", "number"),
        Field("substitute_group", "text"),
        Field("price_line", "text"),
        Field("sell_by", "time", False, "sellbydate clearby"),
        Field("restocked", "flag"),
    ),
    "deliveries": (
        _PRODUCT,
        Field("date", "time", True, f"{_WHEN} deliverydate arrivaldate eta"),
        Field("quantity", "number", True, "qty units"),
    ),
    "scenario": (
        _PRODUCT,
        Field("date", "time", True, _WHEN),
        Field("price", "number", True),
        Field("competitor_price", "number", False, "minotherprice"),
        Field("promotion", "flag", False, "promo"),
    ),
}


def check_mapping(name: str, mapping: Mapping[str, str]) -> None:
    known = [field.name for field in FIELDS[name]]
    for key in mapping:
        if key not in known:
            nearest = get_close_matches(key, known, n=1, cutoff=0)[0]
            raise SettingsError(
                f"unknown setting {name}.columns.{key}: did you mean {name}.columns.{nearest}?"
            )


def find_columns(name: str, header: Sequence[str], mapping: Mapping[str, str]) -> dict[str, int]:
    """Each field that the header has, with its position. Mapping a field to "" leaves it out."""
    plain = [_plain(title) for title in header]
    found: dict[str, int] = {}
    for field in sorted(FIELDS[name], key=lambda field: field.name not in mapping):
        wanted = mapping.get(field.name)
        if wanted and wanted in header:
            found[field.name] = header.index(wanted)
            continue
        spellings = [_plain(field.name), *field.aliases.split()] if wanted is None else [_plain(wanted)]
        for spelling in filter(None, spellings):
            if spelling in plain and plain.index(spelling) not in found.values():
                found[field.name] = plain.index(spelling)
                break
    if "unit_price" in found and "revenue" in found:
        del found["unit_price" if "revenue" in mapping and "unit_price" not in mapping else "revenue"]
    return found


def missing_columns(name: str, found: Mapping[str, int], mapping: Mapping[str, str]) -> list[str]:
    priced = "unit_price" in found or "revenue" in found
    missing = [
        field.name
        for field in FIELDS[name]
        if field.name not in found and (field.required or mapping.get(field.name))
        if not (field.name in ("unit_price", "revenue") and "unit_price" in mapping and "revenue" in mapping)
    ]
    if name == "transactions" and not priced and not {"unit_price", "revenue"} & set(missing):
        missing.append("unit_price")
    return missing


def match_columns(
    name: str, header: Sequence[str], mapping: Mapping[str, str], source: str
) -> dict[str, int]:
    """As `find_columns`, but a missing or repeated column is an error."""
    found = find_columns(name, header, mapping)
    if missing := missing_columns(name, found, mapping):
        first = missing[0]
        wanted = f"{mapping[first]!r} (for {first})" if mapping.get(first) else first
        wanted += " or revenue" if wanted == "unit_price" else ""
        others = f" and no {', '.join(missing[1:])}" if missing[1:] else ""
        has = ", ".join(repr(title[:40]) for title in header[:30])
        raise InputError(
            f"{source} has no column {wanted}{others}; it has {has}. Name it with {name}.columns.{first}"
        )
    for field, position in found.items():
        twins = [title for title in header if _plain(title) == _plain(header[position])]
        if len(twins) > 1 and twins.count(mapping.get(field, field)) != 1:
            raise InputError(
                f"{source} has {len(twins)} columns that could be {field} ({', '.join(twins)}): rename one"
            )
    return found


def _plain(title: str) -> str:
    """Without case, punctuation or a unit in brackets. A percentage stays apart from an amount."""
    text = re.sub(r"[\W_]+", "", re.sub(r"\(.*?\)|\[.*?\]", "", title).casefold())
    return text + "%" * ("%" in title)
