"""`edf whatif --frontier`: profit against a goal. Each point is a whole plan, just as `edf plan` would make it."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from edf_spark.catalog.context import RunContext
from edf_spark.catalog.fit_columns import add_up
from edf_spark.engines.engine import Engine, Rows
from edf_spark.engines.planner import Planner, results_of, survey_catalog
from edf_spark.errors import InputError
from edf_spark.planning.gains import shop_gains
from edf_spark.planning.steering.frontier import ENDS, Frontier
from edf_spark.planning.steering.steer import with_goals
from edf_spark.pricing.rules.goals import ShopIndex, ShopRevenue, ShopRise, ShopUnits
from edf_spark.runtime.progress import log

MEASURES = {"units": ShopUnits.name, "revenue": ShopRevenue.name, "price": ShopIndex.name}

_SUMS = ("units", "revenue", "profit")
_LEAST_POINTS, _MOST_TRIED = 7, 16


def frontier_of(engine: Engine, fits: Rows, context: RunContext, measure: str) -> pd.DataFrame:
    """A row for today's prices, then one for each setting, from the loosest to the strictest."""
    if measure not in MEASURES:
        raise InputError(f"the frontier must be one of {', '.join(MEASURES)}, not {measure!r}")
    goal = MEASURES[measure]
    if goal == ShopIndex.name and survey_catalog(engine, fits, context).lacks(goal):
        log.warning(
            "There are too few competitor prices for a price index, so this frontier is of the mean rise"
        )
        goal = ShopRise.name
    planner = Planner(engine, fits, None, with_goals(context, {goal: ENDS[goal][0]}))
    foreseen = Frontier(engine.collect(planner.offers), goal, planner.context)
    way, tried = np.sign(ENDS[goal][1] - ENDS[goal][0]), dict[float, dict[str, Any]]()
    settings = foreseen.settings(getattr(context.settings.pricing, goal))
    while settings and len(tried) < _MOST_TRIED:
        tried |= {setting: _point(engine, planner, goal, setting) for setting in settings}
        in_order = sorted(tried, key=lambda setting: way * setting)
        points = _efficient([tried[setting] for setting in in_order])
        between = (round((low + high) / 2, 5) for low, high in reversed(list(pairwise(in_order))))
        settings = [setting for setting in between if setting not in tried][
            : max(_LEAST_POINTS - len(points), 0)
        ]
    if not any(point["units"] > 0 for point in tried.values()):
        raise InputError("no product has a plan, so there is no frontier; the eligibility table says why")
    today = {"point": "today", "level": foreseen.today, "price_change": 0.0, "gain": 0.0} | points[0]["today"]
    return pd.DataFrame([today, *points], columns=[name for name in points[0] if name != "today"])


def _point(engine: Engine, planner: Planner, goal: str, setting: float) -> dict[str, Any]:
    """Units, revenue and profit are those of `price_plans`, as in a run's summary."""
    plans = engine.cache(planner.plans({goal: setting}))
    results = results_of(engine, plans, with_goals(planner.context, {goal: setting}))
    own = pd.DataFrame(vars(result) for result in results if result.goal == goal)
    names = [f"plan_{kind}_{name}" for kind in ("expected", "baseline") for name in _SUMS]
    rows = engine.collect(plans[[*names, "plan_final_price", "plan_current_price", "gain_key", "gain_sums"]])
    totals, revenue = rows[names].sum(min_count=1), rows["plan_baseline_revenue"]
    sums = rows.dropna(subset="gain_key")
    gains = shop_gains(add_up(zip(sums["gain_key"], map(np.array, sums["gain_sums"]), strict=True)))
    gain = next((vars(row) for row in gains if row.category is None), {})
    return {
        "point": "plan",
        "setting": f"pricing.{goal}={setting:.10g}",
        "target": setting,
        "level": own["planned"].min() if "_min_" in goal else own["planned"].max(),
        **{name: totals[f"plan_expected_{name}"] for name in _SUMS},
        "price_change": (revenue * (rows["plan_final_price"] / rows["plan_current_price"] - 1)).sum()
        / (revenue.sum() or np.nan),
        **{name: gain.get(name, np.nan) for name in ("gain", "gain_low", "gain_high")},
        "cost_per_point": own["cost_per_point"].sum(min_count=1),
        "today": {name: totals[f"plan_baseline_{name}"] for name in _SUMS},
    }


def _efficient(points: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Without those that a stricter goal beats, as it can where a change is barely worth making."""
    earned = [point["gain" if np.isnan(point["profit"]) else "profit"] for point in points]
    return [point for place, point in enumerate(points) if not earned[place] < max(earned[place:])]


def describe(frontier: pd.DataFrame) -> str:
    today = frontier.iloc[0]

    def change(value: float, name: str) -> str:
        return f"{(value - today[name]) / abs(today[name]):+z.1%}" if abs(today[name]) > 0 else "unknown"

    lines = [f"{'Setting':<38}{'Units':>8}{'Revenue':>9}{'Profit':>9}{'Prices':>8}   Gain (80% interval)"]
    lines += [
        f"{row.setting:<38}{change(row.units, 'units'):>8}{change(row.revenue, 'revenue'):>9}"
        f"{change(row.profit, 'profit'):>9}{row.price_change:>+z8.1%}   "
        f"{row.gain:+z,.0f} ({row.gain_low:+z,.0f} to {row.gain_high:+z,.0f})"
        for row in frontier[1:].itertuples()
    ]
    few = ["The rules leave too little room for more points."] * (len(frontier) <= _LEAST_POINTS)
    return "\n".join(
        [
            *lines,
            *few,
            f"Changes are from today's prices, which stand at {today['level']:.3f}. Nothing was published.",
        ]
    )
