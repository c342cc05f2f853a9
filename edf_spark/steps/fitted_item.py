"""From a row of fits and facts to a typed item, with its pooled model and the verdict on it."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from typing import Any

import numpy as np

from edf_spark.demand.eligibility import Activity, Reason, own_share
from edf_spark.demand.fitting.empirical_bayes import Priors
from edf_spark.demand.forecasting.demand_curve import DemandCurve
from edf_spark.demand.history import day_number
from edf_spark.demand.model import Model, or_zero
from edf_spark.demand.stock import StockHistory
from edf_spark.pricing.cost_guess import CostGuess
from edf_spark.pricing.currency import FINEST, decimals_of, product_decimals
from edf_spark.pricing.endings import ANY_ENDING
from edf_spark.pricing.guard import FAR, Ledger
from edf_spark.pricing.item import PlanningItem
from edf_spark.pricing.product import PriceContext, Product
from edf_spark.pricing.result import Basis
from edf_spark.records.convert import from_record, is_null
from edf_spark.settings.pricing import PricingSettings
from edf_spark.steps.baskets import AddOn
from edf_spark.steps.context import RunContext, basket_key
from edf_spark.steps.costs import SalesShow, costs_from, usual_cost
from edf_spark.steps.group_covariates import group_key
from edf_spark.steps.proposal import DECIDED, ReviewDecision, Verb
from edf_spark.steps.slips import ASKED_ABOUT, check_inputs, inputs_of, is_unsound, trusted_inputs
from edf_spark.steps.state import OVERRULED, STATE, Held, Outcome, State
from edf_spark.steps.verdict import judge

Row = Mapping[str, Any]

ABSURD_COST = "absurd_cost"

_ABSURD_COST = 5  # times its highest price
_REACH = 0.1  # how far apart similar products let its prices be; its own evidence can double that
_BORROWED_CHANCE = 0.7  # of a gain, that a move needs if it rests on them


@dataclass(frozen=True)
class Facts:
    """What the engine joins to a fit, beside the item's description and state."""

    zone: str = ""
    model_version: int | None = None
    stock_age: float = np.nan  # days since its count
    delivered_since_count: float = np.nan
    is_split: bool = False  # whether its group is planned in parts
    whole_share: float = np.nan  # the sum of `group_share` over all of that group
    new_arm: str | None = None  # its place in the running price test, unless it has one
    new_cluster: str | None = None
    wish: np.ndarray | None = None  # as `caps.wishes` gave it, where its zone is planned again


@dataclass(eq=False)
class FittedItem(PlanningItem):
    """A planning item with all that the run knows of it. `reasons` say why its model must not set prices."""

    model: Model | None = None
    reasons: tuple[Reason, ...] = ()
    facts: Facts = Facts()
    activity: Activity = Activity()
    stock_history: StockHistory = StockHistory()
    outcome: Outcome = Outcome()
    add_on: AddOn = AddOn()
    sales_show: SalesShow = SalesShow()
    state: State = State()
    overruled: State = State()  # that of a later run which was rolled back
    decided: ReviewDecision = ReviewDecision()  # the latest
    released: tuple[str, ...] = ()  # the keys of the holds that a person has accepted
    inputs_given: tuple[str, ...] = ()
    given_cost: float = np.nan  # sound or not
    last_cost: float = np.nan  # of the last run
    # Found on its way through the plan.
    arm: str | None = field(default=None, init=False)
    last_day: int | None = field(default=None, init=False)  # of its horizon, if a `sell_by` ends that
    restocked: bool | None = field(default=None, init=False)
    own_curve: DemandCurve | None = field(default=None, init=False)
    error: Exception | None = field(default=None, init=False)
    is_only_nudged: bool = field(default=False, init=False)
    charged: float = field(default=0.0, init=False)  # today's price with its nudge
    standing: float = field(default=0.0, init=False)  # the published price that the plan goes on from
    verb: Verb | None = field(default=None, init=False)  # of the decision in force
    follows_override: bool = field(default=False, init=False)  # its own, or one in its price line
    way_back: tuple[int, float] | None = field(
        default=None, init=False
    )  # the day after an override, and the price
    past: Ledger | None = field(default=None, init=False)

    @property
    def daily_revenue(self) -> float:
        """At today's price: as forecast, or as lately where nothing is."""
        if self.in_plan and not self.rule_price:
            return self.baseline_sales * self.revenue(self.today) / float(self.lengths.sum())
        return max(or_zero(self.activity.daily_revenue), 0.0)

    @property
    def first_price(self) -> float:
        """A new pack or currency starts again."""
        first = self.state.first_price
        return first if 1 / FAR < first / self.sound_price < FAR else self.sound_price

    @property
    def has_wrong_price(self) -> bool:
        return any(hold.code == "price" for hold in self.holds)

    @property
    def sound_price(self) -> float:
        """Today's, unless the guard doubts that."""
        return trusted_inputs(self.state.trusted_inputs)["price"] if self.has_wrong_price else self.today

    @property
    def group_key(self) -> str:
        return group_key(self.facts.zone, self.product.substitute_group, self.product.category)

    @property
    def has_sold(self) -> bool:
        return not np.isnan(self.activity.regular_price)

    @property
    def is_selling(self) -> bool:
        return (
            self.has_sold
            and self.activity.recent_units > 0
            and not (self.model and self.model.days.dormant_days)
        )

    @property
    def nudged_by(self) -> float:
        return 1.0 if np.isnan(self.activity.nudged_by) else self.activity.nudged_by


