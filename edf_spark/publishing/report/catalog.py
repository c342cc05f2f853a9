"""The catalog's part of the report, from a few columns of each product."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from edf_spark.catalog.context import RunContext
from edf_spark.demand.history import day_date
from edf_spark.engines.opening import StoredRun
from edf_spark.planning.plan_columns import ALL_STORES
from edf_spark.planning.review.override_limits import FAR_OVERRIDE
from edf_spark.publishing.cautions import tax_caution
from edf_spark.publishing.coverage import KINDS, coverage_of
from edf_spark.records.convert import to_records
from edf_spark.records.key import CHAIN, ITEM_KEY
from edf_spark.warehouse import result_tables as tables
from edf_spark.warehouse.input_tables import PRODUCTS, REJECTED_ROWS

_BIN_WIDTH = 0.25
_BIN_LIMITS = (-30, 5)
_CATEGORIES = 200
_ROUNDING = 2  # what rounding four sums can leave over
_OF_VERDICTS = "eligible reasons reason_codes daily_revenue share_at_price paid_share broken_in_plan"
_OF_MODELS = (
    "kind elasticity current_price charged_price competitor_price beta_competition mean_units holdout_wape naive_wape "
    "stockout_days absent_days outlier_days price_mix price_source prior_source"
)
_MONEY: tuple[str, ...] = (
    "expected_revenue",
    "baseline_revenue",
    "expected_profit",
    "baseline_profit",
    "waiting_gain",
)
_MONEY += ("expected_units", "baseline_units", "rise")
_TABLE = (
    "id zone name category status basis elasticity price first_price final_price gain chance change_now plan_changed "
    "review proposal proposed_price proposed_from current_margin proposed_margin competitor why"
)


def _any_in(lists: pd.Series) -> pd.Series:
    return lists.map(len, na_action="ignore") > 0


_PROBLEMS: dict[str, Callable[[pd.DataFrame], pd.Series]] = {
    "with stock-outs left out of the fit": lambda p: p.stockout_days > 0,
    "with long gaps in sales, taken as off sale": lambda p: p.absent_days > 0,
    "with days cut down as outliers": lambda p: p.outlier_days > 0,
    "whose price paid depends on order size or customer": (
        lambda p: p.price_mix.notna() | (p.reason == "price_follows_demand")
    ),
    "whose stores charge different prices": lambda p: p.share_at_price < ALL_STORES,
    "on a deal today, so planned from the regular price": (
        lambda p: (p.charged_price < p.model_price) & ~(p.current_price <= p.charged_price)
    ),
    "fitted without competitor prices": lambda p: p.kind.notna() & p.beta_competition.isna(),
    "priced without a cost or a margin": lambda p: p.expected_revenue.notna() & ~p.has_profit,
    "priced without a stock count": lambda p: p.expected_revenue.notna() & p.starting_inventory.isna(),
    "behind their sell-through target": lambda p: p.on_track.eq(False),
    "with a rule that had to give way": lambda p: _any_in(p.gave_way),
    "whose price breaks its lock, floor, ceiling or margin": lambda p: _any_in(p.broken_limits),
    "whose shoppers pay under 95% of the price, so revenue is counted as paid": lambda p: p.paid_share < 0.95,
    "whose price does not cover cost, tax and fees": lambda p: p.unit_profit < 0,
    "whose published price breaks a relation or a size family": lambda p: _any_in(p.broken_in_plan),
    "whose published price never reached the shelf": lambda p: p.missed_price.notna(),
    "planned at prices never charged": lambda p: p.untested_prices.eq(True),
}


def product_rows(stored: StoredRun) -> pd.DataFrame:
    """Each product's verdict, model, plan and description."""
    reader, run = stored.reader, stored.run
    models = reader.frame(tables.MODELS, [*ITEM_KEY, *_OF_MODELS.split()], run_id=run.model_run_id)
    rows = (
        reader.frame(tables.ELIGIBILITY, [*ITEM_KEY, *_OF_VERDICTS.split()], run_id=run.run_id)
        .merge(models.rename(columns={"current_price": "model_price"}), "left", ITEM_KEY)
        .merge(reader.frame(tables.PRICE_PLANS, run_id=run.run_id), "left", ITEM_KEY)
        .merge(reader.frame(PRODUCTS, ["product_id", "name", "category"]), "left", "product_id")
        .sort_values(ITEM_KEY, ignore_index=True)
    )
    reason = pd.Series([next(iter(codes), None) for codes in rows["reason_codes"]], dtype=object)
    return rows.assign(
        reason=reason,
        status=rows["status"].where(rows["status"].notna(), reason),
        is_priced=rows["first_price"].notna(),
        has_profit=rows["expected_profit"].notna(),
        waiting_gain=rows["waiting_gain"].where(rows["waits_until"].isna() | (rows["review"] == "waiting")),
        lacks_cost=(rows["cost_basis"] == "unknown") & (rows["objective"] == "profit"),
        rise=rows["baseline_revenue"] * (rows["final_price"] / rows["current_price"] - 1),
    )


