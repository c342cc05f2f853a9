"""How much of a shop's revenue is priced, on what basis, and what would price more."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from edf_spark.demand.eligibility import UNMOVED_PRICE

_NOTABLE = 0.05  # of the revenue
_BASES = {"own": "from own sales", "similar": "from similar products", "rules": "by rules"}


@dataclass(frozen=True)
class Coverage:
    """`shares` are of the last eight weeks' revenue, by `basis`. The control of a price test counts as priced."""

    shares: Mapping[str, float] | None = (
        None  # None if nothing sold, or the run is too old to have recorded it
    )
    advice: tuple[str, ...] = ()

    def __str__(self) -> str:
        if self.shares is None:
            return ""
        parts = ", ".join(f"{share:.0%} {_BASES[basis]}" for basis, share in self.shares.items())
        return f"{sum(self.shares.values()):.0%} of revenue" + f": {parts}" * bool(parts)


def coverage_sums(verdicts: DataFrame) -> DataFrame:
    """`verdicts` have the columns of `eligibility` and `models`, and a plan's `basis`, price and profit."""
    return verdicts.groupBy(
        F.expr("if(first_price IS NULL, NULL, coalesce(basis, 'own'))").alias("basis"),
        F.get("reason_codes", 0).alias("reason"),
        F.expr("first_price IS NOT NULL AND basis != 'rules' AND expected_profit IS NULL").alias("no_cost"),
        F.expr("price_source != 'listed'").alias("no_list"),
        F.expr("prior_source = 'catalog'").alias("no_category"),
    ).agg(F.sum(F.greatest("daily_revenue", F.lit(0.0))).alias("revenue"))


def coverage_of(sums: list[Any]) -> Coverage:
    """From the rows of `coverage_sums`."""
    if not (whole := sum(row["revenue"] for row in sums)):
        return Coverage()
    shares = {basis: sum(row["revenue"] for row in sums if row["basis"] == basis) / whole for basis in _BASES}
    return Coverage({basis: share for basis, share in shares.items() if share}, tuple(_advice(sums, whole)))


def _advice(sums: list[Any], whole: float) -> Iterator[str]:
    unknown = [row for row in sums if row["reason"] in {*UNMOVED_PRICE, "price_follows_demand"}]
    remedies = {
        "has too little evidence of what its price does: experiment.nudge would measure it": unknown,
        "is unpriced and has no listed prices: give --prices": [row for row in unknown if row["no_list"]],
        "is unpriced or borrows from the whole catalog: give a category that it shares with repriced products": [
            row for row in sums if row["no_category"] and (row["basis"] == "similar" or row in unknown)
        ],
        "is planned for revenue and can lose money: give unit_cost": [row for row in sums if row["no_cost"]],
    }
    for remedy, rows in remedies.items():
        if (share := sum(row["revenue"] for row in rows) / whole) >= _NOTABLE:
            yield f"{share:.0%} of revenue {remedy}"
