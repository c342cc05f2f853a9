"""Guess which unmatched column holds a field, from its title and its first values. Guesses are only ever offered."""

import json
import re
import shlex
from collections.abc import Iterator, Mapping, Sequence

from edf_spark.ingest.columns import FIELDS, plain
from edf_spark.ingest.values.dates import looks_like_a_time
from edf_spark.ingest.values.numbers import CURRENCY

Columns = Mapping[str, Sequence[str]]  # by title, the first values that are not blank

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
_NO_AMOUNT = re.compile(r"(id|no|number|code|year|month|week|day)$|tax|vat|discount|cost")
_KINDS = {field.name: field.kind for fields in FIELDS.values() for field in fields}
_INSTEAD = {"quantity": "one_row_per_unit", "unit_price": "priced_by_list"}
_MOST = 0.8


def likeliest(field: str, columns: Columns) -> str | None:
    """The first column whose title suggests the field, and whose values could be that field's."""
    hints = _TITLES.get(field, plain(field)).split()
    named = (title for hint in hints for title in columns if re.search(hint, plain(title)))
    return next((title for title in named if _could_hold(field, title, columns[title])), None)


def likely_flags(name: str, missing: Sequence[str], unused: Columns) -> Iterator[str]:
    """A `--set` for each missing field."""
    left, guesses = dict(unused), dict[str, str]()
    # The product's hints are the widest, so it chooses last.
    for wanted in sorted(missing, key=lambda field: (field == "product_id", field == "quantity")):
        options = ("unit_price", "revenue") if wanted == "unit_price" else (wanted,)
        field, title = next(
            ((option, found) for option in options if (found := likeliest(option, left))),
            (wanted, _only_amount(wanted, left)),
        )
        left.pop(title or "", None)
        if title is None and name == "transactions" and field in _INSTEAD and not _amounts(field, left):
            guesses[wanted] = f"--set {name}.{_INSTEAD[field]}=true"
        else:
            guesses[wanted] = flag(f"{name}.columns.{field}", title or "COLUMN")
    return (guesses[field] for field in missing)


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
    match _KINDS[field]:
        case "number":
            fitting = sum(map(_is_number, values))
        case "time":
            fitting = sum(map(looks_like_a_time, values))
        case _:
            fitting = len(values)
    return fitting >= _MOST * len(values)


def _amounts(field: str, columns: Columns) -> list[str]:
    return [
        title
        for title, values in columns.items()
        if values and _could_hold(field, title, values) and not _NO_AMOUNT.search(plain(title))
    ]


def _only_amount(field: str, columns: Columns) -> str | None:
    """Whatever it is called, the one column of numbers that is left."""
    found = _amounts(field, columns) if _KINDS[field] == "number" else []
    return found[0] if len(found) == 1 else None


def _is_number(text: str) -> bool:
    return bool(
        re.fullmatch(r"[-+(]?[\d.,' ]*\d[\d.,]*(E-?\d+)?[-)%]?", re.sub(CURRENCY + r"(?!\w)|\s", "", text))
    )
