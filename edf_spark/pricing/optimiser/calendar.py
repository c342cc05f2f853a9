"""The model that fills a calendar of deals. With x = 1 for a choice of product, period and depth that is taken:

    maximise   sum gain x - sum over groups and periods of rivalry * n (n - 1) / 2,     n the deals there
    such that  at most room[t] products are on deal in period t
               a product has at most one deal in any min_gap + 1 periods
               the discounts are within the budget, and a product's further units within its spare stock

Each deal's gain is as if it ran alone, which is close to exact where a product's deals are kept apart (Cohen and
others, 2017). The second term counts what substitutes lose by running together, as steps of rising cost.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pulp

from edf_spark.pricing.optimiser.milp import run_solver

GAP = 1e-3  # at which the solver stops


class Slots(NamedTuple):
    """An entry for each item's deal. The items of a price line are one `owner`, and share each `choice`."""

    choice: np.ndarray
    owner: np.ndarray
    item: np.ndarray
    period: np.ndarray
    group: np.ndarray
    gain: np.ndarray
    discount: np.ndarray
    further_units: np.ndarray


def fill_slots(
    slots: Slots,
    room: np.ndarray,
    min_gap: int,
    budget: float,
    spare_stock: np.ndarray,
    rivalry: np.ndarray,
    seconds: float,
) -> tuple[np.ndarray, float]:
    """Which entries are taken, and the most that the gain may be short of the best, as a share."""
    rows = _promising(pd.DataFrame(slots._asdict()), room, budget, spare_stock)
    if rows.empty:
        return np.full(len(slots.choice), False), 0.0
    model, money = pulp.LpProblem("calendar", pulp.LpMaximize), rows["gain"].abs().median() or 1.0
    taken = {
        choice: model.add_variable(f"x_{choice}", cat=pulp.LpBinary) for choice in rows["choice"].unique()
    }
    choice, period = rows["choice"].to_numpy(), rows["period"].to_numpy()

    def total(places: np.ndarray, weights: np.ndarray | None = None) -> pulp.LpAffineExpression:
        found = pulp.LpAffineExpression()
        for place in places:
            found.addterm(taken[choice[place]], 1.0 if weights is None else weights[place])
        return found

    objective = total(everything := np.arange(len(rows)), rows["gain"].to_numpy() / money)
    for when, places in rows.groupby("period").indices.items():
        model += total(places) <= room[when]
    if np.isfinite(budget):
        model += total(everything, rows["discount"].to_numpy() / money) <= budget / money
    further = rows["further_units"].to_numpy()
    for item, places in rows.groupby("item").indices.items():
        windows = {
            tuple(places[(period[places] >= at) & (period[places] <= at + min_gap)]) for at in period[places]
        }
        for window in sorted(windows):
            model += total(np.array(window)) <= 1
        for when in np.flatnonzero(further[places].sum() > spare_stock[item]):
            if len(earlier := places[period[places] <= when]) > 1:
                model += total(earlier, further) <= spare_stock[item, when]
    for (group, when), places in rows.groupby(["group", "period"]).indices.items():
        owners = np.unique(rows["owner"].to_numpy()[places])
        if rivalry[group, when] > 0 and (most := min(len(owners), room[when])) > 1:
            steps = [model.add_variable(f"rivals_{group}_{when}_{count}", 0, 1) for count in range(1, most)]
            model += total(places[np.unique(choice[places], return_index=True)[1]]) <= 1 + pulp.lpSum(steps)
            for count, step in enumerate(steps, 1):
                objective.addterm(step, -count * rivalry[group, when] / money)
    model.setObjective(objective)
    if (gap := run_solver(model, seconds, gapRel=GAP)) is None:
        raise ArithmeticError("the solver found no calendar in its time: raise pricing.time_limit_seconds")
    return np.isin(slots.choice, [name for name, x in taken.items() if x.value() > 0.5]), max(gap, GAP)


def _promising(rows: pd.DataFrame, room: np.ndarray, budget: float, spare_stock: np.ndarray) -> pd.DataFrame:
    """The choices that pay and fit alone. Of one product's in a period, a deeper one must also gain more."""
    least_spare = np.minimum.accumulate(spare_stock[:, ::-1], axis=1)[:, ::-1]
    rows["fits"] = (rows["further_units"] <= least_spare[rows["item"], rows["period"]]) & (
        room[rows["period"]] > 0
    )
    choices = rows.groupby("choice").agg(
        {"owner": "first", "period": "first", "gain": "sum", "discount": "sum", "fits": "all"}
    )
    choices = choices[choices["fits"] & (choices["gain"] > 0) & (choices["discount"] <= budget)].sort_values(
        "discount"
    )
    choices = choices[choices["gain"] >= choices.groupby(["owner", "period"])["gain"].cummax()]
    return rows[rows["choice"].isin(choices.index)].reset_index(drop=True)
