"""What a plan knows about a product besides its demand."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from edf_spark.pricing.endings import ANY_ENDING, Endings
from edf_spark.settings.pricing import PricingSettings

_OWN_RULES: tuple[str, ...] = (
    "min_price",
    "max_price",
    "min_sell_through",
    "locked_price",
    "sell_by",
    "restocked",
)
_OWN_RULES += ("tax_rate", "fee_rate", "unit_fee", "return_rate", "return_cost", "fallback")
_OWN_RULES += ("locked", "assumed_margin", "max_total_change")
_FROM_SALES = ("tax_rate", "fee_rate", "return_rate")


@dataclass(frozen=True)
class Product:
    """None means not given. `deliveries` and `cost_changes` pair a day, with tomorrow as 0, and an amount."""

    product_id: str
    category: str | None = None
    unit_cost: float | None = None
    min_price: float | None = None
    max_price: float | None = None
    min_sell_through: float | None = None
    locked_price: float | None = None
    sell_by: date | None = None
    restocked: bool | None = None
    price_line: str | None = None
    substitute_group: str | None = None
    brand: str | None = None
    launch_date: date | None = None
    on_hand: float | None = None
    stock: float | None = (
        None  # from a platform's product file, which does not tell whether shelves are refilled
    )
    deliveries: tuple[tuple[int, float], ...] = ()
    cost_changes: tuple[tuple[int, float], ...] = ()
    tax_rate: float | None = None
    fee_rate: float | None = None
    unit_fee: float | None = None
    return_rate: float | None = None
    return_cost: float | None = None
    fallback: str | None = None
    locked: bool | None = None
    assumed_margin: float | None = None
    max_total_change: float | None = None
    sales_tax_rate: float | None = None
    sales_fee_rate: float | None = None
    sales_return_rate: float | None = None
    netted_share: float | None = None
    size: str | None = None
    size_family: str | None = None
    relation_set: str | None = None  # names the products that `--relations` links, however indirectly
    reference_ids: tuple[str, ...] | None = None
    reference_ratios: tuple[float, ...] | None = None  # the least and the most for each of those

    def own_settings(self, settings: PricingSettings) -> PricingSettings:
        """The rates that its sales show, then the rules of the catalog, its category, `products`, and its own."""
        shown = {
            name: rate
            for name in _FROM_SALES
            if (rate := getattr(self, f"sales_{name}"))
            and getattr(settings, name) == getattr(PricingSettings, name)
        }
        given = {name: getattr(self, name) for name in _OWN_RULES if getattr(self, name) is not None}
        overrides = {
            **shown,
            **settings.categories.get(self.category or "", {}),
            **given,
            **settings.products.get(self.product_id, {}),
        }
        return replace(settings, **overrides) if overrides else settings

    def costs(self, lengths: np.ndarray) -> np.ndarray:
        """The mean unit cost of each period, of so many days; NaN without one."""
        if not self.cost_changes:
            return np.full(len(lengths), np.nan if self.unit_cost is None else self.unit_cost)
        by_day = np.full(lengths.sum(), self.unit_cost, dtype=float)
        for day, cost in self.cost_changes:
            by_day[day:] = cost
        return (np.add.reduceat(by_day, lengths.cumsum() - lengths) / lengths).round(9)

    def supply(self, lengths: np.ndarray) -> np.ndarray | None:
        """Units received by each period, of so many days. A delivery counts from the start of its period."""
        if self.on_hand is None:
            return None
        arrivals, ends = np.zeros(len(lengths)), lengths.cumsum()
        for day, units in sorted(self.deliveries):
            if 0 <= day < ends[-1]:
                arrivals[np.searchsorted(ends, day, side="right")] += units
        return max(self.on_hand, 0.0) + arrivals.cumsum()


@dataclass(frozen=True)
class PriceContext:
    """Today's price, the range ever charged, the cheapest competitor (NaN if unknown), and the unit's decimals."""

    today: float
    lowest: float
    highest: float
    competitor: float = np.nan
    decimals: int = 2
    endings: Endings = ANY_ENDING  # the shop's own, for `own_endings`
    paid_share: float = 1.0  # of a price, what is left after coupons
    reach: float = (
        0.0  # how far apart similar products let its prices be, as a fraction; 0 if they have no say
    )
    markdown_depth: float = 0.0  # how deep they have been marked down
    usual: float = np.nan  # the mean of its past prices, in today's money; its elasticity is stated there

    @property
    def scale(self) -> int:
        return int(10**self.decimals)
