"""Turn the rows of one unit into the items of its joint plan."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from edf_spark.demand.eligibility import UNMOVED_PRICE
from edf_spark.demand.fitting.empirical_bayes import Priors
from edf_spark.demand.forecasting.demand_curve import DemandCurve
from edf_spark.demand.forecasting.fallback_curve import Elasticities, FallbackDemandCurve
from edf_spark.price_tests.assignment import CONTROL, TREATED
from edf_spark.price_tests.nudges import may_be_nudged
from edf_spark.pricing.currency import FINEST
from edf_spark.pricing.item import Curve, PlanningItem
from edf_spark.pricing.ladder import nearest_allowed
from edf_spark.pricing.timeline import Timeline
from edf_spark.records.convert import is_null
from edf_spark.settings.loading import Settings
from edf_spark.steps.carry_over import STATE, Stock, last_planned_day, nudges_of, stock_of, terms_of
from edf_spark.steps.context import RunContext
from edf_spark.steps.group_covariates import group_of
from edf_spark.steps.judge import Judged, judge
from edf_spark.steps.partitions import has_substitutes
from edf_spark.steps.price_context import price_context_of, product_of

_NEVER_PRICED = {"bad_product_row", "excluded", "absurd_price"}


@dataclass
class Entry:
    """An item on its way through a plan."""

    record: Mapping[str, Any]
    judged: Judged
    stock: Stock
    last_day: int | None
    arm: str | None  # in the running test
    curve: DemandCurve | None = None
    item: PlanningItem | None = None
    error: Exception | None = None
    is_only_nudged: bool = False
    charged: float = 0.0  # today's price with its nudge


def gather(
    records: list[dict[str, Any]], priors: Priors | None, context: RunContext, settings: Settings
) -> list[Entry]:
    """An item with no model to price with is an item too, if its neighbours' prices or its line's bear on it."""
    entries = [_entry(record, priors, context, settings) for record in records]
    _end_lines_together(entries)
    modelled: dict[tuple[str, str | None], list[DemandCurve]] = defaultdict(list)
    for entry in entries:
        record, model = entry.record, entry.judged.model
        try:
            if model:
                names = record["product_id"], "" if is_null(record["category"]) else record["category"]
                entry.curve = DemandCurve(
                    model, context.calendar, context.periods.lengths(entry.last_day), *names
                )
            if entry.curve and not entry.judged.reasons:
                entry.curve.slope_errors()  # a damaged model must fail here, and not among its neighbours
                entry.item = _item(entry, entry.curve, context, settings, priced=True)
                for link in _links(record):
                    modelled[link].append(entry.curve)
        except Exception as error:
            entry.error = error

    like = {link: Elasticities(curves) for link, curves in modelled.items()}
    for entry in entries:
        record = entry.record
        nearest = next((link for link in _links(record) if link in like), None)
        if entry.item is not None or is_null(record["regular_price"]):
            continue
        follows = nearest is not None and nearest[0] == "line" and not entry.error
        follows &= _NEVER_PRICED.isdisjoint(reason.code for reason in entry.judged.reasons)
        entry.is_only_nudged = not follows and _needs_nudges(entry, context, settings)
        if nearest or entry.is_only_nudged:
            units = record["recent_units"] * context.periods.lengths(entry.last_day)
            demand = FallbackDemandCurve(
                units, record["regular_price"], like[nearest] if nearest else Elasticities([])
            )
            entry.item = _item(entry, demand, context, settings, priced=follows or entry.is_only_nudged)
    return entries


def _entry(record: dict[str, Any], priors: Priors | None, context: RunContext, settings: Settings) -> Entry:
    rules = (product := product_of(record)).rules(settings.pricing)
    stock = stock_of(record, product, rules, context.periods)
    test, arm = context.running_test, None
    if test:
        arm = record[f"{STATE}arm"] if record[f"{STATE}test_id"] == test.id else record["new_arm"]
    return Entry(
        record, judge(record, priors, settings), stock, last_planned_day(rules, context.periods), arm
    )


def _needs_nudges(entry: Entry, context: RunContext, settings: Settings) -> bool:
    """Whether nudges can cure what keeps it from being priced; or whether one is on the shelf, and must be undone."""
    codes, test = {reason.code for reason in entry.judged.reasons}, context.running_test
    if entry.error or not _NEVER_PRICED.isdisjoint(codes):
        return False
    if nudged_by(entry.record) != 1 or _has_published_nudge(entry.record, context.periods.tomorrow):
        return True
    may_learn = codes <= UNMOVED_PRICE and may_be_nudged(entry.stock.product.rules(settings.pricing))
    return bool(may_learn and test and test.nudge and entry.arm == TREATED)


def _has_published_nudge(record: Mapping[str, Any], tomorrow: int) -> bool:
    """For today or tomorrow. It may be on the shelf before any sale shows it."""
    if (nudges := nudges_of(record)) is None:
        return False
    days = np.array([tomorrow - 1, tomorrow])
    planned, drawn = (Timeline(nudges[:, 0], nudges[:, column]).at(days) for column in (1, 2))
    return bool((planned != drawn).any())


def nudged_by(record: Mapping[str, Any]) -> float:
    return 1.0 if is_null(record["nudged_by"]) else float(record["nudged_by"])


def _end_lines_together(entries: list[Entry]) -> None:
    """One price needs one horizon, which ends at the line's first date."""
    ends: dict[str, int] = {}
    for entry in entries:
        if (line := entry.stock.product.price_line) and entry.last_day is not None:
            ends[line] = min(ends.get(line, entry.last_day), entry.last_day)
    for entry in entries:
        entry.last_day = ends.get(entry.stock.product.price_line or "", entry.last_day)


def _links(record: Mapping[str, Any]) -> list[tuple[str, str | None]]:
    """Those whose elasticities it would borrow, the nearest first."""
    line = [] if is_null(record["price_line"]) else [("line", record["price_line"])]
    return [
        *line,
        ("group", group_of(record)),
        ("category", None if is_null(record["category"]) else record["category"]),
    ]


def _item(
    entry: Entry, demand: Curve, context: RunContext, settings: Settings, *, priced: bool
) -> PlanningItem:
    record, product = entry.record, entry.stock.product
    group = group_of(record) if has_substitutes(settings) and not is_null(record["group_share"]) else None
    rules, periods = product.rules(settings.pricing), context.periods
    price_context = price_context_of(record, entry.judged.model, rules, context)
    terms = terms_of(
        record, entry.stock, price_context.today, periods.lengths(entry.last_day), rules, periods
    )
    entry.charged = price_context.today
    if (factor := nudged_by(record)) != 1:
        entry.charged = round(price_context.today * factor, min(price_context.decimals + 2, FINEST))
        if rules.locked or rules.markdown_only:  # these rules mean the price on the shelf
            price_context = replace(price_context, today=entry.charged)
            terms = replace(
                terms,
                allowed_changes=replace(terms.allowed_changes, published_price=entry.charged, last_plan=None),
            )
    if entry.arm == CONTROL or entry.is_only_nudged:
        # Once given, its price stays: the one read from sales wavers with every coupon.
        test = context.running_test
        is_first = rules.locked or (entry.arm == CONTROL and test and test.start > context.as_of)
        kept = price_context.today if is_first else terms.allowed_changes.published_price
        if entry.arm != CONTROL:  # a control that moved would no longer show what the old prices earn
            kept = nearest_allowed(kept, price_context, product.unit_cost, rules)
        product = replace(product, locked_price=rules.locked_price or kept)
    return PlanningItem(product, price_context, demand, settings.pricing, group, priced=priced, terms=terms)
