"""The line from a fit to a published price.

Each step takes the frozen records of `stages.py` for one partition, which is the items that bear on each other, and
returns new ones. A price changes only in a step that is marked here, and that step names itself in the tables.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from edf_spark.catalog.context import RunContext
from edf_spark.demand.fitting.empirical_bayes import Priors
from edf_spark.planning.guard.holds import doubts_about, limit_swings, withhold_fresh_cuts
from edf_spark.planning.nudging import nudge
from edf_spark.planning.pool import pool
from edf_spark.planning.problems import state_problems
from edf_spark.planning.review.approval import review, wait_for_partners
from edf_spark.planning.review.overrides import end_overrides
from edf_spark.planning.serialise import serialise
from edf_spark.planning.stages import PricingProblem, PublishedPrices, Row
from edf_spark.planning.steering.offers import offer_columns
from edf_spark.planning.steering.results import goal_sums
from edf_spark.planning.valuation import check, value_approved, value_recommended
from edf_spark.planning.waves import stagger
from edf_spark.pricing.item import PlanningItem
from edf_spark.pricing.optimiser.planner import Optimum, plan_together
from edf_spark.records.convert import to_records
from edf_spark.records.copying import replace
from edf_spark.records.key import ITEM_KEY
from edf_spark.records.packing import unpack

SETTLED = "settled"


def recommend(
    fits: list[Row], priors: Priors | None, context: RunContext
) -> tuple[list[PricingProblem], Optimum]:
    """The first half, which a run also takes alone to learn what partitions need to know of each other."""
    models = pool(fits, priors, context)
    problems = state_problems(models, context)
    # 1. The best prices within every rule; `price_plans.binding` names the one that stops it. The problem states as
    #    rules an override, a control, the caps and goals, a doubtful input, and the price of a product with no
    #    model. Where the guard doubts the plan itself, the published price stays.
    optimum = optimise(problems, context)
    # 2. After an override's last day the earlier price comes back, for its whole line. `dated` gives it that day.
    return problems, end_overrides(optimum, problems, context.periods)


def publish(problems: list[PricingProblem], optimum: Optimum, context: RunContext) -> list[PublishedPrices]:
    """The second half. Steps 3 to 6 make `current_prices` differ from `price_recommendations`; 7 and 8 change both."""
    recommended = value_recommended(optimum, problems)
    # 3. A change that needs a decision, or was rejected, is left out: `review` is `waiting` or `rejected`.
    approved = review(recommended, context)
    # 4. So is a step that swings too far from the plan's own earlier prices: only `waiting_gain` shows it.
    approved = limit_swings(approved)
    # 5. So is a new change whose cluster drew a later wave: `waits_until` has its day.
    approved = stagger(approved, optimum.plan, context)
    # 6. So is a change whose line or related price does not move with it: `review` is `blocked`.
    approved = wait_for_partners(approved, optimum.plan)
    published = value_approved(approved, optimum.plan)
    # 7. In a price test the price moves at random around the plan: `assignments` has both prices.
    published = nudge(published, optimum.plan, context)
    published = check(published, optimum.plan, context)
    # 8. What may be a deal is left to the shop: its explanation says so, and `current_prices` has no row.
    return withhold_fresh_cuts(published)


def plan_batch(
    priors: Priors | None, context: RunContext, indexes: Mapping[str, np.ndarray], fits: pd.DataFrame
) -> Iterator[dict[str, Any]]:
    """Rows of `PLAN_COLUMNS`, from fits beside their facts and partitions, or from a part that is `SETTLED`.

    `indexes` total the groups of such parts.
    """
    for partition, own_fits in by_partition(fits):
        settled = own_fits[0].get(SETTLED)
        problems, optimum = (
            unpack(settled)
            if isinstance(settled, bytes | bytearray)
            else recommend(own_fits, priors, context)
        )
        optimum = replace(optimum, plan=optimum.plan.knowing(indexes))
        published = publish(problems, optimum, context)
        rows = serialise(published, priors, context)
        if partition in context.unlimited_earnings:
            rows[0]["budget_cost"] = context.unlimited_earnings[partition] - optimum.plan.earnings()
        rows[0]["goal_sums"] = goal_sums(published, optimum.plan, context)
        if context.makes_offers:
            offers = offer_columns(published, optimum.plan, context)
            rows = [row | offer for row, offer in zip(rows, offers, strict=True)]
        yield from rows


def by_partition(fits: pd.DataFrame) -> Iterator[tuple[int, list[Row]]]:
    in_order = sorted(to_records(fits), key=itemgetter("partition", *ITEM_KEY))
    return ((int(partition), list(rows)) for partition, rows in groupby(in_order, itemgetter("partition")))


def optimise(problems: list[PricingProblem], context: RunContext) -> Optimum:
    shares: dict[str, float] = defaultdict(float)  # that are here, of the groups that are planned in parts
    for item in problems:
        if item.in_plan and item.group is not None and item.facts.is_split and item.activity.group_share:
            shares[item.group] += item.activity.group_share / item.facts.whole_share
    coverage = {group: share for group, share in shares.items() if share < 1 - 1e-9}
    items: list[PlanningItem] = [item for item in problems if item.bears_on_plan]
    return plan_together(items, coverage, context.periods.count, context.keeps_plans, doubts_about)
