"""`edf promotions`: what each past deal earned, or the best calendar. It writes its tables, and changes no price."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from hashlib import sha256
from pathlib import Path

import pandas as pd

from edf_spark.cli.spreadsheet import FOR_EXCEL, write_csv
from edf_spark.cli.workbook import Sheet, workbook
from edf_spark.deals.result import PARTS, RESULT_COLUMNS, totals_by
from edf_spark.engines.opening import StoredRun
from edf_spark.engines.promotions import Promotions, promotions_of
from edf_spark.errors import InputError
from edf_spark.records.convert import to_frame, to_records
from edf_spark.records.key import CHAIN, ITEM_KEY
from edf_spark.runtime.output import write_bytes
from edf_spark.runtime.progress import Stopwatch
from edf_spark.runtime.wording import count_of
from edf_spark.warehouse.input_tables import LISTED_DEALS, PRODUCTS
from edf_spark.warehouse.lock import run_lock
from edf_spark.warehouse.result_tables import DEAL_CALENDAR, PAST_DEALS
from edf_spark.warehouse.runs import Run

_AS_WRITTEN = "edf.calendar_digest"  # a property of `deal_calendar`, which tells whether its file was edited
_COUNTS = ["units", "baseline_units", "units_from_neighbours", "units_from_later_weeks"]
_PER_UNIT = ["regular_price", "price", "funding_per_unit", "break_even_funding"]
_MONEY = [
    column.name for column in RESULT_COLUMNS if column.name.startswith(("incremental", "part_", "fixed"))
]
_FORMATS = {
    **dict.fromkeys(_COUNTS, "#,##0"),
    **dict.fromkeys(_PER_UNIT, "#,##0.00##"),
    **dict.fromkeys(_MONEY, "#,##0;[Red]-#,##0"),
    **dict.fromkeys(("start", "end"), "yyyy-mm-dd"),
    **dict.fromkeys(("discount", "lift", "from_neighbours", "from_later_weeks"), "0%"),
}


@dataclass(frozen=True)
class Answer:
    """`deals` are those that were asked for."""

    deals: pd.DataFrame
    found: Promotions


def answer(stored: StoredRun, proposes: bool, path: Path | None = None) -> Answer:
    """It writes the tables, and any file at `path`."""
    warehouse, reader = stored.warehouse, stored.reader
    with run_lock(warehouse, Run("promotions", stored.settings.to_json()), stored.settings.run.lease_minutes):
        engine, fits, context = stored.fits()
        with Stopwatch().stage("deals", "Valuing the deals"), engine.cached:
            found = promotions_of(engine, fits, context, reader.frame(LISTED_DEALS), proposes)
        names = reader.frame(PRODUCTS, ["product_id", "name"]).set_index("product_id")["name"]
        for table, deals in ((PAST_DEALS, found.ledger), (DEAL_CALENDAR, found.calendar)):
            if deals is not None:
                asked = deals.assign(product_name=deals["product_id"].map(names))
                records = to_records(
                    asked.astype(object).where(asked.notna(), None).assign(as_of=stored.as_of)
                )
                rows = warehouse.spark.createDataFrame(to_frame(records, table.columns), table.ddl)
                warehouse.overwrite(table, warehouse.sized(rows, len(records)))
        if path:
            _write_file(asked, proposes, path)
        if path and proposes and path.is_file():
            warehouse.alter(DEAL_CALENDAR, f"SET TBLPROPERTIES ('{_AS_WRITTEN}' = '{_digest(path)}')")
    return Answer(asked, found)


def write_deals(stored: StoredRun, proposes: bool, path: Path) -> str:
    if proposes and path.is_file():
        table = stored.warehouse.stored(DEAL_CALENDAR)
        if table is None or table.properties.get(_AS_WRITTEN) != _digest(path):
            raise InputError(
                f"the output {path} is not the calendar as it was last proposed, so edits would be lost: name another "
                "file, or delete this one"
            )
    found = answer(stored, proposes, path)
    deals = found.deals
    lines = list(_of_the_calendar(deals, found.found) if proposes else _of_the_ledger(deals))
    listed = stored.reader.frame(LISTED_DEALS, ["product_id", "start"])
    begun = listed[listed["start"] <= stored.as_of]
    if missed := sorted(
        set(begun.itertuples(index=False)) - set(found.found.ledger[list(begun)].itertuples(index=False))
    ):
        lines.append(
            f"Left out for want of a model or a history: {count_of(len(missed), 'listed deal')}, as of {missed[0][0]!r}"
        )
    if margin := stored.settings.pricing.assumed_margin:
        lines.append(f"A product with no cost is valued at the assumed margin of {margin:.0%}")
    return "\n".join([f"Wrote {count_of(len(deals), 'deal')} to {path}", *(f"  {line}" for line in lines)])


def _digest(path: Path) -> str:
    return sha256(path.read_bytes()).hexdigest()


def _write_file(deals: pd.DataFrame, is_calendar: bool, path: Path) -> None:
    if not is_calendar:
        deals = deals.sort_values("incremental_profit", ascending=False, kind="stable")
    deals = deals.assign(zone=deals["zone"].mask(deals["zone"] == CHAIN))
    if path.suffix.lower() == ".xlsx":
        write_bytes(path, workbook(*_sheets(deals, "Calendar" if is_calendar else "Deals")))
    else:
        write_csv(list(deals), deals.itertuples(index=False, name=None), path, FOR_EXCEL)


def _sheets(deals: pd.DataFrame, name: str) -> Iterator[Sheet]:
    def sheet(name: str, rows: pd.DataFrame) -> Sheet:
        widths = {"product_name": 30, "meaning": 120, "column": 26}
        return Sheet(name, list(rows), rows.itertuples(index=False, name=None), widths, _FORMATS)

    yield replace(
        sheet(name, deals), to_fill=("start", "end", "price", "funding_per_unit") * (name == "Calendar")
    )
    ran = deals[deals["status"].isin(["listed", "found", "proposed"])]
    products = totals_by(ran, [*ITEM_KEY, "product_name", "category"])
    needed = (products["part_funding"] - products["incremental_profit"]) / products["units"]
    yield sheet(
        "By product", products.assign(break_even_funding=needed.where(products["incremental_profit"] < 0))
    )
    yield sheet("By category", totals_by(ran, ["category"]))
    yield sheet(
        "Columns",
        pd.DataFrame(
            ((c.name, c.doc.replace("`", "")) for c in RESULT_COLUMNS), columns=["column", "meaning"]
        ),
    )


def _of_the_ledger(deals: pd.DataFrame) -> Iterator[str]:
    unseen = deals[deals["status"] == "not_seen"]
    valued = deals.dropna(subset="incremental_profit")
    if deals.empty:
        yield "The sales show no deal. List any in --promotions, or flag them in the sales or the prices."
    if len(valued):
        gains = valued["incremental_profit"]
        yield f"They added {gains.sum():+z,.0f} to profit, and {(gains < 0).sum():,} of {len(gains):,} lost money"
        yield from _parts(valued)
    if unvalued := len(deals) - len(unseen) - len(valued):
        yield f"{unvalued:,} have no cost, so no profit: give unit_cost, or set pricing.assumed_margin"
    if len(unseen):
        product, start = unseen.iloc[0][["product_id", "start"]]
        yield f"The till never showed {len(unseen):,} that are listed, such as that of {product!r} from {start}"


def _of_the_calendar(deals: pd.DataFrame, found: Promotions) -> Iterator[str]:
    new = deals[deals["status"] == "proposed"]
    yield f"{len(new):,} proposed and {len(deals) - len(new):,} already booked, with up to {found.slots:,} in a period"
    if new.empty:
        yield "No further deal would pay, within the rules and the depths that each category has had."
        return
    yield f"The proposed ones should add {new['incremental_profit'].sum():+z,.0f} to profit"
    yield from _parts(new)
    yield f"The solver's gap is at most {found.gap:.1%}"
    yield "Nothing was published. Edit the file, and give it to edf plan or edf run as --promotions to book it."


def _parts(deals: pd.DataFrame) -> Iterator[str]:
    sums = deals[PARTS].sum()
    yield ", ".join(
        f"{name.removeprefix('part_').replace('_', ' ')} {sums[name]:+z,.0f}" for name in PARTS if sums[name]
    )
    if not sums["part_fixed_cost"]:
        yield "No deal has a fixed_cost in --promotions, so advertising and display count as free"
