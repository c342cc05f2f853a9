"""The published prices of a warehouse, with what else a file for the shop must know of them."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from datetime import date, timedelta
from itertools import chain, groupby, zip_longest
from math import nan
from typing import Any

import numpy as np

from edf_spark.errors import InputError
from edf_spark.publishing.write_back.prices import LOOK_BACK_DAYS, BookedDeal, ItemPrices, Wanted
from edf_spark.publishing.write_back.taxes import legal_rates
from edf_spark.records.key import CHAIN, ITEM_KEY, ItemKey, key_of
from edf_spark.runtime.progress import log
from edf_spark.runtime.wording import count_of
from edf_spark.warehouse.input_tables import LISTED_DEALS
from edf_spark.warehouse.reader import Reader
from edf_spark.warehouse.result_tables import CURRENT_PRICES, ELIGIBILITY, PRICE_PLANS, PRICE_RECOMMENDATIONS
from edf_spark.warehouse.runs import Run, chosen_run

_OLDEST_CATALOG_DAYS = 365


def published_run(reader: Reader) -> Run:
    """The latest finished one, if no price is published."""
    runs = reader.runs()
    first = next(reader.rows(CURRENT_PRICES, ["run_id"], order_by=["run_id"], period=1), None)
    return next((run for run in runs if first and run.run_id == first["run_id"]), None) or chosen_run(
        reader, runs
    )


def published_items(
    reader: Reader, run: Run, zone: str | None, decimals: int
) -> Iterator[tuple[ItemPrices, list[dict[str, Any]]]]:
    """Each item with its rows of `current_prices`."""
    items = groupby(reader.rows(CURRENT_PRICES, order_by=[*ITEM_KEY, "period"]), key_of)
    if (first := next(((key, list(rows)) for key, rows in items), None)) is None:
        return
    if first[1][0]["run_id"] != run.run_id:
        raise InputError("another run published its prices meanwhile: export again")
    assert run.as_of is not None
    plans = reader.rows(PRICE_PLANS, [*ITEM_KEY, "current_price"], run_id=run.run_id)
    today = {key_of(plan): plan["current_price"] for plan in plans}
    if zone is not None and zone not in (zones := {key.zone for key in today}):
        known = ", ".join(sorted(zones)[:20]) or "none: there is one price for the chain"
        raise InputError(f"no price is published for zone {zone!r}; the zones are {known}")
    recent = reader.recent_days(run.as_of, LOOK_BACK_DAYS, {key.product_id for key in today})
    if unknown := sorted(today.keys() - recent.keys()):
        log.warning(
            "daily_sales has no past prices of %s, such as %r, so lowest_price_30_days is empty. A later run that was "
            "not published may have changed the zones",
            count_of(len(unknown), "item"),
            unknown[0].product_id,
        )
    pricing, tomorrow = run.parsed_settings().pricing, run.as_of + timedelta(1)
    end = (run.period_start or tomorrow) + timedelta(pricing.periods * pricing.period_days)
    listed = _listed(reader)
    for key, found in chain([first], items):
        if zone in (None, key.zone):
            rows = list(found)
            days = [max(row["period_start"], tomorrow) for row in rows]
            prices = [row["price"] for row in rows]
            last_day = max(end, rows[-1]["period_start"] + timedelta(pricing.period_days)) - timedelta(1)
            past = recent[key].price if key in recent else np.array([])
            # A price with no plan is one that a rollback brings back.
            booked = (BookedDeal(row["deal_price"], row["deal_start"], row["deal_end"]) for row in rows)
            deals = {deal.start: deal for deal in booked if deal.start}
            ends = [day - timedelta(1) for day in days[1:]] + [last_day]
            for deal in _deals_of(
                listed, key, today.get(key) or nan, decimals
            ):  # a row has only its period's first
                if any(
                    row["deal_end"] and row["deal_end"] < deal.start <= end and deal.price < row["price"]
                    for row, end in zip(rows, ends, strict=True)
                ):
                    deals.setdefault(deal.start, deal)
            in_order = [deals[start] for start in sorted(deals)]
            running = None if rows[0]["deal_start"] else rows[0]["deal_price"]
            yield (
                ItemPrices(*key, today.get(key) or nan, running, days, prices, past, last_day, in_order),
                rows,
            )


def wanted_prices(
    reader: Reader, run: Run, items: Sequence[ItemPrices], day: date, decimals: int, tax_rate: float
) -> list[Wanted]:
    """`tax_rate` is for the items whose run knew none."""
    assert run.as_of is not None
    finished = [other for other in reader.runs() if other.status == "succeeded" and other.as_of]
    # A run of the same day or a later one was replaced or rolled back, and the sales cannot show its prices yet.
    unseen = [other.run_id for other in finished if (other.as_of or day) >= run.as_of]
    given = _published_by_others(reader, run, finished, day)
    rates, wanted = _tax_rates(reader, [*unseen, run.run_id], decimals), []
    listed = _listed(reader)
    for item in items:
        key = ItemKey(item.product_id, item.zone)
        published = {price for price, age in given[key] if item.may_charge(price, age, decimals)}
        own = item.wanted_on(day, published, rates.get(key) or tax_rate, decimals)
        deals = _deals_of(listed, key, item.today, decimals)
        begun = [deal.price for deal in deals if deal.start <= day <= deal.end + timedelta(LOOK_BACK_DAYS)]
        wanted.append(replace(own, begun=begun))
    return wanted


def _listed(reader: Reader) -> dict[ItemKey, list[dict[str, Any]]]:
    found = defaultdict(list)
    for deal in reader.rows(LISTED_DEALS):
        found[key_of(deal)].append(deal)
    return found


def _deals_of(
    listed: dict[ItemKey, list[dict[str, Any]]], key: ItemKey, regular: float, decimals: int
) -> list[BookedDeal]:
    return [
        BookedDeal(
            deal["price"] or round(regular * (1 - deal["discount"]), decimals), deal["start"], deal["end"]
        )
        for zone in {key.zone, CHAIN}
        for deal in listed.get(ItemKey(key.product_id, zone), ())
    ]


def _published_by_others(
    reader: Reader, run: Run, finished: Sequence[Run], day: date
) -> dict[ItemKey, set[tuple[float, int]]]:
    """The prices that came into force in the last month's other runs, each with its age on this run's last day."""
    assert run.as_of is not None
    spans = {}
    for other, following in zip_longest(finished, finished[1:]):
        start = (other.as_of or day) + timedelta(1)
        is_replaced = following and following.run_id != run.run_id and start <= run.as_of
        end = max(start, (following.as_of or day) + timedelta(1)) if is_replaced else day
        if other.run_id != run.run_id and (run.as_of - end).days < LOOK_BACK_DAYS:
            spans[other.run_id] = start, end
    longest = max(((end - start).days for start, end in spans.values()), default=0)
    periods = list(range(1, longest // run.parsed_settings().pricing.period_days + 3))
    found = defaultdict(set)
    columns = ["run_id", *ITEM_KEY, "period", "period_start", "price", "published_price"]
    for row in (
        reader.rows(PRICE_RECOMMENDATIONS, columns, run_id=list(spans), period=periods) if spans else ()
    ):
        start, end = spans[row["run_id"]]
        if row["period"] == 1 or row["period_start"] <= end:
            age = (run.as_of - max(start, row["period_start"])).days
            found[key_of(row)].add((row["published_price"] or row["price"], age))
    return found


def charged_lately(reader: Reader, run: Run, products: Collection[str]) -> dict[ItemKey, np.ndarray]:
    assert run.as_of is not None
    return {
        key: days.price for key, days in reader.recent_days(run.as_of, _OLDEST_CATALOG_DAYS, products).items()
    }


def _tax_rates(reader: Reader, run_ids: list[str], decimals: int) -> dict[ItemKey, float]:
    """Of the last of these runs, or of another for an item that it did not plan."""
    plans = reader.rows(PRICE_PLANS, ["run_id", *ITEM_KEY, "tax_rate", "current_price"], run_id=run_ids)
    used = {
        key_of(plan): (plan["tax_rate"], plan["current_price"])
        for plan in sorted(plans, key=lambda plan: plan["run_id"] == run_ids[-1])
        if plan["tax_rate"]
    }
    verdicts = reader.rows(ELIGIBILITY, [*ITEM_KEY, "sales_tax_rate"], run_id=run_ids[-1]) if used else ()
    shown = {key_of(row): row["sales_tax_rate"] for row in verdicts}
    from_sales = {key: known for key, known in used.items() if known[0] == shown.get(key)}
    return {key: rate for key, (rate, _) in used.items()} | legal_rates(from_sales, decimals)
