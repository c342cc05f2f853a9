"""Judge, forecast and plan the items of a batch, unit by unit."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from edf_spark.demand.eligibility import ALL_STORES, Activity
from edf_spark.demand.fitting.empirical_bayes import Priors
from edf_spark.demand.stock import StockHistory
from edf_spark.pricing.describe import Planned
from edf_spark.pricing.expected_gain import ExpectedGain
from edf_spark.pricing.explain import RULE_WORDS
from edf_spark.pricing.limits import broken_limits
from edf_spark.pricing.planner import Settled, plan_together
from edf_spark.pricing.result import Plan
from edf_spark.records.convert import from_record, is_null, to_record, to_records
from edf_spark.records.key import ITEM_KEY, key_of
from edf_spark.settings.loading import Settings
from edf_spark.steps import price_test
from edf_spark.steps.carry_over import STATE, Outcome, next_state, timeline_of
from edf_spark.steps.context import RunContext
from edf_spark.steps.gains import gain_key
from edf_spark.steps.items import Entry, gather
from edf_spark.steps.price_context import daily_forecast
from edf_spark.steps.rows import reason_columns

UNSURE_OF_REFILLS = "stock limits it, and no delivery is due"

_STALE_STOCK_DAYS = 7


def plan_batch(
    priors: Priors | None,
    context: RunContext,
    settings: Settings,
    indexes: Mapping[str, np.ndarray],
    fits: pd.DataFrame,
) -> Iterator[dict[str, Any]]:
    """Rows of `PLAN_COLUMNS`, from fits beside their facts and units. `indexes` are the totals of `index_batch`."""
    for entries, settled in _settled_partitions(priors, context, settings, fits):
        expected_gains, planned = settled.results(indexes)
        drawn = price_test.draw_nudges(entries, planned, context, settings.pricing)
        first_rows: dict[str, dict[str, Any]] = {}
        for entry in entries:
            if (item := entry.item) is None:
                row = _row(entry, None, None, None, context, settings)
            else:
                row = _row(entry, planned.get(item), expected_gains[item], drawn.get(item), context, settings)
                # A category's sums ride on the first of its rows, which keeps them few.
                key = gain_key(item.objective, item.product.category)
                first = first_rows.setdefault(key, row)
                first |= {
                    "gain_key": key,
                    "gain_sums": first.get("gain_sums", 0) + _sums(entry, expected_gains[item], planned),
                }
            if "gain_key" not in row:
                yield row
        yield from first_rows.values()


def index_batch(
    priors: Priors | None, context: RunContext, settings: Settings, fits: pd.DataFrame
) -> Iterator[dict[str, Any]]:
    """What the plans of these parts of large groups add to their groups' prices.

    Planning is repeatable, so `plan_batch` finds the same prices, and then states what they earn beside all the others.
    """
    for _, settled in _settled_partitions(priors, context, settings, fits):
        for name, group in settled.plan.groups.items():
            yield {
                "key": name,
                "sums": group.own_totals(),
            }


def _settled_partitions(
    priors: Priors | None, context: RunContext, settings: Settings, fits: pd.DataFrame
) -> Iterator[tuple[list[Entry], Settled]]:
    for _, unit in fits.sort_values(ITEM_KEY).groupby("partition"):
        entries = gather(to_records(unit), priors, context, settings)
        settled = plan_together(
            [entry.item for entry in entries if entry.item], _coverage(entries), context.periods.count
        )
        for entry in entries:
            entry.error = settled.failed.get(entry.item, entry.error) if entry.item else entry.error
        yield entries, settled


def _coverage(entries: list[Entry]) -> dict[str, float]:
    shares: dict[str, float] = defaultdict(float)
    for entry in entries:
        if (
            entry.item
            and entry.item.group is not None
            and entry.record["is_split"]
            and entry.record["group_share"]
        ):
            shares[entry.item.group] += entry.record["group_share"] / entry.record["whole_share"]
    return {group: share for group, share in shares.items() if share < 1 - 1e-9}


def _row(
    entry: Entry,
    planned: Planned | None,
    expected: ExpectedGain | None,
    drawn: np.ndarray | None,
    context: RunContext,
    settings: Settings,
) -> dict[str, Any]:
    record, model, reasons = entry.record, entry.judged.model, entry.judged.reasons
    published_price = entry.item.terms.allowed_changes.published_price if entry.item else np.nan
    prices = planned.schedule.path_price if planned else None
    state = replace(
        next_state(record, entry.stock, context.periods, published_price, prices),
        nudges=price_test.next_nudges(record, prices, drawn, context.periods),
        enrolment=price_test.enrol(entry, expected, context),
    )
    row = {
        **key_of(record)._asdict(),
        **to_record(from_record(Activity, record)),
        **to_record(from_record(StockHistory, record)),
        **to_record(from_record(Outcome, record)),
        **to_record(state, STATE),
        **price_test.assignment(entry, prices, drawn, context.periods),
        "eligible": not reasons,
        **reason_columns(reasons),
        **to_record(model),
        **to_record(
            daily_forecast(entry.curve, context, settings.pricing.periods * settings.pricing.period_days)
            if entry.curve and not entry.error
            else None
        ),
        "group_weight": entry.item.weight if entry.item else None,
        "model_version": int(record["model_version"]) if model else None,
    }
    if planned:
        planned = price_test.in_test(entry, planned, drawn, context)
        last = timeline_of(record).at(context.periods.first_days(len(planned.schedule.path_price)))
        plan = replace(
            _checked(entry, planned, settings),
            notes=(*planned.plan.notes, *_cautions(entry, planned.plan)),
            restocked=bool(entry.stock.restocked),
            plan_changed=bool((last != prices).any()) if last.all() else None,
        )
        schedule = replace(planned.schedule, path_last_price=last if last.all() else None)
        return row | to_record(plan, "plan_") | to_record(schedule) | to_record(planned.curves)
    if entry.error and not reasons:
        return row | to_record(
            Plan("failed", f"The plan failed: {type(entry.error).__name__}: {entry.error}"), "plan_"
        )
    return row


def _checked(entry: Entry, planned: Planned, settings: Settings) -> Plan:
    """The prices that will be published against the product's own limits, and the baseline beside its recent trade."""
    assert entry.item is not None
    plan, product, days = planned.plan, entry.stock.product, entry.item.terms.lengths.sum()
    rules, activity = product.rules(settings.pricing), from_record(Activity, entry.record)
    broken = broken_limits(planned.schedule.path_price, entry.item.price_context, product.unit_cost, rules)
    untold = " and ".join(RULE_WORDS[rule] for rule in broken if rule not in plan.gave_way)
    cost = np.nan if product.unit_cost is None else product.unit_cost
    return replace(
        plan,
        broken_limits=broken,
        explanation=plan.explanation + f" This breaks {untold}." * bool(untold),
        recent_revenue=float(days * activity.daily_revenue),
        recent_profit=float(days * (activity.daily_revenue - cost * activity.daily_units)),
    )


