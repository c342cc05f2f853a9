"""The planning item: one product in one zone, as every rule, plan and price test sees it."""

from dataclasses import dataclass, field
from typing import Any, Protocol, Self, TypeVar

import numpy as np

from edf_spark.demand.group_price import weight_of
from edf_spark.pricing.cost_guess import CostGuess, any_margin
from edf_spark.pricing.product import PriceContext, Product
from edf_spark.pricing.result import Basis, Hold
from edf_spark.pricing.search import Shelf
from edf_spark.pricing.timeline import AllowedChanges
from edf_spark.settings.pricing import PricingSettings

_SURE_TO_SELL = 0.98  # of uncertain demand, no price is expected to sell the very last unit
_LEAST_ELASTIC = 0.5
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


@dataclass(eq=False)
class PlanningItem:
    """It alone knows what a unit earns at a price. It joins a plan once it is given a demand curve, by `plan_with`."""

    product: Product
    price_context: PriceContext
    settings: PricingSettings  # the catalog's; they become its own
    group: str | None = None  # the substitutes that it is planned with
    kept_price: float | None = None  # where a price test holds it
    starting_stock: float = np.nan  # what a target with a date is a share of, apart from deliveries to come
    share_due: float = 1.0  # of what remains of such a target, the part that falls within the horizon
    is_past_date: bool = False
    basis: Basis = "own"
    rule_price: float | None = None  # where `pricing.fallback` takes it
    basket_margin: float = 0.0  # the profit on other products that a further unit brings
    guess: CostGuess = CostGuess()  # where it has no cost
    holds: tuple[Hold, ...] = ()  # why the guard keeps its price
    wanted_price: float = field(default=np.nan, init=False)  # the furthest of a plan that the guard holds
    total_change: tuple[float, float] | None = field(
        default=None, init=False
    )  # the prices that this cap leaves
    ceilings: np.ndarray | None = field(default=None, init=False)  # by period, its part of the shop's cap
    # From its relations: the bounds at which they start to bind, and the untested prices that mending them needs.
    related_bounds: tuple[tuple[float, float], ...] = field(default=(), init=False)
    needed_prices: tuple[float, ...] = field(default=(), init=False)
    notes: set[str] = field(default_factory=set, init=False)  # from rules that look at other items
    in_plan: bool = field(default=False, init=False)
    priced: bool = field(default=False, init=False)  # or else it only feels its neighbours' prices
    fading: Fading | None = field(default=None, init=False)
    value_error: float = field(
        default=0.0, init=False
    )  # how far a unit's value may be off, for want of its cost

    def __post_init__(self) -> None:
        own = self.settings = self.product.own_settings(self.settings)
        self.objective = own.objective
        self.basket_margin *= self.objective == "profit"
        self._kept_of_price = self.profit_on(self.revenue(1.0), 0.0, 0.0)
        self.lengths = np.full(own.periods, own.period_days)  # the days left in each period
        self.allowed_changes = AllowedChanges(self.today, 0, own.max_changes)
        self.prices = np.full(own.periods, self.today)
        if self.product.unit_cost is None and self.guess.basis == "given":
            self.guess = any_margin(self.cost_at_margin(0.0, self.today))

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

    def profit(self, prices: np.ndarray | float) -> np.ndarray:
        """Of a unit in each period, which is the last axis."""
        return self.profit_on(self.revenue(np.asarray(prices)), 1.0, self.costs)

    def margin(self, price: float) -> np.ndarray:
        """By period."""
        return self.profit(price) / self.net_sales(self.revenue(price))

    def price_at_margin(self, margin: float) -> np.ndarray:
        """By period. NaN without a cost, and infinite if fees leave no such margin at any price."""
        room = self._kept_of_price - margin * self.net_sales(self.revenue(1.0))
        return -self.profit(0.0) / room if room > 0 else self.profit(0.0) * 0 + np.inf

    def value(self, prices: np.ndarray | float) -> np.ndarray:
        """What selling a unit adds to its objective in each period, which is the last axis."""
        earned = self._kept_of_price if self.objective == "profit" else self.price_context.paid_share
        return prices * earned - self.opportunity_cost

    def values(self, ladder: np.ndarray) -> np.ndarray:
        """The same as [period, price]."""
        return self.value(ladder[:, None]).T

    @property
    def baseline_value(self) -> float:
        """Its objective with every price as today. What it brings into orders is in those products' own."""
        return float(self.shelf.sales(self.baseline_demand) @ (self.value(self.today) - self.basket_margin))

    @property
    def kept_share(self) -> float:
        """Of its forecast units, those that stay sold. Its history is already net of the returns that met a sale."""
        return min((1 - (self.settings.return_rate or 0.0)) / (1 - (self.product.netted_share or 0.0)), 1.0)

    def plan_with(self, curve: Curve, *, priced: bool = True, fading: Fading | None = None) -> Self:
        """Its stock, periods and today's price must be final by now."""
        self.baseline_demand = curve.demand(np.array([self.today]))[:, 0]
        if not np.isfinite(self.baseline_demand).all():
            raise ArithmeticError("the forecast is not finite")
        keeps = self.settings.leftover_value if self.product.on_hand is not None else None
        # By period: what a sale gives up, whatever its price.
        if self.objective == "profit":
            if (
                keeps is None
            ):  # with a date and no cost, what is left counts for nothing, so that it still clears
                keeps = float(self.has_cost or not self.settings.sell_by or self.product.on_hand is None)
            worth = keeps * (self.costs if self.has_cost else np.full(len(self.lengths), self.guess.cost))
            self.opportunity_cost = -self.profit_on(0 * worth, 1.0, worth) - self.basket_margin
            self.value_error = keeps * self.kept_share * self.guess.error
        else:
            self.opportunity_cost = np.full(len(self.lengths), self.revenue(self.today) * (keeps or 0.0))
        self.supply, (basket, relative_variance) = self.product.supply(self.lengths), curve.noise()
        if self.supply is not None:  # a unit that comes back is sold again
            self.supply = self.supply / self.kept_share
        self.is_certain = not (basket or relative_variance.any())
        share = min(self.settings.min_sell_through, 1.0 if self.is_certain else _SURE_TO_SELL)
        supply = np.full(len(self.lengths), np.inf) if self.supply is None else self.supply
        self.shelf = Shelf(supply, self.units_to_sell(share), basket, relative_variance)
        self.in_plan, self.priced = True, priced
        is_scarce = (self.baseline_demand.cumsum() > _SCARCE * supply).any()
        # Stock that must go, or must last, is sold within the horizon, so what comes after that does not count.
        self.fading = None if self.is_certain or self.is_clearing or is_scarce else fading

        self.weight = float(weight_of(self.baseline_demand, self.today).sum() / self.lengths.sum())
        self.weight *= max(-curve.own, _LEAST_ELASTIC)
        self.diversion = 1.0  # a factor on the sales that it sends to its group
        self._felt_today = curve.felt(np.array(self.today))  # not 0 where today's price was rounded
        self.steepness = -curve.own
        self._pushed: tuple[Any, float, Any] = None, 0.0, None
        self.response = 0.0  # of its log demand to its group's index
        self.scale = 1.0  # what a unit of its objective is worth to its group
        self.curve, self.prices = curve, np.full(len(self.lengths), self.today)
        return self

    @property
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
        if self.fading is None or not (baseline := self.baseline_demand.sum()):
            return held
        lasting = self.fading.lasting(np.append(prices, self.today))
        return np.outer(
            self.baseline_demand, np.minimum(held.sum(axis=0) / baseline, lasting[:-1] / lasting[-1])
        )

    @property
    def baseline_sales(self) -> float:
        """Units over the horizon, with every price as today."""
        return float(self.shelf.sales(self.baseline_demand).sum())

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

    def push(self, prices: np.ndarray) -> np.ndarray:
        """What these prices add to the two sums of `group_index`, on a new first axis."""
        # Most calls ask about its own path, which is replaced and never changed in place.
        last, steepness, parts = self._pushed
        if prices is not last or steepness != self.steepness:
            change = self.steepness * (self.curve.felt(prices) - self._felt_today)
            parts = np.array([change, -np.expm1(-change)])
            if prices is self.prices:
                self._pushed = prices, self.steepness, parts
        return self.weight * self.diversion * parts
