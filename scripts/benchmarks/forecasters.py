"""Other methods: the scoreboard's, which forecast weekly totals, and a daily one whose cost is timed."""

from dataclasses import dataclass
from datetime import date

import lightgbm
import numpy as np
import pandas as pd
from statsforecast.models import AutoETS

_MOST_WEEKS = 156
_LEAST_FOR_ETS = 8
_MEANS = (1, 2, 4, 8, 16, 52)
_OPTIONS = {"objective": "tweedie", "learning_rate": 0.05, "verbose": -1, "seed": 0, "num_threads": 1}


@dataclass(frozen=True)
class Weeks:
    """Arrays are [product, week], with NaN before a product's first day."""

    ids: pd.Index
    units: np.ndarray
    price: np.ndarray
    promotion: np.ndarray
    indicator: np.ndarray
    holidays: np.ndarray

    def part(self, weeks: slice) -> "Weeks":
        return Weeks(self.ids, *(values[:, weeks] for values in list(vars(self).values())[1:]))


def split_weeks(daily: pd.DataFrame, origin: date, coming: int) -> tuple[Weeks, Weeks]:
    """The weeks up to the origin and after it, of the products that had sold by then."""
    week = ((daily["date"] - pd.Timestamp(origin)).dt.days - 1) // 7
    daily = daily.assign(
        week=week,
        price=daily["listed_price"].fillna(daily["line_price"]).fillna(daily["retail_price"]),
        promotion=daily["promotion"].fillna(daily["sold_on_promotion"]).astype(float),
    )[week.between(-_MOST_WEEKS, coming - 1)]
    daily = daily[daily["product_id"].isin(daily.query("week < 0 and units > 0")["product_id"])]
    by_week = daily.groupby(["product_id", "week"]).agg(
        units=("units", "sum"),
        price=("price", "mean"),
        promotion=("promotion", "mean"),
        indicator=("competitive_indicator", "mean"),
        holidays=("is_holiday", "sum"),
    )
    wide = by_week.astype(float).unstack()
    weeks = Weeks(wide.index, *(wide[name].to_numpy() for name in by_week))
    return weeks.part(slice(-coming)), weeks.part(slice(-coming, None))


def auto_ets(past: Weeks, weeks: int) -> np.ndarray:
    """A history too short or too flat for it gets its mean."""

    def forecast(units: np.ndarray) -> np.ndarray:
        if len(units) < _LEAST_FOR_ETS or not np.ptp(units):
            return np.full(weeks, units.mean())
        return AutoETS().forecast(units, weeks)["mean"].clip(0)

    return np.array([forecast(units[~np.isnan(units)]) for units in past.units])


def light_gbm(past: Weeks, coming: Weeks) -> np.ndarray:
    """One Tweedie model over all products, trained on the horizons that followed each earlier week.

    It sees recent means, and the coming prices, flags, competitors and holidays. Its trees multiply a recent mean.
    """
    count, horizon = past.units.shape[1], coming.units.shape[1]
    rows = pd.concat(
        _examples(past.part(slice(cut)), past.part(slice(cut, cut + horizon))) for cut in range(1, count)
    ).dropna(subset="mean_1")
    data = lightgbm.Dataset(rows.drop(columns="units"), rows["units"], init_score=rows["level"])
    wanted = _examples(past, coming).drop(columns="units")
    logs = lightgbm.train(_OPTIONS, data, 200).predict(wanted, raw_score=True) + wanted["level"]
    return np.exp(logs.to_numpy()).reshape(coming.units.shape)


def _examples(past: Weeks, coming: Weeks) -> pd.DataFrame:
    def mean(values: np.ndarray, weeks: int) -> np.ndarray:
        return np.ma.masked_invalid(values[:, -weeks:]).mean(axis=1).filled(np.nan)[:, None]

    columns = {
        "units": coming.units,
        "level": np.log(mean(past.units, 8) + 0.5),
        "ahead": np.arange(coming.units.shape[1]),
        "holidays": coming.holidays,
        "indicator": coming.indicator,
        "promotion": coming.promotion,
        **{f"mean_{weeks}": mean(past.units, weeks) for weeks in _MEANS},
        **{f"pace_{weeks}": mean(past.units, weeks) / (mean(past.units, 8) + 0.5) for weeks in _MEANS},
        **{f"price_{weeks}": coming.price / mean(past.price, weeks) for weeks in (1, 4, 8, 16)},
        **{f"promotion_{weeks}": mean(past.promotion, weeks) for weeks in (1, 8)},
    }
    return pd.DataFrame(
        {name: np.broadcast_to(values, coming.units.shape).ravel() for name, values in columns.items()}
    )


def daily_light_gbm(products: list[pd.DataFrame], days: int) -> np.ndarray:
    """The last `days` of each one's `daily_sales`, from one model trained on what followed each earlier week."""
    rows = pd.concat(
        _daily_examples(own[:cut], own[cut:-days][:days], number)
        for number, own in enumerate(products)
        for cut in range(len(own) - days - 7, 27, -7)
    )
    data = lightgbm.Dataset(rows.drop(columns="units"), rows["units"])
    wanted = pd.concat(
        _daily_examples(own[:-days], own[-days:], number) for number, own in enumerate(products)
    )
    return lightgbm.train(_OPTIONS | {"min_data_in_leaf": 100}, data, 200).predict(
        wanted.drop(columns="units")
    )


def _daily_examples(past: pd.DataFrame, coming: pd.DataFrame, product: int) -> pd.DataFrame:
    units, before, price = (
        past["units"].to_numpy(),
        past["retail_price"].to_numpy(),
        coming["retail_price"].to_numpy(),
    )
    return pd.DataFrame(
        {
            "units": coming["units"].to_numpy(),
            "product": product,
            "ahead": np.arange(len(coming)),
            "weekday": coming["date"].dt.dayofweek.to_numpy(),
            "holiday": coming["is_holiday"].to_numpy(),
            "indicator": coming["competitive_indicator"].to_numpy(),
            **{f"mean_{days}": units[-days:].mean() for days in (7, 28, 112)},
            **{f"price_{days}": price / before[-days:].mean() for days in (7, 28, 112)},
        }
    )
