"""A simulated shop with known elasticities, for the tests and the benchmarks.

It differs from the fitted model on purpose: shoppers buy baskets, the yearly season has a sharp December
peak, demand drifts and spikes, stock runs out, and competitors follow our price.
"""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from edf_spark.cli.demo.sales import WEEK, drift, sales_lines

_CATEGORIES = {"Coffee": -2.6, "Garden": -1.9, "Pet food": -1.3, "Toys": -3.2}
_FUTURE_DAYS = 112


@dataclass(frozen=True)
class ShopDesign:
    products: int = 40
    days: int = 730
    last_day: date = date(2025, 9, 28)
    units_per_day: tuple[float, ...] = (0.5, 2.0, 8.0, 30.0)
    elasticity: float | None = None  # one value for every product; by default each category has its own
    basket: float = 1.4
    yearly: float = 1.0
    stockouts: bool = True
    competitors: bool = True
    repricing: bool = True
    bulk_discount: float = 0.0
    member_discount: float = 0.0
    seed: int = 0


@dataclass(frozen=True)
class TrueDemand:
    """What a product would really sell after the last day, its competitor standing still."""

    elasticity: float
    beta_competition: float
    list_price: float
    competitor_price: float
    units_at_list_price: np.ndarray

    def daily(self, price: np.ndarray | float, days: int) -> np.ndarray:
        effect = _price_effect(
            self.elasticity, self.beta_competition, self.list_price, price, self.competitor_price
        )
        return self.units_at_list_price[:days] * np.exp(effect)


@dataclass(frozen=True)
class Shop:
    """The five inputs of a run, by name, and the truth behind them."""

    inputs: dict[str, pd.DataFrame]
    truth: dict[str, TrueDemand]


def simulate_shop(design: ShopDesign) -> Shop:
    dates = pd.date_range(
        end=pd.Timestamp(design.last_day) + pd.Timedelta(days=_FUTURE_DAYS),
        periods=design.days + _FUTURE_DAYS,
    )
    products = {f"P{index:05d}": _product(design, index, dates) for index in range(design.products)}
    inputs = {
        name: pd.concat({key: tables[name] for key, (tables, _) in products.items()}, names=["product_id"])
        .reset_index(level=0)
        .reset_index(drop=True)
        for name in ("transactions", "prices", "inventory", "products", *["competitors"] * design.competitors)
    }
    return Shop(inputs, {key: truth for key, (_, truth) in products.items()})


def _price_effect(
    elasticity: float,
    beta_competition: float,
    list_price: float,
    price: np.ndarray | float,
    other: np.ndarray | float,
) -> np.ndarray:
    beta_price = elasticity - beta_competition / 4
    return beta_price * np.log(price / list_price) + beta_competition * (price / (price + other) - 0.5)


def _product(
    design: ShopDesign, index: int, dates: pd.DatetimeIndex
) -> tuple[dict[str, pd.DataFrame], TrueDemand]:
    random = np.random.default_rng([design.seed, index])
    days, past = design.days, dates[: design.days]
    group = index // len(design.units_per_day) % len(_CATEGORIES)
    category = list(_CATEGORIES)[group]
    rate = design.units_per_day[index % len(design.units_per_day)]
    drawn = _CATEGORIES[category] * random.lognormal(0, 0.2)
    elasticity = drawn if design.elasticity is None else design.elasticity
    beta_competition = elasticity * random.uniform(0.3, 1.2) * design.competitors
    list_price = round(float(random.lognormal(3, 0.6))) + 1.99

    price = _price_path(random, list_price, days) if design.repricing else np.full(days, list_price)
    followed = np.concatenate([np.full(3, price[0]), price[:-3]]) / list_price
    other = (list_price * followed**0.5 * np.exp(drift(random, days, 0.95, 0.06))).round(2)
    base = rate * np.exp(_calendar_effect(random, design, group, dates))
    demand = base[:days] * np.exp(_price_effect(elasticity, beta_competition, list_price, price, other))
    in_stock = _in_stock(random, days) if design.stockouts else np.ones(days, dtype=bool)
    truth = TrueDemand(elasticity, beta_competition, list_price, float(other[-1]), base[days:])

    counted = np.flatnonzero(
        np.diff(in_stock, prepend=True, append=False)[:-1] | (np.arange(days) == days - 1)
    )
    stock = np.ceil(truth.daily(price[-1], 56).sum() * random.uniform(0.8, 3.0))
    changes = np.flatnonzero(np.diff(price, prepend=0))
    tables = {
        "transactions": _sales(random, design, past, demand * in_stock, price),
        "competitors": pd.DataFrame({"timestamp": past + pd.Timedelta(hours=6), "price": other}),
        "prices": pd.DataFrame({"date": past[changes].date, "price": price[changes]}),
        # Half the products record their stock-outs; the others have only today's count.
        "inventory": pd.DataFrame({"date": past[counted].date, "on_hand": stock * in_stock[counted]}).tail(
            len(counted) if random.random() < 0.5 else 1
        ),
        "products": pd.DataFrame(
            {
                "name": [f"{category} item {index}"],
                "category": category,
                "unit_cost": round(list_price * random.uniform(0.35, 0.65), 2),
            }
        ),
    }
    return tables, truth


def _price_path(random: np.random.Generator, list_price: float, days: int) -> np.ndarray:
    """A new price every one to six weeks, from 20% below the list price to 15% above."""
    lengths = random.integers(7, 43, days // 7 + 1)
    levels = random.choice([0.8, 0.9, 1.0, 1.0, 1.0, 1.08, 1.15], len(lengths))
    return np.repeat((list_price * levels).round(2), lengths)[:days]


def _calendar_effect(
    random: np.random.Generator, design: ShopDesign, group: int, dates: pd.DatetimeIndex
) -> np.ndarray:
    day_of_year = dates.dayofyear.to_numpy()
    wave = 0.25 * np.cos(2 * np.pi * (day_of_year / 365.25 - group / len(_CATEGORIES)))
    december = 0.1 * (group + 1) * np.exp(-(((day_of_year - 348) / 10) ** 2))
    yearly = design.yearly * random.uniform(0.6, 1.4) * (wave + december)
    weekly = random.uniform(0.5, 1.5) * WEEK[dates.dayofweek]
    return yearly + weekly + drift(random, len(dates), 0.995, 0.15) + drift(random, len(dates), 0.6, 0.1)


def _in_stock(random: np.random.Generator, days: int) -> np.ndarray:
    in_stock = np.ones(days, dtype=bool)
    for start in random.integers(10, max(days - 30, 11), random.poisson(days / 250)):
        in_stock[start : start + random.integers(3, 21)] = False
    return in_stock


def _sales(
    random: np.random.Generator,
    design: ShopDesign,
    dates: pd.DatetimeIndex,
    demand: np.ndarray,
    price: np.ndarray,
) -> pd.DataFrame:
    spike = np.where(random.random(len(dates)) < 0.004, 4.0, 1.0) / 1.012
    day = np.repeat(np.arange(len(dates)), random.poisson(demand * spike / design.basket))
    quantity = random.geometric(1 / design.basket, len(day))
    tier = (quantity >= 2 * design.basket) + 1.0 * (quantity >= 4 * design.basket)
    # Members come in waves, so their discount goes with busy days without causing them.
    member = random.random(len(day)) < np.where(
        np.bincount(day)[day] > demand[day] / design.basket, 0.5, 0.15
    )
    paid = price[day] * (1 - design.bulk_discount * tier) * (1 - design.member_discount * member)
    return sales_lines(random, dates[day], quantity, paid)
