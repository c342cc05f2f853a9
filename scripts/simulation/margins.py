"""Shops in which price less one cost is not what a sale earns. Shoppers choose as in `aisles.py`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from edf_spark.cli.demo.aisles import (
    BASKET,
    FUTURE_DAYS,
    AisleDesign,
    Shoppers,
    draw_shoppers,
    lasting_levels,
    on_the_shelf,
    sales_rows,
)

_RIVALRY = 1.5  # the loss of utility for each log point that our price is above the competitor's
_REPLY_DAYS = 3
_RISE_DAY = 14  # of the future
_RETURN_COST = 0.5
_ATTACH_RATE = 0.8


@dataclass(frozen=True)
class MarginDesign:
    tax_rate: float = 0.0
    fee_rate: float = 0.0
    return_rate: float = 0.0
    cost_rise: float = 0.0  # of half of the products, two weeks from now; costs then also moved in the past
    inflation: float = 0.0  # a year, of prices, costs and what shoppers will pay
    followers: float | None = None  # the share of competitors who copy our price; None for no competitors
    baskets: bool = False  # lines share orders by chance
    machines: bool = False  # every other aisle is sold near cost, and its buyers add a supply from the next
    machine_price: float = 2.0  # over its supply's
    shop: AisleDesign = AisleDesign(
        aisles=8, units_per_day=5.0, closeness=(0.0, 0.0, 0.4, 0.4), sensitivity=2.2, cost_shares=(0.3, 0.6)
    )


@dataclass(frozen=True)
class MarginShop:
    """Arrays are [day, product]. `price` ends today, and the others go on into the future."""

    design: MarginDesign
    shoppers: Shoppers
    price: np.ndarray
    cost: np.ndarray
    money: np.ndarray  # the level of prices, which is 1 today
    rival: np.ndarray  # the competitor's own idea of its price, over our list price
    follows: np.ndarray
    machines: np.ndarray  # their places; each one's supply is an aisle further on

    @property
    def product_ids(self) -> np.ndarray:
        return np.array([f"P{index:05d}" for index in range(self.price.shape[1])])

    @property
    def settings(self) -> dict[str, Any]:
        """What its owner knows, and its files do not show."""
        design = self.design
        rates = {"tax_rate": design.tax_rate, "fee_rate": design.fee_rate}
        rates["return_cost"] = _RETURN_COST * bool(design.return_rate)
        return {f"pricing.{name}": rate for name, rate in rates.items() if rate}

    def tested(self) -> tuple[np.ndarray, np.ndarray]:
        """The range of the markups ever charged, at the costs of the coming weeks."""
        markup, coming = self.price / self.cost[: len(self.price)], self.cost[len(self.price) - 1 :]
        rise = coming[-1] / self.money[-1] / coming[0]
        return markup.min(axis=0) * coming[0], markup.max(axis=0) * coming[0] * rise

    def profit(self, prices: np.ndarray) -> np.ndarray:
        """Expected over the coming weeks, at [..., week, product] of prices."""
        design, price = self.design, prices.repeat(7, axis=-2)
        days = slice(len(self.price), len(self.price) + price.shape[-2])
        past = np.broadcast_to(self.price[-_REPLY_DAYS:], (*price.shape[:-2], _REPLY_DAYS, price.shape[-1]))
        copied = np.concatenate([past, price], axis=-2)[..., :-_REPLY_DAYS, :]
        units = self.wanted(price, self.rival_price(copied, days), days)
        units[..., self.machines + design.shop.products_per_aisle] += _ATTACH_RATE * units[..., self.machines]
        kept = price / (1 + design.tax_rate) - design.fee_rate * price - self.cost[days]
        margin = (1 - design.return_rate) * kept - design.return_rate * _RETURN_COST
        return (units * margin).sum(axis=(-2, -1))

    def rival_price(self, ours: np.ndarray, days: slice) -> np.ndarray:
        return self.rival[days] * np.where(self.follows, ours, self.shoppers.list_price * self.money[days])

    def wanted(self, price: np.ndarray, rival_price: np.ndarray, days: slice) -> np.ndarray:
        dearer = np.log(price / rival_price) * (self.design.followers is not None)
        utility = -_RIVALRY * (1 - self.shoppers.closeness) * dearer
        return self.shoppers.traffic[days] * self.shoppers.choices(price / self.money[days], utility)


def simulate_margins(design: MarginDesign) -> tuple[MarginShop, dict[str, pd.DataFrame]]:
    """The shop, and its input files."""
    random, base = np.random.default_rng([design.shop.seed, 3]), design.shop
    dates, past = pd.date_range(end=base.last_day, periods=base.days), slice(base.days)
    shoppers = draw_shoppers(base, random, dates[0])
    count, days = len(shoppers.list_price), base.days + FUTURE_DAYS
    aisle = np.arange(count) // base.products_per_aisle
    is_machine, is_supply = (design.machines & (aisle % 2 == side) for side in (0, 1))
    dearer = np.where(
        is_machine,
        design.machine_price * np.roll(shoppers.list_price, -base.products_per_aisle),
        shoppers.list_price,
    )
    shoppers = replace(shoppers, list_price=dearer)
    share = np.where(is_machine, 0.85, random.uniform(*base.cost_shares, count) * np.where(is_supply, 0.5, 1))
    share *= np.where(is_machine, 1 / (1 + design.tax_rate) - design.fee_rate, 1)

    money = (1 + design.inflation) ** ((np.arange(days)[:, None] - base.days + 1) / 365)
    cost_level = _cost_levels(design, random, count)
    level = np.array([lasting_levels(base, random) for _ in range(count)]).T
    # Prices catch up with costs and with money only when they are reviewed.
    is_reviewed = (np.diff(level, axis=0, prepend=0) != 0) | (random.random(level.shape) < 1 / 120)
    reviewed = np.maximum.accumulate(np.arange(base.days)[:, None] * is_reviewed)
    behind = np.take_along_axis((money * cost_level)[past], reviewed, axis=0)
    rival = np.exp(random.normal(0, 0.06, (base.days // 30 + 2, count)))
    turn = (np.minimum(np.arange(days), base.days - 1)[:, None] + random.integers(30, size=count)) // 30
    shop = MarginShop(
        design,
        shoppers,
        on_the_shelf(shoppers.list_price * level * behind),
        share * shoppers.list_price * money * cost_level,
        money,
        np.take_along_axis(rival, turn, axis=0),
        random.random(count) < (design.followers or 0),
        np.flatnonzero(is_machine),
    )
    return shop, _inputs(shop, dates, [f"Aisle {index}" for index in aisle], random)


def _cost_levels(design: MarginDesign, random: np.random.Generator, count: int) -> np.ndarray:
    """Over today's."""
    past = design.shop.days
    changes = random.normal(0, 0.08, (past + FUTURE_DAYS, count)) * bool(design.cost_rise)
    changes *= random.random(changes.shape) < 1 / 250
    changes[past:] = 0
    changes[past + _RISE_DAY, ::2] = np.log1p(design.cost_rise)
    return np.exp(changes.cumsum(axis=0) - changes[:past].sum(axis=0))


