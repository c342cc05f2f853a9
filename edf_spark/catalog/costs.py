"""An item's costs, and the rates of tax, fees and returns that its sales show."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from edf_spark.demand.history import EXTRA_DAYS, EXTRAS, History
from edf_spark.pricing.guard import FAR
from edf_spark.pricing.timeline import Timeline
from edf_spark.records.convert import is_null
from edf_spark.records.schema import column

COSTS = ("unit_cost", "dated_costs")  # as the engine joins them; the second is pairs of a day and a cost

_RATE_DAYS = 28  # of those that show one
_RETURN_DAYS = 365
_UNRETURNED_UNITS = 20  # so that one return among a few sales is no rate
_MOST_RETURNED = 0.9
_SHORTEST_COST = 4  # days
_USUAL_COST_DAYS = 56
_LARGE_DAY = 5  # times the usual


@dataclass(frozen=True)
class SalesRates:
    """Each is null where the sales do not show it. A setting or the `products` input comes first."""

    sales_unit_cost: float | None = column("The cost on its latest sales lines.", None)
    sales_tax_rate: float | None = column("The median tax rate of its last 28 days with one.", None)
    sales_fee_rate: float | None = column("The same for fees.", None)
    sales_return_rate: float | None = column("Units taken back over units sold, in the last year.", None)
    netted_share: float | None = column(
        "The part of that rate which `daily_sales.units` is already net of.", None
    )


SALES_RATES = tuple(vars(SalesRates()))


def sales_rates(row: Mapping[str, Any], history: History) -> SalesRates:
    """Rates are rounded, so that chance does not move a margin's floor every night."""
    day, returned, cancelled, *others = _extras(row, history)
    cost, tax, fee = (values[~np.isnan(values)] for values in others)
    tax_rate, fee_rate = (
        round(float(np.median(rate[-_RATE_DAYS:])), 3) if len(rate) else None for rate in (tax, fee)
    )
    sold, is_recent = history.units[-_RETURN_DAYS:], day > history.day[-1] - _RETURN_DAYS
    return_rate = netted_share = None
    if sold.any() and is_recent.any():
        most = _LARGE_DAY * (
            np.median(sold[sold > 0]) + 1
        )  # one huge order that was cancelled is no rate either
        later, netted = np.nansum(np.array([returned, cancelled])[:, is_recent].clip(max=most), axis=1)
        shares = np.array([later + netted, netted]) / (sold.clip(max=most).sum() + netted + _UNRETURNED_UNITS)
        return_rate, netted_share = shares.round(2).clip(max=_MOST_RETURNED).tolist()
    return SalesRates(
        float(cost[cost > 0][-1]) if (cost > 0).any() else None, tax_rate, fee_rate, return_rate, netted_share
    )


def past_costs(row: Mapping[str, Any], history: History) -> np.ndarray | None:
    """As `History` holds them: those of the sales, until `--costs` begins. A cost of 0 says nothing of a markup."""
    day, _, _, cost, *_ = _extras(row, history)
    dated, today = _dated(row), history.day[-1]
    steps = np.column_stack([day, cost])[day < dated.days.min(initial=np.inf)]
    if len(steps := steps[steps[:, 1] > 0]) and not is_null(row["unit_cost"]):
        steps = np.vstack([steps, [min(today, dated.days.min(initial=np.inf)), row["unit_cost"]]])
    steps = np.vstack([steps, np.column_stack([dated.days, dated.prices])])
    steps = _without_slips(steps[(steps[:, 1] > 0) & (steps[:, 0] <= today)], history)
    return steps if len(steps) else None


def _without_slips(steps: np.ndarray, history: History) -> np.ndarray:
    """A cost that came and went within days set no price, and one far from the usual markup was never true."""
    is_priced = np.isfinite(history.retail_price) & (history.units > 0)
    if len(steps) < 2 or not is_priced.any():
        return steps
    days, costs = steps.T
    lengths = np.diff(days.clip(min=history.day[0]), append=history.day[-1] + 1)
    markups = np.interp(days + lengths / 2, history.day[is_priced], history.retail_price[is_priced]) / costs
    usual = np.median(np.repeat(markups, lengths.astype(int)))
    is_blip = np.pad((costs[:-2] == costs[2:]) & (costs[:-2] != costs[1:-1]), 1) & (lengths < _SHORTEST_COST)
    return steps[(np.abs(np.log(markups / usual)) < np.log(FAR)) & ~is_blip]


def usual_cost(row: Mapping[str, Any], today: int) -> float:
    """What `--costs` gave on most of the days of its last weeks, or else before it began; NaN for neither."""
    costs = _dated(row).at(today - np.arange(_USUAL_COST_DAYS))
    earlier = next((cost for cost in (row["unit_cost"], row["sales_unit_cost"]) if _is_cost(cost)), 0.0)
    costs = np.where(costs > 0, costs, earlier * costs.any())
    return float(np.quantile(costs[costs > 0], 0.5, method="lower")) if costs.any() else np.nan


def costs_from(row: Mapping[str, Any], today: int) -> tuple[float | None, tuple[tuple[int, float], ...]]:
    """Today's cost, and the changes to come as `Product` holds them.

    Today's is from `--costs`, else from `products`, else from the sales, else the first to come.
    """
    dated = _dated(row)
    past, coming = dated.prices[dated.days <= today], dated.days > today
    known = (*past[-1:], row["unit_cost"], row["sales_unit_cost"], *dated.prices[:1])
    changes = zip(
        (dated.days[coming] - today - 1).astype(int).tolist(), dated.prices[coming].tolist(), strict=True
    )
    return next((float(cost) for cost in known if _is_cost(cost)), None), tuple(changes)


def _is_cost(value: Any) -> bool:
    """0 is what a system holds where nobody entered one."""
    return not is_null(value) and value > 0


def _dated(row: Mapping[str, Any]) -> Timeline:
    steps = np.reshape([] if is_null(row["dated_costs"]) else row["dated_costs"], (-1, 2))
    return Timeline(*steps[steps[:, 1] > 0].T)


def _extras(row: Mapping[str, Any], history: History) -> np.ndarray:
    rows = np.reshape([] if is_null(row[EXTRA_DAYS]) else row[EXTRA_DAYS], (-1, 1 + len(EXTRAS)))
    rows = rows[(rows[:, 0] >= history.day[0]) & (rows[:, 0] <= history.day[-1])]
    return rows[np.argsort(rows[:, 0], kind="stable")].T
