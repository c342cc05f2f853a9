"""What deals in the coming periods would add to one zone's profit, each beside the others that are chosen."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from edf_spark.deals.batch import PROSPECT
from edf_spark.deals.split import SHARES, with_split
from edf_spark.demand.group_covariates import added_appeal, group_cut

_PRUDENCE = 0.25  # standard errors that come off a `gain`, since the best of many estimates is partly luck


class Deals(NamedTuple):
    """Each lasts one period. `item` is a row of the prospects."""

    item: np.ndarray
    period: np.ndarray
    price: np.ndarray

    def where(self, kept: np.ndarray | list[int]) -> "Deals":
        return Deals(*(values[kept] for values in self))


class Outlook:
    def __init__(self, prospects: pd.DataFrame) -> None:
        """Rows of `PROSPECT_COLUMNS`, with each item's usual `is_flagged`, `fixed_cost` and `SHARES`."""
        self._own = {
            name.removeprefix(PROSPECT): np.array(prospects[name].tolist(), dtype=float)
            for name in prospects
            if (name.startswith(PROSPECT) and name != f"{PROSPECT}price_line")
            or name in ("fixed_cost", *SHARES)
        }
        flag = np.arange(len(prospects)), prospects["is_flagged"].to_numpy(int)
        self._lift, self._lift_error = self["lifts"][flag], self["lift_errors"][flag]
        self.group, self.periods = pd.factorize(prospects["group"])[0], self["most_units"].shape[1]
        self._weight = self._by_group(self["weight"][:, None] + self["booked_appeal"])

    def __getitem__(self, name: str) -> np.ndarray:
        return self._own[name]

    def value(self, deals: Deals, are_chosen: bool, with_aftermath: bool = True) -> pd.DataFrame:
        """Each alone, or among these if they `are_chosen`, and then `with_aftermath` of its earlier ones."""
        item, period, price = deals
        cut, cell = np.log(price / self["today"][item]), (item, period)
        added = self["weight"][item] * added_appeal(np.exp(cut))
        lift = np.exp(self._lift[item] + (self["by_depth"] + self["dips"][:, 0])[item] * cut)
        funding, regular = self["funding_share"][item] * (self["today"][item] - price), self["earns"][cell]
        earns = regular - self["kept_share"][item] * (self["today"][item] - price)
        after = item[:, None], period[:, None] + np.arange(1, self["dips"].shape[1])
        dip = self["dips"][item, 1:] * cut[:, None]

        # Every item's units and profit, with the chosen deals in force.
        units, unit_profit, own_added = (
            self["units_ahead"].copy(),
            self["earns"].copy(),
            0 * self["booked_appeal"],
        )
        own_added[cell] = added * are_chosen
        of_group = self._by_group(own_added)
        fall = group_cut(of_group[self.group] - own_added, self._weight[self.group])
        units[:, : self.periods] *= np.exp(self["response"][:, None] * fall)
        if are_chosen and with_aftermath:
            np.multiply.at(units, after, np.exp(dip))
        anyway = units[cell]
        sold = np.minimum(anyway * lift, np.maximum(self["most_units"][cell], anyway))
        if are_chosen:
            units[cell], unit_profit[cell] = sold, earns + funding
        profit = np.nan_to_num(units * (unit_profit + self["basket_margin"][:, None]))
        in_group = self.group[item], period
        others, their_profit = (self._by_group(each)[in_group] - each[cell] for each in (units, profit))
        found = {
            "regular_price": self["today"][item],
            "price": price,
            "units": sold,
            "baseline_units": anyway,
            "part_lift": (sold - anyway) * earns,
            "part_discount": anyway * (earns - regular),
            "funding_per_unit": funding,
            "rest_share": self["rest_share"][item],
            "neighbours_value": their_profit / np.maximum(others, 1e-6),
            "later_value": np.average(unit_profit[after], 1, np.abs(dip) + 1e-300),
            "deal_value": earns + funding,
            "regular_value": regular,
            "units_error": self._lift_error[item] * sold,
            "baseline_error": 0.0,
        } | {name: self[name][item] for name in ("basket_margin", "fixed_cost", *SHARES)}
        rows = with_split(pd.DataFrame(found))
        varies = rows.filter(like="part_").sum(axis=1, skipna=False) + funding * sold
        error = np.hypot(rows["standard_error"], self["level_error"][item] * varies)
        return rows.assign(gain=varies - rows["fixed_cost"] - _PRUDENCE * error, standard_error=error)

    def _by_group(self, values: np.ndarray) -> np.ndarray:
        sums = np.zeros((self.group.max() + 1, values.shape[1]))
        np.add.at(sums, self.group, values)
        return sums
