"""Guess which unmatched column holds a field, from its title, its first values and their arithmetic.

Guesses are only ever offered.
"""

import json
import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from itertools import product

import numpy as np

from edf_spark.ingest.columns import FIELDS, plain
from edf_spark.ingest.values.dates import looks_like_a_time
from edf_spark.ingest.values.numbers import CURRENCY, decimal_mark, read_amount

Columns = Mapping[str, Sequence[str]]  # by title, its cells in the first rows

# Parts of a title that suggest a field, the surest first.
_TITLES = {
    "product_id": "sku|upc|ean|barcode|asin product|item|article|artikel|brand code|name",
    "timestamp": "date|datum|fecha time|week|day|period|dt$",
    "quantity": "qty|quant|menge|cantidad|pcs|pieces units|sold|volume|count|move|lit(re|er)s|kg|weight sales|value",
    "unit_price": "price|preis|prix|precio ^rate|each",
    "revenue": "revenue|net.*sales|turnover amount|amt|total|sales|dollars",
    "on_hand": "stock|hand|inventory avail|qty|quant",
    "store": "store|shop|branch|outlet|channel|warehouse ^site|location",
    "zone": "zone region|area|cluster|group",
    "currency": "currency|^ccy",
    "status": "status|cancel|void",
    "promotion": "promo|^deal|^feat|display|flyer|advert|campaign",
    "discount": "discount|^disc|coupon|markdown|rebate",
}
_TITLES |= {"date": _TITLES["timestamp"], "price": _TITLES["unit_price"]}
# Who bought it, where it went and how it was paid for look like ids and amounts, and are none of our fields.
_OF_THE_SHOPPER = re.compile(
    r"^ship(?!ped)|^bill|buyer|customer|shopper|recipient|address|postal|postcode|zip|phone|email|(first|last|full)name"
)
_NO_PRODUCT = re.compile("country|currency|coupon|discount|tax|store|state")
_NO_AMOUNT = re.compile(r"(year|month|week|day)$|tax|vat|discount|cost")
_IDENTIFIER = re.compile(r"(?i:(\b|_)(id|no|nr|num)\W*$|(number|code)\W*$)|[a-z](I[dD]|No)$|#")
_KINDS = {field.name: field.kind for fields in FIELDS.values() for field in fields}
_INSTEAD = {"quantity": "one_row_per_unit", "unit_price": "priced_by_list"}
_MOST = 0.8
_MOST_AMOUNTS = 20
_COUNTER_ROWS = 8  # so many whole numbers that only rise are no amounts


def likeliest(field: str, columns: Columns) -> str | None:
    """The first column whose title suggests the field, and whose values could be that field's."""
    hints = _TITLES.get(field, plain(field)).split()
    named = (title for hint in hints for title in columns if re.search(hint, plain(title)))
    return next((title for title in named if _could_hold(field, title, columns[title])), None)


def likely_flags(name: str, missing: Sequence[str], unused: Columns, known: Columns) -> Iterator[str]:
    """A `--set` for each missing field. `known` has the values of the fields that were found."""
    left, guesses = dict(unused), dict[str, tuple[str, str | None]]()
    if name == "transactions":
        for field, title in _factors(left, known).items():
            if field in missing:
                guesses[field] = field, title
                del left[title]
    # The product's hints are the widest, so it chooses last.
    for wanted in sorted(missing, key=lambda field: (field == "product_id", field == "quantity")):
        options = ("unit_price", "revenue") if wanted == "unit_price" else (wanted,)
        by_title = ((option, found) for option in options if (found := likeliest(option, left)))
        left.pop(
            guesses.setdefault(wanted, next(by_title, (wanted, _only_amount(wanted, left))))[1] or "", None
        )
    values = {**known, **{wanted: unused[title] for wanted, (_, title) in guesses.items() if title}}
    if "unit_price" in guesses and {"unit_price", "quantity"} <= values.keys():
        guesses["unit_price"] = _kind_of_amount(values) or guesses["unit_price"][0], guesses["unit_price"][1]
    for field, found in map(guesses.__getitem__, missing):
        if found is None and name == "transactions" and field in _INSTEAD and not _amounts(field, left):
            yield f"--set {name}.{_INSTEAD[field]}=true"
        else:
            yield flag(f"{name}.columns.{field}", found or "COLUMN")


