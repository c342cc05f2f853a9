"""The catalog's part of the report. Spark adds it up, so that only the product table grows with the catalog."""

from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from edf_spark.demand.eligibility import ALL_STORES
from edf_spark.demand.history import day_date
from edf_spark.publishing.cautions import NO_TAX_RATE, lacks_tax_rate
from edf_spark.publishing.coverage import coverage_of, coverage_sums
from edf_spark.queries.models import judged_models
from edf_spark.queries.published import published_run
from edf_spark.records.key import CHAIN, ITEM_KEY
from edf_spark.run_control.opening import StoredRun
from edf_spark.runtime.parallel import in_parallel
from edf_spark.steps.context import RunContext
from edf_spark.warehouse.daily_table import DAILY_SALES
from edf_spark.warehouse.input_tables import PRODUCTS, REJECTED_ROWS
from edf_spark.warehouse.result_tables import BACKTESTS, FORECAST_SCORES, PRICE_PLANS, SHOP_GAINS
from edf_spark.warehouse.runs import read_runs

_BIN_WIDTH = 0.25
_BIN_LIMITS = (-30, 5)
_TABLE = {
    "id": "product_id",
    "zone": f"nullif(zone, '{CHAIN}')",
    "name": "name",
    "category": "category",
    "status": "coalesce(status, get(reason_codes, 0))",
    "basis": "basis",
    "elasticity": "elasticity",
    "price": "coalesce(current_price, model_price)",
    "first_price": "first_price",
    "gain": "coalesce(group_gain, gain)",
    "chance": "chance_of_gain",
    "change_now": "change_now",
    "plan_changed": "plan_changed",
    **{
        name: name
        for name in (
            "review",
            "proposal",
            "proposed_price",
            "proposed_from",
            "current_margin",
            "proposed_margin",
        )
    },
    "competitor": "competitor_price",
    "why": "coalesce(explanation, array_join(reasons, '; '))",
}
_TOTALS = {
    "products": "count(*)",
    "fitted": "count(kind)",
    "eligible": "count_if(eligible)",
    "priced": "count(first_price)",
    "waiting": "count_if(review = 'waiting')",
    "waiting_gain": "sum(waiting_gain)",
    "repriced": "count(chance_of_gain)",
    **{
        name: f"sum({name})"
        for name in ("expected_revenue", "baseline_revenue", "expected_profit", "baseline_profit")
    },
    "taxed": "count_if(tax_rate > 0)",
    "evaluated": "count(holdout_wape)",
    "holdout_wape": "median(holdout_wape)",
    "naive_wape": "median(naive_wape)",
    "beats_naive": "count_if(holdout_wape < naive_wape)",
}
_PROBLEMS = {
    "with stock-outs left out of the fit": "stockout_days > 0",
    "with long gaps in sales, taken as off sale": "absent_days > 0",
    "with days cut down as outliers": "outlier_days > 0",
    "whose price paid depends on order size or customer": (
        "price_mix IS NOT NULL OR get(reason_codes, 0) = 'price_follows_demand'"
    ),
    "whose stores charge different prices (see pricing.zone_by)": f"share_at_price < {ALL_STORES}",
    "on a deal today, so planned from the regular price": (
        "charged_price < model_price AND NOT coalesce(current_price <= charged_price, false)"
    ),
    "fitted without competitor prices": "kind IS NOT NULL AND beta_competition IS NULL",
    "priced without a unit cost, so for revenue and not profit": (
        "expected_revenue IS NOT NULL AND expected_profit IS NULL"
    ),
    "priced without a stock count": "expected_revenue IS NOT NULL AND starting_inventory IS NULL",
    "behind their sell-through target": "NOT on_track",
    "with a rule that had to give way": "size(gave_way) > 0",
    "whose price breaks its lock, floor, ceiling or margin": "size(broken_limits) > 0",
    "whose shoppers pay under 95% of the price, so revenue is counted as paid": "paid_share < 0.95",
    "whose price does not cover cost, tax and fees": "unit_profit < 0",
    "whose published price breaks a relation or a size family": "size(broken_in_plan) > 0",
    "planned at prices never charged": "untested_prices",
}


def product_rows(stored: StoredRun) -> DataFrame:
    """Each product's verdict, model, plan and description."""
    warehouse = stored.warehouse
    models = judged_models(warehouse, stored.run).withColumnRenamed("current_price", "model_price")
    models = models.drop(
        "notes",
        "state",
        "covariance",
        "weekly_fit",
        "prior_sd",
        "terms",
        "parameters",
        "peaks_ahead",
        "season_ahead",
    )
    plans = warehouse.read(PRICE_PLANS).where(F.col("run_id") == stored.run.run_id).drop("run_id")
    names = warehouse.read(PRODUCTS).select("product_id", "name", "category")
    return models.join(plans, ITEM_KEY, "left").join(names, "product_id", "left")


