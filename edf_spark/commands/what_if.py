"""`edf whatif`: plans under other rules, competitor prices or targets. Nothing is fitted or written."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from math import isfinite

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from edf_spark.errors import InputError
from edf_spark.ingest.opening.sources import Source, open_source
from edf_spark.ingest.staging import refusal, stage
from edf_spark.pricing.result import Plan
from edf_spark.publishing.summary import against_baseline
from edf_spark.queries.models import judged_models
from edf_spark.queries.stray_ids import check_rule_names
from edf_spark.records.key import ITEM_KEY, for_users
from edf_spark.records.schema import columns_of
from edf_spark.records.text import composed
from edf_spark.run_control.opening import StoredRun
from edf_spark.runtime.progress import log
from edf_spark.runtime.wording import count_of
from edf_spark.steps.order import plan_catalog


@dataclass(frozen=True)
class WhatIf:
    competitor_change: float = 0.0
    competitors: Source | None = None
    sell_through: tuple[float, ...] = ()
    product_ids: tuple[str, ...] = ()


def what_if_plans(stored: StoredRun, question: WhatIf) -> pd.DataFrame:
    """The columns of `price_plans` and each period's price, for every eligible product and swept target."""
    if not (isfinite(question.competitor_change) and question.competitor_change > -1):
        raise InputError("the competitor change must be a fraction above -1, such as -0.05")
    if not all(0 <= target <= 1 for target in question.sell_through):
        raise InputError("each sell-through target must be a share between 0 and 1")
    question = replace(question, product_ids=tuple(map(composed, question.product_ids)))
    check_rule_names(stored.warehouse, stored.settings)
    engine, context = stored.start_engine()
    fits = _assumed_fits(
        engine.with_facts(judged_models(stored.warehouse, stored.run), context), stored, question
    )
    periods = range(context.periods.count)
    columns = [
        *(F.col(f"plan_{column.name}").alias(column.name) for column in columns_of(Plan)),
        *(F.get("path_price", period).alias(f"price_{period + 1}") for period in periods),
    ]
    rows = []
    for target in question.sell_through or [None]:
        swept, settings = fits, stored.settings
        if target is not None:
            swept = fits.withColumn("min_sell_through", F.lit(float(target)))
            settings = replace(settings, pricing=settings.pricing.with_target(target))
        only = partial(_linked_to, question) if question.product_ids else None
        plans = plan_catalog(engine, swept, None, replace(context, settings=settings), only)
        plans = plans.where(_is_asked_for(question) & F.col("plan_status").isNotNull())
        plans = plans.select(*ITEM_KEY, F.lit(target).cast("double").alias("swept_target"), *columns)
        plans = plans.withColumns(
            {name: F.array_join(name, "; ") for name in ("gave_way", "notes", "broken_limits")}
        )
        rows += sorted(plans.collect())
    result = pd.DataFrame(rows, columns=plans.columns)
    if missing := sorted(set(question.product_ids) - set(result["product_id"])):
        raise InputError(f"product {missing[0]} is unknown or not eligible; the eligibility table says which")
    if result.empty:
        raise InputError(f"run {stored.run.run_id} has no eligible product to plan")
    return for_users(result)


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
    return "\n".join([*lines, "Nothing was published."])


def _is_asked_for(question: WhatIf) -> Column:
    """Their substitutes are planned with them, but not shown."""
    return F.col("product_id").isin(*question.product_ids) if question.product_ids else F.lit(True)


def _linked_to(question: WhatIf, fits: DataFrame) -> DataFrame:
    return fits.join(
        fits.where(_is_asked_for(question)).select("first_partition"), "first_partition", "left_semi"
    )


def _assumed_fits(fits: DataFrame, stored: StoredRun, question: WhatIf) -> DataFrame:
    if question.competitors is not None:
        fits = fits.join(_last_minimum(stored, question.competitors), "product_id", "left")
        fits = fits.withColumn("competitor_price", F.coalesce("assumed", "competitor_price")).drop("assumed")
    if question.competitor_change or question.competitors is not None:
        if (
            blind := fits.where(_is_asked_for(question))
            .where("kind IS NOT NULL AND (beta_competition IS NULL OR competitor_price IS NULL)")
            .count()
        ):
            log.warning(
                "the demand of %s does not move: the response to competitors is unknown",
                count_of(blind, "product"),
            )
        fits = fits.withColumn(
            "competitor_price", F.col("competitor_price") * (1 + question.competitor_change)
        )
    return fits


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
