"""`edf export`: the published prices as CSV, or as a file for the shop's platform."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta
from itertools import chain, groupby
from math import nan
from pathlib import Path
from typing import Any

import numpy as np

from edf_spark.commands.spreadsheet import FOR_EXCEL, write_csv
from edf_spark.errors import InputError
from edf_spark.pricing.currency import decimals_of
from edf_spark.records.key import CHAIN, ITEM_KEY, ItemKey, key_of
from edf_spark.runtime.output import replacing, write_bytes
from edf_spark.runtime.progress import log
from edf_spark.runtime.wording import count_of
from edf_spark.settings.inputs import InputSettings
from edf_spark.warehouse.input_tables import TRANSACTIONS
from edf_spark.warehouse.reader import Reader
from edf_spark.warehouse.result_tables import CURRENT_PRICES, PRICE_PLANS, PRICE_RECOMMENDATIONS
from edf_spark.warehouse.runs import Run, chosen_run
from edf_spark.write_back.catalogs import AS_IT_WAS, PLATFORMS, WRITTEN, Catalog
from edf_spark.write_back.feeds import amazon_feed, google_feed
from edf_spark.write_back.prices import LOOK_BACK_DAYS, ItemPrices

Rows = list[dict[str, Any]]

_LATER = ("zone", "deal_price")  # so that no column of an earlier release moves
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
_CURRENCIES = {
    "US": "USD",
    "GB": "GBP",
    "CA": "CAD",
    "AU": "AUD",
    "NZ": "NZD",
    "JP": "JPY",
    "CH": "CHF",
    "IN": "INR",
}
_CURRENCIES |= dict.fromkeys(("AT", "BE", "DE", "ES", "FI", "FR", "GR", "IE", "IT", "NL", "PT"), "EUR")


@dataclass(frozen=True)
class Target:
    platform: str
    catalog: Path | None = None
    zone: str | None = None
    currency: str | None = None
    spelling: InputSettings = InputSettings()


def export_prices(reader: Reader, path: Path, only_changes: bool = False, zone: str | None = None) -> int:
    first = [name for name in CURRENT_PRICES.names if name not in _LATER]

    def lines() -> Iterator[list[Any]]:
        for item, rows in _published(reader, zone):
            changes = {change.period: change for change in item.changes()}
            for row in rows:
                is_now, change = row["period"] == 1 and 1 in changes, changes.get(row["period"])
                if is_now or not only_changes:
                    lowest = change and change.lowest_price_30_days
                    yield [*map(row.get, first), item.today, is_now, *map(row.get, _LATER), lowest]

    chosen_run(reader, reader.runs())
    return write_csv(
        [*first, "current_price", "change_now", *_LATER, "lowest_price_30_days"], lines(), path, FOR_EXCEL
    )


def write_back(reader: Reader, target: Target, path: Path, only_changes: bool) -> str:
    """Beside the platform's file goes a list of the changes, now and to come."""
    run = chosen_run(reader, reader.runs())
    items = [item for item, _ in _published(reader, target.zone)]
    decimals = run.parsed_settings().pricing.price_decimals
    if decimals is None:
        decimals = 2 if any(decimals_of(item.price) or item.price < 50 for item in items) else 0
    due = [item for item in items if item.price != item.today or item.is_overridden or not only_changes]
    if target.platform in PLATFORMS:
        assert target.catalog is not None
        catalog = Catalog(target.platform, target.catalog, target.spelling, decimals)
        _require_one_zone([item for item in items if f"Price {item.zone}" not in catalog.locations], target)
        ours = _published_lately(reader)
        outcomes = [
            catalog.write(item, ours[ItemKey(item.product_id, item.zone)].__contains__) for item in due
        ]
        write_bytes(path, catalog.file.content())
    else:
        _require_one_zone(items, target)
        rows, outcomes = (
            amazon_feed(due, decimals, target.spelling.decimal or ".")
            if target.platform == "amazon"
            else google_feed(due, decimals, _currency(reader, run, target))
        )
        with replacing(path) as file:
            file.writelines("\t".join(row) + "\r\n" for row in rows)
    found = {(item.product_id, item.zone): outcome for item, outcome in zip(due, outcomes, strict=True)}
    _warn_of(found)
    said = f"Wrote {count_of(sum(outcome.startswith(WRITTEN) for outcome in outcomes), 'price')} to {path}"
    if not path.is_file():  # such as /dev/stdout
        return said
    listed = changes_path(path)
    write_csv(_OF_THE_CHANGE, _changes(items, found), listed, FOR_EXCEL)
    return f"{said}\nEvery change, with its date and a cut's lowest price of the last 30 days, is in {listed}"


def changes_path(path: Path) -> Path:
    return path.with_name(f"{path.stem}.changes.csv")


