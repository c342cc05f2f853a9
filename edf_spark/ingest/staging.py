"""Read an input, count what is good and bad in it, and refuse it if too much is bad."""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from datetime import date

from pyspark import StorageLevel
from pyspark.sql import Column, DataFrame, Row
from pyspark.sql import functions as F

from edf_spark.errors import InputError
from edf_spark.ingest.columns import FIELDS
from edf_spark.ingest.matching import find_columns
from edf_spark.ingest.opening.readers import RUNAWAY_QUOTE, NeedsWholeSource
from edf_spark.ingest.opening.sources import Opened, read_errors
from edf_spark.ingest.values.checks import HARMLESS, NO_PRODUCT
from edf_spark.ingest.values.typed_rows import NOT_PLAIN, Care, typed_rows
from edf_spark.records.schema import Table
from edf_spark.runtime.progress import log
from edf_spark.runtime.wording import count_of
from edf_spark.settings.demand import CalendarSettings
from edf_spark.settings.inputs import InputSettings
from edf_spark.warehouse.input_tables import COMPETITORS, ONE_ROW_PER, TRANSACTIONS
from edf_spark.warehouse.unicode_ids import may_be_decomposed

_LARGE_LOG_BYTES = 8 << 20
_FEW_ROWS = 10
# An export also holds names and addresses, so a message shows no cells but these fields'.
_SHOWN = ("product_id", "timestamp", "date", "store", "zone", "transaction_id")
# What a sale can be warned of, with the example to show: null where all is well.
_DOUBTS = {"named": "if(is_known_by_name, product_id, NULL)", "ignored": "ignored", "shifted": "shifted_time"}


@dataclass(frozen=True)
class Tally:
    """The rows of one source and day, with a sum of their hashes that ignores order."""

    source: str
    date: date | None
    rows: int
    checksum: int


@dataclass(frozen=True)
class Staged:
    """`rows` is None when every file of the input was loaded before."""

    opened: Opened
    rows: DataFrame | None = None
    rejected: DataFrame | None = None
    tallies: list[Tally] = field(default_factory=list)
    reasons: Counter[str] = field(default_factory=Counter)
    examples: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def accepted_count(self) -> int:
        return sum(tally.rows for tally in self.tallies)

    @property
    def rejected_count(self) -> int:
        return self.reasons.total()

    def read_often(self) -> None:
        """Cache the rows. Parsing a large log twice costs less, so one is cached only for more reads than that."""
        if self.rows is not None and not self.rows.is_cached:
            self.rows.persist(StorageLevel.DISK_ONLY)


def stage(
    opened: Opened,
    table: Table | None,
    settings: InputSettings,
    calendar: CalendarSettings,
    cleanup: ExitStack,
) -> Staged:
    """Whatever is cached stays so until `cleanup` ends. Left longer, it would stand in for an edited file."""
    try:
        return _stage(opened, table, settings, calendar, cleanup)
    except NeedsWholeSource as doubt:
        log.info("  %s is read whole: %s", opened.source, doubt)
        assert opened.reopen is not None
        return _stage(opened.reopen(), table, settings, calendar, cleanup)


def _stage(
    opened: Opened,
    table: Table | None,
    settings: InputSettings,
    calendar: CalendarSettings,
    cleanup: ExitStack,
) -> Staged:
    if not opened.parts:
        return Staged(opened)
    is_large = opened.new_bytes > _LARGE_LOG_BYTES
    with read_errors(opened.source):
        for care in list(Care)[not is_large :]:
            rows = typed_rows(opened, settings, calendar, care)
            rejected = rows.where("reason IS NOT NULL")
            cleanup.callback(rows.unpersist)
            cleanup.callback(rejected.unpersist)
            staged = Staged(opened, rows, rejected)
            if table not in (TRANSACTIONS, COMPETITORS) or not is_large:
                staged.read_often()
            measures = (
                *_measures(rows, table),
                F.count_if(may_be_decomposed(rows)).alias("unsure"),
                *(_doubts() if opened.name == "transactions" else ()),
            )
            groups = rows.groupBy(*_group(rows), "reason").agg(*measures).collect()
            is_unsure = any(group["unsure"] or group["reason"] == NOT_PLAIN for group in groups)
            if not (is_unsure or (care is Care.PLAIN and _repeats_a_key(rows, opened.name))):
                break
    for group in groups:
        if group["reason"] is None:
            staged.tallies.append(Tally(group["source"], group["date"], group["rows"], group["checksum"]))
        else:
            staged.reasons[group["reason"]] += group["rows"]
    if staged.reasons:
        for reason, (row, source) in (
            rejected.persist().groupBy("reason").agg(F.min(F.struct("row", "source"))).collect()
        ):
            staged.examples[reason] = _example(opened, settings, row, source)
    if opened.name == "transactions":
        staged.warnings.extend(
            _warnings(opened, rows, [group for group in groups if group["reason"] is None])
        )
    return staged


