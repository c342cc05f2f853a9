"""What a run keeps of each item beside its unpooled fit, so that the next can go on without its history."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any
from zlib import crc32

import numpy as np

from edf_spark.catalog.context import RunContext
from edf_spark.demand.deal import DEALS, deals_of
from edf_spark.demand.group_covariates import SERIES, Pace
from edf_spark.demand.history import DAYS, EXTRA_DAYS, EXTRAS, MEASURES
from edf_spark.demand.priors import TERMS
from edf_spark.demand.quiet_days import HistoryEnd
from edf_spark.records.convert import is_null
from edf_spark.records.packing import decompress
from edf_spark.records.schema import Column, column

KEPT = "kept_"  # starts the names of these columns, which go no further than the fits
CONTRIBUTION = Column(
    f"{KEPT}contribution", "BINARY", "Its part of its group's sums at its last refit, compressed."
)
SHOCKS = Column(f"{KEPT}shocks", "ARRAY<DOUBLE>", "The part of its evidence that only a refit renews.")
DIGESTS = 2**31

_METHOD = 3  # raise it when stored fits of an earlier release must not be updated
_ODD = np.random.RandomState(0).randint(2**63, size=1 + len(MEASURES), dtype=np.uint64) | np.uint64(1)


@dataclass(frozen=True)
class Checkpoint:
    through: int = column("The last day taken in, since 1970.")
    refit_day: int = column("The same at its last refit.")
    digest_from: int = column("The first day of `history_digest`.")
    history_digest: int = column("Changes when its daily sales up to `through` do.")
    settings_digest: int = column(
        "Changes when the settings, description or deals that it was fitted with do."
    )
    baskets_for: int = column(
        "The first day of the period in which its add-ons were counted; 0 without baskets."
    )
    stock_days: np.ndarray = column(
        "The days of its latest count and of its target, from which sales are added up."
    )
    later_days: np.ndarray = column("Its part of its group's sums on each day since its last refit.")
    end: HistoryEnd = column("How its history ended.")
    pace: Pace = column("How its part of the sums goes on.")


def baskets_for(context: RunContext) -> int:
    return context.periods.start if context.has_baskets else 0


def stored_contribution(row: Mapping[str, Any], days: int) -> np.ndarray:
    """As `contribution` gives it, for the last `days`."""
    then = np.frombuffer(decompress(row[CONTRIBUTION.name]))
    later = np.reshape(row[f"{KEPT}later_days"], (-1, len(SERIES))).T
    known = np.hstack([then.reshape(len(SERIES), -1), later])[:, -days:]
    return known if known.shape[1] == days else np.pad(known, [(0, 0), (days - known.shape[1], 0)])


def history_digest(row: Mapping[str, Any], first: int, last: int) -> int:
    """A sum over its days, so that later ones can be added. Single precision hides the order in which SQL added up."""
    total = 0
    for name, width in ((DAYS, 1 + len(MEASURES)), (EXTRA_DAYS, 1 + len(EXTRAS)), ("store_points", 5)):
        if is_null(row.get(name)):
            continue
        rows = np.reshape(row[name], (-1, width))
        counts = rows[:, 0] >= first
        if name == "store_points":
            # A store's listing holds however old it is. The chain's shows in `listed_price`.
            counts = np.where(rows[:, 3] > 0, counts, rows[:, 1] >= 0)
        rows = rows[counts & (rows[:, 0] <= last)]
        mixed = (
            np.where(np.isnan(rows), -1, rows + 0).astype(np.float32).view(np.uint32) * _ODD[:width]
        ).sum(axis=1)
        total += int((((mixed ^ (mixed >> np.uint64(29))) * _ODD[0]) >> np.uint64(33)).sum())
    return total % DIGESTS


def later_digest(row: Mapping[str, Any], kept: Checkpoint, today: int) -> int:
    """`history_digest` through `today`, from a `row` that may lack its older days."""
    now, then = (history_digest(row, kept.through + 1, last) for last in (today, kept.through))
    return (kept.history_digest + now - then) % DIGESTS


def run_digest(context: RunContext) -> int:
    """Of all that every fit depends on, apart from the sales."""
    settings, chain = context.settings, context.chain
    parts = _METHOD, TERMS, SERIES, settings.model, settings.eligibility, settings.calendar, chain.shape
    return crc32(repr((*parts, chain.zone_by, settings.transactions.exclude_products)).encode())


def settings_digest(row: Mapping[str, Any], is_clearing: bool, of_run: int) -> int:
    described = [
        None if is_null(row[name]) else str(row[name])
        for name in ("category", "substitute_group", "launch_date")
    ]
    costs = [] if is_null(row["dated_costs"]) else list(map(float, row["dated_costs"]))
    deals = deals_of(row.get(DEALS))
    return crc32(repr((described, costs, is_clearing, *deals)).encode(), of_run) % DIGESTS
