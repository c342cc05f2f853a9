"""Trade a simulated shop day by day at the prices that a job publishes."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd
from scipy import stats

from edf_spark.cli.demo.aisles import BASKET, AisleShop

# From the inputs so far and their last day, to rows of `product_id`, `period_start` and `price`.
Job = Callable[[dict[str, pd.DataFrame], date], pd.DataFrame]


@dataclass(frozen=True)
class Trade:
    """As [day, product]. `wanted` is expected demand, which is free of the shoppers' luck."""

    price: np.ndarray
    units: np.ndarray
    wanted: np.ndarray


def trade(
    shop: AisleShop, job: Job, days: int, every: int, stock: np.ndarray | None = None, refill: bool = False
) -> Trade:
    """The job runs `every` so many nights. With `refill`, each week's `stock` is topped up in time.

    The same shop always meets the same luck, so that two jobs can be compared.
    """
    ids, first = np.array(shop.product_ids), shop.design.last_day + timedelta(1)
    luck = np.random.default_rng([shop.design.seed, 2]).random((2, days, len(ids)))
    price, units, wanted, counts = np.zeros((4, days, len(ids)))
    charged, left = (
        shop.regular[-1].copy(),
        np.full(len(ids), np.inf) if stock is None else stock.astype(float),
    )
    for day in range(days):
        today = first + timedelta(day)
        if day % every == 0:
            inputs = _inputs(shop, price[:day], units[:day])
            if stock is not None:
                inputs["inventory"] = _rows(
                    ids, first - timedelta(1), on_hand=np.vstack([stock, counts[:day]])
                )
            feed = job(inputs, today - timedelta(1))
        if len(feed):
            given = (
                feed[feed["period_start"] <= today]
                .sort_values("period_start")
                .groupby("product_id")["price"]
                .last()
            )
            charged[pd.Index(ids).get_indexer(given.index)] = given
        price[day], wanted[day] = (
            charged,
            shop.shoppers.traffic[shop.design.days + day] * shop.shoppers.choices(charged),
        )
        orders = stats.poisson.ppf(luck[0, day], wanted[day] / BASKET)
        asked = orders + (orders > 0) * stats.nbinom.ppf(luck[1, day], np.maximum(orders, 1), 1 / BASKET)
        if refill and stock is not None:
            left = np.maximum(stock if day % 7 == 3 else left, asked + 1)
        units[day] = np.minimum(asked, left)
        counts[day] = left = left - units[day]
    return Trade(price, units, wanted)


def _inputs(shop: AisleShop, price: np.ndarray, units: np.ndarray) -> dict[str, pd.DataFrame]:
    inputs, ids, first = dict(shop.inputs), np.array(shop.product_ids), shop.design.last_day + timedelta(1)
    if len(price):
        sales = _rows(ids, first, quantity=units, unit_price=price).rename(columns={"date": "timestamp"})
        inputs["transactions"] = pd.concat([inputs["transactions"], sales[sales["quantity"] > 0]])
        inputs["prices"] = pd.concat([inputs["prices"], _rows(ids, first, price=price)])
    return inputs


def _rows(ids: np.ndarray, first: date, **columns: np.ndarray) -> pd.DataFrame:
    days = len(next(iter(columns.values())))
    keys = {"product_id": np.tile(ids, days), "date": pd.date_range(first, periods=days).repeat(len(ids))}
    return pd.DataFrame(keys | {name: values.ravel() for name, values in columns.items()})
