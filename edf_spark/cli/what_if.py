"""`edf whatif`: plans under other rules, competitor prices or targets. Nothing is fitted or written."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from math import isfinite, nan
from typing import Any

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from edf_spark.cli.frontier import frontier_of
from edf_spark.engines.engine import Engine, Rows
from edf_spark.engines.opening import StoredRun
from edf_spark.engines.order import plan_catalog
from edf_spark.engines.planner import results_of
from edf_spark.errors import InputError
from edf_spark.ingest.opening.sources import Source, open_source
from edf_spark.ingest.staging import refusal, stage
from edf_spark.planning.idle_rules import warn_of_idle_rules
from edf_spark.pricing.result import Plan
from edf_spark.publishing.goals import goal_lines
from edf_spark.publishing.summary import against_baseline
from edf_spark.records.convert import to_records
from edf_spark.records.key import ITEM_KEY, for_users, key_of
from edf_spark.records.schema import columns_of
from edf_spark.records.text import composed
from edf_spark.runtime.progress import log
from edf_spark.runtime.wording import count_of


@dataclass(frozen=True)
class WhatIf:
    competitor_change: float = 0.0
    competitors: Source | None = None
    sell_through: tuple[float, ...] = ()
    product_ids: tuple[str, ...] = ()
    frontier: str | None = None


def what_if_plans(stored: StoredRun, question: WhatIf) -> pd.DataFrame:
    """The columns of `price_plans` and each period's price, for every eligible product and swept target.

    Its `attrs` have the `goals`, in words. A frontier has a row for each point instead.
    """
    if not (isfinite(question.competitor_change) and question.competitor_change > -1):
        raise InputError("the competitor change must be a fraction above -1, such as -0.05")
    if not all(0 <= target <= 1 for target in question.sell_through):
        raise InputError("each sell-through target must be a share between 0 and 1")
    if question.frontier and (question.sell_through or question.product_ids):
        raise InputError("a frontier is of the whole shop, so it takes no products and no sweep of targets")
    question = replace(question, product_ids=tuple(map(composed, question.product_ids)))
    engine, fits, context = stored.fits()
    known = engine.collect(fits[["product_id", "category", "kind", "beta_competition", "competitor_price"]])
    warn_of_idle_rules(stored.settings, set(known["product_id"]), set(known["category"].dropna()))
    fits = _assumed_fits(engine, fits, known, stored, question)
    context = replace(context, is_what_if=True)
    if question.frontier:
        with engine.cached:
            return frontier_of(engine, fits, context, question.frontier)
    goals: list[str] = []
    names, found = [column.name for column in columns_of(Plan)], []
    for target in question.sell_through or [None]:
        swept, settings = fits, stored.settings
        if target is not None:
            swept = engine.assign(fits, "min_sell_through", float(target))
            settings = replace(settings, pricing=settings.pricing.with_target(target))
        only = partial(_linked_to, engine, question) if question.product_ids else None
        asked = replace(context, settings=settings)
        with engine.cached:
            plans = plan_catalog(engine, swept, None, asked, only)
            if not (question.product_ids or question.sell_through):
                plans = engine.cache(plans)
                goals += goal_lines(results_of(engine, plans, asked))
            plans = _asked_for(plans, question)
            rows = to_records(
                engine.collect(plans[[*ITEM_KEY, "path_price", *(f"plan_{name}" for name in names)]])
            )
        found += [
            _plan_row(row, target, names, context.periods.count)
            for row in sorted(rows, key=key_of)
            if row["plan_status"]
        ]
    result = pd.DataFrame(found, columns=None if found else ["product_id"])
    if missing := sorted(set(question.product_ids) - set(result["product_id"])):
        raise InputError(f"product {missing[0]} is unknown or not eligible; the eligibility table says which")
    if result.empty:
        raise InputError(f"run {stored.run.run_id} has no eligible product to plan")
    result = for_users(result)
    result.attrs["goals"] = goals
    return result


def describe(plans: pd.DataFrame) -> str:
    lines = []
    for target, group in plans.groupby("swept_target", dropna=False, sort=False):
        statuses = ", ".join(
            f"{count:,} {status}" for status, count in group["status"].value_counts().items()
        )
        lines.append(f"{'What-if' if pd.isna(target) else f'Sell-through target {target:.0%}'}: {statuses}")
        for money in ("revenue", "profit"):
            if group[f"expected_{money}"].notna().any():
                totals = (float(group[f"{plan}_{money}"].sum()) for plan in ("expected", "baseline"))
                lines.append(f"  {money.capitalize():<11}{against_baseline(*totals)}")
        lines += [
            f"  {count_of(count, 'plan')}: {note}"
            for note, count in group["notes"].value_counts().items()
            if note
        ]
    lines += [f"  {'' if place else 'Goals':<11}{line}" for place, line in enumerate(plans.attrs["goals"])]
    return "\n".join([*lines, "Nothing was published."])


def _plan_row(row: dict[str, Any], target: float | None, names: list[str], periods: int) -> dict[str, Any]:
    plan = {name: row[f"plan_{name}"] for name in names}
    texts = {name: "; ".join(plan[name]) for name in ("gave_way", "notes", "broken_limits", "held_for")}
    path = [] if row["path_price"] is None else list(row["path_price"])
    prices = {f"price_{period + 1}": path[period] if period < len(path) else nan for period in range(periods)}
    return key_of(row)._asdict() | {"swept_target": target} | plan | texts | prices


def _asked_for(rows: Rows, question: WhatIf) -> Rows:
    """Their substitutes are planned with them, but not shown."""
    return rows[rows["product_id"].isin(list(question.product_ids))] if question.product_ids else rows


def _linked_to(engine: Engine, question: WhatIf, fits: Rows) -> Rows:
    wanted = engine.collect(_asked_for(fits, question)[["first_partition"]])["first_partition"]
    return fits[fits["first_partition"].isin(wanted.tolist())]


def _assumed_fits(
    engine: Engine, fits: Rows, known: pd.DataFrame, stored: StoredRun, question: WhatIf
) -> Rows:
    if not question.competitor_change and question.competitors is None:
        return fits
    if question.competitors is not None:
        fits = fits.join(_last_minimum(stored, question.competitors), "product_id", "left")
        fits = fits.withColumn("competitor_price", F.coalesce("assumed", "competitor_price")).drop("assumed")
        known = engine.collect(fits[list(known)])
    fitted = _asked_for(known, question).dropna(subset="kind")
    if blind := int(fitted[["beta_competition", "competitor_price"]].isna().any(axis=1).sum()):
        log.warning(
            "the demand of %s does not move: the response to competitors is unknown",
            count_of(blind, "product"),
        )
    return engine.assign(
        fits, "competitor_price", fits["competitor_price"] * (1 + question.competitor_change)
    )


def _last_minimum(stored: StoredRun, source: Source) -> DataFrame:
    spelling, calendar = stored.settings.competitors, stored.settings.calendar
    opened = open_source(stored.warehouse.spark, "competitors", source, spelling, calendar)
    with ExitStack() as cleanup:
        staged = stage(opened, None, spelling, calendar, cleanup)
    # There is no table to keep bad rows in, so one is too many.
    if error := refusal(staged, replace(spelling, max_rejected_share=0.0)):
        raise error
    assert staged.rows is not None
    daily = (
        staged.rows.where("reason IS NULL").groupBy("product_id", "date").agg(F.min("price").alias("price"))
    )
    return daily.groupBy("product_id").agg(F.max_by("price", "date").alias("assumed"))
