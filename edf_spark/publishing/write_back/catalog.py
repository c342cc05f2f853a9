"""The shop's own product file: which rows are which product's, and the least of it that an import needs."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from decimal import ROUND_HALF_EVEN, ROUND_HALF_UP
from pathlib import Path
from typing import NamedTuple

from dateutil.parser import ParserError, parse

from edf_spark.errors import InputError, SettingsError
from edf_spark.ingest.product_files import ESCAPE, OPTIONS, PRODUCT_FILES
from edf_spark.ingest.values.dates import NUMERIC, looks_like_a_date, possible_orders
from edf_spark.ingest.values.numbers import decimal_mark, read_amount
from edf_spark.pricing.currency import spelled
from edf_spark.publishing.write_back.sheet import Rows, read_sheet
from edf_spark.records.text import composed
from edf_spark.settings.inputs import InputSettings

Edits = dict[tuple[int, int], float | str | None]  # by row and column; None empties the cell

_NAMING = ("product_id", "platform_id", "parent_id")
_PRICES = ("price", "sale_price", "compare_at_price")
_BY_PARENT = 3


class Match(NamedTuple):
    """A product's rows, and the way that found them: by SKU, title and options, the platform's id, or the parent's."""

    numbers: list[int]
    way: int

    @property
    def is_inherited(self) -> bool:
        return self.way == _BY_PARENT


@dataclass(frozen=True)
class Importer:
    """What a platform's import needs. Patterns are of titles, and a column that is left out stays as it is."""

    needs: str  # beside those that identify a row, and those that change
    variants_by: str | None = (
        None  # the field that a product's rows share, if one that is left out may be deleted
    )
    other_prices: str = "(?!)"  # for a location or a market, whose name is the pattern's group
    has_locations: bool = False
    decimal: str | None = None  # or else that of the catalog
    finer_decimals: int = 0  # those that a price may have beyond the currency's
    tax_rounding: str = ROUND_HALF_UP


IMPORTERS = {
    "shopify": Importer(r"Title|Option\d.*", "parent_id", other_prices=r"Price / (.+)", decimal="."),
    "woocommerce": Importer("Type", finer_decimals=2),
    # Square does not say what becomes of a column that is left out, so only the stock is.
    "square": Importer(
        r"(?!(Current|New) Quantity).*",
        "item_name",
        "Price (.+)",
        has_locations=True,
        tax_rounding=ROUND_HALF_EVEN,
    ),
}


