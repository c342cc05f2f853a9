"""Put the booked deals into an item's forecast and plan, and into those of its neighbours."""

from collections.abc import Iterator

import numpy as np

from edf_spark.catalog.context import RunContext
from edf_spark.demand.deal import DEALS, NOT_GIVEN, Deal, deals_of
from edf_spark.demand.forecasting.forecast import PLAIN_DEAL
from edf_spark.demand.forecasting.period_forecast import Coming
from edf_spark.demand.group_covariates import added_appeal, group_cut
from edf_spark.demand.model import or_zero
from edf_spark.demand.scales import MONTH
from edf_spark.planning.plan_columns import DealPath
from edf_spark.planning.stages import PricingProblem, Row
from edf_spark.pricing.booked import Booked
from edf_spark.records.copying import replace

_LOOK_BACK_DAYS = MONTH + 2  # an announced cut is stated against the lowest price of these, in the EU


def funding_share(item: PricingProblem, context: RunContext) -> float:
    own = item.settings.funding_share
    return context.settings.promotions.funding_share if own is None else own


def with_deals(item: PricingProblem, row: Row, context: RunContext) -> PricingProblem:
    """Those that have yet to end and start before the plan is well over, each with its price and its funding."""
    periods, deals, dropped = context.periods, [], 0
    if not (listed := deals_of(row.get(DEALS))) or not item.has_sold:
        return item
    end = periods.tomorrow + periods.lengths(periods.last_day(item.settings.sell_by)).sum()
    for deal in (
        deal for deal in listed if deal.end >= periods.tomorrow and deal.start < end + _LOOK_BACK_DAYS
    ):
        price = round(deal.price_from(item.today), item.price_context.decimals if deal.price <= 0 else 6)
        funding = funding_share(item, context) * (item.today - price)
        funding = funding if deal.funding_per_unit == NOT_GIVEN else deal.funding_per_unit
        deals += [deal._replace(price=price, funding_per_unit=funding)] * (price <= item.today)
        dropped += price > item.today
    has_ended = any(0 < periods.tomorrow - deal.end <= _LOOK_BACK_DAYS for deal in listed)
    return replace(
        item, deals=tuple(deals), dropped_deals=dropped, has_listed_deal=bool(deals or dropped or has_ended)
    )


def deal_notes(item: PricingProblem, prices: np.ndarray, context: RunContext) -> Iterator[str]:
    """`prices` are the regular ones that are published."""
    if item.dropped_deals or any(
        (_periods_of(deal, item, context) & (deal.price >= prices)).any() for deal in item.deals
    ):
        yield "a booked deal is left out, because its price is not below the regular one"
    if item.deals and not (item.model and "deal_depth" in item.model.terms):
        yield "its model has seen no deal, so a booked one's lift is understated"


def appeal_sums(item: PricingProblem, context: RunContext) -> np.ndarray:
    """Its weight in its group, then what its deals add to that on each day of the plan."""
    weight = or_zero(item.activity.group_share) * item.is_selling
    if not item.deals:
        return np.array([weight])
    prices = _prices(item, context.periods.tomorrow + np.arange(context.forecast_days))
    return weight * np.append(1, np.nan_to_num(added_appeal(prices / item.today)))


def meets_deals(item: PricingProblem, context: RunContext) -> bool:
    """Its own, or its group's."""
    return bool(item.deals) or item.group_key in context.survey.deal_appeal


def coming_deals(item: PricingProblem, days: int, context: RunContext) -> Coming:
    """For so many days from tomorrow."""
    of_group = context.survey.deal_appeal.get(item.group_key)
    day, flags, cut = context.periods.tomorrow + np.arange(days), np.full(days, np.nan), np.zeros(days)
    for deal in item.deals:
        flags[deal.covers(day)] = PLAIN_DEAL if deal.is_advertised == 0 else 1
    if of_group is not None and context.has_substitutes:
        others = (of_group[1:] - (appeal_sums(item, context)[1:] if item.deals else 0))[:days]
        cut[: len(others)] = group_cut(np.maximum(others, 0), of_group[0])
    return Coming(_prices(item, day), flags, cut)


def with_booked(item: PricingProblem, context: RunContext) -> PricingProblem:
    """Once its horizon is known. Without a model, each day is taken to sell as much as any other."""
    if not item.deals:
        return item
    days = context.periods.tomorrow + np.arange(item.lengths.sum())
    demand = item.own_curve.expected[: len(days)] if item.own_curve else np.ones(len(days))
    return replace(item, booked=Booked.of(item.deals, days, item.lengths, demand))


def deal_path(item: PricingProblem, prices: np.ndarray, context: RunContext) -> DealPath | None:
    """A deal that is no cheaper than the regular price has no price of its own."""
    found = np.zeros((3, len(prices)))
    for deal in reversed(item.deals):
        within = _periods_of(deal, item, context) & (deal.price < prices)
        found[:, within] = np.array([deal.price, deal.start, deal.end])[:, None]
    return DealPath(*found) if found.any() else None


def _periods_of(deal: Deal, item: PricingProblem, context: RunContext) -> np.ndarray:
    starts = context.periods.first_days(len(item.lengths))
    return (starts <= deal.end) & (starts + item.lengths > deal.start)


def _prices(item: PricingProblem, days: np.ndarray) -> np.ndarray:
    """NaN on a day with no deal."""
    prices = np.full(len(days), np.nan)
    for deal in item.deals:
        prices[deal.covers(days)] = deal.price
    return prices
