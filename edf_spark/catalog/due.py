"""Decide from its last weeks whether an item is due for a refit, and if not bring its counts up to date."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any
from zlib import crc32

import numpy as np
import pandas as pd

from edf_spark.catalog.checkpoint import (
    KEPT,
    Checkpoint,
    baskets_for,
    history_digest,
    later_digest,
    run_digest,
    settings_digest,
)
from edf_spark.catalog.context import RunContext
from edf_spark.catalog.costs import SalesRates, sales_rates
from edf_spark.catalog.fit_columns import GROUP_COLUMNS
from edf_spark.catalog.group_covariates import history_with_prices
from edf_spark.catalog.state import STATE, State
from edf_spark.demand.assess import FIT_FAILED
from edf_spark.demand.cleaning.paid_share import paid_share
from edf_spark.demand.eligibility import Activity, recent_trade
from edf_spark.demand.fitting.terms import lack_of_competition
from edf_spark.demand.group_covariates import go_on
from edf_spark.demand.history import History, day_number
from edf_spark.demand.quiet_days import NewDays, new_days
from edf_spark.demand.scales import QUARTER
from edf_spark.demand.stock import StockHistory, stock_history
from edf_spark.pricing.timeline import Timeline
from edf_spark.records.convert import from_record, is_null, to_record, to_records
from edf_spark.records.key import ITEM_COLUMNS, key_of
from edf_spark.records.schema import Column, columns_of

DUE, NOT_DUE = "due", ""
_CARRIED = (
    *columns_of(Activity),
    *columns_of(StockHistory),
    *columns_of(SalesRates),
    *columns_of(Checkpoint, KEPT),
)
NEEDED = [column.name for column in (*ITEM_COLUMNS, *_CARRIED)]
NEEDED += ["reason_codes", "test_weeks", "converged", "days_used", "beta_competition", f"{KEPT}drift"]
DUE_COLUMNS = (
    *ITEM_COLUMNS,
    Column(DUE, "STRING", "Why it is refitted, or `NOT_DUE`."),
    *GROUP_COLUMNS,
    *_CARRIED,
    *columns_of(NewDays),
)

_MOST_DRIFT = 3.0  # standard deviations
_GROWTH = 8  # a model is refitted once its days have grown by one part in so many


def due_batch(context: RunContext, is_whole: bool, items: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """Rows of `DUE_COLUMNS`, from histories beside the `NEEDED` columns of the last fits.

    Where old days may have been corrected each history `is_whole`, and otherwise it has only its last `QUARTER`.
    """
    of_run = run_digest(context)
    for row in to_records(items):
        try:
            found = _carried_on(row, context, is_whole, of_run)
        except Exception:  # a refit needs nothing that was kept, and reports any fault of the history
            found = "fault"
        yield key_of(row)._asdict() | ({DUE: found} if isinstance(found, str) else found | {DUE: NOT_DUE})


def stock_days(row: Mapping[str, Any], history: History, state: State) -> np.ndarray:
    """Of its latest count and of its target; infinite for none."""
    counted_on = np.inf if is_null(row["stock_age"]) else history.day[-1] - row["stock_age"]
    return np.array([counted_on, day_number(state.target_set_on) if state.target_set_on else np.inf], float)


def _carried_on(
    row: Mapping[str, Any], context: RunContext, is_whole: bool, of_run: int
) -> dict[str, Any] | str:
    """Its columns, or the reason for a refit."""
    today = day_number(context.as_of)
    if is_null(row[f"{KEPT}through"]) or row[f"{KEPT}through"] > today:
        return "fault" if not is_null(row["reason_codes"]) and FIT_FAILED in row["reason_codes"] else "new"
    kept, state = from_record(Checkpoint, row, KEPT), from_record(State, row, STATE)
    if is_whole and history_digest(row, kept.digest_from, kept.through) != kept.history_digest:
        return "corrected"
    recent = history_with_prices(row, context, context.first_recent_day)
    if settings_digest(row, recent.is_clearing, of_run) != kept.settings_digest:
        return "settings"
    if reason := _by_the_calendar(row, kept, context) or _in_a_test(row, state, kept, context):
        return reason
    if isinstance(new := new_days(recent, today - kept.through, kept.end, context.calendar), str):
        return new
    if new.new_units.any() and (is_null(row["converged"]) or "few_selling_days" in row["reason_codes"]):
        return "sales"
    if _shows_competition_at_last(row, recent, today - kept.through):
        return "competitor"
    since = stock_days(row, recent, state)
    is_old = since < today - QUARTER
    if (is_old & (since != kept.stock_days)).any():
        return "corrected"
    # Whether rises of its count are refills at all takes the whole year to tell.
    has_refills = len(row["refill_days"]) > 0
    stock = stock_history(recent, *since, has_refills=has_refills)
    if not has_refills and (np.asarray(stock.refill_days) > kept.through).any():
        return "stock"

    end = kept.end.after(recent, new)
    later, pace = go_on(kept.pace, new.new_units, new.usable)
    activity = replace(
        from_record(Activity, row),
        **recent_trade(recent, end.cut_days > 0),
        paid_share=paid_share(end.paid_days),
        competitive_price=float(recent.min_other_price[-1] * end.competitor_ratio),
    )
    kept = replace(
        kept,
        through=today,
        history_digest=later_digest(row, kept, today),
        baskets_for=baskets_for(context),
        stock_days=since,
        later_days=np.append(kept.later_days, later),
        end=end,
        pace=pace,
    )
    columns = {name: row[name] for name in ("category", "substitute_group")} | to_record(kept, KEPT)
    for part in (
        activity,
        _stock(row, stock, is_old, new),
        _sales_rates(row, recent),
        new,
    ):
        columns |= to_record(part)
    return columns


def _by_the_calendar(row: Mapping[str, Any], kept: Checkpoint, context: RunContext) -> str | None:
    today, every = day_number(context.as_of), context.settings.model.refit_every_days
    turn = crc32(repr(tuple(key_of(row))).encode())
    if (today + turn) // every > (kept.through + turn) // every:
        return "turn"
    if today == kept.through:
        return None
    if kept.end.is_on_deal and not context.is_within_period:
        return "deal"
    if is_null(row["converged"]):
        return None
    if not row["converged"] or abs(row[f"{KEPT}drift"]) > _MOST_DRIFT:
        return "forecast"
    return "young" if _GROWTH * (today - kept.refit_day) > row["days_used"] else None


def _shows_competition_at_last(row: Mapping[str, Any], recent: History, new_days: int) -> bool:
    """Whether the new days are the first with which a model that left the competitor out could take it in."""
    if not new_days or is_null(row["converged"]) or not is_null(row["beta_competition"]):
        return False
    prices = recent.min_other_price
    return not lack_of_competition(prices) and bool(lack_of_competition(prices[:-new_days]))


def _in_a_test(row: Mapping[str, Any], state: State, kept: Checkpoint, context: RunContext) -> str | None:
    """Only a whole history shows which nudges were charged, and what each week of a test sold."""
    test, nudges = context.test, state.nudge_rows
    if test is None:
        return None
    is_nudged = (
        Timeline(nudges[:, 0], nudges[:, 2]).at(np.arange(kept.through, day_number(context.as_of) + 1)).any()
    )
    weeks = test.whole_weeks(context.as_of) if state.enrolment.test_id == test.id else 0
    counted = 0 if is_null(row["test_weeks"]) else len(row["test_weeks"]) // 4
    return "test" if is_nudged or row["nudged_by"] != 1 or weeks != counted else None


def _stock(row: Mapping[str, Any], recent: StockHistory, is_old: np.ndarray, new: NewDays) -> StockHistory:
    """Sales since a day that `is_old` go on from their stored sum."""
    stored = np.array([row["sold_since_count"], row["sold_since_target"]]) + new.new_units.sum()
    count, target = np.where(is_old, stored, [recent.sold_since_count, recent.sold_since_target]).tolist()
    refills = np.union1d(
        row["refill_days"], np.asarray(recent.refill_days) if len(row["refill_days"]) else []
    )
    return StockHistory(count, target, refills)


def _sales_rates(row: Mapping[str, Any], recent: History) -> SalesRates:
    """Costs and rates are the latest. Returns need a year."""
    then, now = from_record(SalesRates, row), sales_rates(row, recent)
    latest = {name: getattr(now, name) for name in ("sales_unit_cost", "sales_tax_rate", "sales_fee_rate")}
    return replace(then, **{name: value for name, value in latest.items() if value is not None})
