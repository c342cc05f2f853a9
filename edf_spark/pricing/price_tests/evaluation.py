"""The gain that a test really earned, by the arm assigned."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd

from edf_spark.errors import InputError
from edf_spark.pricing.price_tests.assignment import CONTROL
from edf_spark.pricing.price_tests.comparison import (
    LEAST_CLUSTERS,
    PRODUCT_SHOCK,
    Parts,
    counterfactual,
    strata_of,
    tail_at,
)
from edf_spark.pricing.price_tests.price_test import PriceTest
from edf_spark.records.schema import column

MEASURES = ("gain", "profit", "revenue", "units")  # `gain` is in each product's own objective
_SUMS = ("actual", "forecast", "scatter", "claimed")
_COLUMNS = [*(f"{measure}_{name}" for measure in MEASURES for name in _SUMS), "seen", "applied"]
_BASKET = 2.0

Key = tuple[str, str, str]  # arm, cluster and category


@dataclass(frozen=True)
class RealisedGain:
    test: str = column("The test's `experiment.name`.")
    round: int = column("Which of its rounds, from 1.")
    first_day: date = column("The first day counted.")
    last_day: date = column("The last. Only whole weeks count.")
    is_final: bool = column(
        "Whether that is the planned end. Before it, intervals are wider, to allow for looking."
    )
    category: str | None = column("The category; empty for products without one, and null for the catalog.")
    treated_groups: int = column("Treated clusters of substitute groups.")
    control_groups: int = column("Clusters in the whole control.")
    applied_share: float = column(
        "Of the treated products' weeks with a known price, those at the published one."
    )
    control_kept_share: float = column("The same for the whole control.")
    gain: float = column("What the treated earned of their objective, less what the old prices would have.")
    gain_share: float = column("Their objective over what the old prices would have earned them, less 1.")
    gain_share_low: float = column("Lower end of its 95% interval.")
    gain_share_high: float = column("Upper end.")
    claimed_gain_share: float = column("What the test's first plans claimed for it.")
    profit_share: float = column("The same gain in profit; null without costs.")
    profit_share_low: float = column("Lower end of its 95% interval.")
    profit_share_high: float = column("Upper end.")
    claimed_profit_share: float = column("What was claimed.")
    revenue_share: float = column("The same in revenue.")
    revenue_share_low: float = column("Lower end of its 95% interval.")
    revenue_share_high: float = column("Upper end.")
    claimed_revenue_share: float = column("What was claimed.")
    units_share: float = column("The same in units.")
    units_share_low: float = column("Lower end of its 95% interval.")
    units_share_high: float = column("Upper end.")
    claimed_units_share: float = column("What was claimed.")

    def in_words(self, measure: str = "gain") -> str:
        share, low, high = (getattr(self, f"{measure}_share{end}") for end in ("", "_low", "_high"))
        claimed = getattr(self, f"claimed_{measure}_share")
        return f"{share:+z.1%} (95% interval {low:+z.1%} to {high:+z.1%}), where {claimed:+z.1%} was claimed"


def product_sums(measures: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """What a product adds to its cluster. For each of `MEASURES`, `measures` has what was sold, frozen and claimed."""
    scatter = measures[:, 1] ** 2 * (_BASKET / max(measures[-1, 1], 1e-9) + PRODUCT_SHOCK**2)
    return np.append(np.insert(measures, 2, scatter, axis=1), counts)


def weeks_of(test: PriceTest, as_of: date, round_number: int | None) -> range:
    """The whole weeks of a round so far: by default of the latest that has ended, or else of the first."""
    if not test.control_share:
        raise InputError(
            f"the test {test.name!r} has no control to compare with: set experiment.control_share"
        )
    done = test.whole_weeks(as_of)
    first = test.weeks * ((round_number or max(done // test.weeks, 1)) - 1)
    if not 0 <= first < done:
        start = test.start + timedelta(weeks=first)
        raise InputError(
            f"too few days: a result needs a whole week of sales from {start}, and the test has them to {as_of}"
        )
    return range(first, min(first + test.weeks, done))


def evaluate(
    sums: Mapping[Key, np.ndarray], test: PriceTest, weeks: range, by_category: bool = True
) -> list[RealisedGain]:
    """The catalog's row, then each treated category's, from the totals of `product_sums` over `weeks`."""
    parts = pd.DataFrame(
        [(*key, *sums[key]) for key in sorted(sums)], columns=["arm", "cluster", "category", *_COLUMNS]
    )
    parts = parts[parts["units_forecast"] > 0].sort_values("revenue_forecast", kind="stable")
    by_cluster = parts.groupby(["arm", "cluster"])
    clusters = by_cluster[_COLUMNS].sum().assign(category=by_cluster["category"].last())
    is_control = np.asarray(clusters.index.get_level_values("arm") == CONTROL)
    if min(is_control.sum(), (~is_control).sum()) < LEAST_CLUSTERS:
        raise InputError(
            f"too few groups: the test has {is_control.sum()} in its control and {(~is_control).sum()} treated, and "
            f"needs {LEAST_CLUSTERS} of each. Give --products more substitute_groups or categories, or price by store"
        )
    clusters["stratum"] = strata_of(clusters["category"].to_numpy(), is_control)
    control, parts = clusters[is_control], parts.join(clusters["stratum"], on=["arm", "cluster"])
    treated = [
        (None, clusters[~is_control]),
        *parts[(parts["arm"] != CONTROL) & by_category].groupby("category"),
    ]
    return [
        RealisedGain(
            test=test.name,
            round=weeks.start // test.weeks + 1,
            first_day=test.start + timedelta(weeks=weeks.start),
            last_day=test.start + timedelta(weeks=weeks.stop, days=-1),
            is_final=len(weeks) == test.weeks,
            category=category,
            treated_groups=len(rows),
            control_groups=len(control),
            applied_share=_applied(rows),
            control_kept_share=_applied(control),
            **dict(_shares(rows, control, tail_at(len(weeks), test.weeks))),
        )
        for category, rows in treated
    ]


def _applied(rows: pd.DataFrame) -> float:
    return float(rows["applied"].sum() / rows["seen"].sum()) if rows["seen"].any() else np.nan


def _shares(treated: pd.DataFrame, control: pd.DataFrame, tail: float) -> Iterator[tuple[str, float]]:
    for measure in MEASURES:
        names = [*(f"{measure}_{name}" for name in _SUMS[:3]), "stratum"]
        found = counterfactual(
            *(Parts(*(rows[name].to_numpy() for name in names)) for rows in (treated, control))
        )
        actual, forecast, _, claimed = (float(treated[f"{measure}_{name}"].sum()) for name in _SUMS)
        total, margin = (found.total, min(found.margin(tail), 20)) if found else (np.nan, np.nan)
        low, high = sorted(actual / total * np.exp([-margin, margin]) - 1)
        yield from {
            f"{measure}_share": actual / total - 1,
            f"{measure}_share_low": float(low),
            f"{measure}_share_high": float(high),
        }.items()
        yield f"claimed_{measure}_share", claimed / forecast - 1 if forecast > 0 else np.nan
        if measure == "gain":
            yield "gain", actual - total