def checked_item(row: Row, context: RunContext) -> FittedItem:
    """With sound inputs, and without its model."""
    row = defaultdict(type(None), row)
    return _checked(row, _product(row, context.as_of), None, context)


def _checked(row: Row, product: Product, model: Model | None, context: RunContext) -> FittedItem:
    pricing, activity, state = (
        context.settings.pricing,
        from_record(Activity, row),
        from_record(State, row, STATE),
    )
    decided, own = from_record(ReviewDecision, row, DECIDED), product.own_settings(pricing)
    held, rival = _released(state.held, decided, context), row["competitor_price"]
    now = inputs_of(product, own, activity, np.nan if is_null(rival) else rival)
    trusted = trusted_inputs(state.trusted_inputs)
    if np.isnan(trusted["unit_cost"]):  # no run has seen it with one
        usual = usual_cost(row, day_number(context.as_of))
        trusted["unit_cost"] = np.nan if is_unsound("unit_cost", usual, now["price"]) else usual
    if 1 / FAR < state.timeline.at(day_number(context.as_of)) / now["price"] < FAR:  # as it was published
        trusted["price"] = now["price"]
    is_unchecked = context.settings.model.kind == "paper" or np.isnan(activity.regular_price)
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
    return FittedItem(
        found.product,
        prices,
        found.pricing,
        basket_margin=context.basket_margins.get(basket_key(product.product_id, row["zone"]), 0.0),
        holds=found.holds,
        add_on=from_record(AddOn, row),
        model=model,
        facts=from_record(Facts, row),
        activity=activity,
        stock_history=from_record(StockHistory, row),
        outcome=from_record(Outcome, row),
        sales_show=from_record(SalesShow, row),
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


def _guess_cost(item: FittedItem, context: RunContext) -> None:
    """From the price that it first had, so that the cost stays put when the price moves."""
    item.state = replace(item.state, first_price=item.first_price, guessed_cost=np.nan)
    assumed, peers = item.settings.assumed_margin, context.survey.margins.get(item.product.category or "")
    if item.product.unit_cost is None and (found := (assumed, 0.0) if assumed is not None else peers):
        cost, dearer = (
            item.cost_at_margin(margin, item.first_price) for margin in (found[0], found[0] - found[1])
        )
        item.guess = CostGuess("category" if assumed is None else "assumed", cost, dearer - cost)
        item.state = replace(item.state, guessed_cost=cost)


def fitted_item(row: Row, priors: Priors | None, context: RunContext) -> FittedItem:
    """Without `priors` its model is taken as it is. A column that the row lacks is null."""
    row = defaultdict(type(None), row)
    product = _product(row, context.as_of)
    model, reasons = judge(row, product, priors, context.settings)
    if model and not context.settings.model.competitor_reply:
        model = replace(model, reply=replace(model.reply, competitor_reply=np.nan, reply_error=np.nan))
    item = _checked(row, product, model, context)
    if product.unit_cost and product.unit_cost > _ABSURD_COST * max(item.price_context.highest, item.today):
        text = f"its cost, {product.unit_cost:.10g}, is so far above its price that it looks to be in other units"
        reasons.append(Reason(ABSURD_COST, text))
    item.reasons, own = tuple(reasons), item.settings
    _guess_cost(item, context)
    if model and not reasons:
        item.basis = _basis(model)
        # With stock to clear by a date, keeping the price is no safer than moving it.
        if (model.borrowing.borrowed or item.basis == "similar") and not own.sell_by:
            item.settings = replace(own, min_chance_of_gain=max(own.min_chance_of_gain, _BORROWED_CHANCE))
    return item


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
    product, guessed = _product(row, as_of), row[f"{STATE}guessed_cost"]
    is_guessed = product.unit_cost is None and not is_null(guessed)
    return PlanningItem(
        product, prices, pricing, guess=CostGuess("assumed", guessed) if is_guessed else CostGuess()
    )


def _product(row: Row, as_of: date) -> Product:
    days, units = row["delivery_days"], row["delivery_units"]
    deliveries = () if is_null(days) else tuple(zip(map(int, days), map(float, units), strict=True))
    cost, changes = costs_from(row, day_number(as_of))
    return from_record(
        Product, defaultdict(type(None), row, deliveries=deliveries, unit_cost=cost, cost_changes=changes)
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
    if seen and own.locked and seen.charged_price < today:  # a lock keeps what is on the shelf
        today = seen.charged_price
    if decimals is None:
        decimals = product_decimals(context.price_decimals, today, own.price_endings)
    is_exact = ((seen and seen.price_source == "listed") or own.locked) and decimals_of(today) <= max(
        decimals, 4
    )
    today = round(today, FINEST) if is_exact else max(round(today, decimals), round(0.1**decimals, decimals))
    endings = context.endings if decimals == context.price_decimals else ANY_ENDING
    known = (seen.lowest_price, seen.highest_price, seen.competitor_price) if seen else (today, today, np.nan)
    prices = PriceContext(
        today, *known, decimals, endings, _paid_share(activity), usual=model.mean_price if model else np.nan
    )
    if model is None or not model.borrowing.may_borrow or model.kind == "paper":
        return prices
    return replace(
        prices, reach=_REACH * (1 + own_share(model)), markdown_depth=model.borrowing.markdown_depth
    )