class Catalog:
    """Rows go by their number in the file."""

    def __init__(self, platform: str, path: Path, settings: InputSettings) -> None:
        self.path, self.file, self.importer = path, PRODUCT_FILES[platform], IMPORTERS[platform]
        if unknown := sorted(settings.columns.keys() - self.file.titles.keys()):
            known = ", ".join(self.file.titles)
            raise SettingsError(f"catalog.columns.{unknown[0]} is not one of {self.file.name}'s: {known}")
        titles = {**self.file.titles, **{name: (title,) for name, title in settings.columns.items()}}
        self.header, self._rows = read_sheet(path, settings, lambda header: len(_find(titles, header)))
        self.columns = _find(titles, self.header)
        self._check(titles)
        self.other_prices = self.titled(self.importer.other_prices)
        taxes = self.titled(r"(Tax - .*\(\d[\d.,]* ?%\))").items()
        self.taxes = {at: float(name.rpartition("(")[2][:-2].replace(",", ".")) / 100 for name, at in taxes}
        places = [
            *(self.columns[name] for name in _PRICES if name in self.columns),
            *self.other_prices.values(),
        ]
        self._prices = set(places)
        self._mark = settings.decimal or decimal_mark(row[at] for row in self._rows.values() for at in places)
        # Images and parents have no price. A variant counts even without one, or the import would delete it.
        marks = [
            self.columns[f]
            for f in ("product_id", "variation")
            if f in self.columns and self.importer.variants_by
        ]
        self._priced = [
            n for n, row in self._rows.items() if any(row[at].strip() for at in (*places, *marks))
        ]
        days = {self.text(number, field) for number in self._priced for field in ("sale_starts", "sale_ends")}
        self._date_orders = [settings.date_order] if settings.date_order else possible_orders(days)
        self._variants: dict[str, list[int]] = defaultdict(list)
        for number in self._priced:
            self._variants[self._product_of(number)].append(number)
        self._by_id = [defaultdict[str, list[int]](list) for _ in range(_BY_PARENT + 1)]
        for number in self._priced:
            for way, product_id in self._ids(number):
                self._by_id[way][product_id].append(number)

    def _check(self, titles: Mapping[str, Sequence[str]]) -> None:
        for name in ("product_id", "price"):
            if name not in self.columns:
                raise InputError(
                    f"{self.path} has no column {' or '.join(map(repr, titles[name]))}, as {self.file.name}'s product "
                    f"file has. If it goes by another title, set catalog.columns.{name}"
                )
        for title in (self.header[place] for place in self.columns.values()):
            if self.header.count(title) > 1:
                raise InputError(f"{self.path} has two columns {title!r}: remove one")
        for number, row in self._rows.items():
            if "".join(row[len(self.header) :]).strip():
                raise InputError(
                    f"{self.path}, row {number}: it has more than the header's {len(self.header)} cells"
                )

    def titled(self, pattern: str) -> dict[str, int]:
        """The place of each column whose title matches, by the pattern's first group."""
        matches = (re.fullmatch(pattern, title, re.IGNORECASE) for title in self.header)
        return {composed(found[1]): place for place, found in enumerate(matches) if found}

    def cell(self, number: int, place: int | None) -> str:
        return "" if place is None else composed(self._rows[number][place].strip())

    def text(self, number: int, field: str) -> str:
        return self.cell(number, self.columns.get(field))

    def amount(self, number: int, place: int | None) -> float | None:
        return read_amount(self.cell(number, place), self._mark) or None

    def holds(self, number: int, place: int, value: float | str | None) -> bool:
        return value == (
            self.cell(number, place).removeprefix("'")
            if isinstance(value, str)
            else self.amount(number, place)
        )

    def is_unreadable(self, number: int, place: int | None) -> bool:
        return bool(text := self.cell(number, place)) and read_amount(text, self._mark) is None

    def day(self, number: int, field: str) -> date | None:
        if not (text := self.text(number, field).removeprefix("'")):
            return None
        orders = self._date_orders if re.match(NUMERIC, text) else ["ymd"]
        with suppress(ParserError, OverflowError):
            if len(orders) == 1 and looks_like_a_date(text):
                return parse(text, dayfirst=orders == ["dmy"], yearfirst=orders == ["ymd"]).date()
        raise InputError(
            f"{self.path}, row {number}, column {self.header[self.columns[field]]!r}: cannot tell which day {text!r} "
            "is. Give the file as it was exported, or set catalog.date_order"
        )

    def match(self, product_id: str) -> Match:
        ways = (Match(index[product_id], way) for way, index in enumerate(self._by_id) if product_id in index)
        return next(ways, Match([], len(self._by_id)))

    def ids_of(self, number: int) -> list[str]:
        """Those that the row's sales may have, the likeliest first."""
        return [product_id for _, product_id in sorted(self._ids(number)) if product_id]

    def variants(self, number: int) -> list[int]:
        """The rows that must be imported with this one, itself included."""
        return self._variants[self._product_of(number)]

    def _product_of(self, number: int) -> str:
        return self.text(number, self.importer.variants_by or "") or f"row {number}"

    def _ids(self, number: int) -> Iterator[tuple[int, str]]:
        """Each with its `Match.way`."""
        names = (self.text(row, "item_name") for row in (number, *self.variants(number)))
        name, options = next(filter(None, names), ""), [self.text(number, field) for field in OPTIONS]
        # Square's sales may leave out the name of an item's only variation.
        yield from {(1, self.file.title_of(name, options)), (1, name if options[0] == "Regular" else "")}
        if sku := self.text(number, "product_id"):
            yield from {(0, sku), (0, re.sub(ESCAPE, "", sku))}
        else:
            yield 2, self.text(number, "platform_id")
            yield _BY_PARENT, re.sub(f"{ESCAPE}|^id:", "", self.text(number, "parent_id"))

    def to_import(self, edits: Edits, decimals: int) -> Rows:
        """The header, and the rows of the products that change."""
        places = {place for _, place in edits} | {self.columns["price"]}
        places |= {self.columns[name] for name in _NAMING if name in self.columns}
        places |= set(self.titled(f"({self.importer.needs})").values())
        if self.importer.variants_by:
            places |= {self.columns[name] for name in ("item_name", *OPTIONS) if name in self.columns}

        def cell(number: int, place: int) -> str:
            if isinstance(price := edits.get((number, place), self.amount(number, place)), str):
                return price
            if price and place in self._prices:
                return spelled(price, decimals).replace(".", self.importer.decimal or self._mark)
            return "" if (number, place) in edits else self._rows[number][place].strip()

        numbers = sorted({variant for number, _ in edits for variant in self.variants(number)})
        rows = ([cell(number, place) for place in sorted(places)] for number in numbers)
        return [[self.header[place] for place in sorted(places)], *rows]


def _find(titles: Mapping[str, Sequence[str]], header: Sequence[str]) -> dict[str, int]:
    plain = [" ".join(title.casefold().split()) for title in header]
    places = {
        name: [plain.index(t.casefold()) for t in own if t.casefold() in plain]
        for name, own in titles.items()
    }
    return {name: found[0] for name, found in places.items() if found}
