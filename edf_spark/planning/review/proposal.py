"""A proposal is a plan's changes of price. It stays the same one while they only slip to later days."""

import json
from dataclasses import dataclass
from datetime import date
from hashlib import sha256
from typing import Literal

import numpy as np

from edf_spark.demand.history import day_number
from edf_spark.pricing.timeline import Timeline, timeline_of
from edf_spark.records.schema import column

DECIDED = "decided_"  # starts the names of the latest decision's columns beside an item's others

Verb = Literal["accept", "reject", "override"]


@dataclass(frozen=True)
class ReviewDecision:
    """What the plans need of a row of `decisions`."""

    decision: Verb | None = column("`accept`, `reject` or `override`.", None)
    price: float = column("The price of an override.", np.nan)
    until: date | None = column("The last day of an override or a rejection; null for no end.", None)
    by: str | None = column("Who decided; by default the user who gave the file.", None)
    as_of: date | None = column("The last day of history of the run that recorded it.", None)
    proposal: str | None = column("The `price_plans.proposal` that it is about; null for none.", None)
    proposed_days: np.ndarray | None = column("Days since 1970 from which that proposal's prices hold.", None)
    proposed_prices: np.ndarray | None = column("Those prices.", None)

    @property
    def changes(self) -> Timeline:
        return timeline_of(self.proposed_days, self.proposed_prices)

    def in_force(self, day: int) -> Verb | None:
        return self.decision if self.until is None or day <= day_number(self.until) else None


def changes_in(prices: np.ndarray, standing: float, first_days: np.ndarray) -> Timeline:
    changed = np.diff(prices, prepend=standing) != 0
    return Timeline(first_days[changed].astype(float), prices[changed])


def still_to_make(changes: Timeline, standing: float, tomorrow: int) -> Timeline:
    made = np.flatnonzero((changes.prices == standing) & (changes.days < tomorrow))
    return Timeline(changes.days[made[-1] + 1 :], changes.prices[made[-1] + 1 :]) if len(made) else changes


def count_shared(changes: Timeline, earlier: Timeline, most_days_late: float = np.inf) -> int:
    """How many of the first changes are those of `earlier`: the same prices in the same order, and no sooner."""
    count = min(len(changes.days), len(earlier.days))
    late = changes.days[:count] - earlier.days[:count]
    same = (changes.prices[:count] == earlier.prices[:count]) & (late >= 0) & (late <= most_days_late)
    return int(np.append(same, False).argmin())


def laid_out(changes: Timeline, standing: float, first_days: np.ndarray, wait: int) -> np.ndarray:
    """By period, with each change as near to its day as one change a period allows."""
    prices, period = np.full(len(first_days), standing), wait
    for day, price in zip(changes.days, changes.prices, strict=True):
        period = max(period, int(np.searchsorted(first_days, day, side="right")) - 1)
        prices[period:], period = price, period + 1
    return prices


def proposal_id(product_id: str, zone: str, changes: Timeline) -> str:
    """It starts with a letter, so that no spreadsheet takes it for a number."""
    return "p" + digest(product_id, zone, changes.days.tolist(), changes.prices.tolist())[:12]


def digest(*parts: object) -> str:
    return sha256(json.dumps(parts, default=str).encode()).hexdigest()[:24]
