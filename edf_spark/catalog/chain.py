"""What kind of shop the inputs describe: its stores and zones, its currency, and whether its sales are weekly."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from edf_spark.errors import InputError
from edf_spark.runtime.wording import count_of
from edf_spark.settings.inputs import TAX_AT_THE_TILL
from edf_spark.settings.loading import Settings

NO_STORE = "(no store)"  # the zone of rows that name none
_SHORT_GAP_DAYS = 3
_LEAST_DATES = 4
_REGULAR = 0.8
_DOLLARS = {"USD", "CAD", "AUD", "NZD", "SGD", "HKD", "TWD", "MXN", "ARS", "CLP", "COP"}  # all written $


@dataclass(frozen=True)
class Chain:
    """The counts are of the stores that the sales, the listed prices and the stock name."""

    zone_by: str = "none"
    currency: str | None = None
    stores: int = 0
    price_stores: int = 0
    stock_stores: int = 0
    days_per_row: int = 1
    has_orders: int = 0  # whether lines have an order id
    has_tax: int = 0  # whether the currency or the country suggests that prices include tax

    @property
    def currency_names(self) -> list[str]:
        """How the chosen currency may be written."""
        return [self.currency, *("$" * (self.currency in _DOLLARS))] if self.currency else []

    @property
    def is_zoned(self) -> bool:
        return self.zone_by != "none"

    @property
    def stores_share_prices(self) -> bool:
        return self.stores > 1 and self.zone_by != "store"

    @property
    def shape(self) -> tuple[int, bool, bool]:
        """What `daily_sales` depends on, apart from settings."""
        return self.days_per_row, bool(self.price_stores), bool(self.stock_stores)

    def in_words(self) -> str:
        """Nothing for one shop with daily sales."""
        prices = (
            f"each product is counted and priced by {self.zone_by}" if self.is_zoned else "one price for all"
        )
        parts = {
            "weekly sales": self.days_per_row == 7,
            f"{count_of(self.stores, 'store')}; {prices}": self.stores > 1 or self.is_zoned,
            f"only sales in {self.currency}": self.currency,
        }
        return "; ".join(text for text, applies in parts.items() if applies)

    def counts(self) -> dict[str, int]:
        """What a run records of it."""
        return {name: value for name, value in vars(self).items() if isinstance(value, int)}


@dataclass(frozen=True)
class InputSummary:
    """`days` are those with a sale. `stores` are by input, with None for rows that name none."""

    days: Collection[date]
    has_times: bool
    currencies: Collection[str]
    stores: Mapping[str, Collection[str | None]]
    zoned_stores: Collection[str]
    zones: Collection[str] = ()
    has_orders: bool = False
    cost_currencies: Collection[str] = ()


def chain_of(seen: InputSummary, settings: Settings) -> tuple[Chain, list[str]]:
    """And warnings. It refuses what would give wrong prices."""
    zone_by, sold = settings.pricing.zone_by, seen.stores.get("transactions", ())
    _check_currencies(set(seen.currencies), settings.transactions.currency)
    currency = settings.transactions.currency or max(seen.currencies, key=len, default=None)
    _check_costs(set(seen.cost_currencies), currency)
    if zone_by != "none" and not any(sold):
        raise InputError(
            f"pricing.zone_by = {zone_by}, but no sale names its store: map transactions.columns.store, and load "
            "sales that are already stored again with transactions.complete=true"
        )
    if zone_by == "zone" and not seen.zoned_stores:
        raise InputError("pricing.zone_by = zone needs --stores, with the columns store and zone")

    def named(*inputs: str) -> int:
        return len({store for name in inputs for store in seen.stores.get(name, ())} - {None})

    chain = Chain(
        zone_by,
        settings.transactions.currency,
        len(sold) * any(sold),
        named("prices"),
        named("inventory", "deliveries"),
        _days_per_row(seen, settings.transactions.period),
        int(seen.has_orders),
        int(_suggests_tax(currency, settings)),
    )
    return chain, [*_stray_stores(seen, zone_by), *_alike_names(seen)]


def without_stray_days(lines: Mapping[date, int]) -> tuple[list[date], list[str]]:
    """The selling days, less a few sales that are dated long after all others; and a warning of those."""
    days = sorted(lines)
    gaps, counts = np.diff([day.toordinal() for day in days]), np.array([lines[day] for day in days])
    if len(gaps) < 2:
        return days, []
    lines_after = counts[::-1].cumsum()[::-1][1:]
    is_few = lines_after <= max(np.median(counts) / 4, 1)
    usual = np.quantile(gaps[~is_few], 0.95) if not is_few.all() else np.inf
    if not len(stray := np.flatnonzero(is_few & (gaps > max(_SHORT_GAP_DAYS, 2 * usual)))):
        return days, []
    last = int(stray[0])
    return days[: last + 1], [
        f"history ends on {days[last]}, and leaves out {count_of(int(lines_after[last]), 'sale')} from "
        f"{days[last + 1]} on, whose date looks wrong. If it is right, give --as-of"
    ]


def end_of_history(day: date, selling_days: Collection[date], chain: Chain) -> date:
    """A week's row counts whole, so weekly history ends with a week."""
    last = max(sold for sold in selling_days if sold <= day)
    return day + timedelta(chain.days_per_row - 1 - (day - last).days % chain.days_per_row)


