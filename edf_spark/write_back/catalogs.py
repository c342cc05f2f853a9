"""New prices in a platform's own product file. An import can erase what a file leaves out, so nothing else changes."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from edf_spark.errors import InputError, SettingsError
from edf_spark.ingest.values.numbers import decimal_votes
from edf_spark.pricing.currency import spelled
from edf_spark.records.text import composed
from edf_spark.settings.inputs import InputSettings
from edf_spark.write_back.cells import Cell, CellFile
from edf_spark.write_back.prices import ItemPrices

WRITTEN, AS_IT_WAS = "written", "already so"
_NEAR = 0.02  # today's price is read from sales, and so may be a little off

# For each platform, the titles that each column goes by.
PLATFORMS: dict[str, dict[str, tuple[str, ...]]] = {
    "shopify": {
        "product_id": ("Variant SKU", "SKU"),
        "price": ("Variant Price", "Price"),
        "compare_at_price": ("Variant Compare At Price", "Compare-at price"),
    },
    "woocommerce": {
        "product_id": ("SKU",),
        "price": ("Regular price",),
        "sale_price": ("Sale price",),
        "item_name": ("Name",),
    },
    "square": {
        "product_id": ("SKU",),
        "price": ("Price",),
        "item_name": ("Item Name",),
        "variation": ("Variation Name",),
    },
}


@dataclass(frozen=True)
class _Row:
    number: int
    cells: Mapping[str, Cell]  # by column, with Square's locations under their titles
    is_whole: bool


class Catalog:
    def __init__(self, platform: str, path: Path, settings: InputSettings, decimals: int) -> None:
        titles = dict(PLATFORMS[platform])
        if unknown := sorted(settings.columns.keys() - titles.keys()):
            raise SettingsError(
                f"catalog.columns.{unknown[0]} is not one of {platform}'s: {', '.join(titles)}"
            )
        titles |= {name: (title,) for name, title in settings.columns.items()}
        self.file = CellFile(path, settings, lambda header: len(_find(titles, header)))
        header, columns = self.file.header, _find(titles, self.file.header)
        for name in ("product_id", "price"):
            if name not in columns:
                raise InputError(
                    f"{path} has no column {' or '.join(map(repr, titles[name]))}, as {platform}'s product file has. "
                    f"If it goes by another title, set catalog.columns.{name}"
                )
            if header.count(title := header[columns[name]]) > 1:
                raise InputError(f"{path} has two columns {title!r}: remove one")
        self.locations = [title for title in header if title.startswith("Price ")] * (platform == "square")
        columns |= {title: header.index(title) for title in self.locations}
        self._rows: dict[str, list[_Row]] = defaultdict(list)
        for number, cells in self.file.rows:
            own = {name: cells[place] for name, place in columns.items() if place < len(cells)}
            if "price" in own and "product_id" in own and own["price"].text:  # images and parents have none
                for key in _ids_of(own):
                    self._rows[key].append(
                        _Row(number, own, not any(cell.text for cell in cells[len(header) :]))
                    )
        votes = decimal_votes(row.cells["price"].text for rows in self._rows.values() for row in rows)
        self._mark, self._decimals = settings.decimal or ("," if votes[","] > votes["."] else "."), decimals

    def write(self, item: ItemPrices, was_published: Callable[[float], bool]) -> str:
        """What became of the item's price. Only a change is written, or a price in place of one of ours."""
        rows = self._rows.get(item.product_id, [])
        if len(rows) != 1:
            return (
                f"several rows match: {', '.join(str(row.number) for row in rows)}"
                if rows
                else "no row matches"
            )
        cells, location = rows[0].cells, f"Price {item.zone}"
        cell = cells.get(location, cells["price"])
        if not rows[0].is_whole or (charged := self._amount(cell) or self._amount(cells["price"])) is None:
            return f"its row has no readable price: {rows[0].number}"
        compare_at = self._amount(cells.get("compare_at_price"))
        # A compare-at price can also be a maker's list price that never changes.
        on_deal = (
            compare_at is not None
            and compare_at > charged
            and (
                abs(compare_at - item.today) < abs(charged - item.today)
                or bool(item.deal_price and compare_at == item.price)
            )
        )
        regular = compare_at if on_deal and compare_at else charged
        has_sale_cell = on_deal or self._amount(cells.get("sale_price"))
        if (
            item.deal_price
            and not has_sale_cell
            and abs(charged - item.deal_price) < abs(charged - item.today)
        ):
            on_deal, regular = True, item.today
        if regular == item.price:
            return AS_IT_WAS
        if item.price == item.today and not (item.is_overridden or was_published(regular)):
            return (
                AS_IT_WAS
                if abs(regular / item.today - 1) <= _NEAR
                else f"left at a price that the run did not know: {regular:g}"
            )
        if on_deal and charged < item.price:
            if "compare_at_price" not in cells:
                return "left until its deal is over"
            self._put(cells["compare_at_price"], item.price, like=cell)
            return WRITTEN
        followers = [
            cells[title] for title in self.locations if title in cells and cells[title].text and not item.zone
        ]
        for each in (cell, *(each for each in followers if self._amount(each) == charged)):
            self._put(each, item.price, like=cell if cell.text else cells["price"])
        return next(self._cautions(item, cells, regular, followers, was_published), WRITTEN)

    def _cautions(
        self,
        item: ItemPrices,
        cells: Mapping[str, Cell],
        regular: float,
        followers: list[Cell],
        was_published: Callable[[float], bool],
    ) -> Iterator[str]:
        if abs(regular / item.today - 1) > _NEAR and not was_published(regular):
            yield f"{WRITTEN} over a price that the run did not know: {regular:g}"
        if (sale := self._amount(cells.get("sale_price"))) and sale >= item.price:
            yield f"{WRITTEN}, which ends a sale that is no cheaper"
        if any(self._amount(cell) != regular for cell in followers):
            yield f"{WRITTEN}, but a location keeps its own price"

    def _amount(self, cell: Cell | None) -> float | None:
        found = cell and re.fullmatch(r"\D{0,4}?([.,]?\d[\d.,'\s]*?)\D{0,4}", cell.text)
        if not found:
            return None
        whole, _, fraction = found[1].partition(self._mark)
        is_plain = re.fullmatch(r"\d*|\d{1,3}(\D\d{3})+", whole) and (fraction or "0").isdigit()
        return float(f"{re.sub('[^0-9]', '', whole)}.{fraction}") or None if is_plain else None

    def _put(self, cell: Cell, price: float, like: Cell) -> None:
        number = spelled(price, self._decimals).replace(".", self._mark)
        self.file.replace(cell, re.sub(r"(?:^[.,])?\d(?:[\d.,'\s]*\d)?", number, like.text, count=1))


def _find(titles: Mapping[str, Sequence[str]], header: Sequence[str]) -> dict[str, int]:
    plain = [title.casefold() for title in header]
    places = {
        name: [plain.index(t.casefold()) for t in own if t.casefold() in plain]
        for name, own in titles.items()
    }
    return {name: found[0] for name, found in places.items() if found}


def _ids_of(cells: Mapping[str, Cell]) -> set[str]:
    """Exports put an apostrophe before some codes. With none, sales know a product by its name and variation."""
    code, name, variation = (
        composed(cells[column].text) if column in cells else ""
        for column in ("product_id", "item_name", "variation")
    )
    if code:
        return {code, code.removeprefix("'")}
    return {" / ".join(filter(None, [name, variation])), name if variation == "Regular" else ""} - {""}