def _cautions(entry: Entry, plan: Plan) -> Iterator[str]:
    assert entry.item is not None
    model, rules, age = entry.judged.model, entry.item.rules, entry.record["stock_age"]
    weekly_units = 7 * plan.expected_units / entry.item.terms.lengths.sum()
    if entry.judged.reasons and not entry.is_only_nudged:
        yield "it is not eligible itself, and follows its price line"
    elif model and len(model.weekly_fit) and weekly_units > model.weekly_fit.max():
        yield "it counts on selling more every week than in its best week so far"
    if (entry.record["share_at_price"] or 1) < ALL_STORES:
        yield "its stores charge different prices, and the plan takes each to move by the same share"
    if model and model.prices.charged_price < model.prices.current_price and not rules.locked:
        yield "a deal is running, so the plan starts from the regular price"
    is_bound = plan.binding == "stock" or plan.status == "stock_limited"
    if entry.stock.restocked is False:
        yield "its refills have stopped, so it is planned to sell what is left"
    elif (
        is_bound
        and rules.restocked == "auto"
        and not (plan.delivered_units or rules.sell_by or rules.min_sell_through)
    ):
        yield UNSURE_OF_REFILLS
    if not is_null(age) and age > _STALE_STOCK_DAYS and not entry.stock.restocked:
        yield f"the stock count is {int(age)} days old"


def _sums(entry: Entry, expected: ExpectedGain, planned: Mapping[Any, Planned]) -> np.ndarray:
    """The `LEADING_SUMS` of `shop_gains`, then the gain as expected and by draw."""
    item, model = entry.item, entry.judged.model
    assert item is not None
    units, today = float(expected.baseline_sales.sum()), item.price_context.today
    means = np.zeros(3)
    if model and not entry.judged.reasons:
        means = (
            units
            * item.paid(today)
            * np.nan_to_num([1, model.estimate.elasticity, model.estimate.cross_elasticity])
        )
    leading = [units * item.margin(today), expected.half_elastic_gain, expected.taken]
    return np.concatenate([leading, means, [item in planned], expected.gain])
