"""Propose one zone's calendar: which products go on deal, in which periods, and how deep."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from edf_spark.catalog.context import RunContext
from edf_spark.deals.batch import PROSPECT
from edf_spark.deals.outlook import Deals, Outlook
from edf_spark.deals.result import added_up
from edf_spark.deals.split import SHARES
from edf_spark.demand.history import day_date, day_numbers
from edf_spark.demand.scales import FEW, YEAR
from edf_spark.pricing.optimiser.calendar import Slots, fill_slots
from edf_spark.records.key import ITEM_KEY

_LEAST_DEPTH = 0.03  # a flag with a smaller cut says nothing of depth
_USUAL_DEPTHS = (0.1, 0.5, 0.9)  # quantiles of a category's past depths
_LEEWAY = 2  # percent that a depth which is asked for may lie outside a category's, since prices are rounded
_RIVALS = 4  # deals of one group and period, among which their cost to each other is measured


@dataclass(frozen=True)
class Calendar:
    """`gap` is the solver's, as a share of the gain."""

    deals: pd.DataFrame
    slots: int
    gap: float


def cuts_of(ledger: pd.DataFrame) -> pd.DataFrame:
    """The past deals that ran with a cut."""
    ran = ledger[ledger["status"] != "not_seen"]
    ran = ran.assign(category=ran["category"].fillna(""))
    return ran[ran["discount"] >= _LEAST_DEPTH]


def propose(
    prospects: pd.DataFrame, past: pd.DataFrame, booked: pd.DataFrame, context: RunContext
) -> Calendar:
    """`past` are the zone's `cuts_of` the ledger, with `is_flagged` and `SHARES`. `booked` have yet to end."""
    settings, periods = context.settings.promotions, context.periods
    prospects = _with_habits(
        prospects.sort_values(ITEM_KEY, ignore_index=True), past, settings.advertised_kinds
    )
    outlook, starts = Outlook(prospects), periods.starts(periods.count)
    slots = _usual_slots(past, context) if settings.slots is None else settings.slots
    lines = prospects[f"{PROSPECT}price_line"]
    owner = pd.factorize(("line " + lines).fillna("item " + prospects["product_id"]))[0]

    deals, choice = _candidates(prospects, outlook, owner, past, booked, context)
    alone = outlook.value(deals, are_chosen=False)
    first, last = (day_numbers(booked[name])[:, None] for name in ("start", "end"))
    is_booked = pd.DataFrame((first < starts + periods.days) & (last >= starts)).groupby(
        booked["product_id"].to_numpy()
    )
    budget = np.inf if settings.budget is None else settings.budget - outlook["booked_discount"].sum()
    taken, gap = fill_slots(
        Slots(
            choice=choice,
            owner=owner[deals.item],
            item=deals.item,
            period=deals.period,
            group=outlook.group[deals.item],
            gain=alone["gain"].to_numpy(),
            discount=((alone["regular_price"] - alone["price"]) * alone["units"]).to_numpy(),
            further_units=(alone["units"] - alone["baseline_units"]).to_numpy(),
        ),
        room=np.maximum(slots - is_booked.any().sum().to_numpy(), 0),
        min_gap=settings.min_gap,
        budget=max(budget, 0),
        spare_stock=outlook["spare_stock"],
        rivalry=_rivalry(outlook, deals, alone["gain"].to_numpy()),
        seconds=6 * context.settings.pricing.time_limit_seconds,
    )
    deals, found = _those_that_pay(outlook, deals.where(taken), choice[taken])
    days = {"start": starts[deals.period], "end": starts[deals.period] + periods.days - 1}
    rows = prospects.loc[deals.item, [*ITEM_KEY, "category", "kind"]].reset_index(drop=True).join(found)
    rows = rows.assign(status="proposed", **{name: list(map(day_date, own)) for name, own in days.items()})
    return Calendar(added_up(rows), slots, gap)


def _with_habits(prospects: pd.DataFrame, past: pd.DataFrame, advertised: tuple[str, ...]) -> pd.DataFrame:
    """A product's next deal is of the kind of most of its past ones, and costs what its category's listed ones did."""
    kinds = past.groupby(["product_id", "is_flagged", "kind"], dropna=False).size().sort_values(kind="stable")
    usual = kinds.reset_index().groupby("product_id").tail(1).set_index("product_id")
    shares = past.groupby("product_id")[SHARES].first()
    prospects = prospects.join(usual[["is_flagged", "kind"]].join(shares), on="product_id")
    is_flagged, has_had_deals = prospects["is_flagged"].eq(True), prospects["is_flagged"].notna()
    # The kind tells the buyer what the lift counts on, and has the deal forecast in the same way once it is booked.
    was_flagged = prospects["product_id"].isin(past.loc[past["is_flagged"], "product_id"])
    kinds = (
        pd.Series("price cut", prospects.index, object)
        .where(was_flagged)
        .mask(is_flagged, next(iter(advertised), None))
    )
    costs = past[past["status"] == "listed"].groupby("category")["fixed_cost"].median()
    return prospects.assign(
        has_had_deals=has_had_deals,
        is_flagged=is_flagged,
        kind=prospects["kind"].astype(object).where(prospects["kind"].notna(), kinds),
        fixed_cost=prospects["category"].fillna("").map(costs).astype(float).fillna(0.0),
    )


