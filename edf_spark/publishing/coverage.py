"""How much of a shop's revenue is priced, on what basis, and what would price more."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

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
    without_cost: float = 0.0  # the share that has a model, and neither a cost nor a margin

    @property
    def cost_lines(self) -> tuple[str, ...]:
        if not self.without_cost:
            return ()
        return (
            f"A cost would unlock {max(self.without_cost, 0.01):.0%} of revenue, whose prices now move only where that "
            "gains at any margin.",
            "Give unit_cost in --products, or your usual margin: --set pricing.assumed_margin=0.3",
        )

    def __str__(self) -> str:
        if self.shares is None:
            return ""
        parts = ", ".join(f"{share:.0%} {_BASES[basis]}" for basis, share in self.shares.items())
        return f"{sum(self.shares.values()):.0%} of revenue" + f": {parts}" * bool(parts)


# What `coverage_of` needs of some products, with their `revenue`: the sum of their positive `daily_revenue`.
KINDS = ("basis", "reason", "price_source", "prior_source", "is_priced", "lacks_cost")


def coverage_of(sums: list[Any]) -> Coverage:
    """From rows of `KINDS` and `revenue`."""
    sums = [
        row | {"basis": (row["basis"] or "own") if row["is_priced"] else None}
        for row in sums
        if row["revenue"]
    ]
    if not (whole := sum(row["revenue"] for row in sums)):
        return Coverage()
    shares = {basis: sum(row["revenue"] for row in sums if row["basis"] == basis) / whole for basis in _BASES}
    without_cost = sum(row["revenue"] for row in sums if row["lacks_cost"]) / whole
    shares = {basis: share for basis, share in shares.items() if share}
    return Coverage(shares, tuple(_advice(sums, whole)), without_cost)


def _advice(sums: list[Any], whole: float) -> Iterator[str]:
    unknown = [row for row in sums if row["reason"] in {*UNMOVED_PRICE, "price_follows_demand"}]
    remedies = {
        "has too little evidence of what its price does: experiment.nudge would measure it": unknown,
        "is unpriced and has no listed prices: give --prices": [
            row for row in unknown if row["price_source"] not in ("listed", None)
        ],
        "is unpriced or borrows from the whole catalog: give a category that it shares with repriced products": [
            row
            for row in sums
            if row["prior_source"] == "catalog" and (row["basis"] == "similar" or row in unknown)
        ],
    }
    for remedy, rows in remedies.items():
        if (share := sum(row["revenue"] for row in rows) / whole) >= _NOTABLE:
            yield f"{share:.0%} of revenue {remedy}"
