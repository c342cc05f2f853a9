"""What a competent engineer would write from the paper: a default statsmodels fit and a CBC solve."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import pulp
from statsmodels.tsa.statespace.structural import UnobservedComponents


def features(days: pd.DataFrame, price: Any = None) -> pd.DataFrame:
    price = days["retail_price"] if price is None else pd.Series(price, index=days.index)
    indicator = (price / (price + days["min_other_price"])).ffill().fillna(0.5)
    flags = days[["is_holiday", "is_weekend"]].astype(float)
    return flags.assign(log_price=np.log(price), indicator=indicator).reset_index(drop=True)


def fit(days: pd.DataFrame) -> Any:
    """On rows of `daily_sales`. Days without a sale are missing, and constant regressors are left out."""
    days = days[days["units"].gt(0).cummax()]
    regressors = features(days)
    regressors = regressors.loc[:, regressors.std() > 1e-9]
    log_units = np.log(days["units"].where(days["units"] > 0)).reset_index(drop=True)
    with warnings.catch_warnings(action="ignore"):
        return UnobservedComponents(
            log_units, "smooth trend", seasonal=7, autoregressive=1, exog=regressors
        ).fit(disp=False)


def predict(result: Any, coming: pd.DataFrame, price: Any = None) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):
        return np.exp(
            result.forecast(len(coming), exog=features(coming, price)[result.model.exog_names]).to_numpy()
        )


def price_product(days: pd.DataFrame, stock: float, periods: int = 8, levels: int = 20) -> list[float]:
    """One forecast serves every price: the regression part is linear."""
    result, coming = fit(days), days.tail(7 * periods)
    prices = np.linspace(days["retail_price"].min(), days["retail_price"].max(), levels)
    slope = result.params.get("beta.log_price", 0.0)
    demand = (
        predict(result, coming, prices[0]).reshape(periods, 7).sum(axis=1)[:, None]
        * (prices / prices[0]) ** slope
    )

    problem = pulp.LpProblem("plan", pulp.LpMaximize)
    chosen = {
        (t, i): problem.add_variable(f"x_{t}_{i}", cat=pulp.LpBinary)
        for t in range(periods)
        for i in range(levels)
    }
    problem += pulp.lpSum(prices[i] * demand[t, i] * x for (t, i), x in chosen.items())
    for period in range(periods):
        problem += pulp.lpSum(chosen[period, i] for i in range(levels)) == 1
    problem += pulp.lpSum(demand[key] * x for key, x in chosen.items()) <= stock
    with warnings.catch_warnings(action="ignore"):
        problem.solve(pulp.PULP_CBC_CMD(msg=False))
    return [prices[i] for (_, i), x in chosen.items() if (x.value() or 0) > 0.5]
