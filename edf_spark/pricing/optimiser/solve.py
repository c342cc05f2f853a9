"""Solve the paper's problem and, where it is infeasible, the nearest useful one."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from edf_spark.pricing.optimiser.exact_search import best_path
from edf_spark.pricing.optimiser.milp import solve_milp
from edf_spark.pricing.optimiser.problem import Answer, Problem
from edf_spark.settings.pricing import PricingSettings

_NARROWEST_WINDOW = 1e-4

Outcome = Literal["optimal", "stock_limited", "target_unreachable", "time_limit"]


@dataclass(frozen=True)
class Solution:
    path: np.ndarray
    status: Outcome
    method: str
    gap: float


def solve(problem: Problem, settings: PricingSettings) -> Solution:
    """First without a stock-out; then allowing one; then as near to the target as any plan gets."""
    selling_out = replace(problem, may_sell_out=True)
    # To sell every unit without one shopper too many is a subset-sum puzzle that no forecast deserves.
    must_sell_out = (
        problem.supply is not None and problem.target > (1 - _NARROWEST_WINDOW) * problem.supply[-1]
    )
    answers = [] if must_sell_out else [_answer(problem, settings)]
    if must_sell_out or answers[-1].path is None:
        answers.append(_answer(selling_out, settings))
    if answers[-1].path is None:
        answers.append(
            _answer(replace(selling_out, target=0.0, unit_value=np.ones(len(problem.unit_value))), settings)
        )
        if (most := answers[-1].path) is not None:
            nearest = min(float(problem.sales(most).sum()) * (1 - 1e-9), problem.target)
            answers.append(_answer(replace(selling_out, target=nearest), settings))

    found = next((answer for answer in reversed(answers) if answer.path is not None), None)
    # With no answer in time, a target is likelier to be met by the path that sells most.
    path = found.path if found else best_path(problem.ladder, problem.demand * problem.unit_value)
    if not found and path is not None and not problem.reaches_target(path):
        path = best_path(problem.ladder, problem.demand)
    assert path is not None  # the ladder was built to have a path
    method = "milp" if any(answer.method == "milp" for answer in answers) else "shortcut"
    if not all(answer.proven for answer in answers):
        return Solution(path, "time_limit", method, found.gap if found and not found.proven else np.nan)
    return Solution(path, status_of(problem, path), method, 0.0)


def status_of(problem: Problem, path: np.ndarray) -> Outcome:
    if not problem.reaches_target(path):
        return "target_unreachable"
    return "stock_limited" if problem.sells_out(path) else "optimal"


def _answer(problem: Problem, settings: PricingSettings) -> Answer:
    if settings.solver == "auto":  # the best path that ignores stock is the optimum, if stock allows it
        free = best_path(problem.ladder, problem.demand * problem.unit_value)
        if free is None or problem.supply is None or (not problem.may_sell_out and problem.is_met_by(free)):
            return Answer(free, True, "shortcut")
    answer = solve_milp(problem, settings.time_limit_seconds)
    if settings.solver == "auto" and answer.path is not None:
        return replace(answer, path=_steady_once_sold_out(problem, answer.path))
    return answer


def _steady_once_sold_out(problem: Problem, path: np.ndarray) -> np.ndarray:
    """With nothing left to sell, every price ties. The last one stays, if the rules allow it."""
    last_sale = np.flatnonzero(problem.sales(path) > problem.slack).max(initial=0)
    steady = path[np.minimum(np.arange(len(path)), last_sale)]
    is_as_good = problem.value(steady) >= problem.value(path) - 1e-9 * abs(problem.value(path))
    return steady if is_as_good and problem.is_met_by(steady) else path
