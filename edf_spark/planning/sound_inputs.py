"""From a pooled model and its row to an item whose inputs are sound."""

from collections import defaultdict
from datetime import date, timedelta

import numpy as np

from edf_spark.catalog.baskets import AddOn
from edf_spark.catalog.context import RunContext, basket_key
from edf_spark.catalog.costs import SalesRates, usual_cost
from edf_spark.catalog.state import OVERRULED, STATE, Held, Outcome, State
from edf_spark.demand.eligibility import Activity, Reason, own_share
from edf_spark.demand.history import day_number
from edf_spark.demand.model import Model
from edf_spark.demand.stock import StockHistory
from edf_spark.planning.guard.slips import ASKED_ABOUT, check_inputs, inputs_of, is_unsound, trusted_inputs
from edf_spark.planning.pool import product_of
from edf_spark.planning.review.proposal import DECIDED, ReviewDecision
from edf_spark.planning.stages import Facts, PooledModel, PricingProblem, Row
from edf_spark.pricing.cost_guess import CostGuess
from edf_spark.pricing.currency import FINEST, decimals_of, product_decimals
from edf_spark.pricing.endings import ANY_ENDING
from edf_spark.pricing.guard import FAR
from edf_spark.pricing.item import PlanningItem
from edf_spark.pricing.product import PriceContext, Product
from edf_spark.pricing.result import Basis
from edf_spark.records.convert import from_record, is_null
from edf_spark.records.copying import replace
from edf_spark.settings.pricing import PricingSettings

ABSURD_COST = "absurd_cost"

_ABSURD_COST = 5  # times its highest price
_REACH = 0.1  # how far apart similar products let its prices be; its own evidence can double that
_BORROWED_CHANCE = 0.7  # of a gain, that a move needs if it rests on them


def checked_item(pooled: PooledModel, context: RunContext) -> PricingProblem:
    """With the last sound value in each slip's place."""
    row, product, model, pricing = pooled.row, pooled.product, pooled.model, context.settings.pricing
    activity, state = from_record(Activity, row), from_record(State, row, STATE)
    decided, own = from_record(ReviewDecision, row, DECIDED), product.own_settings(pricing)
    held, rival = _released(state.held, decided, context), row["competitor_price"]
    now = inputs_of(product, own, activity, np.nan if is_null(rival) else rival)
    if pooled.reasons:  # no model will price it, so misread sales cannot move its price
        now["sales"] = np.nan
    trusted = trusted_inputs(state.trusted_inputs)
    if np.isnan(trusted["unit_cost"]):  # no run has seen it with one
        usual = usual_cost(row, day_number(context.as_of))
        trusted["unit_cost"] = np.nan if is_unsound("unit_cost", usual, now["price"]) else usual
    if 1 / FAR < state.timeline.at(day_number(context.as_of)) / now["price"] < FAR:  # as it was published
        trusted["price"] = now["price"]
    is_unchecked = not context.settings.model.spec.safeguards or np.isnan(activity.regular_price)
    if is_unchecked:
        trusted = now
    elif context.is_what_if:
        trusted |= {name: now[name] for name in ASKED_ABOUT if getattr(product, name, None) is None}
    released = (held.hold_keys or ()) if held.released_until else ()
    found = check_inputs(product, pricing, now, trusted, released, context.survey.doubted)
    own = found.product.own_settings(found.pricing) if found.holds else own
    if any(hold.code == "paid_share" for hold in found.holds):  # or a minimum margin would move the price
        activity = replace(activity, paid_share=trusted["paid_share"])
    prices = _at_coming_costs(_price_context(activity, model, own, context), found.product, own, context)
    return PricingProblem.of(
        found.product,
        prices,
        found.pricing,
        basket_margin=context.basket_margins.get(basket_key(product.product_id, row["zone"]), 0.0),
        holds=found.holds,
        add_on=from_record(AddOn, row),
        model=model,
        reasons=pooled.reasons,
        facts=from_record(Facts, row),
        activity=activity,
        stock_history=from_record(StockHistory, row),
        outcome=from_record(Outcome, row),
        sales_rates=from_record(SalesRates, row),
        state=replace(state, trusted_inputs=found.trusted, held=held),
        overruled=from_record(State, row, OVERRULED),
        decided=decided,
        released=released,
        inputs_given=found.given,
        given_cost=now["unit_cost"],
        last_cost=trusted_inputs(state.trusted_inputs)["unit_cost"],
    )


def _released(held: Held, decided: ReviewDecision, context: RunContext) -> Held:
    """Accepting a hold releases it for as long as a plan lasts, whatever is decided after that."""
    if held.hold and decided.decision == "accept" and decided.proposal == held.hold and decided.as_of:
        held = replace(held, released_until=decided.as_of + timedelta(context.forecast_days))
    return Held() if held.released_until and held.released_until <= context.as_of else held


