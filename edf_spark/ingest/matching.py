"""Match an input's fields to whatever a source calls them, and say what is missing or left over."""

import json
import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from difflib import get_close_matches

from edf_spark.errors import InputError, SettingsError
from edf_spark.ingest.columns import FIELDS, WEEK_ENDS, plain
from edf_spark.ingest.platforms import platform_of
from edf_spark.settings.inputs import InputSettings, TransactionSettings

_PRICES = ("unit_price", "revenue")
# Parts of a title that suggest a field, the surest first. They are only ever offered, never acted on.
_HINTS = {
    "product_id": "sku|upc|ean|barcode product|item|article|artikel|brand code|name",
    "timestamp": "date|datum|fecha time|week|day|period|dt$",
    "quantity": "qty|quant|menge|cantidad units|sold|volume|count|move sales|value",
    "unit_price": "price|preis|prix|precio",
    "revenue": "revenue|net.*sales|turnover amount|total|sales|dollars",
    "on_hand": "stock|hand|inventory avail|qty|quant",
    "store": "store|shop|branch|outlet|channel|warehouse ^site|location",
    "zone": "zone region|area|cluster|group",
    "currency": "currency|^ccy",
    "status": "status|cancel|void",
    "promotion": "promo|^deal|^feat|display|flyer|advert|campaign",
    "discount": "discount|^disc|coupon|markdown|rebate",
}
_HINTS |= {"date": _HINTS["timestamp"], "price": _HINTS["unit_price"]}
_MATTERS = ("store", "currency", "status", "promotion", "discount")
_TAX = re.compile(r"^(tax|vat|gst|mwst)|(tax|taxes|vat)$")


def check_mapping(name: str, mapping: Mapping[str, str]) -> None:
    known = [field.name for field in FIELDS[name]]
    for key in mapping:
        if key not in known:
            nearest = get_close_matches(key, known, n=1, cutoff=0)[0]
            raise SettingsError(
                f"unknown setting {name}.columns.{key}: did you mean {name}.columns.{nearest}?"
            )


def find_columns(name: str, header: Sequence[str], settings: InputSettings) -> dict[str, int]:
    """Each field that the header has, with its position. Mapping a field to "" leaves it out."""
    titles, mapping = [plain(title) for title in header], _mapping(name, header, settings)
    found: dict[str, int] = {}
    for field in sorted(FIELDS[name], key=lambda field: field.name not in mapping):
        wanted = mapping.get(field.name)
        if wanted and wanted in header:
            found[field.name] = header.index(wanted)
            continue
        spellings = field.aliases.split() if wanted is None else [plain(wanted)]
        if wanted is None and plain(field.name) not in spellings:
            spellings.insert(0, plain(field.name))
        for spelling in filter(None, spellings):
            if spelling in titles and titles.index(spelling) not in found.values():
                found[field.name] = titles.index(spelling)
                break
    if "unit_price" in found and "revenue" in found:
        del found["unit_price" if "revenue" in mapping and "unit_price" not in mapping else "revenue"]
    return found


def dates_week_ends(name: str, header: Sequence[str], settings: InputSettings) -> bool:
    """Whether each row's date is the last day of its week."""
    if name not in ("transactions", "prices"):
        return False
    if settings.week_ending is not None:
        return settings.week_ending
    found = find_columns(name, header, settings)
    return any(
        plain(header[found[field]]) in WEEK_ENDS.split() for field in found.keys() & {"timestamp", "date"}
    )


def missing_columns(name: str, found: Mapping[str, int], settings: InputSettings) -> list[str]:
    mapping, spared = settings.columns, set[str]()
    if isinstance(settings, TransactionSettings):
        spared = {"quantity"} if settings.one_row_per_unit else set()
    if mapping.keys() >= set(_PRICES):
        spared |= set(_PRICES)
    missing = [
        field.name
        for field in FIELDS[name]
        if field.name not in found.keys() | spared and (field.required or mapping.get(field.name))
    ]
    needs_price = isinstance(settings, TransactionSettings) and not settings.priced_by_list
    return missing + ["unit_price"] * (needs_price and {*found, *missing}.isdisjoint(_PRICES))


