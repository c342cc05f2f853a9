"""One ladder for the products of a price line."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from edf_spark.pricing.item import PlanningItem
from edf_spark.pricing.ladder import RuledLadder, build_ladder
from edf_spark.pricing.optimiser.exact_search import best_path
from edf_spark.pricing.optimiser.problem import Ladder


@dataclass(frozen=True)
class LineLadders:
    """`ladder` has the paths that every item's `own` rules allow; None if there is no such path."""

    own: list[RuledLadder]
    ladder: Ladder | None


def line_ladders(items: list[PlanningItem]) -> LineLadders:
    """The first item lends its rungs. A price that one item has tested counts as tested for all."""
    if len(items) > 1:
        lowest = min(item.price_context.lowest for item in items)
        highest = max(item.price_context.highest for item in items)
        items = [
            replace(item, price_context=replace(item.price_context, lowest=lowest, highest=highest))
            for item in items
        ]
    own = [build_ladder(item, items[0].allowed_changes.last_plan) for item in items]
    if len(items) == 1:
        return LineLadders(own, own[0].ladder)
    # Where the items' limits leave a common price, the tightest of them is one.
    reach = np.array(
        [[each.ladder.prices[allowed][[0, -1]] for allowed in _first_and_last(each.ladder)] for each in own]
    )
    tightest = np.append(reach[:, :, 0].max(axis=0), reach[:, :, 1].min(axis=0))
    own = [build_ladder(item, np.append(own[0].ladder.prices, tightest)) for item in items]
    common = _common([each.ladder for each in own])
    has_path = len(common.prices) and best_path(common, np.zeros(common.allowed.shape)) is not None
    return LineLadders(own, common if has_path else None)


def nearest_paths(ladders: LineLadders, today: float) -> list[np.ndarray]:
    """Each item's path toward one price: today's if every limit allows it, else between the limits that clash."""
    ends = np.array([each.ladder.prices[each.ladder.allowed[-1]][[0, -1]] for each in ladders.own])
    low, high = ends[:, 0].max(), ends[:, 1].min()
    goal = np.clip(today, low, high) if low <= high else (low + high) / 2
    paths = [
        best_path(each.ladder, np.tile(-np.abs(each.ladder.prices - goal), (len(each.ladder.allowed), 1)))
        for each in ladders.own
    ]
    return [path for path in paths if path is not None]


def _first_and_last(ladder: Ladder) -> np.ndarray:
    """The levels that can be reached in the first period with a choice, and those allowed in the last."""
    first = int(np.argmax(ladder.allowed.sum(axis=1) > 1))
    reached = ladder.allowed[first] & (ladder.moves[ladder.today] if first else True)
    return np.array([reached, ladder.allowed[-1]])


def _common(ladders: list[Ladder]) -> Ladder:
    prices = reduce(np.intersect1d, (ladder.prices for ladder in ladders))
    levels = [np.searchsorted(ladder.prices, prices) for ladder in ladders]
    pairs = list(zip(ladders, levels, strict=True))
    todays = {ladder.prices[ladder.today] if ladder.today >= 0 else np.nan for ladder in ladders}
    today = np.flatnonzero(prices == (todays.pop() if len(todays) == 1 else np.nan))
    open_periods = [ladder.may_change for ladder in ladders if ladder.may_change is not None]
    return Ladder(
        prices=prices,
        allowed=np.ascontiguousarray(np.all([ladder.allowed[:, at] for ladder, at in pairs], axis=0)),
        moves=np.ascontiguousarray(np.all([ladder.moves[np.ix_(at, at)] for ladder, at in pairs], axis=0)),
        today=int(today[0]) if len(today) else -1,
        max_changes=min(
            (ladder.max_changes for ladder in ladders if ladder.max_changes is not None), default=None
        ),
        may_change=np.all(open_periods, axis=0) if open_periods else None,
    )
