"""The one model for whatever ties products together: choose among candidates under shared constraints.

An owner is a product, a price line or a group. Its candidates are the changes that it could make, and taking none
leaves it as it stands. With x[c] = 1 for a candidate that is taken:

    maximise   sum_c value[c] x[c] - sum_k (unit_penalty[k] excess[k] + fixed_penalty[k] [excess[k] > 0])
    such that  sum_{c of owner o} x[c] <= 1                  for each owner
               sum_c use[k, c] x[c] <= limit[k] + excess[k]  for each constraint; no excess unless it may give way

It stays small however many products there are. Each constraint is first given a shadow price that about fills it, which
takes only sums over arrays. At those prices most owners have a clear favourite, and take it. Only the contested
candidates, those that come nearest to their owner's favourite, become integer variables.
"""

import logging
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pulp
from scipy.sparse import csr_array

from edf_spark.pricing.optimiser.milp import run_solver

log = logging.getLogger("edf_spark")

_PRICING_ROUNDS = 200
_WIDEST_RANGE = 1e5  # of the scaled numbers
_GAP = 2e-4  # of the value of the contested candidates that are taken


@dataclass(frozen=True)
class Candidates:
    """Each field has one entry for each candidate. One that moves several owners at once lists them all."""

    owners: Sequence[Collection[Hashable]]
    value: np.ndarray
    use: Mapping[Hashable, np.ndarray]  # by the name of a constraint


@dataclass(frozen=True)
class Constraint:
    """With a `unit_penalty` it gives way when out of reach. Without one, `limit` must not be negative."""

    name: Hashable
    limit: float
    unit_penalty: float = np.inf
    fixed_penalty: float = 0.0


@dataclass(frozen=True)
class Effort:
    """How many contested candidates the solver sees, and when it settles for the best choice that it has found."""

    contested: int
    nodes: int | None = None
    seconds: float | None = None


def select(candidates: Candidates, constraints: Sequence[Constraint], effort: Effort) -> list[int]:
    """The places of the candidates to take."""
    if not candidates.owners:
        return []
    owned, use = _ownership(candidates), np.array([candidates.use[each.name] for each in constraints])
    settled, kept = _shortlist(candidates.value, owned, use, constraints, effort.contested)
    spent = use[:, settled].sum(axis=1)
    model, taken, _ = _model(candidates.value[kept], owned[:, kept], use[:, kept], constraints, spent)
    gap = run_solver(model, effort.seconds, effort.nodes, gapRel=_GAP)
    if gap is None:
        raise ArithmeticError("the solver found no way to choose among the plans: raise time_limit_seconds")
    if gap and effort.seconds:
        log.warning("The solver stopped choosing among the plans with a gap of %.2f%%", 100 * gap)
    return np.union1d(settled, kept[[x.value() > 0.5 for x in taken]]).tolist()


def shadow_prices(candidates: Candidates, constraints: Sequence[Constraint]) -> np.ndarray:
    """What one more unit of each limit is worth, if candidates may be taken in part. It is for few candidates."""
    use = np.array([candidates.use[each.name] for each in constraints])
    model, _, rows = _model(candidates.value, _ownership(candidates), use, constraints, 0 * use[:, 0])
    run_solver(model, mip=False)
    return np.array([abs(row.pi) * scale for row, scale in rows])


def _model(
    value: np.ndarray, owned: csr_array, use: np.ndarray, constraints: Sequence[Constraint], spent: np.ndarray
) -> tuple[pulp.LpProblem, list[pulp.LpVariable], list[tuple[pulp.LpConstraint, float]]]:
    """The model, its x, and each constraint's row with the factor that turns its dual into a shadow price."""
    model = pulp.LpProblem("selection", pulp.LpMaximize)
    taken = [model.add_variable(f"x_{place}", cat=pulp.LpBinary) for place in range(len(value))]
    for own in np.split(owned.indices, owned.indptr[1:-1]):
        if len(own) > 1:
            model += pulp.lpSum(taken[place] for place in own) <= 1
    # Money and each use are scaled to about 1, where the solver's absolute tolerances are meant to apply.
    largest = max(np.abs(value).max(), *(constraint.fixed_penalty for constraint in constraints))
    money = max(float(np.median(np.abs(value))), largest / _WIDEST_RANGE) or 1.0
    objective, rows = pulp.LpAffineExpression(zip(taken, value / money, strict=True)), []
    for index, constraint in enumerate(constraints):
        room = constraint.limit - spent[index]
        unit = max(np.abs(use[index]).max(), abs(room) / _WIDEST_RANGE) or 1.0
        used = pulp.LpAffineExpression(zip(taken, use[index] / unit, strict=True))
        if constraint.unit_penalty < np.inf:
            excess = model.add_variable(f"excess_{index}", 0)
            gives_way = model.add_variable(f"gives_way_{index}", cat=pulp.LpBinary)
            model += excess <= (np.abs(use[index]).sum() + abs(room)) / unit * gives_way
            objective -= (
                constraint.unit_penalty * unit * excess + constraint.fixed_penalty * gives_way
            ) / money
            used -= excess
        model += (row := used <= room / unit)
        rows.append((row, money / unit))
    model.setObjective(objective)
    return model, taken, rows


def _ownership(candidates: Candidates) -> csr_array:
    """[owner, candidate]."""
    rows: dict[Hashable, int] = {}
    listed = [rows.setdefault(owner, len(rows)) for owners in candidates.owners for owner in owners]
    columns = np.repeat(np.arange(len(candidates.owners)), list(map(len, candidates.owners)))
    return csr_array((np.ones(len(listed)), (listed, columns)))


def _shortlist(
    value: np.ndarray, owned: csr_array, use: np.ndarray, constraints: Sequence[Constraint], contested: int
) -> tuple[np.ndarray, np.ndarray]:
    """The places of the candidates that are taken without the solver, and of those that it decides."""
    if len(value) <= contested:
        return np.arange(0), np.arange(len(value))
    limits, dearest = np.array([(each.limit, each.unit_penalty) for each in constraints]).T
    by_candidate = owned.tocsc()
    first_owner = by_candidate.indices[by_candidate.indptr[:-1]]
    prices, way = np.zeros((2, len(limits)))
    steps = np.abs(value).sum() / np.maximum(np.abs(use).sum(axis=1), 1e-300) / 4
    for _ in range(_PRICING_ROUNDS):
        surplus, best = value - prices @ use, np.zeros(owned.shape[0])
        np.maximum.at(best, first_owner, surplus)
        regret = best[first_owner] - surplus
        # A price steps faster while its constraint stays over or under its limit, and slower once it crosses.
        last, way = way, np.sign(use @ (regret == 0) - limits)
        moved = np.clip(prices + way * steps, 0, dearest)
        steps, prices = steps * np.where(way * last < 0, 0.6, np.where(moved != prices, 1.15, 1.0)), moved
    # A favourite's rival is to take nothing, which loses its surplus.
    doubt = np.where(regret == 0, surplus, regret)
    is_near = doubt <= np.sort(doubt)[contested]
    is_kept = is_near | (regret == 0)
    is_settled = is_kept & ~is_near & ((owned @ is_kept.astype(float) > 1) @ owned == 0)
    if (use @ is_settled > limits)[dearest == np.inf].any():  # the prices were too rough to settle so many
        return _shortlist(value, owned, use, constraints, 2 * contested)
    return np.flatnonzero(is_settled), np.flatnonzero(is_kept & ~is_settled)