def match_columns(name: str, header: Sequence[str], settings: InputSettings, source: str) -> dict[str, int]:
    """As `find_columns`, but a missing or repeated column is an error."""
    found, mapping = find_columns(name, header, settings), _mapping(name, header, settings)
    if missing := missing_columns(name, found, settings):
        wanted = (
            f"{mapping[field]!r} (for {field})"
            if mapping.get(field)
            else field + " or revenue" * (field == "unit_price")
            for field in missing
        )
        has = ", ".join(repr(title[:40]) for title in header[:30])
        flags = " ".join(_likely_flags(name, missing, _unused(header, found)))
        raise InputError(
            f"{source} has no column {', and no '.join(wanted)}; it has {has}. Check and add:\n  {flags}"
        )
    for field, position in found.items():
        twins = [title for title in header if plain(title) == plain(header[position])]
        if len(twins) > 1 and twins.count(mapping.get(field, field)) != 1:
            raise InputError(
                f"{source} has {len(twins)} columns that could be {field} ({', '.join(twins)}): rename one"
            )
    return found


def unused_columns(name: str, header: Sequence[str], settings: InputSettings) -> Iterator[str]:
    """A warning for each kind of column that is left out and could change the result."""
    found, mapping = find_columns(name, header, settings), _mapping(name, header, settings)
    unused, known = _unused(header, found), {field.name for field in FIELDS[name]}
    for field in _MATTERS:
        if field in known - found.keys() - mapping.keys() and (title := _likeliest(field, unused)):
            flag = _flag(f"{name}.columns.{field}", title)
            yield f'{name} leaves out {title!r}. If that is the {field}, add {flag}; if not, map {field} to ""'
    if name == "transactions" and (taxes := [title for title in unused if _TAX.search(plain(title))]):
        yield f"{name} leaves out {taxes[0]!r}: prices are read as they stand, so costs must be on the same basis"


def _mapping(name: str, header: Sequence[str], settings: InputSettings) -> dict[str, str]:
    platform, own = platform_of(name, header), dict(settings.columns)
    usual = platform.mapping(header) if platform else {}
    if own.keys() & set(_PRICES):  # a price of the user's choosing may be net already
        usual = {field: title for field, title in usual.items() if field not in _PRICES}
        if own.get("unit_price", own.get("revenue")) not in (
            platform.mapping(header).values() if platform else ()
        ):
            usual |= dict.fromkeys(usual.keys() & {"discount", "order_discount"}, "")
    return {field: title for field, title in usual.items() if not title or title not in own.values()} | own


def _unused(header: Sequence[str], found: Mapping[str, int]) -> list[str]:
    return [title for position, title in enumerate(header) if position not in found.values()]


def _likeliest(field: str, titles: Sequence[str]) -> str | None:
    hints = _HINTS.get(field, plain(field)).split()
    return next((title for hint in hints for title in titles if re.search(hint, plain(title))), None)


def _likely_flags(name: str, missing: Sequence[str], unused: list[str]) -> Iterator[str]:
    instead = (
        {"quantity": "one_row_per_unit", "unit_price": "priced_by_list"} if name == "transactions" else {}
    )
    guesses: dict[str, str] = {}
    # The product's hints are the widest, so it chooses last.
    for wanted in sorted(missing, key=lambda field: (field == "product_id", field == "quantity")):
        options = _PRICES if wanted == "unit_price" else (wanted,)
        field, title = next(
            ((option, found) for option in options if (found := _likeliest(option, unused))), (wanted, None)
        )
        unused = [other for other in unused if other != title]
        is_absent = title is None and field in instead
        guesses[wanted] = (
            f"--set {name}.{instead[field]}=true"
            if is_absent
            else _flag(f"{name}.columns.{field}", title or "COLUMN")
        )
    return (guesses[field] for field in missing)


def _flag(key: str, title: str) -> str:
    """Quoted for TOML where it would not be read as text, and then for the shell."""
    is_bare = re.fullmatch(r"[^\W\d][^\"'\\]*", title) and title not in ("true", "false", "inf", "nan")
    return "--set " + shlex.quote(f"{key}={title if is_bare else json.dumps(title, ensure_ascii=False)}")
