"""Spot exports in one folder that repeat each other, so that their shared sales count once."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import combinations

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from edf_spark.ingest.staging import Tally

_MIN_SHARED_ROWS = 5


def repeated_exports(tallies: Iterable[Tally]) -> dict[str, tuple[str, int]]:
    """For each file that repeats another: its family of files, and its rank there, newest highest.

    Two files repeat each other when at least half of the days that they share are identical. Files that
    merely share days, such as those of two stores, are not related.
    """
    days, twins = defaultdict(dict), defaultdict(list)  # type: ignore[var-annotated]
    for tally in tallies:
        days[tally.source][tally.date] = tally.rows
        twins[tally.date, tally.rows, tally.checksum].append(tally.source)
    same_days: Counter[tuple[str, str]] = Counter()
    same_rows: Counter[tuple[str, str]] = Counter()
    for (_, rows, _), sources in twins.items():
        for pair in combinations(sorted(sources), 2):
            same_days[pair] += 1
            same_rows[pair] += rows

    family: dict[str, str] = {}
    for (first, second), count in sorted(same_days.items()):
        if same_rows[first, second] >= _MIN_SHARED_ROWS and 2 * count >= len(
            days[first].keys() & days[second].keys()
        ):
            kept, merged = family.setdefault(first, first), family.setdefault(second, second)
            family = {source: kept if name == merged else name for source, name in family.items()}
    by_age = sorted(family, key=lambda source: (max(days[source]), sum(days[source].values()), source))
    return {source: (family[source], rank) for rank, source in enumerate(by_age)}


def without_repeats(lines: DataFrame, repeats: dict[str, tuple[str, int]]) -> DataFrame:
    """Of each sale that a family lists several times, the lines of its newest file."""
    source = F.col("source")
    family = F.create_map(*(F.lit(item) for name, (group, _) in repeats.items() for item in (name, group)))
    ranks = F.create_map(*(F.lit(item) for name, (_, rank) in repeats.items() for item in (name, rank)))
    sale = F.coalesce("transaction_id", F.col("timestamp").cast("string"))
    newest = F.max("rank").over(
        Window.partitionBy(F.try_element_at(family, source), "product_id", "date", sale)
    )
    ranked = lines.withColumn("rank", F.try_element_at(ranks, source)).withColumn("newest", newest)
    return ranked.where(F.col("rank").isNull() | (F.col("rank") == F.col("newest"))).drop("rank", "newest")
