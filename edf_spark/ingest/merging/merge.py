"""How a staged input joins the rows that its table already holds. docs/load-your-data.md has the rules."""

from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from datetime import date

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from edf_spark.ingest.merging.corrections import without_corrected
from edf_spark.ingest.merging.edits import without_deleted
from edf_spark.ingest.merging.overlap import repeated_exports, without_repeats
from edf_spark.ingest.opening.files import plain_path
from edf_spark.ingest.opening.sources import A_DATAFRAME
from edf_spark.ingest.staging import Staged, Tally, tally
from edf_spark.records.schema import Table
from edf_spark.runtime.progress import log
from edf_spark.runtime.wording import count_of
from edf_spark.warehouse.input_tables import (
    DELIVERIES,
    INVENTORY,
    ONE_ROW_PER,
    PRODUCTS,
    RELATIONS,
    STORES,
    TRANSACTIONS,
)
from edf_spark.warehouse.sql import is_in, quote_date
from edf_spark.warehouse.store import Warehouse

_QUOTE_KEY = ["product_id", "timestamp", "competitor"]
# A source with no such column speaks for every store.
_SAME_STORE = "coalesce(old.store = new.store, true)"
_SAME_LINE = (
    "coalesce(old.line_id = new.line_id, true)"  # an order's second shipment does not correct its first
)
_LIMITS = (
    "min_price",
    "max_price",
    "locked_price",
    "min_sell_through",
    "unit_cost",
    "tax_rate",
    "fee_rate",
    "category",
    "price_line",
    "sell_by",
    "size_family",
)


@dataclass(frozen=True)
class Change:
    """`rows` replace those that match `scope`; with no scope they are appended."""

    rows: DataFrame
    count: int
    scope: str | None
    first_date: date | None


def plan_change(
    warehouse: Warehouse, table: Table, staged: Staged, unchanged_files: Collection[str], mode: str
) -> Change | None:
    """None when the table already holds exactly this. `unchanged_files` are the source's loaded files."""
    changed = staged.opened.changed
    emptied, is_table = changed.restated if changed else None, staged.opened.mark is not None
    if staged.rows is None or (
        not (staged.tallies or emptied)
        and table not in (DELIVERIES, PRODUCTS, RELATIONS)
        and mode != "complete"
    ):
        return None
    scope = _scope(table, staged.tallies, mode)
    if changed:
        scope = f"({scope} OR {emptied})" if emptied else scope
    elif mode == "merge" and scope != "true" and staged.opened.source != A_DATAFRAME:
        scope = f"({scope} OR {_own_rows(table, staged.tallies, is_table)})"
    stored = warehouse.read(table).where(scope)
    before = tally(stored, table) if warehouse.exists(table) else []
    if before:
        if set(before) == set(staged.tallies) and not staged.rejected_count:
            return None
        staged.read_often()
    merged = incoming = _incoming(staged.rows, table)
    if (
        before
        and table not in (STORES, RELATIONS)
        and mode != "complete"
        and (table is not DELIVERIES or staged.tallies)
    ):
        surviving = _surviving(stored, incoming, table, staged, unchanged_files, mode)
        if emptied:
            surviving = surviving.where(~(F.expr(emptied) & (F.col("source") == staged.opened.source)))
        elif mode == "merge" and not changed and table is not DELIVERIES and _is_reloaded(staged, before):
            surviving = without_deleted(surviving, stored, incoming, table, is_table)
        merged = surviving.unionByName(incoming)
    thinned = None
    if table is TRANSACTIONS and mode != "append":
        listed = [*staged.tallies, *(part for part in before if part.source in unchanged_files)]
        thinned = _each_sale_once(merged, staged, listed)
    merged = merged if thinned is None else thinned

    after = tally(merged, table) if before or thinned is not None else staged.tallies
    if before and set(after) == set(before):
        return None
    old, new = _by_day(before), _by_day(after)
    days = [day for day in old.keys() | new.keys() if day and old.get(day) != new.get(day)]
    lost = sum(part.rows for part in before) - (count := sum(part.rows for part in after))
    if table is PRODUCTS and before:
        _warn_of_lifted_limits(stored, merged, staged.opened.source)
    elif (
        lost > 0 and table is not DELIVERIES and (table is not TRANSACTIONS or mode == "complete" or emptied)
    ):
        log.warning("%s leaves %s in %s", staged.opened.source, count_of(lost, "fewer row"), table.name)
    elif table is TRANSACTIONS and lost > 0:
        log.warning(
            "%s restates stored sales with %s. If it holds only additions, load the earlier export "
            "again and then this one with transactions.load_mode=append",
            staged.opened.source,
            count_of(lost, "fewer line"),
        )
    return Change(merged, count, scope if before else None, min(days, default=None))


def _incoming(rows: DataFrame, table: Table) -> DataFrame:
    if table is not PRODUCTS:
        return rows.where("reason IS NULL").select(*table.names)
    # A product whose row is rejected stays, marked, so that it is not priced without its limits.
    described = [
        F.min(F.when(F.col("reason").isNull(), F.col(name))).alias(name)
        for name in table.names
        if name not in ("product_id", "problem", "source")
    ]
    return (
        rows.where("product_id IS NOT NULL")
        .groupBy("product_id")
        .agg(*described, F.min("reason").alias("problem"), F.min("source").alias("source"))
    )


