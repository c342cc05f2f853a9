"""Match an input's fields to whatever a source calls them, and say what is missing or left over."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from difflib import get_close_matches

from edf_spark.errors import InputError, SettingsError
from edf_spark.ingest.columns import FIELDS, WEEK_ENDS, plain
from edf_spark.ingest.hints import Columns, flag, is_a_row_of_data, likeliest, likely_flags
from edf_spark.ingest.misread import COST, looks_like, refuse_misread_columns
from edf_spark.ingest.platforms import platform_of
from edf_spark.settings.inputs import InputSettings, TransactionSettings

FirstRows = Callable[[], Sequence[Sequence[str | None]]]  # called only when a hint needs checking

_PRICES = ("unit_price", "revenue")
_OF_THE_PRICE = {"discount", "order_discount", "tax", "order_tax", "included_tax", "order_subtotal"}
_NAMES = ("item_name", "variation")  # of twins, the first serves
_MATTERS = ("store", "currency", "status", "promotion", "discount")
_SHOW_TAX = ("included_tax", "order_included_tax", "tax_rate")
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
        if wanted is None and field.mapped_only:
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


def missing_columns(
    name: str, header: Sequence[str], found: Mapping[str, int], settings: InputSettings
) -> list[str]:
    mapping, spared = settings.columns, set[str]()
    if isinstance(settings, TransactionSettings):
        spared = {"quantity"} if settings.one_row_per_unit else set()
    if _mapping(name, header, settings).get("item_name") and not mapping.get("product_id"):
        spared.add("product_id")
    if mapping.keys() >= set(_PRICES):
        spared |= set(_PRICES)
    missing = [
        field.name
        for field in FIELDS[name]
        if field.name not in found.keys() | spared and (field.required or mapping.get(field.name))
    ]
    needs_price = isinstance(settings, TransactionSettings) and not settings.priced_by_list
    return missing + ["unit_price"] * (needs_price and {*found, *missing}.isdisjoint(_PRICES))


def match_columns(
    name: str, header: Sequence[str], settings: InputSettings, source: str, first_rows: FirstRows = list
) -> dict[str, int]:
    """As `find_columns`, but a missing or repeated column is an error."""
    found, mapping = find_columns(name, header, settings), _mapping(name, header, settings)
    if missing := missing_columns(name, header, found, settings):
        if not found and is_a_row_of_data(header):
            raise InputError(f"{source} has no header: add a first row that names its {len(header)} columns")
        wanted = (
            f"{mapping[field]!r} (for {field})"
            if mapping.get(field)
            else field + " or revenue" * (field == "unit_price")
            for field in missing
        )
        has = ", ".join(repr(title[:40]) for title in header[:30])
        rows = first_rows()
        known = {field: _cells(rows, position) for field, position in found.items()}
        flags = " ".join(likely_flags(name, missing, _unused(header, found, lambda: rows), known))
        raise InputError(
            f"{source} has no column {', and no '.join(wanted)}; it has {has}. Check and add:\n  {flags}"
        )
    for field, position in found.items():
        twins = [title for title in header if plain(title) == plain(header[position])]
        if len(twins) > 1 and twins.count(mapping.get(field, field)) != 1 and field not in _NAMES:
            raise InputError(
                f"{source} has {len(twins)} columns that could be {field} ({', '.join(twins)}): rename one"
            )
    if not platform_of(name, header):
        refuse_misread_columns(name, header, found, mapping, source)
    return found


def unused_columns(
    name: str,
    header: Sequence[str],
    settings: InputSettings,
    first_rows: FirstRows = list,
    tax_is_usual: bool = True,
) -> Iterator[str]:
    """A warning for each kind of column that is left out and could change the result."""
    found, mapping = find_columns(name, header, settings), _mapping(name, header, settings)
    unused, known = _unused(header, found), {field.name for field in FIELDS[name]}
    for field in _MATTERS:
        is_wanted = field in known - found.keys() - mapping.keys() and likeliest(field, unused)
        if is_wanted and (title := likeliest(field, _unused(header, found, first_rows))):
            advice = f'add {flag(f"{name}.columns.{field}", title)}; if not, map {field} to ""'
            yield f"{name} leaves out {title!r}. If that is the {field}, {advice}"
    if not isinstance(settings, TransactionSettings):
        return
    if "unit_cost" not in {*found, *mapping} and not platform_of(name, header):
        for title in [title for title in unused if looks_like(COST, title)][:1]:
            advice = flag(f"{name}.columns.unit_cost", title)
            yield f'{name} leaves out {title!r}. If that is a unit cost, add {advice}; if not, map unit_cost to ""'
    if taxes := [header[found[field]] for field in ("tax", "order_tax") if field in found]:
        if settings.prices_include_tax is None:
            yield (
                f"{name} counts {taxes[0]!r} as part of the price, except in the US and Canada, going by the currency "
                f"or else calendar.country; {name}.prices_include_tax settles it"
            )
    elif taxes := [header[found[field]] for field in _SHOW_TAX if field in found]:
        if settings.prices_include_tax is None and not tax_is_usual and "currency" not in found:
            yield (
                f"{name} leaves out {taxes[0]!r}, because prices include no tax in calendar.country. If yours do, "
                f"profit is overstated; {name}.prices_include_tax settles it"
            )
    elif taxes := [title for title in unused if _TAX.search(plain(title))]:
        advice = flag(f"{name}.columns.included_tax", taxes[0])
        yield f"{name} leaves out {taxes[0]!r}. If that is the tax within each line's amount, add {advice}"


def _mapping(name: str, header: Sequence[str], settings: InputSettings) -> dict[str, str]:
    platform, own = platform_of(name, header), dict(settings.columns)
    usual = platform.mapping(header) if platform else {}
    if own.keys() & set(_PRICES):
        is_the_platforms = own.get("unit_price", own.get("revenue")) in map(usual.get, _PRICES)
        usual = {field: title for field, title in usual.items() if field not in _PRICES}
        if (
            not is_the_platforms
        ):  # a price of the user's choosing may be net of discounts already, or hold the tax
            usual |= dict.fromkeys(usual.keys() & _OF_THE_PRICE, "")
    if "product_id" not in own and usual.get("product_id") == "":  # it may have an ordinary title
        del usual["product_id"]
    return {field: title for field, title in usual.items() if not title or title not in own.values()} | own


def _unused(header: Sequence[str], found: Mapping[str, int], first_rows: FirstRows = list) -> Columns:
    """A column of names may also be the one that identifies the product."""
    rows, taken = first_rows(), {position for field, position in found.items() if field not in _NAMES}
    return {title: _cells(rows, position) for position, title in enumerate(header) if position not in taken}


def _cells(rows: Sequence[Sequence[str | None]], position: int) -> list[str]:
    return [(row[position] or "").strip() for row in rows]
