"""Judge, forecast and plan the items of a batch, partition by partition."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from edf_spark.demand.fitting.empirical_bayes import Priors
from edf_spark.pricing.planner import Settled, plan_together
from edf_spark.pricing.timeline import NO_PRICE
from edf_spark.records.convert import to_record, to_records
from edf_spark.records.key import ITEM_KEY
from edf_spark.steps.budget import wishes_of
from edf_spark.steps.caps import rise_sums, wishes
from edf_spark.steps.context import RunContext, basket_key
from edf_spark.steps.fitted_item import FittedItem, fitted_item
from edf_spark.steps.gains import gain_key, gain_sums
from edf_spark.steps.holds import doubts_about
from edf_spark.steps.items import prepare
from edf_spark.steps.overrides import end_overrides
from edf_spark.steps.plan_rows import plan_rows, unsold_forecast


def plan_batch(
    priors: Priors | None, context: RunContext, indexes: Mapping[str, np.ndarray], fits: pd.DataFrame
) -> Iterator[dict[str, Any]]:
    """Rows of `PLAN_COLUMNS`, from fits beside their facts and partitions. `indexes` total `index_batch`."""
    for partition, items, settled in _settled_partitions(priors, context, fits):
        expected_gains, planned = settled.results(indexes)
        earnings = settled.plan.earnings() if partition in context.unlimited_earnings else None
        is_capped = context.settings.pricing.shop_max_mean_rise is not None and not context.restraints
        wished = dict(wishes(items, settled.plan, context)) if is_capped else {}
        rows = list(plan_rows(items, planned, expected_gains, settled.plan, context))
        if is_capped:
            rows[0]["rise_sums"] = rise_sums(items, wished, context)
        if earnings is not None:
            rows[0]["budget_cost"] = context.unlimited_earnings[partition] - earnings
        for item, row in zip(items, rows, strict=True):
            row |= to_record(unsold_forecast(item, priors, context))
            row["wish"] = None if item.holds else wished.get(item)
        # A category's sums ride on the first of its rows, which keeps them few.
        first_rows: dict[str, dict[str, Any]] = {}
        for item, row in zip(items, rows, strict=True):
            is_unpublished = item in planned and "path_price" not in row
            if item.in_plan and not (item.rule_price or is_unpublished):
                first = first_rows.setdefault(key := gain_key(item), row)
                sums = gain_sums(item, expected_gains[item], item in planned)
                first |= {"gain_key": key, "gain_sums": first.get("gain_sums", 0) + sums}
        yield from rows


def index_batch(priors: Priors | None, context: RunContext, fits: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """What the plans of these parts of large groups add to their groups' prices.

    Planning is repeatable, so `plan_batch` finds the same prices, and then states what they earn beside all the others.
    """
    for _, _, settled in _settled_partitions(priors, context, fits):
        yield from ({"key": name, "sums": group.own_totals()} for name, group in settled.plan.groups.items())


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
) -> Iterator[tuple[FittedItem, np.ndarray | float]]:
    for _, items, _ in _settled_partitions(priors, context, fits):
        yield from ((item, item.prices if item.in_plan else item.today) for item in items)


def _as_published(
    priors: Priors | None, context: RunContext, fits: pd.DataFrame
) -> Iterator[tuple[FittedItem, np.ndarray | float]]:
    periods = context.periods
    for row in to_records(fits):
        item = fitted_item(row, priors, context)
        item.lengths = periods.lengths(periods.last_day(item.settings.sell_by))
        prices = item.state.timeline.at(periods.first_days(len(item.lengths)))
        yield item, np.where(prices == NO_PRICE, item.today, prices)


def budget_batch(priors: Priors | None, context: RunContext, fits: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """Rows of `WISH_COLUMNS`, from plans with no budget."""
    for partition, items, settled in _settled_partitions(priors, context, fits):
        yield wishes_of(settled.plan, items[0].facts.zone, partition)


def _settled_partitions(
    priors: Priors | None, context: RunContext, fits: pd.DataFrame
) -> Iterator[tuple[int, list[FittedItem], Settled]]:
    in_order = sorted(to_records(fits), key=itemgetter("partition", *ITEM_KEY))
    for partition, rows in groupby(in_order, itemgetter("partition")):
        items = [fitted_item(row, priors, context) for row in rows]
        prepare(items, context)
        settled = plan_together(
            [item for item in items if item.in_plan or (item.has_sold and not item.has_wrong_price)],
            _coverage(items),
            context.periods.count,
            context.keeps_plans,
            doubts_about,
        )
        for item in items:
            item.error = settled.failed.get(item, item.error)
        end_overrides(items, settled.plan, context.periods)
        yield int(partition), items, settled


def _coverage(items: list[FittedItem]) -> dict[str, float]:
    shares: dict[str, float] = defaultdict(float)
    for item in items:
        if item.in_plan and item.group is not None and item.facts.is_split and item.activity.group_share:
            shares[item.group] += item.activity.group_share / item.facts.whole_share
    return {group: share for group, share in shares.items() if share < 1 - 1e-9}
