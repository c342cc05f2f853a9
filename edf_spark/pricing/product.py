"""What a plan knows about a product besides its demand."""

from dataclasses import dataclass, field, fields, replace
from datetime import date
from typing import Any

import numpy as np

from edf_spark.pricing.endings import ANY_ENDING, Endings
from edf_spark.records.schema import PRODUCT_ID, column
from edf_spark.settings.pricing import PricingSettings, RuleSettings

_FROM_SALES = ("tax_rate", "fee_rate", "return_rate")


def _given(doc: str, aliases: str = "") -> Any:
    """A column that users' files may have. `aliases` are its other names, best first, without case or punctuation."""
    return field(default=None, metadata={"doc": doc, "aliases": aliases})


@dataclass(frozen=True)
class Product:
    """The `products` input and its table follow from these columns, and new ones go last. None means not given."""

    product_id: str = column(PRODUCT_ID.doc)
    name: str | None = _given("Display name.", "productname description title")
    brand: str | None = _given("Brand.")
    category: str | None = _given(
        "The group whose products share priors and rules.", "productcategory department"
    )
    unit_cost: float | None = _given(
        "Cost of one unit.", "cost costprice cogs costofgoods costperitem costperunit"
    )
    min_price: float | None = _given("Price floor.", "minimumprice pricefloor floor floorprice")
    max_price: float | None = _given("Price ceiling.", "maximumprice priceceiling ceiling ceilingprice")
    min_sell_through: float | None = _given(
        "Share of stock to sell by `sell_by`, or within the horizon; 0 to 1."
    )
    locked_price: float | None = _given("A price that the plan must keep.")
    problem: str | None = column(
        "Why its row was rejected. Its limits are then unknown, so it is not priced.", None
    )
    source: str | None = column("The file or table that the row came from.", None)
    substitute_group: str | None = _given(
        "The products that shoppers switch between; by default the category."
    )
    price_line: str | None = _given("The products that must share one price, such as the colours of a shirt.")
    sell_by: date | None = _given("The last day for `min_sell_through`.", "sellbydate clearby")
    restocked: bool | None = _given("Whether its shelf is refilled, so that stock does not limit its plan.")
    launch_date: date | None = _given(
        "Its first day on sale, past or future. Without it, its first sale is taken.",
        "launchedon releasedate onsaledate",
    )
    tax_rate: float | None = _given("Its own `pricing.tax_rate`.", "vatrate")
    fee_rate: float | None = _given("Its own `pricing.fee_rate`.", "commissionrate")
    unit_fee: float | None = _given("Its own `pricing.unit_fee`.")
    return_rate: float | None = _given("Its own `pricing.return_rate`.")
    return_cost: float | None = _given("Its own `pricing.return_cost`.")
    fallback: str | None = _given("Its own `pricing.fallback`.")
    size: str | None = _given("What a pack holds, as given: a number, with or without a unit.", "packsize")
    size_family: str | None = _given("The packs of one good, of which a larger costs no more a unit.")
    locked: bool | None = _given("Its own `pricing.locked`.", "islocked pricelocked pricelock lock")
    assumed_margin: float | None = _given("Its own `pricing.assumed_margin`.")
    max_total_change: float | None = _given("Its own `pricing.max_total_change`.")
    stock: float | None = column(
        "The count in a platform's product file. It is used where stock must sell through.", None
    )
    key_item: bool | None = _given(
        "Whether shoppers remember its price, for `pricing.key_max_price_index`.",
        "iskeyitem kvi iskvi keyvalueitem",
    )
    funding_share: float | None = _given("Its own `promotions.funding_share`.")
    # From the other inputs. `deliveries` and `cost_changes` pair a day, with tomorrow as 0, and an amount.
    on_hand: float | None = None
    deliveries: tuple[tuple[int, float], ...] = ()
    cost_changes: tuple[tuple[int, float], ...] = ()
    sales_tax_rate: float | None = None
    sales_fee_rate: float | None = None
    sales_return_rate: float | None = None
    netted_share: float | None = None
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


_OWN_RULES = [rule.name for rule in fields(RuleSettings) if hasattr(Product, rule.name)]


@dataclass(frozen=True)
class PriceContext:
    """Today's price, the tested range, the cheapest competitor (NaN if unknown), and the unit's decimals."""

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
    charged: tuple[float, float] = (np.nan, np.nan)  # `lowest` and `highest` in the money of their days

    @property
    def scale(self) -> int:
        return int(10**self.decimals)
