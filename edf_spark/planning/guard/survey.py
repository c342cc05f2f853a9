"""What each plan must know of the other products' inputs: their margins, their revenue, and how many have slipped."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from edf_spark.catalog.context import RunContext, Survey
from edf_spark.catalog.fit_columns import add_up
from edf_spark.demand.model import or_zero
from edf_spark.planning.pool import product_of
from edf_spark.planning.sound_inputs import checked_item
from edf_spark.planning.stages import PooledModel
from edf_spark.pricing.cost_guess import margin_of_peers, margin_sums
from edf_spark.records.convert import to_records

# With this share of its values in doubt, and so many, the others of an input are likely to be wrong too.
_WHOLE_INPUT, _LEAST_SLIPS = 1 / 3, 3


def survey_batch(context: RunContext, fits: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """Rows of `SUMS_COLUMNS`."""

    def parts() -> Iterator[tuple[tuple[str, str], np.ndarray]]:
        for row in (defaultdict(type(None), row) for row in to_records(fits)):
            item = checked_item(PooledModel(row, product_of(row, context.as_of)), context)
            if not item.has_sold:
                continue
            yield ("revenue", item.facts.zone), np.array([max(or_zero(item.activity.daily_revenue), 0)])
            slipped = {hold.code for hold in item.holds}
            yield from ((("slips", name), np.array([1.0, name in slipped])) for name in item.inputs_given)
            if item.product.unit_cost and item.product.category:
                margin = float(item.margin(item.first_price)[0])
                yield ("margins", item.product.category), margin_sums(min(max(margin, 0.0), 1.0))

    return ({"key": json.dumps(key), "sums": sums} for key, sums in add_up(parts()).items())


def survey_of(totals: Mapping[str, np.ndarray]) -> Survey:
    """Sums are rounded, so that the order in which an engine added them up cannot change a plan."""
    sums: dict[str, dict[str, np.ndarray]] = {"revenue": {}, "slips": {}, "margins": {}}
    for key, values in totals.items():
        kind, name = json.loads(key)
        sums[kind][name] = values.round(6)
    return Survey(
        {zone: float(revenue[0]) for zone, revenue in sums["revenue"].items()},
        {category: margin_of_peers(values) for category, values in sums["margins"].items()},
        frozenset(
            name
            for name, (given, slipped) in sums["slips"].items()
            if slipped >= max(_WHOLE_INPUT * given, _LEAST_SLIPS)
        ),
    )
