"""Apply a prior to a fitted model in closed form, as if it had been fitted under it."""

from dataclasses import replace

import numpy as np

from edf_spark.demand.fitting.empirical_bayes import Prior
from edf_spark.demand.fitting.evidence import own_likelihood, pooled_terms
from edf_spark.demand.model import PRICE_TERMS, Model
from edf_spark.demand.priors import (
    LEAST_SPREAD,
    STAGES,
    STATED,
    TERMS,
    USUAL_ELASTICITY,
    USUAL_VARIANCE,
)
from edf_spark.demand.scales import ROUNDS, SIGMAS

_MOST_DIVERTED = 0.95  # of the own elasticity; at 1, a group would sell as much at any common price


def apply_prior(model: Model, prior: Prior | None) -> Model:
    """Without a `prior`, only what is `STATED` applies."""
    if prior:
        model = _pooled(model, prior)
    else:
        for weights, spread in STATED:
            if set(weights) <= set(model.terms):
                model = _observed(model, weights, 0.0, spread**2)
    if model.spec.safeguards:
        model = _never_rising(model)
    return _with_possible_cross(model) if "cross" in model.terms else model


def _pooled(model: Model, prior: Prior) -> Model:
    """Swap the prior N(0, S) of the product's own fit for its category's, N(m, T).

    With the fit's state x and covariance P, and A = 1/T - 1/S the precision that the swap adds to the pooled terms:

        P' = (P^-1 + A)^-1        x' = x + P' (m / T - A x)

    x' is linear in m, with `slope` J = P' / T. So a covariance D of the category's mean adds J D J' to its own.
    """
    shared, positions, prior_sd = pooled_terms(model)
    mean, block = prior.mean[shared], np.ix_(shared, shared)
    uncertainties = prior.of_catalog[block], prior.of_category[block]

    # One that plainly differs from its category gets a prior wide enough to let it: but not to sell more at a higher
    # price, nor to carry a few odd days through a whole stage.
    own, own_variance = (values[shared] for values in own_likelihood(model))
    own[0], own[[TERMS[index] in STAGES for index in shared]] = min(own[0], 0.0), np.nan
    wider = SIGMAS * (((own - mean) / SIGMAS) ** 2 - own_variance)
    variance = np.fmax(prior.variance[shared], wider).clip(max=SIGMAS**2 * prior.variance[shared])
    added = 1 / variance - 1 / prior_sd**2
    links = model.covariance_matrix[:, positions]
    gain = np.linalg.solve(np.eye(len(shared)) + added[:, None] * links[positions], added[:, None] * links.T)
    covariance = model.covariance_matrix - links @ gain
    state = model.state + covariance[:, positions] @ (mean / variance - added * model.state[positions])
    slope = covariance[:, positions] / variance

    if prior.product:
        unseen, borrowed = slope @ prior.product.uncertainty[block] @ slope.T, prior.product.borrowed
    else:
        # With no evidence of its own it is as unsure as usual: a catalog of such products cannot show its spread.
        least = LEAST_SPREAD**2 if model.own_standard_error < -USUAL_ELASTICITY else USUAL_VARIANCE[0]
        unseen, borrowed = max(least - variance[0], 0) * np.outer(slope[:, 0], slope[:, 0]), 1.0
    loadings = np.hstack(
        [_price_loadings(model, slope @ uncertainty @ slope.T) for uncertainty in uncertainties]
    )
    pooled = model.with_state(state, covariance + slope @ sum(uncertainties) @ slope.T + unseen)
    assert TERMS[shared[0]] == "price"
    own_share = float(np.clip(1 - borrowed * slope[positions[0], 0], 0, 1)) if model.own_share else 0.0
    return replace(pooled, own_share=own_share, prior_source=prior.source, shared_doubt=loadings.ravel())


def _price_loadings(model: Model, covariance: np.ndarray) -> np.ndarray:
    """L, with L L' the covariance of `PRICE_TERMS`. Being triangular, its columns mean the same for every product."""
    present = np.array([term in model.terms for term in PRICE_TERMS])
    positions = [model.position(term) for term in PRICE_TERMS if term in model.terms]
    block = covariance[np.ix_(positions, positions)]
    loadings = np.zeros((len(PRICE_TERMS), len(PRICE_TERMS)))
    loadings[np.ix_(present, present)] = np.linalg.cholesky(
        (block + block.T) / 2 + 1e-9 * np.eye(len(positions))
    )
    return loadings


def _never_rising(model: Model) -> Model:
    """A forecast must not rise with the price, at once or later. Setting one elasticity to 0 moves the other."""
    for _ in range(ROUNDS):
        if model.estimate.elasticity > 1e-9:
            model = _observed(model, {"price": 1.0}, 0.0, 0.0)
        if model.estimate.lasting_elasticity <= 1e-9:
            break
        model = _observed(model, {"price": 1.0, "memory": 1.0}, 0.0, 0.0)
    return model


def _with_possible_cross(model: Model) -> Model:
    """A neighbour's rise must not cost it sales, and a rise of the whole group must."""
    limit = {"cross": model.prices.rest_share, "price": _MOST_DIVERTED}
    if model.estimate.lasting_elasticity > model.estimate.elasticity:
        limit["memory"] = _MOST_DIVERTED
    state, cross = model.state.copy(), model.position("cross")
    if _combination(model, limit) @ state > 0:
        state = _observed(model, limit, 0.0, 0.0).state
    if state[cross] < 0:
        state = _observed(model, {"cross": 1.0}, 0.0, 0.0).state
    # Those updates also move the own elasticities, and can change which of them is the smaller.
    own = max(_combination(model, {"price": 1.0, "memory": lasts}) @ state for lasts in (0.0, 1.0))
    state[cross] = max(min(state[cross], -_MOST_DIVERTED * own / limit["cross"]), 0)
    return model.with_state(state, model.covariance_matrix)


def _observed(model: Model, weights: dict[str, float], value: float, noise: float) -> Model:
    """A Kalman update by one observation of a weighted sum of coefficients."""
    combination = _combination(model, weights)
    link = model.covariance_matrix @ combination
    gain = link / (combination @ link + noise)
    state = model.state + gain * (value - combination @ model.state)
    return model.with_state(state, model.covariance_matrix - np.outer(gain, link) * bool(noise))


def _combination(model: Model, weights: dict[str, float]) -> np.ndarray:
    return np.array([0.0] * model.states + [weights.get(term, 0.0) for term in model.terms])
