"""Where a deal's further units come from: its substitutes, its own later weeks, or neither.

The model's terms say how many units all of a group's deals took from neighbours, and all of a category's from later
weeks. They see a deal only by its cut. Each deal bears those units in step with the further units that it really sold,
so one that sold no more takes nothing.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import binary_closing

from edf_spark.demand.scales import FORTNIGHT, SIGMAS

EVENT = 0.2  # the log of how busy a day is at which its crowd hides what deals took
SHARES = ["neighbours_share", "neighbours_error", "later_share", "later_error"]

_SHARED_ERROR = 0.5  # of the errors in products' later losses: much of them is their category's
_DEAL_TO_DEAL = 0.25  # how far one deal's share may lie from the usual one, as a part of it
_MODEL_ERROR = 0.15  # of the share that the model's terms give
_QUARTILES_APART = 1.35  # standard deviations
_SOME_UNITS = 20  # that a crowd is weighed against


class Trade(NamedTuple):
    """By day, of an item or summed over its group."""

    units: np.ndarray
    profit: np.ndarray
    base: np.ndarray  # what the model gives with no deal at all
    regular_units: np.ndarray  # of those that are not on deal
    undisturbed: np.ndarray  # their `base`
    expected: np.ndarray  # what it gives them beside the others' deals
    further: np.ndarray  # of those on deal
    foreseen_further: np.ndarray
    calm: np.ndarray  # `expected`, if the shop were no busier than usual


def with_shares(deals: pd.DataFrame, sums: Mapping[str, np.ndarray], first_day: int) -> pd.DataFrame:
    """Adds `SHARES` and `neighbours_value` to rows of `DEAL_COLUMNS`. Each group's `Trade` starts on `first_day`."""
    found, crowds = np.full((len(deals), 3), np.nan), np.ones(len(deals))
    spans = deals[["first_day", "last_day"]].to_numpy(int) - first_day + [0, 1]

    def over_days(rows: pd.DataFrame, daily: np.ndarray) -> np.ndarray:
        return np.diff(np.append(0, daily.cumsum())[spans[rows.index]])[:, 0]

    for _, of_zone in deals.groupby("zone"):
        trades = {group: sums[group].reshape(len(Trade._fields), -1) for group in of_zone["group"].unique()}
        is_event, unforeseen = _events(Trade(*np.sum(list(trades.values()), axis=0)))
        crowds[of_zone.index] = over_days(of_zone, unforeseen) / over_days(of_zone, np.ones(len(is_event)))
        for group, own in of_zone[of_zone["status"] != "not_seen"].groupby("group"):
            trade = Trade(*trades[group])
            units, profit = (
                over_days(own, getattr(trade, name)) - own[name].to_numpy(float)
                for name in ("units", "profit")
            )
            found[own.index, :2] = _from_neighbours(trade, is_event, 1 / max(own["rest_share"].max(), 1e-9))
            found[own.index, 2] = np.divide(profit, units, out=np.zeros(len(own)), where=units > 1e-3)
    deals = _with_baselines_times(crowds, deals)
    ran = deals[deals["status"] != "not_seen"]
    later = ran[["later_units", "later_doubt"]].assign(further=ran["units"] - ran["baseline_units"])
    later = later.groupby([ran["zone"], ran["category"].fillna("")]).transform("sum")
    further = later["further"].where(later["further"] > 0, np.inf)
    share = (later["later_units"] / further).clip(0, 1)
    return deals.assign(
        neighbours_share=found[:, 0],
        neighbours_error=np.hypot(found[:, 1], _DEAL_TO_DEAL * found[:, 0]),
        neighbours_value=found[:, 2],
        later_share=share,
        later_error=np.hypot(_SHARED_ERROR * later["later_doubt"] / further, _DEAL_TO_DEAL * share).clip(
            upper=1
        ),
    )