def _is_reloaded(staged: Staged, before: list[Tally]) -> bool:
    """All DataFrames have one name, which does not make them one source."""
    shared = {part.source for part in before} & {part.source for part in staged.tallies}
    return bool(shared) and staged.opened.source != A_DATAFRAME


def _own_rows(table: Table, tallies: list[Tally], is_table: bool) -> str:
    """The stored rows that an edit of these files can have deleted."""
    days = [part.date for part in tallies if part.date]
    own = is_in("source", {part.source for part in tallies})
    if not days:
        return f"(date IS NULL AND {own})"
    until = f" AND date <= {quote_date(max(days))}" if "timestamp" in table.names and not is_table else ""
    return f"(date >= {quote_date(min(days))}{until} AND {own})"


def _warn_of_lifted_limits(stored: DataFrame, merged: DataFrame, source: str) -> None:
    both = stored.alias("old").join(merged.alias("new"), "product_id", "left").where("new.problem IS NULL")
    lifted = {name: f"old.{name} IS NOT NULL AND new.{name} IS NULL" for name in _LIMITS}
    found = both.selectExpr(
        *(f"struct(count_if({gone}), min(if({gone}, product_id, NULL)))" for gone in lifted.values())
    )
    for name, (count, example) in zip(lifted, found.collect()[0], strict=True):
        if count:
            log.warning(
                "%s takes %s away from %s, such as %r", source, name, count_of(count, "product"), example
            )


def _each_sale_once(lines: DataFrame, staged: Staged, listed: list[Tally]) -> DataFrame | None:
    """None if no file of the folder repeats or corrects another."""
    times = {file.plain_path: file.seconds for file in staged.opened.files.values()}
    written = {source: times.get(plain_path(source), 0.0) for source in {part.source for part in listed}}
    repeats = repeated_exports(lines, listed, written)
    corrected = without_corrected(lines, listed, written, repeats)
    if repeats:
        log.info(
            "  %d exports in %s repeat each other; shared sales count once",
            len(repeats),
            staged.opened.source,
        )
        return without_repeats(lines if corrected is None else corrected, repeats)
    if corrected is not None:
        log.info("  files in %s list the same orders; the one written last counts", staged.opened.source)
    return corrected


def _scope(table: Table, tallies: list[Tally], mode: str) -> str:
    """The stored rows that the load can touch, in a form that lets Delta skip the other files."""
    if table in (PRODUCTS, DELIVERIES, STORES, RELATIONS) or mode == "complete":
        return "true"
    days = sorted({part.date for part in tallies if part.date})
    scope = f"date BETWEEN {quote_date(days[0])} AND {quote_date(days[-1])}" if days else "false"
    if days and mode != "replace" and len(days) < (days[-1] - days[0]).days / 2:
        scope = f"date IN ({', '.join(map(quote_date, days))})"
    return f"(date IS NULL OR {scope})" if table is INVENTORY else scope


def _surviving(
    stored: DataFrame,
    incoming: DataFrame,
    table: Table,
    staged: Staged,
    unchanged_files: Collection[str],
    mode: str,
) -> DataFrame:
    if table is DELIVERIES:  # a schedule is replaced whole, store by store
        return _without(stored, incoming.select("store").distinct(), _SAME_STORE)
    if table is INVENTORY:  # any new count outdates an undated one
        stored = _without(
            stored, incoming, f"old.product_id = new.product_id AND old.date IS NULL AND {_SAME_STORE}"
        )
    if key := ONE_ROW_PER.get(staged.opened.name):
        return _not_in(stored, incoming, key)
    if mode == "append":
        files = F.broadcast(incoming.select("source", "store").distinct())
        return _without(stored, files, f"old.source = new.source AND {_SAME_STORE}")

    # A folder is one export, so its new files add to its old ones, as they would in a rebuild.
    still_listed = F.col("source").isin(*unchanged_files) if unchanged_files else F.lit(False)
    kept, others = stored.where(still_listed), stored.where(~still_listed)
    if mode == "replace":
        return kept.unionByName(
            _without(others, F.broadcast(incoming.select("store").distinct()), _SAME_STORE)
        )
    if table is not TRANSACTIONS:
        return kept.unionByName(_not_in(others, incoming, _QUOTE_KEY))
    others = _without(others, incoming, f"{_same('product_id', 'date', 'transaction_id')} AND {_SAME_LINE}")
    moments = incoming.groupBy("product_id", "timestamp", "store").agg(
        F.max(F.isnull("transaction_id")).alias("unnamed")
    )
    restated = f"{_same('product_id', 'timestamp')} AND (old.transaction_id IS NULL OR new.unnamed)"
    return kept.unionByName(_without(others, moments, restated))


def _same(*names: str) -> str:
    return " AND ".join([*(f"old.{name} = new.{name}" for name in names), _SAME_STORE])


def _without(stored: DataFrame, incoming: DataFrame, condition: str) -> DataFrame:
    return stored.alias("old").join(incoming.alias("new"), F.expr(condition), "left_anti")


def _not_in(stored: DataFrame, incoming: DataFrame, key: list[str]) -> DataFrame:
    return _without(
        stored, incoming.select(*key), " AND ".join(f"old.`{name}` <=> new.`{name}`" for name in key)
    )


def _by_day(tallies: Iterable[Tally]) -> dict[date | None, tuple[int, int]]:
    rows: Counter[date | None] = Counter()
    checksums: Counter[date | None] = Counter()
    for part in tallies:
        rows[part.date] += part.rows
        checksums[part.date] += part.checksum
    return {day: (rows[day], checksums[day]) for day in rows}
