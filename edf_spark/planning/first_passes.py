"""What partitions must know of each other's plans, from passes that publish nothing."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from edf_spark.catalog.context import RunContext, basket_key
from edf_spark.catalog.fit_columns import SUMS_COLUMNS
from edf_spark.demand.fitting.empirical_bayes import Priors
from edf_spark.planning.budget import wishes_of
from edf_spark.planning.line import SETTLED, by_partition, recommend
from edf_spark.planning.pool import pool
from edf_spark.planning.sound_inputs import with_sound_inputs
from edf_spark.planning.stages import PricingProblem
from edf_spark.pricing.timeline import NO_PRICE
from edf_spark.records.convert import to_records
from edf_spark.records.copying import replace
from edf_spark.records.key import ITEM_COLUMNS, key_of
from edf_spark.records.packing import pack
from edf_spark.records.schema import Column

SETTLED_PART = (
    *ITEM_COLUMNS,
    Column("partition", "BIGINT", "The part. Its first item stands for it."),
    Column(SETTLED, "BINARY", "What `recommend` gave for it, packed."),
)
SETTLED_COLUMNS = (*SETTLED_PART, *SUMS_COLUMNS)


def settle_batch(priors: Priors | None, context: RunContext, fits: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """Rows of `SETTLED_COLUMNS`: the plans of these parts of large groups, and what they add to their groups' prices.

    `plan_batch` goes on from those plans, and states what they earn beside all the others.
    """
    for partition, rows in by_partition(fits):
        problems, optimum = recommend(rows, priors, context)
        yield key_of(rows[0])._asdict() | {"partition": partition, SETTLED: pack((problems, optimum))}
        yield from ({"key": name, "sums": group.own_totals()} for name, group in optimum.plan.groups.items())


def budget_batch(priors: Priors | None, context: RunContext, fits: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """Rows of `WISH_COLUMNS`, from plans with no budget."""
    for partition, rows in by_partition(fits):
        items, optimum = recommend(rows, priors, context)
        yield wishes_of(optimum.plan, items[0].facts.zone, partition)


def basket_batch(priors: Priors | None, context: RunContext, fits: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """The profit on add-ons that a unit of each product brings, at the add-ons' planned prices.

    An add-on's own gain is counted on today's units, and the change of those units here, so no margin counts twice.
    """
    for item, prices in (_as_published if context.keeps_plans else _as_planned)(priors, context, fits):
        links, profit = item.add_on, item.profit(prices).mean()
        if links.brought_by and links.add_on_units is not None and np.isfinite(profit):
            for product_id, units in zip(links.brought_by, links.add_on_units, strict=True):
                yield {"key": basket_key(product_id, item.facts.zone), "sums": np.array([units * profit])}


def _as_planned(
    priors: Priors | None, context: RunContext, fits: pd.DataFrame
) -> Iterator[tuple[PricingProblem, np.ndarray]]:
    for _, rows in by_partition(fits):
        items, optimum = recommend(rows, priors, context)
        yield from ((item, optimum.plan.prices.get(item, item.todays_prices)) for item in items)


def _as_published(
    priors: Priors | None, context: RunContext, fits: pd.DataFrame
) -> Iterator[tuple[PricingProblem, np.ndarray]]:
    periods = context.periods
    for item in (with_sound_inputs(pooled, context) for pooled in pool(to_records(fits), priors, context)):
        lengths = periods.lengths(periods.last_day(item.settings.sell_by))
        prices = item.state.timeline.at(periods.first_days(len(lengths)))
        yield replace(item, lengths=lengths), np.where(prices == NO_PRICE, item.today, prices)
