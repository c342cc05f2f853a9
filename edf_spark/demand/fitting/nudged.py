"""Let nudges correct what history said.

A nudge moves the price, and has a term of its own as well. So the price's coefficient stays history's, the nudge's is
how far history is off, and their sum is the truth. That error is pooled like any term, around 0: with little evidence
history stands, and with much it is replaced.
"""

from dataclasses import replace

import numpy as np

from edf_spark.demand.features import CORRECTIONS
from edf_spark.demand.history import MOSTLY
from edf_spark.demand.model import Model, Tested, lower_triangle
from edf_spark.demand.priors import ERROR_SPREAD, LEAST_SPREAD, TERMS, prior_sd


def from_nudges_alone(information: np.ndarray, score: np.ndarray) -> np.ndarray | None:
    """[category, 2]: the elasticity and its standard error, with history's error left free. None without nudges."""
    if not information[:, TERMS.index("nudge"), TERMS.index("nudge")].any():
        return None
    both = np.isin(TERMS, ("price", "nudge")) * 1.0
    free = np.where(both, 100.0, prior_sd(TERMS))
    covariance = np.linalg.inv(information + np.diag(free**-2))
    found, variance = np.einsum("i,cij,cj->c", both, covariance, score), both @ covariance @ both
    weight = 1 / (variance + LEAST_SPREAD**2)
    catalog = weight @ found / weight.sum()
    between = max(float(weight**2 @ ((found - catalog) ** 2 - variance) / (weight**2).sum()), LEAST_SPREAD**2)
    borrowed = variance / (variance + between)
    error = np.sqrt(borrowed * between + borrowed**2 / (1 / (variance + between)).sum())
    return np.column_stack([found + borrowed * (catalog - found), error])


def with_error_terms(model: Model) -> Model:
    """A product that was not nudged itself is corrected by its category's error too."""
    added = tuple(
        error for term, error in CORRECTIONS.items() if term in model.terms and error not in model.terms
    )
    spread, size = prior_sd(added), len(model.state)
    covariance = np.diag(np.append(np.zeros(size), spread**2))
    covariance[:size, :size] = model.covariance_matrix
    return replace(
        model,
        terms=model.terms + added,
        prior_sd=np.append(model.prior_sd, spread),
        state=np.append(model.state, 0 * spread),
        covariance=covariance[lower_triangle(len(covariance))],
    )


def correction(model: Model) -> np.ndarray:
    """The matrix that adds each error to its coefficient, and leaves demand at today's prices as it is."""
    matrix = np.eye(len(model.state))
    for term, error in CORRECTIONS.items():
        if error in model.terms:
            matrix[model.position(term), model.position(error)] = 1
    if "nudge" in model.terms:
        matrix[0, model.position("nudge")] = -np.log(model.prices.current_price / model.mean_price)
    return matrix


def unasked(model: Model, covariance: np.ndarray) -> np.ndarray:
    """The matrix that takes out of a state's covariance what only the wide prior of history's error put there.

    That prior is there to let evidence speak. Left in, a test's first day would make every product uncertain. For
    an error e with prior variance T, this leaves C - C_e C_e' / T: the scatter of the estimate if history is right.
    """
    matrix = np.eye(len(covariance))
    for term in filter(model.terms.__contains__, ERROR_SPREAD):
        at = model.position(term)
        links = matrix @ covariance @ matrix[at]
        kept = np.sqrt(max(1 - links[at] / ERROR_SPREAD[term] ** 2, 1e-6))
        matrix = matrix - (1 - kept) * np.outer(links / links[at], matrix[at])
    return matrix


def tested(model: Model, state: np.ndarray, error_variance: float, alone: np.ndarray) -> Tested:
    """`state` is the one before the correction. `error_variance` is what remains of history's error."""
    has_history = model.prices.price_spread > 1e-3
    learnt = 1 - error_variance / ERROR_SPREAD["nudge"] ** 2
    history = float(state[model.position("price")]) if has_history else np.nan
    if learnt >= MOSTLY or not has_history:
        return Tested("nudges", history, *alone.tolist())
    return Tested("both" if learnt >= 1 - MOSTLY else "history", history, *alone.tolist())
