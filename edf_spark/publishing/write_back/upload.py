"""From the prices that are wanted to edits of the catalog. A row is changed only if it is as the run knew it."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from statistics import median

import numpy as np

from edf_spark.errors import InputError
from edf_spark.ingest.product_files import STOCK_BY_LOCATION
from edf_spark.publishing.write_back.catalog import Catalog, Edits
from edf_spark.publishing.write_back.deals import with_deal
from edf_spark.publishing.write_back.offers import Offer
from edf_spark.publishing.write_back.prices import AS_IT_WAS, NO_ROW, UNKNOWN, WRITTEN, Wanted
from edf_spark.publishing.write_back.taxes import Till
from edf_spark.records.key import ItemKey

_DAYS_AT_ANOTHER_PRICE = 3  # with a sale; fewer may be discount codes
_UNTAXED = ("false", "none", "shipping", "no", "0")
_POOLED = (
    "left because its variations have no SKU and differ in price, so their sales were pooled. Give each a SKU, or set "
    'transactions.columns.product_id = "" to go by name'
)


@dataclass(frozen=True)
class Upload:
    """`stores` are each zone's. `includes_tax` is None where the catalog must show it.

    `charged_lately` gives the daily prices of some products, the latest first.
    """

    catalog: Catalog
    day: date
    decimals: int
    stores: Mapping[str, Sequence[str]]
    charged_lately: Callable[[Collection[str]], Mapping[ItemKey, np.ndarray]]
    includes_tax: bool | None = None

    def edits(self, wanted: Sequence[Wanted]) -> tuple[Edits, list[str]]:
        """And what became of each price."""
        places = {zone: self._price_columns(zone) for zone in {item.zone for item in wanted}}
        matches = [self.catalog.match(item.product_id) for item in wanted]
        # A product that was given a SKU has two ids for a while. The surer one has the row.
        surest = {
            n: match.way for match in sorted(matches, key=lambda match: -match.way) for n in match.numbers
        }
        cells = [
            [(n, place) for n in match.numbers if surest[n] == match.way for place in places[item.zone]]
            for item, match in zip(wanted, matches, strict=True)
        ]
        if wanted and not any(cells):
            raise InputError(
                f"{self.catalog.path} has no row for any of the {len(wanted):,} priced products, such as "
                f"{wanted[0].product_id!r}, by SKU, title or id. Check that it is this shop's, or set "
                "catalog.columns.product_id"
            )
        is_net = self._is_net(
            [(item, *cell) for item, own in zip(wanted, cells, strict=True) for cell in own]
        )
        found = [self._edit(item, own, is_net) for item, own in zip(wanted, cells, strict=True)]
        owners = {number: item for item, own in zip(wanted, cells, strict=True) for number, _ in own}
        outdated = self._outdated({number for own, _ in found for number, _ in own}, owners, is_net)
        edits, outcomes = Edits(), []
        for own, outcome in found:
            if stale := [
                other for number, _ in own for other in self.catalog.variants(number) if other in outdated
            ]:
                own = {}
                outcome = (
                    f"left because the import would bring back another variant's old price: row {stale[0]}"
                )
            edits |= own
            outcomes.append(outcome)
        return edits, outcomes

    def _outdated(self, changed: Collection[int], owners: Mapping[int, Wanted], is_net: bool) -> set[int]:
        """Of the rows that are imported along with these, those whose price the shop once charged and has left.

        A price that it never charged is a change by hand, which the import keeps.
        """
        catalog, doubted = self.catalog, {}
        for number in changed:
            for other in set(catalog.variants(number)).difference(changed):
                item, place = owners.get(other, owners[number]), catalog.columns["price"]
                offer = self._offer(item, other, place, is_net)
                is_per_location = item.zone and catalog.importer.has_locations
                if offer and not is_per_location and not (other in owners and offer.agrees_with(item)):
                    doubted[other] = offer.paid, item
        keys = {
            n: [ItemKey(name, item.zone) for name in catalog.ids_of(n)] for n, (_, item) in doubted.items()
        }
        charged = self.charged_lately({key.product_id for own in keys.values() for key in own})

        def has_left(number: int) -> bool:
            past = next((charged[key] for key in keys[number] if key in charged), np.array([]))
            was_charged = np.abs(past[~np.isnan(past)] - doubted[number][0]) < 1.01 / 10**self.decimals
            return bool(
                was_charged.any() and (number in owners or not was_charged[:_DAYS_AT_ANOTHER_PRICE].any())
            )

        return set(filter(has_left, doubted))

    def _price_columns(self, zone: str) -> list[int]:
        catalog, base = self.catalog, [self.catalog.columns["price"]]
        if not (zone and catalog.importer.has_locations):
            return base
        columns = {name.casefold(): place for name, place in catalog.other_prices.items()}
        stores = [store.casefold() for store in self.stores.get(zone) or [zone]]
        if all(store in columns for store in stores):
            return [columns[store] for store in stores]
        locations = list(catalog.other_prices or catalog.titled(f"(?:{STOCK_BY_LOCATION}|Enabled) (.+)"))
        if len(locations) == 1 and [locations[0].casefold()] == stores:
            return base
        raise InputError(
            f"zone {zone!r} names no location of {catalog.path}, which has prices for "
            f"{', '.join(map(repr, catalog.other_prices)) or 'none'}. The sales' store, or each of its stores in "
            "--stores, must be a location's name"
        )

    def _is_net(self, cells: Sequence[tuple[Wanted, int, int]]) -> bool:
        """Whether prices are entered without tax. It is a setting of the shop, so the rows decide it together."""
        bases = (False, True) if self.includes_tax is None else (not self.includes_tax,)
        fits, ratios, is_known = Counter[tuple[bool, ...]](), [], False
        for item, number, place in cells:
            offers = {is_net: self._offer(item, number, place, is_net) for is_net in bases}
            fitting = tuple(is_net for is_net, offer in offers.items() if offer and offer.agrees_with(item))
            fits[fitting] += bool(self._rate(item, number))  # an untaxed row fits both ways
            is_known |= bool(fitting)
            ratios += [item.today / offer.paid for offer in [offers[bases[0]]] if offer]
        gross, net, either = fits[False,], fits[True,], fits[False, True]
        if ratios and not is_known:
            raise InputError(
                f"no price in {self.catalog.path} is the one that the run took as today's, which is typically "
                f"{median(ratios):.2f} times as much. Export a fresh catalog and run again; or, if its prices "
                "leave out tax, give the rate with --set pricing.tax_rate"
            )
        if 2 * min(gross, net) > max(gross, net) or (either and not gross + net):
            raise InputError(
                f"cannot tell whether the prices in {self.catalog.path} include tax: {gross + either:,} fit if they "
                f"do, and {net + either:,} if they do not. Add --set catalog.prices_include_tax=true, or false"
            )
        return net > gross if self.includes_tax is None else not self.includes_tax

    def _rate(self, item: Wanted, number: int) -> float:
        """The catalog's own, where it has a column for each tax."""
        if taxes := self.catalog.taxes:
            return round(
                sum(rate for place, rate in taxes.items() if self.catalog.cell(number, place).upper() == "Y"),
                6,
            )
        return 0.0 if self.catalog.text(number, "taxable").casefold() in _UNTAXED else item.tax_rate

    def _till(self, item: Wanted, number: int, is_net: bool) -> Till:
        return Till(self._rate(item, number) * is_net, self.decimals, self.catalog.importer.tax_rounding)

    def _offer(self, item: Wanted, number: int, place: int, is_net: bool) -> Offer | None:
        """None if it has no readable price. A location with no price of its own has the item's."""
        catalog, till = self.catalog, self._till(item, number, is_net)
        if not (
            price := catalog.amount(
                number, place if catalog.cell(number, place) else catalog.columns["price"]
            )
        ):
            return None
        others = [catalog.columns.get(field) for field in ("sale_price", "compare_at_price")]
        if any(catalog.is_unreadable(number, other) for other in others):
            return None
        sale, compare_at = (catalog.amount(number, other) for other in others)
        starts, ends = (
            catalog.day(number, field) if sale else None for field in ("sale_starts", "sale_ends")
        )
        if place != catalog.columns["price"] or (ends and ends < self.day):  # an online sale is no location's
            sale = None
        is_booked = bool(starts and starts > self.day)
        return Offer(
            till.charges(price),
            sale and till.charges(sale),
            compare_at and till.charges(compare_at),
            is_booked,
        )

    def _edit(self, item: Wanted, cells: Sequence[tuple[int, int]], is_net: bool) -> tuple[Edits, str]:
        """All of its cells, or none."""
        catalog, numbers = self.catalog, (match := self.catalog.match(item.product_id)).numbers
        if not cells:
            return {}, f"left because another product id has its row: {numbers[0]}" if numbers else NO_ROW
        if len(numbers) > 1 and not match.is_inherited:
            return {}, f"several rows match: {', '.join(map(str, numbers))}"
        edits, outcomes = Edits(), []
        for number, place in cells:
            if "platform_id" in catalog.columns and not catalog.text(number, "platform_id"):
                return {}, f"left because a row with no id would be imported as a new product: row {number}"
            if (offer := self._offer(item, number, place, is_net)) is None:
                return {}, f"its row has no readable price: {number}"
            has_dates = catalog.columns.keys() >= {"sale_price", "sale_starts", "sale_ends"}
            fields, outcome = with_deal(
                offer, item, self.day, has_dates, "compare_at_price" in catalog.columns
            )
            if outcome.startswith(UNKNOWN):
                return {}, _POOLED if len(numbers) > 1 else outcome
            till, own = self._till(item, number, is_net), Edits()
            for field, price in fields.items():
                entered = (
                    till.to_enter(price, catalog.importer.finer_decimals)
                    if isinstance(price, float)
                    else price
                )
                own |= dict.fromkeys(self._cells_of(field, number, place), entered)
            own = {cell: entered for cell, entered in own.items() if not catalog.holds(*cell, entered)}
            edits |= own
            outcomes.append(
                next(self._cautions(item, own, till), outcome) if own or not fields else AS_IT_WAS
            )
        return edits, max(outcomes, key=lambda outcome: (outcome.startswith(WRITTEN), len(outcome)))

    def _cells_of(self, field: str, number: int, place: int) -> Iterator[tuple[int, int]]:
        """A location whose price is the item's follows it."""
        catalog = self.catalog
        yield number, place if field == "price" else catalog.columns[field]
        if field == "price" and place == catalog.columns["price"] and catalog.importer.has_locations:
            price = catalog.amount(number, place)
            yield from (
                (number, at) for at in catalog.other_prices.values() if catalog.amount(number, at) == price
            )

    def _cautions(self, item: Wanted, edits: Edits, till: Till) -> Iterator[str]:
        for (number, _), entered in edits.items():
            if isinstance(entered, float) and (charged := till.charges(entered)) not in (
                item.price,
                *(item.booked or ()),
            ):
                yield f"{WRITTEN} as the nearest that a price without tax gives: {charged:.10g}"
            others = self.catalog.other_prices.items()
            kept = [
                name for name, at in others if self.catalog.amount(number, at) and (number, at) not in edits
            ]
            if kept and not (item.zone and self.catalog.importer.has_locations):
                yield f"{WRITTEN}, but another market or location keeps its own price: {', '.join(kept)}"
