"""What a deal earned or would earn. The ledger and the calendar have the same columns."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np
import pandas as pd

from edf_spark.pricing.cost_guess import Z_80
from edf_spark.records.key import ITEM_COLUMNS
from edf_spark.records.schema import column, columns_of


@dataclass(frozen=True)
class DealResult:
    product_name: str | None = column("From `products`.")
    category: str | None = column("Its category.")
    start: date = column("The deal's first day.")
    end: date = column("Its last day. For one that was found running, the last of the history.")
    status: Literal["listed", "found", "not_seen", "booked", "proposed"] = column(
        "`listed` in `--promotions`; `found` in the prices and flags; `not_seen`: listed, but the till never "
        "showed it; `booked`; or `proposed`."
    )
    name: str | None = column("As listed.")
    kind: str | None = column("As listed, or for a proposal the product's usual one.")
    regular_price: float = column("The price apart from the deal.")
    price: float = column("The deal's price.")
    discount: float = column("Its cut, as a fraction. Where a row has both, `price` counts.")
    units: float = column("Sold on its days, so far, or expected to.")
    baseline_units: float = column("What those days would have sold without it, beside all other deals.")
    incremental_profit: float = column(
        "What it adds to the shop's profit, which is the sum of the seven parts. Null without a cost or a margin."
    )
    incremental_profit_low: float = column("Lower end of its 80% interval.")
    incremental_profit_high: float = column("Upper end of that interval.")
    part_lift: float = column("The profit on the units beyond the baseline, at the deal's price.")
    part_discount: float = column("The discount on the units that would have sold anyway.")
    part_neighbours: float = column("The profit that its substitutes lose.")
    part_later_weeks: float = column(
        "The profit that it loses itself afterwards, while shoppers have stock at home."
    )
    part_baskets: float = column("The profit on other products that its further orders bring.")
    part_funding: float = column("What the supplier pays.")
    part_fixed_cost: float = column("Its fixed cost.")
    units_from_neighbours: float = column("The units that its substitutes lose.")
    units_from_later_weeks: float = column("The units that it loses afterwards.")
    funding_per_unit: float = column("What the supplier pays for each unit sold.")
    fixed_cost: float = column("What it costs whatever it sells. One for all zones is shared among them.")
    break_even_funding: float = column("For a deal that loses, the `funding_per_unit` at which it would not.")


RESULT_COLUMNS = (*ITEM_COLUMNS, *columns_of(DealResult))
PARTS = [column.name for column in RESULT_COLUMNS if column.name.startswith("part_")]


def added_up(deals: pd.DataFrame) -> pd.DataFrame:
    """Rows of `RESULT_COLUMNS`, from the first five parts and the `standard_error` of the whole."""
    deals = deals.assign(
        part_funding=deals["funding_per_unit"] * deals["units"], part_fixed_cost=-deals["fixed_cost"]
    )
    total, margin = deals[PARTS].sum(axis=1, skipna=False), Z_80 * deals["standard_error"]
    deals.loc[total.isna(), PARTS] = np.nan
    needed = deals["funding_per_unit"] - total / deals["units"].where(deals["units"] > 0)
    deals = deals.assign(
        discount=(1 - deals["price"] / deals["regular_price"]).round(4).clip(lower=0),
        incremental_profit=total,
        incremental_profit_low=total - margin,
        incremental_profit_high=total + margin,
        break_even_funding=needed.where(total < 0),
    )
    return deals.reindex(columns=[column.name for column in RESULT_COLUMNS])


def totals_by(deals: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """The best first, with the lift over the baseline, and the shares of the further units that were not new."""
    taken = ["units_from_neighbours", "units_from_later_weeks"]
    grouped = deals.astype(dict.fromkeys(keys, object)).groupby(keys, dropna=False)
    sums = (
        grouped[["units", "baseline_units", "incremental_profit", *PARTS, *taken]]
        .sum(min_count=1)
        .astype(float)
    )
    further = (sums["units"] - sums["baseline_units"]).where(lambda units: units > 0)
    shares = {name.removeprefix("units_"): sums[name] / further for name in taken}
    sums = sums.drop(columns=taken).assign(
        lift=sums["units"] / sums["baseline_units"].replace(0, np.nan) - 1, **shares
    )
    sums.insert(0, "deals", grouped.size())
    return sums.sort_values("incremental_profit", ascending=False, kind="stable").reset_index()