def _factors(unused: Columns, known: Columns) -> dict[str, str]:
    """The columns whose product is a third, as the quantity and the unit price. A known field's title is empty."""
    amounts = {title: _numbers(unused[title]) for title in _amounts("revenue", unused)[:_MOST_AMOUNTS]}
    units, prices, totals = (
        {"": _numbers(known[field])} if field in known else amounts
        for field in ("quantity", "unit_price", "revenue")
    )
    fitting = [
        (quantity, price)
        for quantity, price, total in product(units, prices, totals)
        if len(named := [title for title in (quantity, price, total) if title]) == len(set(named))
        and _multiply_to(units[quantity], prices[price], totals[total])
    ]

    def likelihood(pair: tuple[str, ...]) -> tuple[bool, bool, float]:
        quantity, price = pair
        is_whole = np.mean(units[quantity] % 1 == 0) - np.mean(prices[price] % 1 == 0)
        return (
            likeliest("quantity", unused) == quantity,
            likeliest("unit_price", unused) == price,
            float(is_whole),
        )

    best = max(fitting, key=likelihood) if fitting else ("", "")
    return {field: title for field, title in zip(("quantity", "unit_price"), best, strict=True) if title}


def _multiply_to(units: np.ndarray, prices: np.ndarray, totals: np.ndarray) -> bool:
    """Lines of one unit prove nothing."""
    telling = (units != 1) & (prices != 1) & (units * prices * totals > 0)
    return bool(telling.any() and np.isclose(units * prices, totals, 0.005, 0.011)[telling].mean() >= _MOST)


def _kind_of_amount(values: Columns) -> str | None:
    """A product has few unit prices, so a column of line totals has fewer values once it is divided by the units."""
    amounts, units = _numbers(values["unit_price"]), _numbers(values["quantity"])
    ids, is_sale = np.array(values.get("product_id", [""] * len(units))), (units > 0) & (amounts > 0)
    as_prices, as_totals = (
        len(set(zip(ids[is_sale], (amounts[is_sale] / by).round(2), strict=True)))
        for by in (1, units[is_sale])
    )
    return (
        "revenue"
        if as_totals < _MOST * as_prices
        else "unit_price"
        if as_prices < _MOST * as_totals
        else None
    )


def _numbers(texts: Sequence[str]) -> np.ndarray:
    mark = decimal_mark(texts)
    return np.array([read_amount(text, mark) for text in texts], dtype=float)


def flag(key: str, title: str) -> str:
    """Quoted for TOML where it would not be read as text, and then for the shell."""
    is_bare = re.fullmatch(r"[^\W\d][^\"'\\]*", title) and title not in ("true", "false", "inf", "nan")
    return "--set " + shlex.quote(f"{key}={title if is_bare else json.dumps(title, ensure_ascii=False)}")


def is_a_row_of_data(header: Sequence[str]) -> bool:
    """Whether a file lacks its header, so that what stands in its place may hold a shopper's name."""
    return any(_is_number(title) or looks_like_a_time(title) for title in header)


def _could_hold(field: str, title: str, values: Sequence[str]) -> bool:
    if _OF_THE_SHOPPER.search(plain(title)) or (field == "product_id" and _NO_PRODUCT.search(plain(title))):
        return False
    values = list(filter(None, values))
    match _KINDS[field]:
        case "number" if _IDENTIFIER.search(title) or _is_a_counter(values):
            return False
        case "number":
            fitting = sum(map(_is_number, values))
        case "time":
            fitting = sum(map(looks_like_a_time, values))
        case _:
            fitting = len(values)
    return fitting >= _MOST * len(values)


def _is_a_counter(values: Sequence[str]) -> bool:
    numbers = [int(text) for text in values if text.isdecimal()]
    return (
        len(values) == len(numbers)
        and len(set(numbers)) >= _COUNTER_ROWS
        and numbers in (sorted(numbers), sorted(numbers)[::-1])
    )


def _amounts(field: str, columns: Columns) -> list[str]:
    return [
        title
        for title, values in columns.items()
        if any(values) and _could_hold(field, title, values) and not _NO_AMOUNT.search(plain(title))
    ]


def _only_amount(field: str, columns: Columns) -> str | None:
    """Whatever it is called, the one column of numbers that is left."""
    found = _amounts(field, columns) if _KINDS[field] == "number" else []
    return found[0] if len(found) == 1 else None


def _is_number(text: str) -> bool:
    return bool(
        re.fullmatch(r"[-+(]?[\d.,' ]*\d[\d.,]*(E-?\d+)?[-)%]?", re.sub(CURRENCY + r"(?!\w)|\s", "", text))
    )