def with_sound_inputs(pooled: PooledModel, context: RunContext) -> PricingProblem:
    """And with a cost where one can be guessed, and the basis of its price."""
    item, cost = _with_guessed_cost(checked_item(pooled, context), context), pooled.product.unit_cost
    if cost and cost > _ABSURD_COST * max(item.price_context.highest, item.today):
        text = f"its cost, {cost:.10g}, is so far above its price that it looks to be in other units"
        return replace(item, reasons=(*item.reasons, Reason(ABSURD_COST, text)))
    if item.model is None or item.reasons:
        return item
    basis, own = _basis(item.model), item.settings
    # With stock to clear by a date, keeping the price is no safer than moving it.
    if (item.model.borrowing.borrowed or basis == "similar") and not own.sell_by:
        own = replace(own, min_chance_of_gain=max(own.min_chance_of_gain, _BORROWED_CHANCE))
    return replace(item, basis=basis, settings=own)


def _with_guessed_cost(item: PricingProblem, context: RunContext) -> PricingProblem:
    """From the price that it first had, so that the cost stays put when the price moves."""
    guess, first_price = item.guess, item.first_price
    assumed, peers = item.settings.assumed_margin, context.survey.margins.get(item.product.category or "")
    cost = np.nan
    if item.product.unit_cost is None and (found := (assumed, 0.0) if assumed is not None else peers):
        cost, dearer = (
            item.cost_at_margin(margin, first_price) for margin in (found[0], found[0] - found[1])
        )
        guess = CostGuess("category" if assumed is None else "assumed", cost, dearer - cost)
    return replace(item, guess=guess, state=replace(item.state, first_price=first_price, guessed_cost=cost))


def _basis(model: Model) -> Basis:
    """A price rests on similar products if they gave most of its elasticity, and its own prices showed too little."""
    prices, borrowing = model.prices, model.borrowing
    is_narrow = borrowing.may_borrow and prices.highest_price < (1 + _REACH) * prices.lowest_price
    return "similar" if (borrowing.borrowed or is_narrow) and own_share(model) < 0.5 else "own"


def unfitted_item(row: Row, pricing: PricingSettings, as_of: date) -> PlanningItem:
    """Enough to ask what a unit earns, and what its limits are, from its description, price and paid share."""
    row = defaultdict(type(None), row)
    activity = from_record(Activity, row)
    prices = PriceContext(activity.regular_price, np.nan, np.nan, paid_share=_paid_share(activity))
    product, guessed = product_of(row, as_of), row[f"{STATE}guessed_cost"]
    is_guessed = product.unit_cost is None and not is_null(guessed)
    return PlanningItem.of(
        product, prices, pricing, guess=CostGuess("assumed", guessed) if is_guessed else CostGuess()
    )


def _at_coming_costs(
    prices: PriceContext, product: Product, own: PricingSettings, context: RunContext
) -> PriceContext:
    """A markup that was charged stays tested when the cost changes within the plan."""
    if not (product.unit_cost and product.cost_changes):
        return prices
    last_day = context.periods.last_day(own.sell_by)
    ratios = product.costs(context.periods.lengths(last_day)) / product.unit_cost
    ratios = np.append(1.0, ratios[np.abs(np.log(ratios + 1e-9)) < np.log(FAR)])
    return replace(prices, lowest=prices.lowest * ratios.min(), highest=prices.highest * ratios.max())


def _paid_share(activity: Activity) -> float:
    """A run of format 3 or older recorded none."""
    return 1.0 if np.isnan(activity.paid_share) else activity.paid_share


def _price_context(
    activity: Activity, model: Model | None, own: PricingSettings, context: RunContext
) -> PriceContext:
    """A price paid can be an average, and is rounded. One that is listed or locked stays what it is."""
    seen, decimals = model.prices if model else None, own.price_decimals
    today = seen.current_price if seen else activity.regular_price
    if seen and own.locked and not activity.at_deal_price:  # a lock keeps what is on the shelf
        today = min(seen.charged_price, today)
    if decimals is None:
        decimals = product_decimals(context.price_decimals, today, own.price_endings)
    is_exact = ((seen and seen.price_source == "listed") or own.locked) and decimals_of(today) <= max(
        decimals, 4
    )
    today = round(today, FINEST) if is_exact else max(round(today, decimals), round(0.1**decimals, decimals))
    endings = context.endings if decimals == context.price_decimals else ANY_ENDING
    known = (seen.lowest_price, seen.highest_price, seen.competitor_price) if seen else (today, today, np.nan)
    prices = PriceContext(
        today,
        *known,
        decimals,
        endings,
        _paid_share(activity),
        usual=model.mean_price if model else np.nan,
        charged=(seen.lowest_charged, seen.highest_charged) if seen else (np.nan, np.nan),
    )
    if model is None or not model.borrowing.may_borrow or not model.spec.further_terms:
        return prices
    return replace(
        prices, reach=_REACH * (1 + own_share(model)), markdown_depth=model.borrowing.markdown_depth
    )