def product_table(rows: DataFrame, limit: int) -> dict[str, Any]:
    """What waits for review first, then the largest gains, then the other fitted products by their sales."""
    order: tuple[Any, ...] = (
        F.col("review").eqNullSafe("waiting").desc(),
        F.expr(_TABLE["gain"]).desc_nulls_last(),
        F.desc_nulls_last("mean_units"),
        *ITEM_KEY,
    )
    chosen = (
        rows.orderBy(*order)
        .limit(limit)
        .selectExpr(*(f"{value} AS {name}" for name, value in _TABLE.items()))
    )
    return {"columns": list(_TABLE), "rows": chosen.collect()}


def catalog_summary(stored: StoredRun, rows: DataFrame, context: RunContext) -> dict[str, Any]:
    warehouse, run = stored.warehouse, stored.run
    of_fit = F.col("run_id") == F.lit(run.model_run_id)
    measures = [*_TOTALS.values(), *(f"count_if({condition})" for condition in _PROBLEMS.values())]
    edge = (
        F.floor(F.greatest(F.least("elasticity", F.lit(_BIN_LIMITS[1])), F.lit(_BIN_LIMITS[0])) / _BIN_WIDTH)
        * _BIN_WIDTH
    )
    backtests = warehouse.read(BACKTESTS) if warehouse.owns(BACKTESTS) else warehouse.empty(BACKTESTS)
    queries = {
        "totals": rows.selectExpr(*(f"{measure} AS m{index}" for index, measure in enumerate(measures))),
        "coverage": coverage_sums(rows),
        "outcomes": rows.groupBy(F.expr(_TABLE["status"]).alias("code"), "eligible")
        .count()
        .orderBy(F.desc("count"), "code"),
        "elasticities": rows.where("kind IS NOT NULL").groupBy(edge.alias("edge"), "eligible").count(),
        "rejected": warehouse.read(REJECTED_ROWS)
        .where(of_fit)
        .groupBy("input", "reason")
        .count()
        .orderBy(F.desc("count")),
        "backtest": backtests.where("product_id IS NULL"),
        "gains": warehouse.read(SHOP_GAINS)
        .where(F.col("run_id") == run.run_id)
        .orderBy(F.col("category").isNotNull(), F.desc("gain"))
        .limit(200),
        "scores": warehouse.read(FORECAST_SCORES)
        .where(of_fit)
        .groupBy("forecast_run_id")
        .agg(
            F.max("days").alias("days"), F.expr("try_divide(sum(absolute_error), sum(actual))").alias("wape")
        )
        .orderBy("days"),
        "daily": warehouse.read(DAILY_SALES)
        .where(F.col("date") <= stored.as_of)
        .agg(F.sum("ignored_other_prices").alias("ignored"), F.min("date").alias("first")),
    }
    found = dict(zip(queries, in_parallel(query.collect for query in queries.values()), strict=True))
    (totals,), (daily,) = found.pop("totals"), found.pop("daily")
    problems = [
        (count, f"products {words}") for words, count in zip(_PROBLEMS, totals[len(_TOTALS) :], strict=True)
    ]
    problems.append((daily["ignored"], "competitor prices ignored as absurd"))
    problems += [
        (row["count"], f"rows of {row['input']} rejected ({row['reason']})") for row in found.pop("rejected")
    ]
    named = dict(zip(_TOTALS, totals, strict=False))
    coverage = coverage_of(found.pop("coverage"))
    published = published_run(warehouse, read_runs(warehouse))
    pricing = run.parsed_settings().pricing
    return {
        "run": {
            "id": run.run_id,
            "first_day": daily["first"],
            "as_of": stored.as_of,
            "published": published is not None and published.run_id == run.run_id,
            "message": run.message,
            "shop": run.chain.in_words(),
            "price_decimals": context.price_decimals,
            "period_start": day_date(context.periods.start),
            "review": run.parsed_settings().review.mode,
            "periods": pricing.periods,
            "period_days": pricing.period_days,
        },
        "totals": named,
        "problems": [problem for problem in problems if problem[0]],
        "coverage": {"text": str(coverage), "advice": coverage.advice},
        "tax": lacks_tax_rate(run.chain, named["taxed"], named["expected_profit"]) and NO_TAX_RATE,
        "bin_width": _BIN_WIDTH,
        **{name: [row.asDict() for row in answer] for name, answer in found.items()},
    }