def _inputs(
    shop: MarginShop, dates: pd.DatetimeIndex, category: list[str], random: np.random.Generator
) -> dict[str, pd.DataFrame]:
    design, ids, price, past = shop.design, shop.product_ids, shop.price, slice(len(dates))
    rival = shop.rival_price(np.vstack([price[:_REPLY_DAYS], price[:-_REPLY_DAYS]]), past).round(2)
    orders = random.poisson(shop.wanted(price, rival, past) / BASKET)
    sales = sales_rows(random, dates, ids, orders, price, daily_totals=not design.baskets)
    if design.baskets:
        sales = _in_orders(sales, shop, dates, random)
    back = sales.assign(quantity=-random.binomial(sales["quantity"], design.return_rate)).query(
        "quantity < 0"
    )
    back["timestamp"] += pd.to_timedelta(random.integers(3, 15, len(back)), unit="D")
    inputs = {
        "transactions": pd.concat([sales, back[back["timestamp"] < dates[-1]]], ignore_index=True),
        "prices": _changes(ids, dates, "price", price),
        "products": pd.DataFrame(
            {"product_id": ids, "category": category, "unit_cost": shop.cost[len(dates) - 1].round(2)}
        ),
    }
    if design.followers is not None:
        every_day = pd.DataFrame(rival, dates.rename("timestamp"), pd.Index(ids, name="product_id"))
        inputs["competitors"] = every_day.stack().reset_index(name="price")
    if design.cost_rise:  # suppliers send a new list every four weeks
        known = len(dates) + _RISE_DAY + 1
        listed = np.minimum(np.arange(known) + (len(dates) - 1 - np.arange(known)) % 28, len(dates) - 1)
        cost = (shop.cost / shop.money)[:known] * shop.money[listed]
        inputs["costs"] = _changes(ids, pd.date_range(dates[0], periods=known), "unit_cost", cost.round(2))
    return inputs


def _in_orders(
    sales: pd.DataFrame, shop: MarginShop, dates: pd.DatetimeIndex, random: np.random.Generator
) -> pd.DataFrame:
    sales = sales.sort_values("timestamp", ignore_index=True)
    day, product = (
        dates.get_indexer(sales["timestamp"].dt.normalize()),
        sales["product_id"].str[1:].astype(int),
    )
    starts_order = (random.random(len(sales)) < 0.5) | (np.diff(day, prepend=-1) != 0)
    sales["transaction_id"] = starts_order.cumsum().astype(str)
    adds = np.isin(product, shop.machines) & (random.random(len(sales)) < _ATTACH_RATE)
    supply = product[adds].to_numpy() + shop.design.shop.products_per_aisle
    added = sales[adds].assign(product_id=shop.product_ids[supply], unit_price=shop.price[day[adds], supply])
    return pd.concat([sales, added], ignore_index=True)


def _changes(ids: np.ndarray, dates: pd.DatetimeIndex, name: str, values: np.ndarray) -> pd.DataFrame:
    day, product = np.nonzero(np.diff(values, axis=0, prepend=0))
    return pd.DataFrame({"product_id": ids[product], "date": dates[day], name: values[day, product]})
