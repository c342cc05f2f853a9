"""Apply priors to fitted models in closed form, as if each had been fitted under its own."""

from collections.abc import Iterator, Sequence

import numpy as np

from edf_spark.demand.fitting.empirical_bayes import Prior
from edf_spark.demand.fitting.evidence import pooled_terms, without_prior
from edf_spark.demand.model import PRICE_TERMS, Model
from edf_spark.demand.models import Models, diagonals, flipped, form_of, times
from edf_spark.demand.priors import (
    LEAST_SPREAD,
    STAGES,
    STATED,
    TERMS,
    USUAL_ELASTICITY,
    USUAL_VARIANCE,
)
from edf_spark.demand.scales import ROUNDS, SIGMAS
from edf_spark.records.batches import alike
from edf_spark.records.copying import replace

_MOST_DIVERTED = 0.95  # of the own elasticity; at 1, a group would sell as much at any common price


def apply_priors(models: Sequence[Model], priors: Sequence[Prior | None]) -> list[Model]:
    """Those of one form are pooled as one array. Without a prior, only what is `STATED` applies."""
    given = {index: prior for index, prior in enumerate(priors) if prior}
    pooled = {index: _as_stated(model) for index, model in enumerate(models) if index not in given}
    for own in alike(given, lambda index: form_of(models[index])):
        found = _pooled(Models([models[index] for index in own]), [given[index] for index in own])
        pooled.update(zip(own, found, strict=True))
    return [_possible(pooled[index]) for index in range(len(models))]


def _as_stated(model: Model) -> Model:
    for weights, spread in STATED:
        if set(weights) <= set(model.terms):
            model = _observed(model, weights, 0.0, spread**2)
    return model


def _possible(model: Model) -> Model:
    if model.spec.safeguards:
        model = _never_rising(model)
    return _with_possible_cross(model) if "cross" in model.terms else model


def _pooled(models: Models, priors: list[Prior]) -> Iterator[Model]:
    """Swap the prior N(0, S) of the product's own fit for its category's, N(m, T).

    With the fit's state x and covariance P, and A = 1/T - 1/S the precision that the swap adds to the pooled terms:

        P' = (P^-1 + A)^-1        x' = x + P' (m / T - A x)

    x' is linear in m, with `slope` J = P' / T. So a covariance D of the category's mean adds J D J' to its own.
    The product is the first axis of every array.
    """
    shared, positions, prior_sd = pooled_terms(models)
    assert TERMS[shared[0]] == "price"
    mean = np.array([prior.mean for prior in priors]).take(shared, 1)
    usual = np.array([prior.variance for prior in priors]).take(shared, 1)
    state, covariance = models.state.copy(), models.covariance.copy()
    links, fitted = covariance.take(positions, 2), state.take(positions, 1)
    block = links.take(positions, 1)

    # One that plainly differs from its category gets a prior wide enough to let it: but not to sell more at a higher
    # price, nor to carry a few odd days through a whole stage.
    own, own_variance = without_prior(fitted, diagonals(block), prior_sd)
    own[:, 0], own[:, [TERMS[index] in STAGES for index in shared]] = np.minimum(own[:, 0], 0.0), np.nan
    wider = SIGMAS * (((own - mean) / SIGMAS) ** 2 - own_variance)
    variance = np.fmax(usual, wider).clip(max=SIGMAS**2 * usual)
    added = 1 / variance - 1 / prior_sd**2
    scaled = added[:, :, None]
    covariance -= links @ np.linalg.solve(np.eye(len(shared)) + scaled * block, scaled * flipped(links))
    links = covariance.take(positions, 2)
    state += times(links, mean / variance - added * fitted)
    slope = links / variance[:, None]

    def through_the_mean(matrices: list[np.ndarray]) -> np.ndarray:
        return slope @ np.array(matrices).take(shared, 1).take(shared, 2) @ flipped(slope)

    of_catalog = through_the_mean([prior.of_catalog for prior in priors])
    of_category = through_the_mean([prior.of_category for prior in priors])
    unseen = [_unseen(*each) for each in zip(models.each, priors, variance[:, 0].tolist(), strict=True)]
    covariance += of_catalog + of_category + through_the_mean(unseen)
    loadings = np.concatenate([_price_loadings(models, part) for part in (of_catalog, of_category)], axis=2)
    borrowed = np.array([prior.product.borrowed if prior.product else 1.0 for prior in priors])
    own_share = np.clip(1 - borrowed * slope[:, positions[0], 0], 0, 1).tolist()
    for index, (model, prior) in enumerate(zip(models.each, priors, strict=True)):
        yield replace(
            model.with_state(state[index], covariance[index]),
            own_share=own_share[index] if model.own_share else 0.0,
            prior_source=prior.source,
            shared_doubt=loadings[index].ravel(),
        )


def _unseen(model: Model, prior: Prior, price_variance: float) -> np.ndarray:
    """The covariance of its prior's mean that it shares with no other product."""
    if prior.product:
        return prior.product.uncertainty
    # With no evidence of its own it is as unsure as usual: a catalog of such products cannot show its spread.
    least = LEAST_SPREAD**2 if model.own_standard_error < -USUAL_ELASTICITY else USUAL_VARIANCE[0]
    matrix = np.zeros((len(TERMS), len(TERMS)))
    matrix[0, 0] = max(least - price_variance, 0)
    return matrix


def _price_loadings(models: Models, covariances: np.ndarray) -> np.ndarray:
    """L, with L L' the covariance of `PRICE_TERMS`. Being triangular, its columns mean the same for every product."""
    present = np.flatnonzero([term in models.terms for term in PRICE_TERMS])
    positions = [models.position(PRICE_TERMS[index]) for index in present]
    block = covariances.take(positions, 1).take(positions, 2)
    loadings = np.zeros((len(block), len(PRICE_TERMS), len(PRICE_TERMS)))
    loadings[:, present[:, None], present] = np.linalg.cholesky(
        (block + flipped(block)) / 2 + 1e-9 * np.eye(len(positions))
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