def _doubts() -> Iterator[Column]:
    """How often each occurs. To keep an example as well, Spark would have to sort every sale."""
    return (F.count(F.expr(example)).alias(name) for name, example in _DOUBTS.items())


def _warnings(opened: Opened, rows: DataFrame, accepted: list[Row]) -> Iterator[str]:
    if not any(group[name] for group in accepted for name in _DOUBTS):
        return
    firsts = (f"min({example})" for example in _DOUBTS.values())
    example, title, time = rows.where("reason IS NULL").selectExpr(*firsts).collect()[0]
    if named := sum(group["named"] for group in accepted):
        yield (
            f"transactions has {count_of(named, 'line')} with no product id, known instead by item and variation, such "
            f"as {example!r}. Use the same text as their id in the other inputs"
        )
    if title:
        yield (
            f"{opened.source}, column {title!r}: some values are left out, and their sales are kept. A cost must be a "
            "number of 0 or more, a fee at most what was paid, and a rate a fraction: write 20% as 0.2"
        )
    if time:
        yield (
            f"{opened.source}: the sale at {time!r} is counted on another day, because calendar.timezone is UTC. Set "
            "it to the shop's time zone, such as America/New_York"
        )


def _example(opened: Opened, settings: InputSettings, row: str, source: str) -> str:
    """Enough of a rejected row to find it. The cells of a damaged one may be shifted, so none of them is shown."""
    try:
        cells = dict(json.loads(row))
    except (ValueError, TypeError):
        return f"a line of {source}"
    kinds = {field.name: field.kind for field in FIELDS[opened.name]}
    titles = {
        part.header[position]
        for part in opened.parts
        for name, position in find_columns(opened.name, part.header, settings).items()
        if name in _SHOWN or kinds[name] in ("number", "time", "flag")
    }
    shown = ", ".join(f"{title} = {str(cell)[:40]!r}" for title, cell in cells.items() if title in titles)
    return shown or f"a line of {source}"


def tally(rows: DataFrame, table: Table) -> list[Tally]:
    return [Tally(*group) for group in rows.groupBy(*_group(rows)).agg(*_measures(rows, table)).collect()]


def refusal(
    staged: Staged, settings: InputSettings, loaded_before: Callable[[], int] = int
) -> InputError | None:
    """Why the input must not be loaded at all, if so.

    A few bad rows are a share of the whole source, with the rows `loaded_before`, as they would be in a first load.
    More are a share of what is new, so that a broken night's file cannot hide behind a long history.
    """
    name, total = staged.opened.name, staged.accepted_count + staged.rejected_count
    if RUNAWAY_QUOTE in staged.reasons:
        return InputError(f"{staged.opened.source}: {RUNAWAY_QUOTE}, in {staged.examples[RUNAWAY_QUOTE]}")
    faults = Counter(
        {reason: count for reason, count in staged.reasons.items() if not reason.endswith(HARMLESS)}
    )
    if faults.total() <= settings.max_rejected_share * total or (
        faults.total() <= _FEW_ROWS
        and faults.total() <= settings.max_rejected_share * (total + loaded_before())
    ):
        return None
    reason, count = faults.most_common(1)[0]
    advice = f". Map {name}.columns.item_name to a column that names such lines" * reason.endswith(NO_PRODUCT)
    return InputError(
        f"{staged.opened.source}: {staged.rejected_count:,} of {total:,} rows were rejected, more than "
        f"{name}.max_rejected_share = {settings.max_rejected_share:g} allows. Most often ({count_of(count, 'row')}) "
        f"{reason}, as in {staged.examples[reason]}{advice}"
    )


def row_hash(columns: Iterable[str]) -> Column:
    """Spark's hash skips nulls, so alone it cannot tell which of two columns holds a value."""
    return F.xxhash64(*(part for name in columns for part in (F.isnull(name), F.col(name))))


def _repeats_a_key(rows: DataFrame, name: str) -> bool:
    key = ONE_ROW_PER.get(name)
    return bool(key and not rows.where("reason IS NULL").groupBy(*key).count().where("count > 1").isEmpty())


def _group(rows: DataFrame) -> list[Column]:
    absent = {"source": "string", "date": "date"}
    return [
        F.col(name) if name in rows.columns else F.lit(None).cast(kind).alias(name)
        for name, kind in absent.items()
    ]


def _measures(rows: DataFrame, table: Table | None) -> list[Column]:
    content = [
        name
        for name in (table.names if table else rows.columns[:1])
        if name in rows.columns and name != "source"
    ]
    # 36 bits a row cannot overflow the sum below 134 million rows a day.
    return [F.count("*").alias("rows"), F.sum(F.shiftright(row_hash(content), 28)).alias("checksum")]