def _usual_slots(past: pd.DataFrame, context: RunContext) -> int:
    since = max(context.periods.tomorrow - YEAR, context.first_day)
    days = (day_numbers(past["end"]) + 1 - np.maximum(day_numbers(past["start"]), since)).clip(min=0)
    return max(round(days.sum() / (context.periods.tomorrow - since)), 1)


def _depths(past: pd.DataFrame, context: RunContext) -> Iterator[tuple[str, list[int]]]:
    """In whole percent, for each category that has had enough deals."""
    asked = [round(100 * depth) for depth in context.settings.promotions.depths]
    for category, depths in (100 * past["discount"]).groupby(past["category"]):
        low, high = depths.min(), depths.max()
        usual = np.round(depths.quantile(_USUAL_DEPTHS) / 5).to_numpy() * 5
        found = asked or np.clip(usual, np.ceil(low - 0.5), np.floor(high + 0.5)).astype(int).tolist()
        if len(depths) >= FEW:
            yield (
                str(category),
                sorted({depth for depth in found if low - _LEEWAY <= depth <= high + _LEEWAY}),
            )


def _candidates(
    prospects: pd.DataFrame,
    outlook: Outlook,
    owner: np.ndarray,
    past: pd.DataFrame,
    booked: pd.DataFrame,
    context: RunContext,
) -> tuple[Deals, np.ndarray]:
    """Each item's deals that the rules allow, and the choice that each is part of: a price line goes on deal whole."""
    periods, prices = context.periods, outlook["deal_prices"]
    is_deep = np.zeros(prices.shape, bool)
    for category, depths in _depths(past, context):
        is_deep[
            np.ix_(prospects["category"].fillna("") == category, [d for d in depths if d < prices.shape[1]])
        ] = True
    is_deep &= (prices > 0) & prospects[["has_had_deals"]].to_numpy()
    starts, apart = periods.starts(periods.count), context.settings.promotions.min_gap * periods.days
    is_open = np.tile(starts >= periods.tomorrow, (len(prospects), 1))
    others = pd.concat([past[["product_id", "start", "end"]], booked[["product_id", "start", "end"]]])
    item = pd.Index(prospects["product_id"]).get_indexer(others["product_id"])
    first, last = (day_numbers(others[name])[item >= 0, None] for name in ("start", "end"))
    np.logical_and.at(
        is_open, item[item >= 0], (starts > last + apart) | (starts + periods.days + apart <= first)
    )

    item, period, depth = np.nonzero(is_open[:, :, None] & is_deep[:, None, :])
    keys = (owner[item] * periods.count + period) * prices.shape[1] + depth
    _, choice, members = np.unique(keys, return_inverse=True, return_counts=True)
    is_whole = members[choice] == np.bincount(owner)[owner[item]]
    return Deals(item, period, prices[item, depth]).where(is_whole), choice[is_whole]


def _rivalry(outlook: Outlook, deals: Deals, gain: np.ndarray) -> np.ndarray:
    """[group, period]: what two of a group's best deals lose by running together."""
    rows = pd.DataFrame(
        {"group": outlook.group[deals.item], "period": deals.period, "item": deals.item, "gain": gain}
    )
    best = (
        rows[gain > 0].sort_values("gain", ascending=False, kind="stable").drop_duplicates(["item", "period"])
    )
    best = best.groupby(["group", "period"]).head(_RIVALS)
    together = outlook.value(deals.where(best.index.to_numpy()), are_chosen=True, with_aftermath=False)[
        "gain"
    ]
    losses = (
        (best["gain"] - together.to_numpy()).groupby([best["group"], best["period"]]).agg(["mean", "size"])
    )
    found = np.zeros((outlook.group.max() + 1, outlook.periods))
    for (group, period), (mean, size) in zip(losses.index, losses.to_numpy(), strict=True):
        found[group, period] = max(mean, 0) / max(size - 1, 1)
    return found


def _those_that_pay(outlook: Outlook, deals: Deals, choice: np.ndarray) -> tuple[Deals, pd.DataFrame]:
    """Each is valued beside all the others. The worst of a group's that loses is dropped, until none does."""
    while True:
        found = outlook.value(deals, are_chosen=True)
        gains = found["gain"].groupby(choice).transform("sum")
        worst = gains[gains <= 0].groupby(outlook.group[deals.item][gains <= 0]).idxmin()
        if worst.empty:
            return deals, found
        is_kept = ~np.isin(choice, choice[worst])
        deals, choice = deals.where(is_kept), choice[is_kept]