def product_table(rows: pd.DataFrame, limit: int) -> list[dict[str, Any]]:
    """What waits for review first, then the largest gains, then the other fitted products by their sales."""
    rows = rows.assign(
        id=rows["product_id"],
        zone=rows["zone"].where(rows["zone"] != CHAIN, None),
        price=rows["current_price"].fillna(rows["model_price"]),
        gain=rows["group_gain"].fillna(rows["gain"]),
        final_price=rows["final_price"].mask(
            _any_in(rows["held_for"])
        ),  # it is planned only once it is released
        chance=rows["chance_of_gain"],
        competitor=rows["competitor_price"],
        why=rows["explanation"].where(rows["explanation"].notna(), rows["reasons"].map("; ".join)),
        waits=rows["review"] == "waiting",
    )
    ordered = rows.sort_values(["waits", "gain", "mean_units"], ascending=False)
    return _records(ordered.head(limit)[_TABLE.split()])


def catalog_summary(stored: StoredRun, rows: pd.DataFrame, context: RunContext) -> dict[str, Any]:
    reader, run, settings = stored.reader, stored.run, context.settings
    first_day, ignored = reader.daily_totals(stored.as_of)
    rejected = reader.frame(REJECTED_ROWS, ["input", "reason"], run_id=run.model_run_id)
    problems = [
        *((int(applies(rows).sum()), f"products {words}") for words, applies in _PROBLEMS.items()),
        (ignored, "competitor prices ignored as absurd"),
        *((row["count"], f"rows of {row['input']} rejected ({row['reason']})") for row in _counted(rejected)),
    ]
    totals = _totals(rows)
    revenues = rows["daily_revenue"].clip(lower=0).groupby([rows[name] for name in KINDS], dropna=False).sum()
    coverage = coverage_of(_records(revenues.reset_index(name="revenue")))
    fitted = rows.dropna(subset="kind")
    edge = fitted["elasticity"].clip(*_BIN_LIMITS) // _BIN_WIDTH * _BIN_WIDTH
    gains = (
        gain | {"parts": _gain_parts(rows, gain) if gain["category"] is None else []}
        for gain in reader.rows(tables.SHOP_GAINS, run_id=run.run_id)
    )
    # Each caution says what is the matter, and then names the settings that would mend it.
    tax = tax_caution(run.chain, totals["untaxed"], totals["taxed"], totals["with_profit"])
    remedies = [
        f"This is run {run.run_id}"
        + (f". It is not in current_prices: {run.message}." if run.message else "."),
        "Give the downloaded decisions to edf plan as --decisions.",
        *coverage.cost_lines[1:],
        *(f"{line[0].upper()}{line[1:]}." for line in (tax, *coverage.advice) if line),
    ]
    return {
        "run": {
            "id": run.run_id,
            "first_day": first_day,
            "as_of": stored.as_of,
            "published": len(reader.frame(tables.CURRENT_PRICES, ["period"], run_id=run.run_id, period=1))
            > 0,
            "far": FAR_OVERRIDE,
            "shop": run.chain.in_words(),
            "price_decimals": context.price_decimals,
            "period_start": day_date(context.periods.start),
            "review": settings.review.mode,
            "periods": settings.pricing.periods,
            "period_days": settings.pricing.period_days,
        },
        "totals": totals,
        "problems": [problem for problem in problems if problem[0]],
        "coverage": {
            "text": str(coverage),
            "advice": [line.partition(": ")[0] for line in coverage.advice],
            "costs": "".join(coverage.cost_lines[:1]),
        },
        "tax": tax.partition(". ")[0],
        "remedies": remedies,
        "bin_width": _BIN_WIDTH,
        "outcomes": _counted(rows[["status", "eligible"]].rename(columns={"status": "code"})),
        "elasticities": _counted(fitted[["eligible"]].assign(edge=edge)),
        "backtest": [row for row in reader.rows(tables.BACKTESTS) if row["product_id"] is None],
        "gains": sorted(gains, key=lambda row: (row["category"] is not None, -row["gain"], row["category"]))[
            :_CATEGORIES
        ],
        "scorecard": _scorecard(reader.frame(tables.SCORECARD, run_id=run.model_run_id)),
        "scores": _scores(reader.frame(tables.FORECAST_SCORES, run_id=run.model_run_id)),
    }


