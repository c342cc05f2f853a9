"""The product and its baselines. Each gives weekly forecasts for a trial's products from one origin."""

from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any

import lightgbm
import numpy as np
import pandas as pd
from statsforecast.models import AutoETS

from edf_spark import load_settings
from scripts.benchmarks import straightforward
from scripts.benchmarks.fitted import fit_catalog
from scripts.benchmarks.public_data import Trial

Weekly = dict[str, np.ndarray]


def product_scores(trial: Trial, origin: date) -> pd.DataFrame:
    """The steps of `edf backtest`, through the pandas path."""
    settings = load_settings(overrides={"backtest.horizon_weeks": trial.weeks}, base=trial.settings)
    return fit_catalog(trial.shop, settings, origin).scores(trial.shop)


def auto_ets(trial: Trial, origin: date, products: list[str]) -> Weekly:
    return {
        key: _weekly(
            AutoETS(season_length=7).forecast(past["units"].to_numpy(float), len(coming))["mean"].clip(0)
        )
        for key, past, coming in _split(trial, origin, products)
    }


def paper(trial: Trial, origin: date, products: list[str]) -> Weekly:
    return {
        key: _weekly(straightforward.predict(straightforward.fit(past), coming))
        for key, past, coming in _split(trial, origin, products)
    }


def light_gbm(trial: Trial, origin: date, products: list[str]) -> Weekly:
    return fit_light_gbm(
        {key: (past, coming) for key, past, coming in _split(trial, origin, products)}, 7 * trial.weeks
    )


def fit_light_gbm(cases: Mapping[Any, tuple[pd.DataFrame, pd.DataFrame]], days: int) -> Weekly:
    """One Tweedie model over all products, trained on the horizons that followed each earlier week."""
    training, wanted = [], {}
    for number, (key, (past, coming)) in enumerate(cases.items()):
        training += [
            _examples(past[:cut], past[cut : cut + days], number) for cut in range(len(past) - 7, 27, -7)
        ]
        wanted[key] = _examples(past, coming, number)
    rows = pd.concat(training)
    options = {
        "objective": "tweedie",
        "learning_rate": 0.05,
        "min_data_in_leaf": 100,
        "verbose": -1,
        "seed": 0,
        "num_threads": 1,
    }
    model = lightgbm.train(options, lightgbm.Dataset(rows.drop(columns="units"), rows["units"]), 200)
    return {
        key: _weekly(np.asarray(model.predict(rows.drop(columns="units")))) for key, rows in wanted.items()
    }


def _examples(past: pd.DataFrame, coming: pd.DataFrame, product: int) -> pd.DataFrame:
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


def _split(
    trial: Trial, origin: date, products: list[str]
) -> Iterator[tuple[str, pd.DataFrame, pd.DataFrame]]:
    for key, days in trial.shop.daily[trial.shop.daily["product_id"].isin(products)].groupby("product_id"):
        known = days["date"] <= pd.Timestamp(origin)
        yield key, days[known], days[~known].head(7 * trial.weeks)


def _weekly(daily: np.ndarray) -> np.ndarray:
    return daily.reshape(-1, 7).sum(axis=1)
