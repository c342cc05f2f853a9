"""One path of prices to choose. A product that is in no price line is a line of its own."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from edf_spark.pricing.item import PlanningItem
from edf_spark.pricing.ladder import RuledLadder, approach
from edf_spark.pricing.optimiser.exact_search import best_path
from edf_spark.pricing.optimiser.line_ladder import line_ladders, nearest_paths
from edf_spark.pricing.optimiser.problem import Ladder, Problem
from edf_spark.pricing.optimiser.search import Choice, Shelves
from edf_spark.pricing.optimiser.solve import Solution, solve
from edf_spark.pricing.optimiser.waiting import lowest_early_prices
from edf_spark.pricing.rules.rule import Bounds

# Of the least gain: what each change must earn, and what a plan must add to replace the published one.
_CHANGE_PENALTY, SWITCH = 0.2, 0.5
_USUAL_PERIODS = 8


class PriceLine:
    """`demand` is [item, period, level], with the others as today."""

    def __init__(self, items: list[PlanningItem], ruled: list[RuledLadder], common: RuledLadder) -> None:
        self.items, self.ruled, self.ladder = items, ruled, common.ladder
        self._alone, self.own_ladder = (ruled, common), common.ladder  # before links narrow them
        self.demand = np.array([item.planning_demand(self.ladder.prices) for item in items])
        if not np.isfinite(self.demand).all():
            raise ArithmeticError("the forecast is not finite")
        self.shelves = Shelves.of([item.shelf for item in items], self.demand.shape[1])
        self.path: np.ndarray | None = None
        self.choice: Choice | None = None  # the last one faced
        self.held: str | None = None  # the rule that keeps today's price
        self.is_fixed = False
        self.proven = True
        self.solution: Solution | None = None  # of the exact solvers, where they apply

    @cached_property
    def least_gain(self) -> float:
        baseline = sum(item.scale * item.baseline_value for item in self.items)
        return self.items[0].settings.min_gain * abs(baseline)

    @property
    def change_penalty(self) -> float:
        """What each change of price must earn. A long horizon has room for more changes, so each pays less."""
        share = min(_USUAL_PERIODS / len(self.ladder.allowed), 1.0)
        return 0.0 if self.items[0].is_certain else _CHANGE_PENALTY * self.least_gain * share

    def last_plan(self, ladder: Ladder) -> np.ndarray | None:
        """The path of the last run, if the ladder still permits it."""
        prices = self.items[0].allowed_changes.last_plan
        if prices is None:
            return None
        path = np.searchsorted(ladder.prices[:-1], prices)
        return path if (ladder.prices[path] == prices).all() and ladder.permits(path) else None

    @property
    def chosen(self) -> np.ndarray:
        assert self.path is not None
        return self.path

    @property
    def stay(self) -> np.ndarray | None:
        return self.ladder.stay

    def keep_within(self, bounds: list[tuple[str, Bounds]]) -> None:
        """Narrow its ladders to what these rules leave beside other items' prices. An earlier call is undone."""
        ruled, common = self._alone
        for rule, each in bounds:
            common = approach(common, rule, each)
            ruled = [approach(own, rule, each) for own in ruled]
        # Whether a link gave way is known only once every price has settled.
        self.ruled = [
            replace(own, gave_way=was.gave_way) for own, was in zip(ruled, self._alone[0], strict=True)
        ]
        self.ladder, self.solution = common.ladder, None

    def unrationed(self, ladder: Ladder) -> Ladder:
        """As if the budget of changes let it move in any period."""
        if ladder.may_change is None:
            return ladder
        first = ladder.allowed[0] if ladder.may_change[0] else ladder.moves[ladder.today] & ladder.allowed[-1]
        first = ladder.allowed[0] | (first & (not self.items[0].allowed_changes.wait))
        return replace(ladder, allowed=np.vstack([first, ladder.allowed[1:]]), may_change=None)

    def highest_path(self) -> np.ndarray:
        path = best_path(self.ladder, np.tile(self.ladder.prices, (len(self.ladder.allowed), 1)))
        assert path is not None  # the ladder was built to have a path
        return path

    def problem(self) -> Problem:
        """The paper's problem of the first item: certain demand, one cost, and no neighbours."""
        item = self.items[0]
        unit_value = item.values(self.ladder.prices).mean(axis=0)
        return Problem(self.ladder, self.demand[0], unit_value, item.supply, item.shelf.target)

    def choose(self, choice: Choice, alone: bool, may_hold: bool) -> np.ndarray:
        """The best path, unless it gains too little over the published one or over today's price."""
        self.choice, item = choice, self.items[0]
        if self.is_fixed and self.path is not None:
            return self.path
        has_one_cost = not (np.ptp(item.opportunity_cost) or item.value_error or item.booked)
        is_exact = alone and item.is_certain and len(self.items) == 1 and has_one_cost
        if self.solution is None and (is_exact or item.settings.solver == "milp"):
            self.solution = solve(self.problem(), item.settings)
        if is_exact and self.solution:
            path = self.solution.path
        else:
            path, self.proven = choice.best(
                self.solution.path if self.path is None and self.solution else self.path
            )
        self.held = None
        if not may_hold:
            return path
        best = choice.merit(path)
        if (
            (last := self.last_plan(self.ladder)) is not None
            and np.any(last != self.stay)
            and best - choice.merit(last) <= SWITCH * self.least_gain
        ):
            self.proven &= bool((last == path).all())
            return last
        if (stay := self.stay) is None:
            return path
        if (path != stay).any():  # the first change is judged by `min_gain` alone
            is_held = best + choice.change_penalty - choice.merit(stay) <= self.least_gain
        else:
            is_held = bool(
                choice.change_penalty and self.proven and np.any(choice.unlimited_path(0.0) != stay)
            )
        self.held = "min_gain" if is_held else None
        return stay if is_held else path


def lines_of(items: list[PlanningItem]) -> list[PriceLine]:
    """For one product or one line. A line whose limits leave no common price falls apart into fixed paths."""
    items = sorted(items, key=lambda item: -item.baseline_demand.sum())
    ladders = line_ladders(items)
    if ladders.ladder is not None:
        common, prices = replace(ladders.own[0], ladder=ladders.ladder), ladders.ladder.prices
        low = None if items[1:] else lowest_early_prices(items[0], prices)
        if low is not None:
            common = replace(common, ladder=approach(common, "markdown_only", Bounds(low)).ladder)
        return [PriceLine(items, ladders.own, common)]
    apart = []
    for item, own, path in zip(items, ladders.own, nearest_paths(ladders, items[0].today), strict=True):
        apart.append(line := PriceLine([item], [replace(own, gave_way=("price_line", *own.gave_way))], own))
        line.path, line.is_fixed = path, True
    return apart
