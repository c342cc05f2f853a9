"""The report's part on steering the shop: the goals, the frontier, and what each category does."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from edf_spark.catalog.context import RunContext
from edf_spark.engines.engine import Engine, Rows
from edf_spark.engines.opening import StoredRun
from edf_spark.engines.planner import Planner
from edf_spark.errors import InputError
from edf_spark.planning.steering.frontier import ENDS, Frontier
from edf_spark.planning.steering.steer import with_goals
from edf_spark.pricing.rules.goals import GOAL_NAMES, ShopUnits, shop_goals
from edf_spark.warehouse.result_tables import SHOP_GOALS

_ROWS = 200
_SUMS = [f"{kind}_{name}" for kind in ("expected", "baseline") for name in ("units", "revenue", "profit")]


def steering(
    stored: StoredRun, rows: pd.DataFrame, engine: Engine, fits: Rows, context: RunContext
) -> dict[str, Any]:
    """`rows` are the `product_rows`."""
    goals = list(stored.reader.rows(SHOP_GOALS, run_id=stored.run.run_id))
    goals.sort(
        key=lambda row: (row["category"] is not None, not row["missed_because"], not row["binds"], str(row))
    )
    priced = rows[rows["baseline_revenue"] > 0]
    categories = priced.groupby(priced["category"].fillna(""))[[*_SUMS, "rise"]].sum(min_count=1)
    binding = (row["goal"] for row in goals if row["binds"] and row["goal"] in GOAL_NAMES)
    goal = next(binding, None) or next(
        (goal.name for goal in shop_goals(context.settings.pricing)), ShopUnits.name
    )
    is_drawn = len(priced) and len(rows) <= stored.settings.report.frontier_products
    return {
        "goals": goals[:_ROWS],
        "level": _level(goal, goals, priced),
        "categories": categories.nlargest(_ROWS, "baseline_revenue").reset_index().to_dict("records"),
        "frontier": _frontier(engine, fits, context, goal) if is_drawn else None,
    }


def _level(goal: str, goals: list[dict[str, Any]], priced: pd.DataFrame) -> float:
    """Where the plans stand. With no goal set, the frontier is of units."""
    levels = [row["planned"] for row in goals if row["goal"] == goal and row["planned"] is not None]
    return float(
        np.mean(levels) if levels else priced["expected_units"].sum() / (priced["baseline_units"].sum() or 1)
    )


def _frontier(engine: Engine, fits: Rows, context: RunContext, goal: str) -> dict[str, Any] | None:
    chosen = getattr(context.settings.pricing, goal)
    context = replace(with_goals(context, {goal: ENDS[goal][0]}), is_what_if=True, offers_doubt=True)
    try:
        planner = Planner(engine, fits, None, context)
    except InputError:  # a later run has loaded other inputs, which no longer support its index
        return None
    frontier = Frontier(engine.collect(planner.offers), goal, planner.context)
    if not (points := list(map(frontier.point, frontier.settings(chosen)))):
        return None
    return {"goal": goal, "today": frontier.today, "points": list(map(vars, points))}
