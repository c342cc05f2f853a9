"""One product as a joint plan sees it."""

from dataclasses import dataclass, replace
from typing import Protocol, TypeVar

import numpy as np

from edf_spark.demand.group_price import weight_of
from edf_spark.pricing.product import PriceContext, Product
from edf_spark.pricing.search import Shelf
from edf_spark.pricing.timeline import AllowedChanges
from edf_spark.settings.pricing import PricingSettings

_SURE_TO_SELL = 0.98  # of uncertain demand, no price is expected to sell the very last unit

Price = TypeVar("Price", float, np.ndarray)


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


@dataclass(frozen=True)
class Terms:
    """What a plan inherits: the days left in each period, its freedom to move, and any target with a date.

    Such a target is a share of `whole_stock` and the deliveries to come. Where the horizon stops short of the date,
    `share_due` of what remains to sell falls within it.
    """

    lengths: np.ndarray
    allowed_changes: AllowedChanges
    whole_stock: float = np.nan
    share_due: float = 1.0
    is_over: bool = False


class PlanningItem:
    """An item that is not `priced` keeps today's price, but still gains and loses by its neighbours'."""

    def __init__(
        self,
        product: Product,
        price_context: PriceContext,
        curve: Curve,
        settings: PricingSettings,
        group: str | None = None,
        *,
        priced: bool = True,
        terms: Terms | None = None,
    ) -> None:
        self.product, self.price_context, self.curve, self.priced = product, price_context, curve, priced
        rules = product.rules(settings)
        self.terms = terms or Terms(
            np.full(rules.periods, rules.period_days),
            AllowedChanges(price_context.today, 0, rules.max_changes),
        )
        self.rules = rules = replace(rules, periods=len(self.terms.lengths))
        self.objective = rules.objective if product.unit_cost is not None else "revenue"
        self.opportunity_cost = _opportunity_cost(
            product, rules, self.objective, self.paid(price_context.today)
        )
        self.supply = product.supply(self.terms.lengths)
        self.baseline_demand = curve.demand(np.array([price_context.today]))[:, 0]
        if not np.isfinite(self.baseline_demand).all():
            raise ArithmeticError("the forecast is not finite")
        basket, relative_variance = curve.noise()
        self.is_certain = not (basket or relative_variance.any())
        if self.supply is None:
            self.shelf = Shelf(np.full(rules.periods, np.inf), 0.0, basket, relative_variance)
        else:
            share = rules.min_sell_through if self.is_certain else min(rules.min_sell_through, _SURE_TO_SELL)
            self.shelf = Shelf(self.supply, self.units_to_sell(share), basket, relative_variance)

        self.group = group  # its substitute group, unless it is alone there
        self.weight = float(
            weight_of(self.baseline_demand, price_context.today).sum() / self.terms.lengths.sum()
        )
        self._felt_today = curve.felt(np.array(price_context.today))  # not 0 where today's price was rounded
        self.steepness = -curve.own
        self.response = 0.0  # of its log demand to its group's index
        self.scale = 1.0  # what a unit of its objective is worth to its group
        self.prices = np.full(rules.periods, price_context.today)

    def paid(self, prices: Price) -> Price:
        """The revenue of a unit sold at these prices."""
        return prices * self.price_context.paid_share

    def margin(self, prices: Price) -> Price:
        """What a unit sold at these prices adds to the objective."""
        return self.paid(prices) - self.opportunity_cost

    @property
    def whole_stock(self) -> float:
        """What its sell-through is a share of."""
        assert self.supply is not None
        on_hand = max(self.product.on_hand or 0.0, 0.0)
        return float(self.supply[-1] + np.fmax(self.terms.whole_stock - on_hand, 0.0))

    def units_to_sell(self, share: float) -> float:
        """From tomorrow on, to reach this sell-through."""
        if self.supply is None or self.terms.is_over or not share:
            return 0.0
        return (
            max(share * self.whole_stock - (self.whole_stock - float(self.supply[-1])), 0.0)
            * self.terms.share_due
        )

    def push(self, prices: np.ndarray) -> np.ndarray:
        """What these prices add to the two sums of `group_index`, on a new first axis."""
        change = self.steepness * (self.curve.felt(prices) - self._felt_today)
        return self.weight * np.array([change, change**2])


def _opportunity_cost(product: Product, rules: PricingSettings, objective: str, today: float) -> float:
    """What selling one more unit gives up."""
    keeps = rules.leftover_value if product.on_hand is not None else None
    if objective == "profit":
        return (product.unit_cost or 0.0) * (1.0 if keeps is None else keeps)
    return today * (keeps or 0.0)
