"""The paper's mixed-integer programme with the price rules added. Every call of the solver is in this module.

maximise   sum r[t, i] x[t, i]
such that  sum_i x[t, i] = 1                        one price a period
           s[t] = s[t-1] - sum_i d[t, i] x[t, i]    stock, plus any delivery
           s[t] >= 0,  s[n] <= (1 - alpha) s[0]     no stock-out, and the sell-through target
"""

from itertools import pairwise
from typing import Any

import highspy
import numpy as np
import pulp

from edf_spark.pricing.optimiser.problem import Answer, Ladder, Problem

Choices = list[dict[int, pulp.LpVariable]]


def solve_milp(problem: Problem, time_limit_seconds: float) -> Answer:
    model = pulp.LpProblem("price_plan", pulp.LpMaximize)
    choices = _add_rules(model, problem.ladder)
    # Units and money are scaled to about 1, where the solver's absolute tolerances are meant to apply.
    unit = max(float(problem.demand.max()), 1e-9)
    value = problem.unit_value / max(float(np.abs(problem.unit_value).max()), 1e-9)
    sales = _add_stock(model, problem, choices, unit)
    model.setObjective(
        pulp.lpSum(value[level] * units for period in sales for level, units in period.items())
    )
    gap = run_solver(model, time_limit_seconds, gapRel=1e-7, gapAbs=1e-9, presolve="off")
    if gap is None:
        return Answer(None, model.sol_status == pulp.LpSolutionInfeasible, "milp")
    path = np.array([max(period, key=lambda level: period[level].value()) for period in choices])
    if not problem.is_met_by(path):
        raise ArithmeticError("the solver's plan breaks a constraint")
    return Answer(path, model.sol_status == pulp.LpSolutionOptimal, "milp", gap)


def run_solver(
    model: pulp.LpProblem, seconds: float | None = None, nodes: int | None = None, **options: Any
) -> float | None:
    """The relative gap of its solution, which is 0 unless it was cut short. None if it has no solution.

    A search that stops after so many `nodes` gives the same answer on any machine. One that runs out of time does not.
    """

    def stop(_kind: int, _message: str, progress: Any, reply: Any, _data: None) -> None:
        # PuLP does not know the status that HiGHS's own limit on nodes ends with.
        reply.user_interrupt = progress.mip_node_count > nodes and np.isfinite(progress.mip_gap)

    if nodes is not None:
        options |= {
            "callbackTuple": (stop, None),
            "callbacksToActivate": [highspy.cb.HighsCallbackType.kCallbackMipInterrupt],
        }
    model.solve(
        pulp.HiGHS(msg=False, threads=1, timeLimit=seconds, mip_feasibility_tolerance=1e-8, **options)
    )
    # `model.status` says Optimal after a time limit too; only `sol_status` tells them apart.
    if model.sol_status == pulp.LpSolutionIntegerFeasible:
        return float(model.solverModel.getInfo().mip_gap)
    return 0.0 if model.sol_status == pulp.LpSolutionOptimal else None


def _add_rules(model: pulp.LpProblem, ladder: Ladder) -> Choices:
    choices = [
        {
            int(level): model.add_variable(f"x_{period}_{level}", cat=pulp.LpBinary)
            for level in np.flatnonzero(allowed)
        }
        for period, allowed in enumerate(ladder.allowed)
    ]
    for period in choices:
        model += pulp.lpSum(period.values()) == 1
    for moves, (before, after) in zip(ladder.moves_into[1:], pairwise(choices), strict=True):
        for level, chosen in after.items():
            sources = [earlier for source, earlier in before.items() if moves[source, level]]
            if len(sources) < len(before):
                model += chosen <= pulp.lpSum(sources)
    if ladder.max_changes is not None:
        changes = [model.add_variable(f"change_{period}", 0, 1) for period in range(len(choices))]
        for change, before, after in zip(changes, [{ladder.today: 1}, *choices[:-1]], choices, strict=True):
            for level, chosen in after.items():
                model += change >= chosen - before.get(level, 0)
        model += pulp.lpSum(changes) <= ladder.max_changes
    return choices


def _add_stock(
    model: pulp.LpProblem, problem: Problem, choices: Choices, unit: float
) -> list[dict[int, pulp.LpAffineExpression]]:
    """Units sold in each period at each price level."""
    demand = problem.demand / unit
    sales = [
        {level: demand[period, level] * x for level, x in row.items()} for period, row in enumerate(choices)
    ]
    if problem.supply is None:
        return sales
    supply = problem.supply / unit
    stock = pulp.LpAffineExpression()
    for period, arrival in enumerate(np.diff(supply, prepend=0)):
        left = model.add_variable(f"stock_{period}", 0)
        if problem.may_sell_out:
            # Demand is lost only when the shelf ends empty: a shop cannot hold stock back for a better week.
            empty = model.add_variable(f"empty_{period}", cat=pulp.LpBinary)
            lost = {level: model.add_variable(f"lost_{period}_{level}", 0) for level in choices[period]}
            for level, units in lost.items():
                model += units <= sales[period][level]
                sales[period][level] = sales[period][level] - units
            model += pulp.lpSum(lost.values()) <= demand[period].max() * empty
            model += left <= supply[period] * (1 - empty)
        model += left == stock + arrival - pulp.lpSum(sales[period].values())
        stock = 1 * left
    model += stock <= supply[-1] - problem.target / unit
    return sales