def _events(zone: Trade) -> tuple[np.ndarray, np.ndarray]:
    """The days on which those not on deal sold far more than usual, and by what factor the model then fell short.

    Cuts in a sale of the whole shop lift less than advertised ones, so the model takes its crowd for a smaller one.
    """
    sold, calm, expected = np.array([zone.regular_units, zone.calm, zone.expected]) + _SOME_UNITS
    crowd = np.log(sold / calm)
    noise = (
        np.ptp(np.quantile(crowd[zone.calm > 0], [0.25, 0.75])) / _QUARTILES_APART if zone.calm.any() else 0
    )
    is_event = crowd > max(EVENT, SIGMAS * noise)
    is_event = binary_closing(is_event, np.ones(3)) | is_event  # a slow day within one
    return is_event, np.where(is_event, sold / expected, 1)


def _with_baselines_times(factor: np.ndarray, deals: pd.DataFrame) -> pd.DataFrame:
    more, margin = (factor - 1) * deals["baseline_units"], deals["deal_value"] - deals["funding_per_unit"]
    scaled = {name: factor * deals[name] for name in ("baseline_units", "baseline_error", "part_discount")}
    return deals.assign(part_lift=deals["part_lift"] - more * margin, **scaled)


def _from_neighbours(trade: Trade, is_event: np.ndarray, most: float) -> tuple[float, float]:
    """The share s and its error. As in a nested logit, on each day

        the log fall of those that are not on deal = s log(1 + further units / the group's baseline)

    The model's terms give s, and it is then moved by how their errors go with the further units: a display takes more
    than its cut shows. A good day lifts both sides, so the foreseen further units are the instrument for the real ones.
    """
    base, undisturbed, expected = np.maximum([trade.base, trade.undisturbed, trade.expected], 1e-9)
    weight = ~is_event * expected / (expected + expected.mean())
    further = np.array([trade.further, trade.foreseen_further]) / (base * expected / undisturbed)
    real, foreseen = np.log1p(np.maximum(further, -0.5))
    if (total := weight @ real) <= 1e-6:
        return 0.0, 0.0
    fall = np.log(undisturbed / expected)
    of_model, instrument = weight @ fall / total, weight * (foreseen - np.average(foreseen, weights=weight))
    missed, strength = (
        fall + 1 - trade.regular_units / expected - of_model * real,
        max(instrument @ real, 1e-9),
    )
    moved = instrument @ missed / strength
    left = missed - moved * real
    scores = np.add.reduceat(
        instrument * (left - np.average(left, weights=weight)), np.arange(0, len(base), FORTNIGHT)
    )
    variance = max(scores @ scores, instrument**2 @ (1 / expected)) / strength**2
    # The model's terms were also fitted on events, where more deals go with more sales.
    doubt = _MODEL_ERROR + foreseen**2 @ is_event / max(foreseen @ foreseen, 1e-9)
    trust = doubt**2 / (doubt**2 + variance)
    return float(np.clip(of_model + trust * moved, 0, most)), float(doubt * np.sqrt(1 - trust))


def with_split(deals: pd.DataFrame) -> pd.DataFrame:
    """Adds the parts that follow from the further units, and the `standard_error` of the whole.

    Each row has `SHARES`, and what a unit is worth to its neighbours and its later weeks. `units_error` and
    `baseline_error` are of the units with and without it, which earn `deal_value` and `regular_value`.
    """
    further, rest, basket = (
        deals["units"] - deals["baseline_units"],
        deals["rest_share"],
        deals["basket_margin"],
    )
    neighbours, later = deals["neighbours_share"] * rest, deals["later_share"]
    # What each further unit earns or costs beyond its own margin.
    elsewhere = (1 - later) * basket - neighbours * deals["neighbours_value"] - later * deals["later_value"]
    errors = [
        deals["units_error"] * (deals["deal_value"] + elsewhere),
        deals["baseline_error"] * (deals["regular_value"] + elsewhere),
        deals["neighbours_error"] * rest * further * deals["neighbours_value"],
        deals["later_error"] * further * deals["later_value"],
    ]
    return deals.assign(
        units_from_neighbours=neighbours * further,
        units_from_later_weeks=later * further,
        part_neighbours=0 - neighbours * further * deals["neighbours_value"],
        part_later_weeks=0 - later * further * deals["later_value"],
        part_baskets=(1 - later) * further * basket + 0,
        standard_error=np.linalg.norm(np.array(errors, float), axis=0),
    )