def _published(reader: Reader, zone: str | None) -> Iterator[tuple[ItemPrices, Rows]]:
    """Each item with its rows of `current_prices`."""
    items = groupby(reader.rows(CURRENT_PRICES, order_by=[*ITEM_KEY, "period"]), key_of)
    if (first := next(((key, list(rows)) for key, rows in items), None)) is None:
        return
    run_id = first[1][0]["run_id"]
    as_of = next(run.as_of for run in reader.runs() if run.run_id == run_id and run.as_of)
    plans = {
        key_of(plan): plan
        for plan in reader.rows(PRICE_PLANS, [*ITEM_KEY, "current_price", "review"], run_id=run_id)
    }
    if zone is not None and zone not in (zones := {key.zone for key in plans}):
        known = ", ".join(sorted(zones)[:20]) or "none: there is one price for the chain"
        raise InputError(f"no price is published for zone {zone!r}; the zones are {known}")
    recent = reader.recent_days(as_of, LOOK_BACK_DAYS, {key.product_id for key in plans})
    if unknown := sorted(plans.keys() - recent.keys()):
        log.warning(
            "daily_sales has no past prices of %s, such as %r, so lowest_price_30_days is empty. A later run that was "
            "not published may have changed the zones",
            count_of(len(unknown), "item"),
            unknown[0].product_id,
        )
    for key, found in chain([first], items):
        if zone in (None, key.zone):
            rows = list(found)
            # A price with no plan is one that a rollback brings back, so it is written whatever the shop has.
            plan = plans.get(key) or {"current_price": nan, "review": "overridden"}
            days = [max(row["period_start"], as_of + timedelta(1)) for row in rows]
            past = recent[key].price if key in recent else np.array([])
            prices, is_overridden = [row["price"] for row in rows], plan["review"] == "overridden"
            yield (
                ItemPrices(
                    *key, plan["current_price"], rows[0]["deal_price"], days, prices, past, is_overridden
                ),
                rows,
            )


def _published_lately(reader: Reader) -> dict[ItemKey, set[float]]:
    """The first prices of the last month's runs. One of them in a shop's file was ours to change."""
    runs, found = [run for run in reader.runs() if run.status == "succeeded" and run.as_of], defaultdict(set)
    latest = max(run.as_of for run in runs if run.as_of)
    recent = [run.run_id for run in runs if run.as_of and (latest - run.as_of).days < LOOK_BACK_DAYS]
    for row in reader.rows(
        PRICE_RECOMMENDATIONS, [*ITEM_KEY, "price", "published_price"], run_id=recent, period=1
    ):
        found[key_of(row)].add(row["published_price"] or row["price"])
    return found


def _require_one_zone(items: list[ItemPrices], target: Target) -> None:
    if target.zone is None and (zones := sorted({item.zone for item in items} - {CHAIN})):
        raise InputError(
            f"prices are by zone, and the file has one for a product: add --zone, such as {zones[0]!r}"
        )


def _currency(reader: Reader, run: Run, target: Target) -> str:
    settings = run.parsed_settings()
    if (named := target.currency or settings.transactions.currency) is None:
        of_the_sales = (row["currency"] for row in reader.rows(TRANSACTIONS, ["currency"], date=run.as_of))
        named = next((code for code in of_the_sales if re.fullmatch("[A-Z]{3}", code or "")), None)
    if named is None and (named := _CURRENCIES.get(settings.calendar.country)):
        log.warning(
            "the sales name no currency, so it is taken from calendar.country as %s; --currency sets it",
            named,
        )
    if named is None or not re.fullmatch("[A-Za-z]{3}", named):
        raise InputError("Google needs the currency's code of three letters: add --currency, such as USD")
    return named.upper()


def _warn_of(outcomes: dict[tuple[str, str], str]) -> None:
    by_kind = defaultdict(list)
    for (product_id, _), outcome in outcomes.items():
        kind, _, detail = outcome.partition(": ")
        by_kind[kind].append(repr(product_id) + f" ({detail})" * bool(detail))
    for kind, named in by_kind.items():
        if kind not in (WRITTEN, AS_IT_WAS):
            more = ", ..." * (len(named) > _NAMED)
            log.warning(
                "%s: %s: %s%s", count_of(len(named), "product"), kind, ", ".join(named[:_NAMED]), more
            )


def _changes(items: list[ItemPrices], outcomes: dict[tuple[str, str], str]) -> Iterator[list[Any]]:
    for item in items:
        key, changes = (item.product_id, item.zone), list(item.changes())
        outcome = outcomes.get(key, AS_IT_WAS)
        if item.price == item.today and outcome not in (WRITTEN, AS_IT_WAS):
            yield [*key, item.days[0], item.today, item.price, None, item.deal_price, outcome]
        for period, *change in changes:
            yield [
                *key,
                *change,
                item.deal_price if period == 1 else None,
                outcome if period == 1 else "scheduled",
            ]
