"""What each step of `line.py` hands to the next, for one item. No step changes a record that it was given."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from edf_spark.catalog.baskets import AddOn
from edf_spark.catalog.costs import SalesRates
from edf_spark.catalog.group_covariates import group_key
from edf_spark.catalog.state import Outcome, State
from edf_spark.demand.deal import Deal
from edf_spark.demand.eligibility import Activity, Reason
from edf_spark.demand.forecasting.demand_curve import DemandCurve
from edf_spark.demand.model import Model, or_zero
from edf_spark.demand.stock import StockHistory
from edf_spark.planning.guard.slips import trusted_inputs
from edf_spark.planning.plan_columns import BrokenRelations
from edf_spark.planning.review.proposal import ReviewDecision, Verb
from edf_spark.pricing.describe import Planned
from edf_spark.pricing.expected_gain import ExpectedGain
from edf_spark.pricing.guard import FAR, Ledger
from edf_spark.pricing.item import PlanningItem
from edf_spark.pricing.periods import Periods
from edf_spark.pricing.price_tests.waves import Waves
from edf_spark.pricing.product import Product
from edf_spark.pricing.result import Hold, Plan, Review, Schedule
from edf_spark.pricing.steering import Steering
from edf_spark.pricing.timeline import NEVER_PRICED, Timeline

Row = Mapping[str, Any]


@dataclass(frozen=True)
class PooledModel:
    """`reasons` say why the model must not set prices. `row` has the item's other facts, with null for any it lacks."""

    row: Row
    product: Product
    model: Model | None = None
    reasons: tuple[Reason, ...] = ()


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
    steering: Steering = Steering()  # tonight's, once its zone's offers have been weighed


@dataclass(frozen=True, eq=False)
class PricingProblem(PlanningItem):
    """A planning item with all else that the run knows of it."""

    model: Model | None = None
    reasons: tuple[Reason, ...] = ()
    own_curve: DemandCurve | None = None
    error: Exception | None = None  # that kept it from being planned with that curve
    facts: Facts = Facts()
    activity: Activity = Activity()
    stock_history: StockHistory = StockHistory()
    outcome: Outcome = Outcome()
    add_on: AddOn = AddOn()
    sales_rates: SalesRates = SalesRates()
    # From its inputs.
    holds: tuple[Hold, ...] = ()  # those that look wrong, so that the guard keeps its price
    released: tuple[str, ...] = ()  # the keys of the holds that a person has accepted
    inputs_given: tuple[str, ...] = ()
    given_cost: float = np.nan  # sound or not
    last_cost: float = np.nan  # of the last run
    last_day: int | None = None  # of its horizon, if a `sell_by` ends that
    restocked: bool | None = None  # False for one that was and no longer is; None without evidence
    deals: tuple[Deal, ...] = ()  # the booked ones
    dropped_deals: int = 0  # booked at a price that is now above its regular one
    has_listed_deal: bool = False  # to come, or lately ended, so that the shop needs its regular price
    # From what was published.
    state: State = State()
    overruled: State = State()  # that of a later run which was rolled back
    starting_price: float = 0.0  # the published price that the plan goes on from
    past: Ledger | None = None
    # From reviewers.
    decided: ReviewDecision = ReviewDecision()  # the latest
    verb: Verb | None = None  # of the decision in force
    follows_override: bool = False  # its own, or one in its price line
    way_back: tuple[int, float] | None = None  # the day after an override, and the price
    # From the price test.
    arm: str | None = None
    is_only_nudged: bool = False
    charged: float = 0.0  # today's price with its nudge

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
    def bears_on_plan(self) -> bool:
        """One with no demand curve may still bound a related price."""
        return self.in_plan or (self.has_sold and not self.has_wrong_price)

    @property
    def sound_price(self) -> float:
        """Today's, unless the guard doubts that."""
        return trusted_inputs(self.state.trusted_inputs)["price"] if self.has_wrong_price else self.today

    @property
    def group_key(self) -> str:
        return group_key(self.facts.zone, self.product.substitute_group, self.product.category)

    @property
    def cluster(self) -> str:
        return self.facts.new_cluster or self.group_key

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

    def price_to_go_back_to(self, waves: Waves) -> float:
        """The one before the last wave, if that was stopped; else the published one."""
        record = self.state.record
        before = record.last_price[record.start == waves.rounds[-2].start] if waves.go_back else []
        return float(before[0]) if len(before) else self.allowed_changes.published_price

    def last_prices(self, periods: Periods) -> np.ndarray | None:
        """What the published plan gave for its periods, if it covers them."""
        prices = self.state.timeline.at(periods.first_days(len(self.lengths)))
        return prices if prices.all() else None


@dataclass(frozen=True)
class Recommendation:
    """`prices` are by period, and today's for an item that is not `planned`. It may still feel its neighbours'."""

    item: PricingProblem
    prices: np.ndarray
    planned: Planned | None
    expected: ExpectedGain | None
    holds: tuple[Hold, ...]  # for its inputs, and then for its plan
    wanted_price: float  # the furthest of a plan that the guard stopped
    error: Exception | None
    diversion: float


@dataclass(frozen=True)
class Lot:
    """Whether its cluster `goes` out in tonight's wave, and the `chance` of that."""

    goes: bool
    chance: float
    kept: np.ndarray  # its prices by period if it does not
    until: int | None = None  # the latest day to which a change of its own waits


@dataclass(frozen=True)
class ApprovedPrices:
    """As much of a recommendation as may go out. `first_waiting` is the first of `changes` that needs a decision."""

    recommended: Recommendation
    prices: np.ndarray
    proposal: Timeline = NEVER_PRICED
    changes: Timeline = NEVER_PRICED  # the same, on tonight's days
    status: Review | None = None
    first_waiting: int = 0
    lot: Lot | None = None

    @property
    def item(self) -> PricingProblem:
        return self.recommended.item

    @property
    def is_held_back(self) -> bool:
        return bool(self.recommended.planned and (self.prices != self.recommended.prices).any())


@dataclass(frozen=True)
class PublishedPrices:
    """`plan` and `recommended` are what the tables say of the recommendation. Without `schedule`, no price goes out."""

    approved: ApprovedPrices
    expected: ExpectedGain | None  # with every approved price in force; it may have no draws
    plan: Plan | None = None
    recommended: Schedule | None = None
    schedule: Schedule | None = (
        None  # with any nudges; it is `recommended` unless a price near it is held back
    )
    drawn: np.ndarray | None = None  # its `nudge_path`
    broken: BrokenRelations | None = None
    is_explained: bool | None = None  # whether more than its model moves its price

    @property
    def item(self) -> PricingProblem:
        return self.approved.item

    @property
    def prices(self) -> np.ndarray | None:
        """Before nudges."""
        return self.approved.prices if self.schedule else None
