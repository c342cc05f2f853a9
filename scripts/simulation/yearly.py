"""A shop whose year has sharp edges: Christmas, an Easter that moves, and goods that are out of season for months."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
from dateutil.easter import easter

from edf_spark.cli.demo.sales import WEEK, drift

_AHEAD = 364


@dataclass(frozen=True)
class YearlyShop:
    """`coming` has each product's expected units by date, after the history and at today's price."""

    inputs: dict[str, pd.DataFrame]
    coming: pd.DataFrame


def simulate_year(last_day: date, days: int = 1095, each: int = 4, seed: int = 0) -> YearlyShop:
    random = np.random.default_rng([seed, 4])
    dates = pd.date_range(end=pd.Timestamp(last_day) + pd.Timedelta(days=_AHEAD), periods=days + _AHEAD)
    to_easter = np.array([(easter(day.year) - day.date()).days for day in dates])
    seasons = {
        "Gifts": np.where((dates.month == 12) & (dates.day <= 24), 1 + dates.day / 5, 1.0),
        "Chocolate": np.where((to_easter > 0) & (to_easter <= 10), 4.0, 1.0),
        "Sun care": np.where(dates.month.isin([5, 6, 7]), 1.0, 0.01),
        "Soap": np.ones(len(dates)),
    }
    sales, coming = [], {}
    for name, season in seasons.items():
        for product in (f"{name} {index}" for index in range(each)):
            levels = random.choice([8.99, 9.99, 10.99], days // 60 + 1).repeat(60)[:days]
            price = np.append(levels, np.full(_AHEAD, levels[-1]))
            usual = np.exp(WEEK[dates.dayofweek] + drift(random, len(dates), 0.95, 0.08))
            mean = random.lognormal(2, 0.3) * usual * season * (price / 10) ** -2.0
            units = random.poisson(mean * random.gamma(30, 1 / 30, len(dates)))
            rows = {"product_id": product, "timestamp": dates, "quantity": units, "unit_price": price}
            sales.append(pd.DataFrame(rows)[:days].query("quantity > 0"))
            coming[product] = mean[days:]
    products = pd.DataFrame({"product_id": list(coming), "category": np.repeat(list(seasons), each)})
    return YearlyShop(
        {"transactions": pd.concat(sales), "products": products}, pd.DataFrame(coming, dates[days:])
    )
