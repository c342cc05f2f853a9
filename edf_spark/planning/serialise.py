"""An item's row of `PLAN_COLUMNS`. Nothing is decided here."""

from typing import Any

import numpy as np

from edf_spark.catalog.context import RunContext
from edf_spark.catalog.fit_columns import reason_columns
from edf_spark.catalog.state import STATE, State
from edf_spark.demand.assess import NO_SALES
from edf_spark.demand.fitting.empirical_bayes import Priors
from edf_spark.demand.forecasting.unsold import forecast_unsold
from edf_spark.demand.history import day_number
from edf_spark.demand.scales import MONTH
from edf_spark.planning import nudging as price_test
from edf_spark.planning.booking import deal_path
from edf_spark.planning.carry_over import next_timeline
from edf_spark.planning.gains import gain_key, gain_sums
from edf_spark.planning.guard.caps import next_ledger
from edf_spark.planning.guard.holds import next_held
from edf_spark.planning.plan_columns import DailyForecast, PublishedPath
from edf_spark.planning.review.overrides import dated
from edf_spark.planning.stages import PricingProblem, PublishedPrices, Recommendation
from edf_spark.planning.tracking import next_records
from edf_spark.pricing.result import Schedule
from edf_spark.pricing.timeline import NEVER_PRICED
from edf_spark.records.convert import to_record
from edf_spark.records.copying import replace


def serialise(
    published: list[PublishedPrices], priors: Priors | None, context: RunContext
) -> list[dict[str, Any]]:
    """A category's sums ride on the first of its rows, which keeps them few."""
    rows, first_rows = [], dict[str, dict[str, Any]]()
    records = next_records(published, context)
    for each in published:
        item, recommended = each.item, each.approved.recommended
        rows.append(row := _of_the_item(each, priors, context) | _of_its_prices(each, context))
        row[f"{STATE}track_record"] = records[item].stored if len(records[item].start) else None
        is_withheld = recommended.planned and not each.schedule
        if recommended.expected and not (item.rule_price or is_withheld):
            first = first_rows.setdefault(key := gain_key(item), row)
            sums = gain_sums(item, recommended.expected, bool(recommended.planned))
            first |= {"gain_key": key, "gain_sums": first.get("gain_sums", 0) + sums}
    return rows


def _of_the_item(published: PublishedPrices, priors: Priors | None, context: RunContext) -> dict[str, Any]:
    item, recommended = published.item, published.approved.recommended
    row = {
        "product_id": item.product.product_id,
        "zone": item.facts.zone,
        "key_item_source": item.key_item,
        "eligible": not item.reasons,
        "basket_margin": item.basket_margin or None,
        "cost_share": item.given_cost / item.today,
        "model_version": item.facts.model_version if item.model else None,
        **reason_columns(item.reasons),
        **to_record(_next_state(published, context), STATE),
        **to_record(_unsold_forecast(item, priors, context) or _daily_forecast(recommended, context)),
    }
    for part in (item.activity, item.stock_history, item.outcome, item.sales_rates, item.add_on, item.model):
        row |= to_record(part)
    return row | ({"group_weight": item.weight, "diversion": recommended.diversion} if item.in_plan else {})


def _of_its_prices(published: PublishedPrices, context: RunContext) -> dict[str, Any]:
    periods = context.periods
    item, planned, schedule = published.item, published.approved.recommended.planned, published.recommended
    row = to_record(published.plan, "plan_") | to_record(published.broken)
    row |= price_test.assignment(published, periods)
    if not (planned and schedule and published.schedule):
        return row
    row |= to_record(replace(schedule, path_last_price=item.last_prices(periods))) | to_record(planned.curves)
    row["path_revenue"] = item.takings(schedule.path_price) * schedule.path_sales
    row["curve_unit_revenue"] = item.takings(planned.curves.curve_price[:, None]).T.ravel()
    row |= to_record(deal_path(item, published.schedule.path_price, context))
    row["is_explained"] = published.is_explained
    if published.schedule is not schedule:
        row |= to_record(_published(item, published.schedule))
    for name in {"path_price", "published_price"} & set(row) if item.way_back else ():
        row["path_start"], row[name] = dated(item, periods.starts(len(item.lengths)).astype(float), row[name])
    return row


def _next_state(published: PublishedPrices, context: RunContext) -> State:
    item, approved, prices = published.item, published.approved, published.prices
    timeline = next_timeline(item, context.periods, prices)
    proposal = approved.proposal if published.schedule else NEVER_PRICED
    return replace(
        next_ledger(item, prices, context) if item.has_sold else item.state,
        given_days=timeline.days if len(timeline.days) else None,
        given_prices=timeline.prices if len(timeline.days) else None,
        steering=item.steering,
        held=next_held(approved.recommended, context),
        nudges=price_test.next_nudges(item, prices, published.drawn, context.periods),
        drawn_with=item.cluster if context.waves else item.state.drawn_with,
        enrolment=price_test.enrol(published, context),
        proposed_days=proposal.days if len(proposal.days) else None,
        proposed_prices=proposal.prices if len(proposal.days) else None,
        is_held_back=approved.is_held_back if published.schedule else None,
    )


def _published(item: PricingProblem, schedule: Schedule) -> PublishedPath:
    prices, sales = schedule.path_price, schedule.path_sales
    lost = np.maximum(schedule.path_demand - sales, 0)
    return PublishedPath(prices, sales, item.takings(prices) * sales, schedule.path_stock, lost)


def _daily_forecast(recommended: Recommendation, context: RunContext) -> DailyForecast | None:
    if (curve := recommended.item.own_curve) is None or recommended.error:
        return None
    prices = curve.prices[: context.forecast_days] if recommended.item.deals else None
    return DailyForecast(curve.model.prices.current_price, *curve.interval(), prices)


def _unsold_forecast(
    item: PricingProblem, priors: Priors | None, context: RunContext
) -> DailyForecast | None:
    """For a product with a `launch_date` and no sale yet. One that is long overdue has not come."""
    product, tomorrow = item.product, context.periods.tomorrow
    if not (priors and product.launch_date and item.reasons == (NO_SALES,)):
        return None
    prior, first_units = priors.of(product.category), priors.similar.of(product.category).first_units
    if not (prior and first_units) or (launch := day_number(product.launch_date)) < tomorrow - MONTH:
        return None
    days = tomorrow + np.arange(context.forecast_days)
    return DailyForecast(np.nan, *forecast_unsold(days, launch, first_units, prior, context.calendar))
