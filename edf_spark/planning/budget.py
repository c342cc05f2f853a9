"""The budget of changes across partitions: each says what it could do with changes, and the driver shares them out."""

import json
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from edf_spark.catalog.context import RunContext
from edf_spark.pricing.optimiser.budget import Option, changes_of, has_its_change, options_of, share_out
from edf_spark.pricing.optimiser.joint import JointPlan
from edf_spark.records.convert import to_records
from edf_spark.records.copying import replace
from edf_spark.records.key import ZONE
from edf_spark.records.schema import Column

WISH_COLUMNS = (
    ZONE,
    Column("partition", "BIGINT", "The partition."),
    Column("earnings", "DOUBLE", "What its plans earn with no budget."),
    Column("made", "INT", "Changes in the first period that the budget has no say in."),
    Column("wished", "ARRAY<DOUBLE>", "The period of each other change of those plans."),
    Column("options", "ARRAY<STRING>", "For each set of related prices, its options as JSON."),
    Column("worth", "ARRAY<DOUBLE>", "In pairs, each set's highest urgency and its best gain for a change."),
)
_SPARE = 3  # times as many sets as the budget has changes are looked at


def wishes_of(plan: JointPlan, zone: str, partition: int) -> dict[str, Any]:
    """A row of `WISH_COLUMNS`."""
    priced = [item for item in plan.items if item.priced]
    row = {
        "zone": zone,
        "partition": partition,
        "earnings": plan.earnings(),
        "made": sum(map(has_its_change, priced)),
        "wished": [float(period) for item in priced for period in changes_of(item, plan.prices[item])],
    }
    sets = list(filter(None, options_of(plan)))
    worth = [(max(o.urgency for o in own), max(o.gain / len(o.changes) for o in own)) for own in sets]
    return row | {"options": list(map(json.dumps, sets)), "worth": np.ravel(worth)}


def with_budget(wishes: pd.DataFrame, context: RunContext) -> RunContext:
    """A zone whose plans fit the budget as they are is left free."""
    pricing, zones = context.settings.pricing, defaultdict(list)
    for row in to_records(wishes.sort_values("partition")):
        zones[row["zone"]].append(row)
    open_periods = {}
    for zone, rows in zones.items():
        wished = np.concatenate([row["wished"] for row in rows]).astype(int)
        room = np.full(max(context.periods.count, wished.max(initial=0) + 1), pricing.change_budget)
        room[0] = max(room[0] - sum(row["made"] for row in rows), 0)
        if (np.bincount(wished, minlength=len(room)) > room).any():
            options = list(_most_promising(rows, _SPARE * int(room.sum()) + 100))
            later = max((max(option.changes) + 1 for option in options), default=0) - len(room)
            room = np.append(room, [pricing.change_budget] * later)
            open_periods[zone] = share_out(options, room, 6 * pricing.time_limit_seconds)
    earnings = {row["partition"]: row["earnings"] for zone in open_periods for row in zones[zone]}
    return replace(context, open_periods=open_periods, unlimited_earnings=earnings)


def _most_promising(rows: list[dict[str, Any]], count: int) -> Iterator[Option]:
    sets = [text for row in rows for text in row["options"]]
    urgencies, gains = np.concatenate([row["worth"] for row in rows]).reshape(-1, 2).T
    for place in np.lexsort((-gains, -urgencies))[:count]:
        for urgency, gain, periods, changes in json.loads(sets[place]):
            yield Option(
                urgency, gain, {product: tuple(own) for product, own in periods.items()}, tuple(changes)
            )
