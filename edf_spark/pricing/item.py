"""The planning item: one product in one zone, as every rule, plan and price test sees it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, Self, TypeVar

import numpy as np

from edf_spark.demand.group_price import weight_of
from edf_spark.pricing.booked import Booked
from edf_spark.pricing.cost_guess import CostGuess, any_margin
from edf_spark.pricing.optimiser.search import Shelf
from edf_spark.pricing.product import PriceContext, Product
from edf_spark.pricing.result import Basis
from edf_spark.pricing.steering import Steering
from edf_spark.pricing.timeline import AllowedChanges
from edf_spark.records.copying import replace
from edf_spark.settings.pricing import PricingSettings

_SURE_TO_SELL = 0.98  # of uncertain demand, no price is expected to sell the very last unit
_SCARCE = 0.8  # of the supply: demand beyond this makes stock a reason to time prices

Amount = TypeVar("Amount", float, np.ndarray)


class Curve(Protocol):
    """What `DemandCurve` offers; a benchmark's oracle offers it too."""

    own: float
    cross: float

    def demand(self, prices: np.ndarray) -> np.ndarray: ...
    def band(self, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...
    def felt(self, prices: np.ndarray) -> np.ndarray: ...
    def noise(self) -> tuple[float, np.ndarray]: ...
    def errors(self, paths: np.ndarray, shifts: np.ndarray) -> np.ndarray: ...
    def slope_errors(self) -> np.ndarray: ...
    def scatter(self, demand: np.ndarray) -> np.ndarray: ...


class Fading(Protocol):
    """What a fitted curve knows of how the answer to a price changes as the price stops being news."""

    def lasting(self, prices: np.ndarray) -> np.ndarray: ...
    def along(self, path: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class PlanningItem:
    """It alone knows what a unit earns at a price. It joins a plan once it is given a demand curve, by `plan_with`."""

    product: Product
    price_context: PriceContext
    settings: PricingSettings  # its own
    lengths: np.ndarray  # the days left in each period
    allowed_changes: AllowedChanges
    guess: CostGuess = CostGuess()  # where it has no cost
    basket_margin: float = 0.0  # the profit on other products that a further unit brings
    cost_to_group: float = (
        0.0  # what a further unit takes from its substitutes, where it is planned without them
    )
    group: str | None = None  # the substitutes that it is planned with
    scale: float = 1.0  # what a unit of its objective is worth to its group
    basis: Basis = "own"
    demand_curve: Curve | None = None
    fading_curve: Fading | None = None
    priced: bool = False  # or else it only feels its neighbours' prices
    # Its target with a date.
    starting_stock: float = np.nan  # what that is a share of, apart from deliveries to come
    share_due: float = 1.0  # of what remains of it, the part that falls within the horizon
    is_past_date: bool = False
    # What its rules read.
    kept_price: float | None = None  # where a price test holds it
    rule_price: float | None = None  # where `pricing.fallback` takes it
    total_change: tuple[float, float] | None = None  # the prices that this cap leaves
    steering: Steering = Steering()
    booked: Booked | None = None
    goal_price: float | None = None  # that its goals count from, if not today's
    key_item: str | None = None  # `given` or `proposed`
    related_bounds: tuple[tuple[float, float], ...] = ()  # at which its relations start to bind
    needed_prices: tuple[float, ...] = ()  # the untested ones that mending a relation needs

    @classmethod
    def of(cls, product: Product, prices: PriceContext, pricing: PricingSettings, **facts: Any) -> Self:
        """Under the catalog's `pricing`, with the usual horizon and no past."""
        own = product.own_settings(pricing)
        lengths = np.full(own.periods, own.period_days)
        item = cls(product, prices, own, lengths, AllowedChanges(prices.today, 0, own.max_changes), **facts)
        if product.unit_cost is None and item.guess.basis == "given":
            item = replace(item, guess=any_margin(item.cost_at_margin(0.0, item.today)))
        return item if own.objective == "profit" else replace(item, basket_margin=0.0)

    def plan_with(self, curve: Curve, *, priced: bool = True, fading: Fading | None = None) -> Self:
        """A damaged curve fails here, and not among its neighbours."""
        item = replace(self, demand_curve=curve, priced=priced, fading_curve=fading)
        if not np.isfinite(item.baseline_demand.sum() + item.baseline_sales):
            raise ArithmeticError("the forecast is not finite")
        return item

    # What a unit earns.

    @property
    def objective(self) -> str:
        return self.settings.objective

    @property
    def has_cost(self) -> bool:
        """A given one, or one that follows from a margin."""
        return self.guess.basis != "unknown"

    @property
    def counts_profit(self) -> bool:
        """Or else its results are stated in revenue."""
        return self.objective == "profit" and self.has_cost

    @property
    def cost(self) -> float:
        """Today's; NaN if unknown."""
        given = self.product.unit_cost
        return given if given is not None else self.guess.cost if self.has_cost else np.nan

    @property
    def costs(self) -> np.ndarray:
        """By period."""
        is_given = self.product.unit_cost is not None
        return self.product.costs(self.lengths) if is_given else np.full(len(self.lengths), self.cost)

    def cost_at_margin(self, margin: float, price: float) -> float:
        paid = self.revenue(price)
        return max(self.profit_on(paid, 1.0, 0.0) - margin * self.net_sales(paid), 0.0) / self.kept_share

    @property
    def today(self) -> float:
        return self.price_context.today

    @cached_property
    def todays_prices(self) -> np.ndarray:
        """By period."""
        return np.full(len(self.lengths), self.today)

    @property
    def baseline_price(self) -> float:
        """The starting price, which a goal counts from."""
        return self.goal_price or self.today

    def revenue(self, prices: Amount) -> Amount:
        """What shoppers pay for a unit at these prices."""
        return prices * self.price_context.paid_share

    def net_sales(self, revenue: Amount) -> Amount:
        """What is left of it after tax and refunds. A margin is a share of this."""
        return revenue * self.kept_share / (1 + self.settings.tax_rate)

    def deductions(self, revenue: Any, units: Any, cost: Any) -> dict[str, Any]:
        """All that stands between the revenue of some units and their profit.

        A refund brings back its tax, its commission and the unit itself, but not the unit's handling.
        """
        settings, kept, returned = self.settings, self.kept_share, self.settings.return_rate or 0.0
        sent = units * kept / (1 - returned)
        return {
            "refunds": revenue * (1 - kept),
            "tax": revenue * kept - self.net_sales(revenue),
            "fees": revenue * kept * settings.fee_rate + sent * settings.unit_fee,
            "return_handling": sent * returned * settings.return_cost,
            "goods": units * kept * cost,
        }

    def profit_on(self, revenue: Amount, units: Amount | float, cost: Any = None) -> Amount:
        """Of sales that brought this revenue, by default at today's cost. NaN without a cost."""
        return revenue - sum(self.deductions(revenue, units, self.cost if cost is None else cost).values())

    def takings(self, prices: Any) -> np.ndarray:
        """What shoppers pay for a unit at these regular prices and its deals'. Periods are the last axis."""
        return self.revenue(self.booked.mean_price(prices) if self.booked else np.asarray(prices))

    def on_average(self, values: np.ndarray | float) -> float:
        """Over the units that it sells at today's prices, of something by period."""
        if not (self.booked and self.baseline_sales):
            return float(np.mean(values))
        return float((self._sales_as_today * values).sum() / self.baseline_sales)

    def profit(self, prices: np.ndarray | float) -> np.ndarray:
        """Of a unit in each period, which is the last axis. Booked deals and their funding count."""
        return self.profit_on(self.takings(prices), 1.0, self.costs) + self._funding

    def regular_profit(self, price: float) -> np.ndarray:
        """By period, on a day with no deal."""
        return self.profit_on(self.revenue(np.asarray(price)), 1.0, self.costs)

    def margin(self, price: float) -> np.ndarray:
        """The same as a share."""
        return self.regular_profit(price) / self.net_sales(self.revenue(price))

    @property
    def _funding(self) -> np.ndarray | float:
        return self.booked.share * self.booked.funding if self.booked else 0.0

    @cached_property
    def _kept_of_price(self) -> float:
        return self.profit_on(self.revenue(1.0), 0.0, 0.0)

    def price_at_margin(self, margin: float) -> np.ndarray:
        """By period. NaN without a cost, and infinite if fees leave no such margin at any price."""
        room = self._kept_of_price - margin * self.net_sales(self.revenue(1.0))
        return -self.regular_profit(0.0) / room if room > 0 else self.regular_profit(0.0) * 0 + np.inf

    def value(self, prices: np.ndarray | float) -> np.ndarray:
        """What selling a unit adds to its objective in each period, which is the last axis."""
        earned = self._kept_of_price if self.objective == "profit" else self.price_context.paid_share
        if self.booked:
            funding = self._funding * (self.objective == "profit")
            return self.booked.mean_price(prices) * earned + funding - self.opportunity_cost
        return prices * earned - self.opportunity_cost

    def values(self, ladder: np.ndarray) -> np.ndarray:
        """The same as [period, price]."""
        return self.value(ladder[:, None]).T

    @property
    def baseline_value(self) -> float:
        """Its objective with every price as today. What it brings into orders is in those products' own."""
        return float(self._sales_as_today @ (self.value(self.today) - self.basket_margin))

    @property
    def kept_share(self) -> float:
        """Of its forecast units, those that stay sold. Its history is already net of the returns that met a sale."""
        return min((1 - (self.settings.return_rate or 0.0)) / (1 - (self.product.netted_share or 0.0)), 1.0)

    @property
    def _leftover_share(self) -> float:
        """Of its cost, or for revenue of today's price: what a unit is worth if it is not sold."""
        has_stock = self.product.on_hand is not None
        if has_stock and self.settings.leftover_value is not None:
            return self.settings.leftover_value
        # With a date and no cost, what is left counts for nothing, so that it still clears.
        return float(
            self.objective == "profit" and (self.has_cost or not (self.settings.sell_by and has_stock))
        )

    @cached_property
    def opportunity_cost(self) -> np.ndarray:
        """By period: what a sale gives up, whatever its price."""
        if self.objective == "revenue":
            return self.revenue(self.todays_prices) * self._leftover_share + self.cost_to_group
        costs = self.costs if self.has_cost else np.full(len(self.lengths), self.guess.cost)
        worth = self._leftover_share * costs
        return -self.profit_on(0 * worth, 1.0, worth) - self.basket_margin + self.cost_to_group

    @cached_property
    def value_error(self) -> float:
        """How far a unit's value may be off, for want of its cost."""
        return (
            self._leftover_share * self.kept_share * self.guess.error if self.objective == "profit" else 0.0
        )

    # What it sells.

    @property
    def in_plan(self) -> bool:
        return self.demand_curve is not None

    @cached_property
    def curve(self) -> Curve:
        assert self.demand_curve is not None
        return self.demand_curve

    @cached_property
    def baseline_demand(self) -> np.ndarray:
        """By period, with every price as today."""
        return self.curve.demand(np.array([self.today]))[:, 0]

    @cached_property
    def supply(self) -> np.ndarray | None:
        """By the end of each period, in sales: a unit that comes back is sold again."""
        received = self.product.supply(self.lengths)
        return None if received is None else received / self.kept_share

    @cached_property
    def _noise(self) -> tuple[float, np.ndarray]:
        return self.curve.noise()

    @cached_property
    def is_certain(self) -> bool:
        basket, relative_variance = self._noise
        return not (basket or relative_variance.any())

    @cached_property
    def shelf(self) -> Shelf:
        share = min(self.settings.min_sell_through, 1.0 if self.is_certain else _SURE_TO_SELL)
        supply = np.full(len(self.lengths), np.inf) if self.supply is None else self.supply
        return Shelf(supply, self.units_to_sell(share), *self._noise)

    @cached_property
    def fading(self) -> Fading | None:
        """Stock that must go, or must last, is sold within the horizon, so what comes after that does not count."""
        if self.fading_curve is None or self.is_certain or self.is_clearing:
            return None
        return (
            None if (self.baseline_demand.cumsum() > _SCARCE * self.shelf.supply).any() else self.fading_curve
        )

    @cached_property
    def _sales_as_today(self) -> np.ndarray:
        return self.shelf.sales(self.baseline_demand)

    @cached_property
    def has_arrived(self) -> np.ndarray:
        """By period: whether it has had anything to sell by then."""
        return self.shelf.supply > 0

    @cached_property
    def weight(self) -> float:
        """In its group's index. Its price can send the others only the shoppers whom its stock would serve."""
        days = max(self.lengths @ self.has_arrived, 1)
        return float(weight_of(self._sales_as_today, self.today).sum() / days)

    @cached_property
    def is_clearing(self) -> bool:
        """Whether it has stock that it must get rid of, and that today's price may not sell."""
        if not self.in_plan or self.supply is None:
            return False
        keeps, left = self.settings.leftover_value, self.supply[-1] - self.baseline_demand.sum()
        is_short = self.shelf.target > _SCARCE * self.baseline_sales
        return bool(self.settings.sell_by or is_short or (keeps is not None and keeps < 1 and left > 0))

    def planning_demand(self, prices: np.ndarray) -> np.ndarray:
        """[period, price]. A price must pay both within the horizon and once it is no longer news.

        So the lower of the two responses counts, and the same in every period: there is nothing to gain by timing.
        """
        held = self.curve.demand(prices)
        on_deal = self.baseline_demand * (self.booked.share if self.booked else 0.0)
        regular = self.baseline_demand - on_deal
        if self.fading is None or not regular.sum() > 1e-9 * on_deal.sum():
            return held
        lasting = self.fading.lasting(np.append(prices, self.today))
        response = np.minimum((held.sum(axis=0) - on_deal.sum()) / regular.sum(), lasting[:-1] / lasting[-1])
        return np.outer(regular, response) + on_deal[:, None]

    @cached_property
    def baseline_sales(self) -> float:
        """Units over the horizon, with every price as today."""
        return float(self._sales_as_today.sum())

    @property
    def whole_stock(self) -> float:
        """What its sell-through is a share of, in sales."""
        assert self.supply is not None
        return float(
            self.supply[-1]
            + np.fmax(self.starting_stock - max(self.product.on_hand or 0.0, 0.0), 0.0) / self.kept_share
        )

    def units_to_sell(self, share: float) -> float:
        """From tomorrow on, to reach this sell-through."""
        if self.supply is None or self.is_past_date or not share:
            return 0.0
        sold = self.whole_stock - float(self.supply[-1])
        return max(share * self.whole_stock - sold, 0.0) * self.share_due


Item = TypeVar("Item", bound=PlanningItem)
Prices = Mapping[PlanningItem, np.ndarray]  # by period
