"""Check the deals that are given against the sales, and store them in one commit before anything is fitted."""

from datetime import date
from typing import Any

from edf_spark.deals.listed import (
    check_against_calendar,
    check_against_sales,
    given_deals,
    identity,
    merged,
    with_known_ids,
)
from edf_spark.engines.on_spark.queries.deals import highest_prices, known_items
from edf_spark.errors import refuse_rows
from edf_spark.ingest.by_row import read_by_row
from edf_spark.ingest.opening.sources import Source
from edf_spark.records.convert import to_frame
from edf_spark.runtime.progress import log
from edf_spark.runtime.wording import count_of
from edf_spark.settings.loading import Settings
from edf_spark.warehouse.input_tables import LISTED_DEALS
from edf_spark.warehouse.result_tables import DEAL_CALENDAR
from edf_spark.warehouse.runs import read_runs
from edf_spark.warehouse.store import Warehouse

Given = list[dict[str, Any]] | None


def read_deals(warehouse: Warehouse, source: Source | None, settings: Settings) -> Given:
    if source is None:
        return None
    rows = read_by_row(warehouse.spark, "promotions", source, settings)
    return given_deals(rows, settings.promotions.advertised_kinds)


def record_deals(
    warehouse: Warehouse, given: Given, as_of: date, settings: Settings, refits: bool = True
) -> list[str]:
    """Returns any warnings. A deal that is already stored is not checked again."""
    if given is None:
        return []
    # A backfill must not take the deals since its day for ones that are to come.
    today = max(
        [as_of, *(run.as_of for run in read_runs(warehouse) if run.status == "succeeded" and run.as_of)]
    )
    stored, warnings = [row.asDict() for row in warehouse.read(LISTED_DEALS).collect()], []
    before = set(map(identity, stored))
    if any(identity(deal) not in before for deal in given):
        sold, products, zones = known_items(warehouse)
        given = with_known_ids(given, products)
        if new := [deal for deal in given if identity(deal) not in before]:
            check_against_sales(new, highest_prices(warehouse, new, today).tolist(), products, zones)
            if warehouse.owns(DEAL_CALENDAR):
                check_against_calendar(new, (row.asDict() for row in warehouse.read(DEAL_CALENDAR).collect()))
        cause = (
            "it is running, and the last fit may have taken its price for the regular one: give it to edf run"
        )
        begun = {(deal["product_id"], deal["zone"], deal["start"]) for deal in stored}
        running = (deal for deal in new if deal["start"] <= today < deal["end"] and not refits)
        refuse_rows(
            [
                (deal, cause)
                for deal in running
                if (deal["product_id"], deal["zone"], deal["start"]) not in begun
            ],
            "promotions",
        )
        if unsold := [deal["product_id"] for deal in new if deal["product_id"] not in sold]:
            warnings.append(
                f"{count_of(len(unsold), 'deal')} cannot be published before a first sale, as for {unsold[0]!r}"
            )
    deals = merged([] if settings.promotions.complete else stored, given, today)
    if set(map(identity, deals)) != before:
        rows = warehouse.spark.createDataFrame(to_frame(deals, LISTED_DEALS.columns), LISTED_DEALS.ddl)
        warehouse.overwrite(LISTED_DEALS, warehouse.sized(rows, len(deals)))
    coming = {(deal["product_id"], deal["zone"], deal["start"]) for deal in deals if deal["end"] > today}
    log.info("  promotions: %s, %s to come", count_of(len(given), "deal"), f"{len(coming):,}")
    gone = sorted(
        {(old["product_id"], old["zone"], old["start"]) for old in stored if old["end"] > today} - coming
    )
    if gone:
        warnings.append(
            f"--promotions no longer lists {count_of(len(gone), 'booked deal')}, such as that of {gone[0][0]!r} from "
            f"{gone[0][2]}. Take any that were uploaded off the shop's platform"
        )
    for warning in warnings:
        log.warning("%s", warning)
    return warnings
