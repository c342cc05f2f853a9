"""Judge a shop's plans by its true profit, beside an oracle and beside raising every price."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from edf_spark import Settings, load_settings

# An oracle has no caps and waits for no wave, so neither do the plans that are set beside it.
NO_WAVES = {"experiment.waves": False}
NO_CAPS = {"pricing.max_total_change": "none", "pricing.shop_max_mean_rise": "none", **NO_WAVES}
UNCAPPED = load_settings(overrides=NO_CAPS)
RULES = Settings().pricing


@dataclass(frozen=True)
class Outcome:
    """Gains in profit, as shares of the profit at today's prices."""

    oracle: float
    true: float
    raising: float
    claimed: float
    low: float
    high: float


def reachable(today: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[week, product]: the ends of the tested range, as far as the steps reach."""
    week = np.arange(1, RULES.periods + 1)[:, None]
    return (
        np.maximum(np.minimum(low, today), today * (1 - RULES.max_step) ** week),
        np.minimum(np.maximum(high, today), today * (1 + RULES.max_step) ** week),
    )


def judge(
    tables: Mapping[str, pd.DataFrame],
    profit: Callable[[np.ndarray], float],
    today: pd.Series,
    oracle: np.ndarray,
    highest: np.ndarray,
) -> Outcome:
    """`today` has the prices by product id. `profit` takes [week, product] of prices, which the other two are."""
    kept = np.tile(today, (RULES.periods, 1))
    planned, rows, claimed = kept.copy(), tables["price_recommendations"], [0.0] * 3
    if len(rows):
        planned[rows["period"] - 1, today.index.get_indexer(rows["product_id"])] = rows["price"]
        claimed = tables["shop_gains"].query("category.isna()").iloc[0][["gain", "gain_low", "gain_high"]]
    gains = [profit(prices) - profit(kept) for prices in (oracle, planned, highest)]
    return Outcome(*np.array([*gains, *claimed]) / abs(profit(kept)))


def summarise(outcomes: list[Outcome]) -> dict[str, object]:
    mean = Outcome(*np.mean([list(vars(outcome).values()) for outcome in outcomes], axis=0))
    return {
        "Oracle's gain": f"{mean.oracle:+.1%}",
        "Raise every price": f"{mean.raising:+.1%}",
        "True gain": f"{mean.true:+.1%}",
        "Share": f"{mean.true / mean.oracle:.0%}",
        "Worst shop": f"{min(outcome.true for outcome in outcomes):+.1%}",
        "Claimed": f"{mean.claimed:+.1%}",
        "Intervals that hold it": f"{sum(o.low <= o.true <= o.high for o in outcomes)} of {len(outcomes)}",
    }


def print_coverage(outcomes: list[Outcome]) -> None:
    held = np.mean([o.low <= o.true <= o.high for o in outcomes])
    print(f"\nThe 80% interval held the true gain in {held:.0%} of {len(outcomes)} shops")
