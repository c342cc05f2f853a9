"""A shop that is not built like the model, with the things that make history mislead.

Shoppers choose within an aisle by a nested logit, whose utility is linear in price:

    v_i     = log appeal_i - sensitivity_i (price_i / list_price_i - 1) + advertising_i
    within  = exp(v_i / (1 - closeness)) / D,    D = the sum of those terms over the aisle
    demand  = traffic_i * within * D^(1 - closeness) / (outside + D^(1 - closeness))

At a closeness of 0 the products are all but unrelated; at 0.7 two thirds of a cut's sales come from the neighbours.
"""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from edf_spark.cli.demo.sales import WEEK, drift, sales_lines

FUTURE_DAYS = 371
_AISLE_NAMES = ("Coffee", "Juice", "Pet food", "Cereal", "Soap", "Snacks")
_OUTSIDE = 9.0  # nine shoppers in ten pass an aisle by
BASKET = 1.4


@dataclass(frozen=True)
class AisleDesign:
    aisles: int = 12
    products_per_aisle: int = 10
    days: int = 730
    last_day: date = date(2025, 9, 28)
    units_per_day: float = 2.0
    closeness: tuple[float, ...] = (0.0,)  # of each aisle in turn
    sensitivity: float = 1.8  # of the median aisle, if its products are unrelated
    sensitivity_spread: float = 0.3
    sensitivity_factors: tuple[float, ...] = (1.0,)  # of each aisle in turn
    advertised_deals: bool = False  # six short cuts of about 25% a year, advertised, and never flagged
    sale_weeks: bool = False  # five a year, with twice the traffic and half of the products cut
    stockpiling: bool = False  # six short cuts a year that fill the pantry, with a dip after them
    manager: bool = False  # cuts a price for some weeks after a slow fortnight
    placement: float = (
        0.0  # the elasticity that history adds, because lower prices always came with a better shelf
    )
    repricing: bool = True
    is_steady: bool = False  # two products in three never change price, and the rest seldom and little
    product_spread: float = 0.12  # of the log sensitivity within an aisle
    cost_shares: tuple[float, float] = (0.35, 0.65)  # of the list price
    daily_totals: bool = False  # one line a day, which is quicker to add up
    seed: int = 0


@dataclass(frozen=True)
class Shoppers:
    """True demand. Arrays are by product, aisle after aisle; `traffic` is by day first, future days included."""

    list_price: np.ndarray
    appeal: np.ndarray
    sensitivity: np.ndarray
    closeness: np.ndarray
    traffic: np.ndarray
    aisles: int

    def choices(self, price: np.ndarray, advertising: np.ndarray | float = 0.0) -> np.ndarray:
        """Units per unit of traffic at [..., product] of prices: 1 for the average product at list prices."""
        utility = advertising - self.sensitivity * (price / self.list_price - 1)
        shape = (*utility.shape[:-1], self.aisles, -1)
        terms = (self.appeal * np.exp(utility / (1 - self.closeness))).reshape(shape)
        total = terms.sum(axis=-1, keepdims=True)
        aisle = total ** (1 - self.closeness.reshape(self.aisles, -1))
        share = terms / total * aisle / (_OUTSIDE + aisle)
        return share.reshape(utility.shape) * terms.shape[-1] * (_OUTSIDE + 1)

    def elasticities(self, price: np.ndarray) -> np.ndarray:
        """Of each product, when its price alone moves."""
        moved = price * (1 + 1e-5 * np.eye(len(price)))
        return np.log(np.diag(self.choices(moved)) / self.choices(price)) / 1e-5


@dataclass(frozen=True)
class AisleShop:
    """`regular` has the price apart from deals and sales, as [day, product]."""

    design: AisleDesign
    inputs: dict[str, pd.DataFrame]
    shoppers: Shoppers
    regular: np.ndarray
    events: tuple[np.ndarray, ...] = ()  # as `_events` gives them

    @property
    def product_ids(self) -> list[str]:
        return list(self.inputs["products"]["product_id"])

    @property
    def unit_cost(self) -> np.ndarray:
        return self.inputs["products"]["unit_cost"].to_numpy()

    def weekly_traffic(self, weeks: int) -> np.ndarray:
        coming = self.shoppers.traffic[self.design.days :][: 7 * weeks]
        return coming.reshape(weeks, 7, -1).sum(axis=1)

    def profit(self, prices: np.ndarray) -> float:
        """Expected over the coming weeks, at [week, product] of prices."""
        units = self.weekly_traffic(len(prices)) * self.shoppers.choices(prices)
        return float((units * (prices - self.unit_cost)).sum())

    def planned_prices(self, recommendations: pd.DataFrame, weeks: int) -> np.ndarray:
        """A product without a plan keeps its regular price."""
        prices = np.tile(self.regular[-1], (weeks, 1))
        if len(recommendations):
            products = pd.Index(self.product_ids).get_indexer(recommendations["product_id"])
            prices[recommendations["period"] - 1, products] = recommendations["price"]
        return prices

    def true_gain(self, prices: np.ndarray) -> float:
        return self.profit(prices) - self.profit(np.tile(self.regular[-1], (len(prices), 1)))