def _gain_parts(rows: pd.DataFrame, gain: dict[str, Any]) -> list[tuple[str, int]]:
    """In whole units that add up to the shop's gain. The first is the difference of the two totals beside it."""
    name = gain["objective"]
    plans = rows[(rows["objective"] == name) & rows[f"expected_{name}"].notna()]
    expected, baseline = (float(plans[f"{kind}_{name}"].sum()) for kind in ("expected", "baseline"))
    priced = round(expected) - round(baseline)
    cleared = round(float(plans["gain"].sum()) - (expected - baseline))
    rest = round(gain["gain"]) - priced - cleared
    if abs(rest) <= _ROUNDING:
        cleared, rest = (cleared + rest) * bool(cleared), 0
    parts = [
        (f"in the {name} of priced products", priced),
        ("from leaving less stock over" if cleared > 0 else "from leaving more stock over", cleared),
        ("on products with no plan or no cost", rest),
    ]
    return [part for part in parts if part[1]]


def _totals(rows: pd.DataFrame) -> dict[str, Any]:
    counted = {
        "fitted": rows["kind"].notna(),
        "eligible": rows["eligible"],
        "priced": rows["is_priced"],
        "waiting": rows["review"] == "waiting",
        "wait_for_wave": rows["waits_until"].notna(),
        "missed": rows["missed_price"].notna(),
        "repriced": rows["chance_of_gain"].notna(),
        "taxed": rows["tax_rate"] > 0,
        "untaxed": rows["lacks_tax_rate"].eq(True),
        "with_profit": rows["has_profit"],
        "held": _any_in(rows["held_for"]) & (rows["review"] == "waiting"),
        "evaluated": rows["holdout_wape"].notna(),
        "beats_naive": rows["holdout_wape"] < rows["naive_wape"],
    }
    known = {name: rows[name].dropna() for name in (*_MONEY, "holdout_wape", "naive_wape")}
    return {
        "products": len(rows),
        **{name: int(flags.sum()) for name, flags in counted.items()},
        **{
            name: float((np.sum if name in _MONEY else np.median)(values)) if len(values) else None
            for name, values in known.items()
        },
    }


def _scorecard(rows: pd.DataFrame) -> dict[str, Any] | None:
    """The shop's weeks, their total, and each category's. None until a published change has had its week."""
    weeks = rows[rows["category"].isna()].sort_values("week_start")
    if not weeks["changes_published"].sum():
        return None
    sums = [column.name for column in tables.SCORECARD.columns if column.type in ("INT", "DOUBLE")]
    by_category = rows.groupby("category", as_index=False)[sums].sum(min_count=1)
    return {
        "weeks": _records(weeks),
        "total": weeks[sums].astype(float).sum(min_count=1).to_dict(),
        "categories": _records(by_category.sort_values("revenue", ascending=False).head(_CATEGORIES)),
    }


def _scores(scores: pd.DataFrame) -> list[dict[str, Any]]:
    sums = scores.groupby("forecast_run_id").agg({"days": "max", "absolute_error": "sum", "actual": "sum"})
    return _records(
        sums.assign(wape=sums["absolute_error"] / sums["actual"])[["days", "wape"]].sort_values("days")
    )


def _counted(rows: pd.DataFrame) -> list[dict[str, Any]]:
    """Each distinct row with its `count`, the commonest first."""
    counts = rows.groupby(list(rows)).size().reset_index(name="count")
    return _records(counts.sort_values("count", ascending=False, kind="stable"))


def _records(rows: pd.DataFrame) -> list[dict[str, Any]]:
    return to_records(rows.astype(object).where(rows.notna(), None))