def _days_per_row(seen: InputSummary, period: str) -> int:
    gaps = np.diff(sorted(day.toordinal() for day in seen.days))
    if period != "auto" or seen.has_times or len(gaps) + 1 < _LEAST_DATES:
        return 7 if period == "week" else 1
    usual = float(np.median(gaps))
    is_monthly = np.mean((gaps >= 28) & (gaps <= 35)) >= _REGULAR
    if is_monthly or (usual > 7 and np.mean(gaps == usual) >= _REGULAR):
        how_often = "monthly" if is_monthly else f"{usual:g} days apart"
        raise InputError(
            f"the sales are {how_often}, which is too coarse to show what a week's price does: give daily or weekly "
            "sales. If these are single days, set transactions.period=day"
        )
    return 7 if usual == 7 and np.mean(gaps % 7 == 0) >= _REGULAR else 1


def _check_currencies(found: set[str], wanted: str | None) -> None:
    dollars = _DOLLARS & {*found, wanted or ""}
    if "$" in found and len(dollars) > 1 and wanted in dollars:
        raise InputError(
            f"some sales are in $, which could be {' or '.join(sorted(dollars))}: give them a currency column"
        )
    if "$" in found and len(dollars) == 1:
        found = found - {"$"} | dollars
    listed = ", ".join(sorted(found))
    if wanted is None and len(found) > 1:
        raise InputError(
            f"the sales are in {len(found)} currencies ({listed}), and costs, limits and gains can be in only one. "
            f"Price each in a warehouse of its own, as with --set transactions.currency={min(found)}"
        )
    if wanted is not None and found and wanted not in found:
        raise InputError(f"transactions.currency = {wanted}, but the sales are in {listed}")


def _check_costs(found: set[str], of_sales: str | None) -> None:
    same = {of_sales, *(_DOLLARS if of_sales == "$" else "$" * (of_sales in _DOLLARS))}
    if (others := found - same) and (of_sales or len(found - {"$"}) > 1):
        sales = f"the sales are in {of_sales}" if of_sales else f"others in {max(others)}"
        raise InputError(
            f"some costs are in {min(others)}, and {sales}: convert them, and load them again with costs.complete=true"
        )


def _suggests_tax(currency: str | None, settings: Settings) -> bool:
    if (stated := settings.transactions.prices_include_tax) is not None:
        return stated
    return (
        settings.calendar.prices_include_tax if currency in (None, "$") else currency not in TAX_AT_THE_TILL
    )


def _alike_names(seen: InputSummary) -> Iterator[str]:
    """Two spellings of one store would split its sales, its stock and its prices."""
    stores = {store for names in seen.stores.values() for store in names if store}
    for kind, names in (("stores", stores), ("zones", seen.zones)):
        first: dict[str, str] = {}
        twins = [
            (other, name)
            for name in sorted(names)
            if (other := first.setdefault("".join(name.casefold().split()), name)) != name
        ]
        if twins:
            more = f", as do {len(twins) - 1:,} more" * (len(twins) > 1)
            one, other = twins[0]
            yield f"the {kind} {one!r} and {other!r} differ only in case or spacing{more}, and count as two"


def _stray_stores(seen: InputSummary, zone_by: str) -> list[str]:
    sold, warnings = set(seen.stores.get("transactions", ())), []
    if zone_by == "zone" and (unzoned := sorted(filter(None, sold - set(seen.zoned_stores)))):
        warnings.append(
            f"--stores lacks {count_of(len(unzoned), 'store')}, such as {unzoned[0]!r}; each is a zone of its own"
        )
    if zone_by != "zone" and seen.zoned_stores:
        warnings.append("the zones of --stores are not used until pricing.zone_by = zone")
    for name in ("prices", "inventory", "deliveries"):
        given = set(seen.stores.get(name, ()))
        if None in given and name != "prices" and all(sold) and zone_by != "none":
            warnings.append(
                f"rows of {name} that name no store are not used, because stock is planned by zone"
            )
        if strays := sorted(filter(None, given - sold - set(seen.zoned_stores))):
            warnings.append(
                f"{name} has {count_of(len(strays), 'store')} with no sales, such as {strays[0]!r}"
                + "; each one's latest count is part of the stock"
                * (name == "inventory" and zone_by == "none")
            )
    return warnings
