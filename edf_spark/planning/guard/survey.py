"""What each plan must know of the other products' inputs: their margins, their revenue, and how many have slipped."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from edf_spark.catalog.context import RunContext, Survey
from edf_spark.catalog.fit_columns import add_up
from edf_spark.demand.deal import DEALS
from edf_spark.demand.model import or_zero
from edf_spark.errors import InputError
from edf_spark.planning.booking import appeal_sums, with_deals
from edf_spark.planning.pool import product_of
from edf_spark.planning.sound_inputs import checked_item
from edf_spark.planning.stages import PooledModel, PricingProblem, Row
from edf_spark.planning.steering import key_items
from edf_spark.pricing.cost_guess import margin_of_peers, margin_sums
from edf_spark.pricing.rules.goals import LEAST_COVERED, KeyIndex, ShopIndex, shop_goals
from edf_spark.records.convert import is_null, to_records
from edf_spark.settings.pricing import PricingSettings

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
            yield from _of_the_indexes(item, row)
            if DEALS in fits:
                weight, *added = appeal_sums(with_deals(item, row, context), context)
                yield ("weights", item.group_key), np.array([weight])
                yield from [(("deals", item.group_key), np.array(added))] * bool(added)
            slipped = {hold.code for hold in item.holds}
            yield from ((("slips", name), np.array([1.0, name in slipped])) for name in item.inputs_given)
            if item.product.unit_cost and item.product.category:
                margin = float(item.margin(item.first_price)[0])
                yield ("margins", item.product.category), margin_sums(min(max(margin, 0.0), 1.0))

    return ({"key": json.dumps(key), "sums": sums} for key, sums in add_up(parts()).items())


def _of_the_indexes(item: PricingProblem, row: Row) -> Iterator[tuple[tuple[str, str], np.ndarray]]:
    """Revenue with a competitor's price; then key items, their revenue, and the part of that with such a price."""
    revenue, is_key = max(or_zero(item.activity.daily_revenue), 0), bool(item.product.key_item)
    covered = revenue * (not is_null(row["competitor_price"]))
    yield ("covered", item.facts.zone), np.array([covered, is_key, is_key * revenue, is_key * covered])
    if rank := key_items.rank_of(item, row):
        yield ("ranks", item.facts.zone), key_items.rank_counts(rank)


def survey_of(totals: Mapping[str, np.ndarray]) -> Survey:
    """Sums are rounded, so that the order in which an engine added them up cannot change a plan."""
    sums: dict[str, dict[str, np.ndarray]] = defaultdict(dict)
    for key, values in totals.items():
        kind, name = json.loads(key)
        sums[kind][name] = values.round(6)
    are_given, uncovered = any(own[1] for own in sums["covered"].values()), set()
    for zone, (covered, _, key_revenue, key_covered) in sums["covered"].items():
        of_the_shop = covered, sums["revenue"][zone][0]
        shares = {
            ShopIndex.name: of_the_shop,
            KeyIndex.name: (key_covered, key_revenue) if are_given else of_the_shop,
        }
        uncovered |= {(zone, name) for name, (part, whole) in shares.items() if part <= LEAST_COVERED * whole}
    return Survey(
        {zone: float(revenue[0]) for zone, revenue in sums["revenue"].items()},
        {category: margin_of_peers(values) for category, values in sums["margins"].items()},
        frozenset(
            name
            for name, (given, slipped) in sums["slips"].items()
            if slipped >= max(_WHOLE_INPUT * given, _LEAST_SLIPS)
        ),
        {} if are_given else {zone: key_items.least_rank(counts) for zone, counts in sums["ranks"].items()},
        frozenset(uncovered),
        {group: np.append(sums["weights"][group], added) for group, added in sums["deals"].items()},
    )


def refuse_uncovered_indexes(survey: Survey, pricing: PricingSettings) -> None:
    """Where only some zones lack competitors' prices, their results say so."""
    for goal in shop_goals(pricing):
        if survey.lacks(goal.name):
            whose = "the key items'" if isinstance(goal, KeyIndex) else "the shop's"
            raise InputError(
                f"pricing.{goal.name} has too few competitor prices behind it: they cover no more than "
                f"{LEAST_COVERED:.0%} of {whose} revenue. Give --competitors, with prices no older than "
                f"competitors.max_age_days, or set the goal to none"
            )
