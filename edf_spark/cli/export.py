"""`edf export`: the published prices as CSV, or as a file for the shop's platform."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from edf_spark.cli.spreadsheet import FOR_EXCEL, write_csv
from edf_spark.errors import InputError
from edf_spark.pricing.currency import spelled
from edf_spark.publishing.write_back.catalog import IMPORTERS, Catalog
from edf_spark.publishing.write_back.feeds import feed
from edf_spark.publishing.write_back.prices import AS_IT_WAS, NO_ROW, WRITTEN, ItemPrices, Wanted
from edf_spark.publishing.write_back.published import (
    charged_lately,
    published_items,
    published_run,
    wanted_prices,
)
from edf_spark.publishing.write_back.sheet import write_sheet
from edf_spark.publishing.write_back.upload import Upload
from edf_spark.records.key import CHAIN, ItemKey
from edf_spark.runtime.output import replacing
from edf_spark.runtime.progress import log
from edf_spark.runtime.wording import count_of
from edf_spark.settings.loading import Settings
from edf_spark.warehouse.input_tables import STORES, TRANSACTIONS
from edf_spark.warehouse.reader import Reader
from edf_spark.warehouse.result_tables import CURRENT_PRICES
from edf_spark.warehouse.runs import Run

_LATER = ("zone", "deal_price")  # so that no column of an earlier release moves
_LAST = ("deal_start", "deal_end")
_OF_THE_CHANGE = (
    "product_id",
    "zone",
    "date",
    "old_price",
    "price",
    "lowest_price_30_days",
    "deal_price",
    "outcome",
)
_NAMED = 5
_CURRENCY_DAYS = 7
_WITHOUT_CENTS = ("JP", "KR", "CL", "VN", "IS", "PY", "UG")  # a currency's code starts with its country's


@dataclass(frozen=True)
class Target:
    platform: str
    catalog: Path | None = None
    zone: str | None = None
    currency: str | None = None
    day: date | None = None


def export_prices(reader: Reader, path: Path, target: Target, only_changes: bool = False) -> int:
    """Every period, or only the changes that are due on the day."""
    first, run = [name for name in CURRENT_PRICES.names if name not in _LATER + _LAST], published_run(reader)
    day = _day(run, target)

    def lines() -> Iterator[list[Any]]:
        past = 0
        for item, rows in published_items(reader, run, target.zone, _decimals(run, target)):
            if only_changes and target.day:
                _require_current([item], day)
            past += day > item.last_day
            now = item.period_on(day) if only_changes and day <= item.last_day else 1
            changes = {change.period: change for change in item.changes()}
            for row in rows:
                is_now = row["period"] == now and min(changes, default=now + 1) <= now
                if is_now or not only_changes or (row["period"] == now and row["deal_start"]):
                    lowest = (change := changes.get(row["period"])) and change.lowest_price_30_days
                    yield [
                        *map(row.get, first),
                        item.today,
                        is_now,
                        *map(row.get, _LATER),
                        lowest,
                        *map(row.get, _LAST),
                    ]
        if past and only_changes:
            log.warning(
                "the plan from %s has run out, so these are the changes of its first period", run.as_of
            )

    header = [*first, "current_price", "change_now", *_LATER, "lowest_price_30_days", *_LAST]
    return write_csv(header, lines(), path, FOR_EXCEL)


def write_back(reader: Reader, target: Target, path: Path, settings: Settings) -> str:
    """Beside the platform's file goes a list of the changes, now and to come."""
    run = published_run(reader)
    day, decimals = _day(run, target), _decimals(run, target)
    items = [item for item, _ in published_items(reader, run, target.zone, decimals)]
    wanted = wanted_prices(
        reader, run, _require_current(items, day), day, decimals, settings.pricing.tax_rate
    )
    stores = defaultdict(list)
    for row in reader.rows(STORES) if run.chain.zone_by == "zone" else ():
        stores[row["zone"]].append(row["store"])
    if not (target.platform in IMPORTERS and IMPORTERS[target.platform].has_locations):
        _require_one_zone(items, target)
    if target.platform in IMPORTERS:
        assert target.catalog is not None
        catalog = Catalog(target.platform, target.catalog, settings.catalog)
        charged = partial(charged_lately, reader, run)
        upload = Upload(catalog, day, decimals, stores, charged, settings.catalog.prices_include_tax)
        edits, outcomes = upload.edits(wanted)
        write_sheet(catalog.to_import(edits, decimals), path)
    else:
        currency = _currency(reader, run, target, stores) if target.platform == "google" else None
        outcomes = _write_feed(wanted, replace(target, day=day), run, path, decimals, currency, settings)
    found = {
        ItemKey(item.product_id, item.zone): outcome for item, outcome in zip(wanted, outcomes, strict=True)
    }
    found |= {ItemKey(i.product_id, i.zone): "its plan has run out" for i in items if day > i.last_day}
    _warn_of(found)
    said = f"Wrote {count_of(sum(outcome.startswith(WRITTEN) for outcome in outcomes), 'price')} for {day} to {path}"
    if not path.is_file():  # such as /dev/stdout
        return said
    listed = changes_path(path)
    write_csv(_OF_THE_CHANGE, _changes(items, found, day), listed, FOR_EXCEL)
    return f"{said}\nEvery change, with its date and a cut's lowest price of the last 30 days, is in {listed}"


