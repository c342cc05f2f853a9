"""What partitions must know of each other's plans, from passes that publish nothing."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from edf_spark.catalog.context import RunContext, basket_key
from edf_spark.demand.fitting.empirical_bayes import Priors
from edf_spark.planning.budget import wishes_of
from edf_spark.planning.line import by_partition, recommend
from edf_spark.planning.pool import pool
from edf_spark.planning.sound_inputs import with_sound_inputs
from edf_spark.planning.stages import PricingProblem
from edf_spark.pricing.timeline import NO_PRICE
from edf_spark.records.convert import to_records


def index_batch(priors: Priors | None, context: RunContext, fits: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """What the plans of these parts of large groups add to their groups' prices.

    Planning is repeatable, so `plan_batch` finds the same prices, and then states what they earn beside all the others.
    """
    for _, rows in by_partition(fits):
        groups = recommend(rows, priors, context)[1].plan.groups
        yield from ({"key": name, "sums": group.own_totals()} for name, group in groups.items())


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