def simulate_aisles(design: AisleDesign) -> AisleShop:
    random = np.random.default_rng([design.seed, 1])
    dates = pd.date_range(end=design.last_day, periods=design.days)
    shoppers = draw_shoppers(design, random, dates[0])
    count = len(shoppers.list_price)
    regular = np.array([lasting_levels(design, random) for _ in range(count)]).T * shoppers.list_price
    cut, advertising, crowd, pantry = _events(design, random, shoppers.closeness)
    orders = np.zeros((design.days, count), dtype=int)
    for start in range(0, design.days, 7):
        week = slice(start, min(start + 7, design.days))
        if design.manager and start >= 98:
            _cut_after_slow_weeks(regular, orders, start, shoppers.list_price, random)
        regular[week] = on_the_shelf(regular[week])
        shelf = -design.placement * np.log(regular[week] / shoppers.list_price) * (1 - shoppers.closeness)
        choices = shoppers.choices(_charged(regular[week], cut[week]), advertising[week] + shelf)
        orders[week] = random.poisson(shoppers.traffic[week] * choices * crowd[week] * pantry[week] / BASKET)

    # From now on each keeps the shelf that it has, whatever its price.
    shoppers = replace(
        shoppers, appeal=shoppers.appeal * (regular[-1] / shoppers.list_price) ** -design.placement
    )
    price, ids = _charged(regular, cut), np.array([f"P{index:05d}" for index in range(count)])
    day, product = np.nonzero(np.diff(price, axis=0, prepend=0))
    aisle = [_aisle_name(index // design.products_per_aisle) for index in range(count)]
    inputs = {
        "transactions": sales_rows(random, dates, ids, orders, price, design.daily_totals),
        "prices": pd.DataFrame(
            {"product_id": ids[product], "date": dates[day], "price": price[day, product]}
        ),
        "products": pd.DataFrame(
            {
                "product_id": ids,
                "name": [f"{name} item {index}" for index, name in enumerate(aisle)],
                "category": aisle,
                "unit_cost": (shoppers.list_price * random.uniform(*design.cost_shares, count)).round(2),
            }
        ),
    }
    return AisleShop(design, inputs, shoppers, regular, (cut, advertising, crowd, pantry))


def sales_rows(
    random: np.random.Generator,
    dates: pd.DatetimeIndex,
    ids: np.ndarray,
    orders: np.ndarray,
    price: np.ndarray,
    daily_totals: bool,
) -> pd.DataFrame:
    """The sales log of [day, product] of orders, each for one unit or more."""
    day, product = np.nonzero(orders)
    if daily_totals:
        quantity = orders[day, product] + random.negative_binomial(orders[day, product], 1 / BASKET)
        lines = pd.DataFrame(
            {"timestamp": dates[day], "quantity": quantity, "unit_price": price[day, product]}
        )
    else:
        day, product = (np.repeat(index, orders[day, product]) for index in (day, product))
        lines = sales_lines(random, dates[day], random.geometric(1 / BASKET, len(day)), price[day, product])
    lines.insert(0, "product_id", ids[product])
    return lines


def _aisle_name(aisle: int) -> str:
    rounds, name = divmod(aisle, len(_AISLE_NAMES))
    return _AISLE_NAMES[name] + (f" {rounds + 1}" if rounds else "")


def draw_shoppers(design: AisleDesign, random: np.random.Generator, first_day: pd.Timestamp) -> Shoppers:
    aisles, each, days = design.aisles, design.products_per_aisle, design.days + FUTURE_DAYS
    closeness = np.resize(design.closeness, aisles).repeat(each)
    appeal = random.lognormal(0, 0.6, (aisles, each))
    of_aisle = design.sensitivity * random.lognormal(0, design.sensitivity_spread, aisles).repeat(each)
    of_aisle *= np.resize(design.sensitivity_factors, aisles).repeat(each)
    list_price = (
        random.lognormal(2.6, 0.4, aisles).repeat(each) * random.lognormal(0, 0.2, aisles * each)
    ).round()

    dates = pd.date_range(first_day, periods=days)
    day_of_year = dates.dayofyear.to_numpy()[:, None]
    season = 0.2 * np.cos(2 * np.pi * (day_of_year / 365.25 - random.random(aisles)))
    season += random.uniform(0, 0.4, aisles) * np.exp(-(((day_of_year - 348) / 10) ** 2))

    def wandering(series: int, slow: float, quick: float) -> np.ndarray:
        return np.array(
            [drift(random, days, 0.995, slow) + drift(random, days, 0.6, quick) for _ in range(series)]
        ).T

    log_traffic = (
        WEEK[dates.dayofweek][:, None] + wandering(1, 0.05, 0.06) + wandering(aisles * each, 0.12, 0.1)
    )
    log_traffic += (season + wandering(aisles, 0.06, 0.04)).repeat(each, axis=1)
    return Shoppers(
        list_price=list_price + 1.99,
        appeal=(appeal / appeal.sum(axis=1, keepdims=True)).ravel(),
        # Shoppers who switch readily within an aisle care less about its overall price.
        sensitivity=of_aisle
        * (1 - closeness) ** 0.4
        * random.lognormal(0, design.product_spread, aisles * each),
        closeness=closeness,
        traffic=design.units_per_day * np.exp(log_traffic),
        aisles=aisles,
    )


def lasting_levels(design: AisleDesign, random: np.random.Generator) -> np.ndarray:
    """A new price every five to fifteen weeks, within 15% of the list price."""
    if design.is_steady:
        changes = np.zeros(design.days)
        changes[random.integers(35, design.days - 35, 2)] = random.uniform(0.04, 0.08, 2) * random.choice(
            [-1, 1], 2
        )
        return np.exp(changes.cumsum() * (random.random() < 1 / 3))
    lengths = random.integers(35, 106, design.days // 35 + 3)
    levels = random.choice([0.85, 0.92, 1.0, 1.0, 1.08, 1.15] if design.repricing else [1.0], len(lengths))
    return np.repeat(levels, lengths)[random.integers(35) :][: design.days]


def _events(
    design: AisleDesign, random: np.random.Generator, closeness: np.ndarray
) -> tuple[np.ndarray, ...]:
    """As [day, product]: the share cut off the price, advertising, the crowd, and the pantry's effect."""
    count = len(closeness)
    cut, advertising = np.zeros((2, design.days, count))
    crowd, pantry = np.ones((2, design.days, count))
    weeks = np.arange(0, design.days, 7)
    for product in range(count if design.advertised_deals or design.stockpiling else 0):
        reach = random.lognormal(0, 0.25) * (1 - closeness[product]) ** 0.7
        for start in random.choice(weeks[::3], round(design.days / 61), replace=False) + 7 * (product % 3):
            end = start + random.choice([7, 7, 14])
            cut[start:end, product] = random.choice([0.2, 0.25, 0.3])
            advertising[start:end, product] = 0.65 * reach * design.advertised_deals
            if design.stockpiling:
                pantry[start:end, product] *= 1.8
                pantry[end : end + 21, product] *= np.linspace(0.5, 1, 21)[: max(design.days - end, 0)]
    for start in random.choice(weeks, round(design.days / 73) * design.sale_weeks, replace=False):
        crowd[start : start + 7] = 2.0
        cut[start : start + 7] = np.maximum(cut[start : start + 7], 0.25 * (random.random(count) < 0.5))
    return cut, advertising, crowd, pantry


def _cut_after_slow_weeks(
    regular: np.ndarray, orders: np.ndarray, today: int, list_price: np.ndarray, random: np.random.Generator
) -> None:
    slow = orders[today - 14 : today].mean(axis=0) < 0.75 * orders[today - 98 : today - 14].mean(axis=0)
    for product in np.flatnonzero(slow & (regular[today] > 0.95 * list_price)):
        regular[today : today + 7 * random.integers(3, 9), product] = 0.87 * regular[today, product]


def on_the_shelf(price: np.ndarray) -> np.ndarray:
    """The nearest price that ends in 9."""
    return ((price * 10).round() / 10 - 0.01).round(2)


def _charged(regular: np.ndarray, cut: np.ndarray) -> np.ndarray:
    return np.where(cut > 0, on_the_shelf(regular * (1 - cut)), regular)
