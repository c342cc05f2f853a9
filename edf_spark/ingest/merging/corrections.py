"""Let the later files of a folder correct the lines of earlier ones by id, whichever of them were loaded before."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import date
from itertools import pairwise

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from edf_spark.ingest.merging.overlap import Repeat, export_column, export_of, in_families, without_repeats
from edf_spark.ingest.staging import Tally

_COPIED_WITHIN = 2.0  # seconds: a folder that is copied gets its times in no useful order
_MOST_COMPARED = 10  # later files with the same order, so that many tills do not make a square of the work
_SAME_ORDERS = 0.9  # of their products, on average


def without_corrected(
    lines: DataFrame, tallies: Iterable[Tally], written: Mapping[str, float], repeats: list[Repeat]
) -> DataFrame | None:
    """None if no file corrects another. `written` is in seconds, and `repeats` are the exports that overlap."""
    exports: dict[date | None, set[str]] = defaultdict(set)
    for tally in tallies:
        exports[tally.date].add(export_of(tally.source))
    if not (shared := [day for day, found in exports.items() if len(found) > 1]):
        return None
    rank = _by_age({export_of(source): time for source, time in written.items()}, repeats)
    pairs = _sharing_orders(lines.where(F.col("date").isin(*shared)), rank)
    sale = F.concat("transaction_id", F.lit(" "), F.col("timestamp").cast("string"))
    return without_repeats(lines, in_families(pairs, rank), sale) if pairs else None


def _by_age(written: Mapping[str, float], repeats: list[Repeat]) -> dict[str, int]:
    """Of files that were written together, overlapping exports go by how far they reach, and before the others."""
    reach, times = {repeat.export: repeat.rank for repeat in repeats}, sorted(set(written.values()))
    start = {times[0]: times[0]}
    for before, time in pairwise(times):
        start[time] = start[before] if time - before <= _COPIED_WITHIN else time
    ordered = sorted(
        written,
        key=lambda name: (start[written[name]], name not in reach, reach.get(name, written[name]), name),
    )
    return {name: place for place, name in enumerate(ordered)}


def _sharing_orders(lines: DataFrame, rank: Mapping[str, int]) -> list[tuple[str, str]]:
    """Two tills may both have a receipt 1 on a day. So with no time of day, the same ids must hold the same goods."""
    ranks = lines.sparkSession.createDataFrame(list(rank.items()), "export STRING, rank INT")
    orders = (
        lines.where(F.col("transaction_id").isNotNull())
        .groupBy(export_column().alias("export"), "transaction_id", "timestamp", "store")
        .agg(F.collect_set("product_id").alias("goods"))
        .join(F.broadcast(ranks), "export")
    )
    order = ("transaction_id", "timestamp")
    # A line with no store speaks for every store.
    store = F.when(~F.max(F.isnull("store")).over(Window.partitionBy(*order)), F.col("store"))
    later = Window.partitionBy(*order, "store").orderBy("rank").rowsBetween(1, _MOST_COMPARED)
    following = F.collect_list(
        F.struct(*(F.col(name).alias(f"later_{name}") for name in ("export", "goods")))
    )
    orders = orders.withColumn("store", store).withColumn("later", following.over(later))
    orders = orders.select("*", F.inline("later"))
    agreement = F.size(F.array_intersect("goods", "later_goods")) / F.least(
        F.size("goods"), F.size("later_goods")
    )
    pair = ("export", "later_export")
    found = (
        orders.where("export != later_export")
        .groupBy(*pair)
        .agg(
            F.avg(agreement).alias("agreement"),
            F.count_distinct(F.date_format("timestamp", "HHmmss")).alias("times"),
        )
        .where((F.col("agreement") > _SAME_ORDERS) | (F.col("times") > 2))
    )
    return sorted((first, second) for first, second in found.select(*pair).collect())
