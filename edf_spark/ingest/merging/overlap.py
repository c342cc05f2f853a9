"""Spot exports in one folder that repeat each other, so that their shared sales count once.

Files that merely share days, such as those of two stores, are not related. An export is one file, or all
the parts of one Spark write.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from itertools import combinations
from math import ceil

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from edf_spark.ingest.staging import Tally, row_hash

_SPARK_PART = r"/part-\d+-([0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12})[^/]*$"
_MIN_SHARED_ROWS = 5
# Two stores' lines with only a day or a minute do coincide: by chance, under half of them and as often.
_MIN_SHARED_COARSE_ROWS = 20
_MIN_SHARE = 0.75
_SAMPLE_ROWS = 200_000
# A status changes from one export to the next, and older releases stored no more than this.
_THE_SALE = ("product_id", "timestamp", "quantity", "unit_price", "discount", "transaction_id")

Pair = tuple[str, str]


@dataclass(frozen=True)
class Repeat:
    """An export that repeats others: those of one `family`, in which the newest has the highest `rank`."""

    export: str
    family: str
    rank: int


def repeated_exports(
    lines: DataFrame, tallies: Iterable[Tally], written: Mapping[str, float]
) -> list[Repeat]:
    """`tallies` count the `lines` of the folder's files, and `written` says when each file was."""
    days: dict[str, Counter[date]] = defaultdict(Counter)
    checksums: Counter[tuple[str, date]] = Counter()
    times = {}
    for tally in tallies:
        assert tally.date is not None
        export = export_of(tally.source)
        days[export][tally.date] += tally.rows
        checksums[export, tally.date] += tally.checksum
        times[export] = written.get(tally.source, 0)
    by_age = sorted(days, key=lambda export: (max(days[export]), days[export].total(), times[export], export))
    rank = {export: place for place, export in enumerate(by_age)}

    pairs = (*_identical(days, checksums), *_alike(_shared_sample(lines, days), rank))
    return in_families(pairs, rank)


def in_families(pairs: Iterable[Pair], rank: Mapping[str, int]) -> list[Repeat]:
    family: dict[str, str] = {}
    for first, second in pairs:
        kept, merged = family.setdefault(first, first), family.setdefault(second, second)
        if kept != merged:
            family = {export: kept if name == merged else name for export, name in family.items()}
    return [Repeat(export, name, rank[export]) for export, name in family.items()]


def without_repeats(lines: DataFrame, repeats: list[Repeat], sale: Column | None = None) -> DataFrame:
    """Of each `sale` that a family lists several times, the lines of its newest export. A null one always stays."""
    known = lines.sparkSession.createDataFrame(
        [(repeat.export, repeat.family, repeat.rank) for repeat in repeats],
        "export STRING, family STRING, rank INT",
    )
    ranked = lines.withColumn("export", export_column()).join(F.broadcast(known), "export", "left")
    sale = F.coalesce("transaction_id", F.col("timestamp").cast("string")) if sale is None else sale
    same_sale = ("family", "product_id", "date", sale, "line_id")
    in_any, in_store = Window.partitionBy(*same_sale), Window.partitionBy(*same_sale, "store")
    is_storeless = F.isnull("store")  # such a line speaks for every store
    newest = F.when(is_storeless, F.max("rank").over(in_any)).otherwise(
        F.greatest(F.max("rank").over(in_store), F.max(F.when(is_storeless, F.col("rank"))).over(in_any))
    )
    return (
        ranked.withColumn("newest", newest)
        .where(sale.isNull() | F.expr("rank <=> newest"))
        .select(*lines.columns)
    )


def export_of(source: str) -> str:
    return part[1] if (part := re.search(_SPARK_PART, source)) else source


def export_column() -> Column:
    return F.coalesce(F.nullif(F.regexp_extract("source", _SPARK_PART, 1), F.lit("")), F.col("source"))


def _identical(days: Mapping[str, Counter[date]], checksums: Counter[tuple[str, date]]) -> Iterator[Pair]:
    """Exports that agree on every line of at least half of the days that they share."""
    twins = defaultdict(list)
    for (export, day), checksum in checksums.items():
        twins[day, days[export][day], checksum].append(export)
    same_days: Counter[Pair] = Counter()
    same_rows: Counter[Pair] = Counter()
    for (_, rows, _), exports in twins.items():
        for pair in combinations(sorted(exports), 2):
            same_days[pair] += 1
            same_rows[pair] += rows
    for (first, second), count in same_days.items():
        if same_rows[first, second] >= _MIN_SHARED_ROWS and 2 * count >= len(days[first] & days[second]):
            yield first, second


def _shared_sample(lines: DataFrame, days: Mapping[str, Counter[date]]) -> pd.DataFrame:
    """Each export's distinct lines on the days that several cover. Sampling by hash keeps equal lines together."""
    covering = Counter(day for counts in days.values() for day in counts)
    shared = {day for day, exports in covering.items() if exports > 1}
    columns = ["export", "second", "line", "store", "is_precise", "count"]
    if not shared:
        return pd.DataFrame(columns=columns)
    sharing = [export for export, counts in days.items() if not shared.isdisjoint(counts)]
    total = sum(rows for export in sharing for day, rows in days[export].items() if day in shared)
    line = row_hash(_THE_SALE)
    # Daily totals are often stamped 23:59:59.
    is_precise = F.col("transaction_id").isNotNull() | ~F.second("timestamp").isin(0, 59)
    sample = (
        lines.where(F.col("date").isin(*shared) & (line % ceil(total / _SAMPLE_ROWS) == 0))
        .groupBy(export_column().alias("export"), F.unix_seconds("timestamp"), line, "store", is_precise)
        .count()
        .where(F.col("export").isin(*sharing))
    )
    return pd.DataFrame(sample.collect(), columns=columns)


def _alike(sample: pd.DataFrame, rank: Mapping[str, int]) -> Iterator[Pair]:
    """Exports with mostly the same lines while both run: one was cut mid-day, or the other has corrections."""
    sample = sample.assign(rank=sample["export"].map(rank)).sort_values("rank")
    # Pairing each export with the next that has the line is enough to join a family, and stays linear.
    same_line = ["line", "count", *["store"] * bool(sample["store"].notna().all())]
    sample["next"] = sample.groupby(same_line)["export"].shift(-1)
    seconds = {export: np.sort(times) for export, times in sample.groupby("export")["second"]}
    matches = sample.groupby(["export", "next"])["is_precise"].agg(["size", "sum"])
    for (first, second), same, precise in matches[matches["size"] >= _MIN_SHARED_ROWS].itertuples():
        both = seconds[first], seconds[second]
        start, end = max(times[0] for times in both), min(times[-1] for times in both)
        fewer, more = sorted(np.count_nonzero((times >= start) & (times <= end)) for times in both)
        if precise >= max(_MIN_SHARED_ROWS, _MIN_SHARE * fewer) or same >= max(
            _MIN_SHARED_COARSE_ROWS, _MIN_SHARE * more
        ):
            yield first, second