def changes_path(path: Path) -> Path:
    return path.with_name(f"{path.stem}.changes.csv")


def _day(run: Run, target: Target) -> date:
    assert run.as_of is not None
    if target.day and target.day < run.as_of:
        raise InputError(
            f"--date {target.day} is before the published plan, which starts on {run.as_of + timedelta(1)}"
        )
    today = datetime.now(ZoneInfo(run.parsed_settings().calendar.timezone)).date()
    return max(target.day or today, run.as_of + timedelta(1))


def _decimals(run: Run, target: Target) -> int:
    """Of the currency. A shop of whole prices still has cents in its tax."""
    settings = run.parsed_settings()
    place = (target.currency or settings.transactions.currency or settings.calendar.country).upper()[:2]
    return max(settings.pricing.price_decimals or 0, 0 if place in _WITHOUT_CENTS else 2)


def _require_current(items: list[ItemPrices], day: date) -> list[ItemPrices]:
    """Those whose plan reaches the day."""
    if items and not (current := [item for item in items if day <= item.last_day]):
        raise InputError(
            f"the published plan ran out on {max(item.last_day for item in items)}, so it has no prices for {day}. "
            "Run the job on fresh sales, or name another day with --date"
        )
    return current if items else []


def _require_one_zone(items: list[ItemPrices], target: Target) -> None:
    if target.zone is None and (zones := sorted({item.zone for item in items} - {CHAIN})):
        raise InputError(
            f"prices are by zone, and the file has one for a product: add --zone, such as {zones[0]!r}"
        )


def _write_feed(
    wanted: Sequence[Wanted],
    target: Target,
    run: Run,
    path: Path,
    decimals: int,
    currency: str | None,
    settings: Settings,
) -> list[str]:
    def spell(price: float) -> str:
        number = spelled(price, decimals)
        return f"{number} {currency}" if currency else number.replace(".", settings.catalog.decimal or ".")

    catalog = Catalog("woocommerce", target.catalog, settings.catalog) if target.catalog else None
    assert target.day is not None
    timezone = ZoneInfo(run.parsed_settings().calendar.timezone) if currency else None
    rows, outcomes = feed(wanted, spell, target.day, catalog, timezone)
    if NO_ROW in outcomes and set(outcomes) <= {NO_ROW, AS_IT_WAS}:
        raise InputError(f"{target.catalog} has no row with an ID for any product whose price changes")
    header = ["id" if currency else "sku", "price", "sale_price", "sale_price_effective_date"]
    width = max(map(len, rows), default=2)
    with replacing(path) as file:
        file.writelines("\t".join([*row, "", ""][:width]) + "\r\n" for row in [header, *rows])
    return outcomes


def _currency(reader: Reader, run: Run, target: Target, stores: Mapping[str, Sequence[str]]) -> str:
    """A sign such as $ or kr could be several, and a country says nothing of what a shop sells in."""
    assert run.as_of is not None
    codes = {target.currency or run.parsed_settings().transactions.currency}
    if codes == {None}:
        days = [run.as_of - timedelta(age) for age in range(_CURRENCY_DAYS)]
        own = {"store": list(stores.get(target.zone) or [target.zone])} if target.zone else {}
        codes = set(reader.frame(TRANSACTIONS, ["currency"], date=days, **own)["currency"].dropna())
    if len(codes) != 1 or not re.fullmatch("[A-Za-z]{3}", code := codes.pop() or ""):
        raise InputError("Google needs the currency's code of three letters: add --currency, such as USD")
    return code.upper()


def _warn_of(outcomes: Mapping[ItemKey, str]) -> None:
    by_kind = defaultdict(list)
    for key, outcome in outcomes.items():
        kind, _, detail = outcome.partition(": ")
        by_kind[kind].append(repr(key.product_id) + f" ({detail})" * bool(detail))
    for kind, named in by_kind.items():
        if kind not in (WRITTEN, AS_IT_WAS):
            more = ", ..." * (len(named) > _NAMED)
            log.warning(
                "%s: %s: %s%s", count_of(len(named), "product"), kind, ", ".join(named[:_NAMED]), more
            )


def _changes(items: list[ItemPrices], outcomes: Mapping[ItemKey, str], day: date) -> Iterator[list[Any]]:
    for item in items:
        key, now, changes = ItemKey(item.product_id, item.zone), item.period_on(day), list(item.changes())
        if due := [change for change in changes if change.period <= now]:
            yield [*key, *due[-1][1:], item.deal_price, outcomes[key]]
        elif outcomes[key] != AS_IT_WAS:
            yield [*key, day, item.today, item.prices[now - 1], None, item.deal_price, outcomes[key]]
        yield from ([*key, *change[1:], None, "scheduled"] for change in changes[len(due) :])
        for deal in (item.with_was(deal) for deal in item.deals if deal.end >= day):
            regular = item.prices[item.period_on(deal.start) - 1]
            yield [*key, deal.start, regular, regular, deal.was, deal.price, f"booked deal until {deal.end}"]
