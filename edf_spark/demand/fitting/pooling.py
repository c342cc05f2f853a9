"""Empirical-Bayes priors from the category, then the catalog, applied to a fitted model in closed form.

Each product adds a few sums per coefficient to its category. Sums merge in any order, so Spark can add them
up, and the moments give the category's mean and the spread of its products around that mean.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from edf_spark.demand import features
from edf_spark.demand.model import Model, estimate_columns

# The spread between products that is assumed until a catalog shows its own.
_USUAL_SPREAD = {
    "price": 0.7,
    "memory": 0.3,
    "competition": 1.5,
    "promotion": 0.3,
    "holiday": 0.15,
    **dict.fromkeys(features.YEARLY[:2], 0.02),
    **dict.fromkeys(features.YEARLY[2:], 0.01),
    **dict.fromkeys(features.MONTHLY, 0.05),
}
TERMS = tuple(_USUAL_SPREAD)
_USUAL_VARIANCE = np.array(list(_USUAL_SPREAD.values())) ** 2
_OPTIONAL = np.isin(TERMS, ("memory", *features.YEARLY, *features.MONTHLY))
_MEMORY = TERMS.index("memory")
_SHOWN_SIGMAS = 3.0
_SUMS = 7
_MIN_PRODUCTS = 5
_USUAL_WEIGHT = 4  # the assumed spread counts as this many well-measured products
_CONFLICT_SIGMAS = 2.5

PriorSource = Literal["category", "catalog"]


@dataclass(frozen=True)
class Prior:
    """Mean and variance for each of `TERMS`; the mean is NaN where too few products know the term."""

    mean: np.ndarray
    variance: np.ndarray
    source: PriorSource


@dataclass(frozen=True)
class Priors:
    catalog: Prior
    categories: Mapping[str | None, Prior]

    def of(self, category: str | None) -> Prior:
        return self.categories.get(category, self.catalog)


def evidence(model: Model) -> np.ndarray:
    """What an unpooled model adds to its category's sums."""
    estimate, variance = _own_likelihood(model)
    known = np.isfinite(variance) & model.converged
    estimate, variance = np.where(known, estimate, 0.0), np.where(known, variance, 0.0)
    weight = known / (variance + _USUAL_VARIANCE)
    sums = [known, weight, weight**2, weight * estimate, weight * estimate**2, weight * variance]
    return np.concatenate([*sums, weight**2 * variance])


def estimate_priors(sums_by_category: Mapping[str | None, np.ndarray]) -> Priors:
    """Method of moments (DerSimonian and Laird) within categories, then between them."""
    names = sorted(sums_by_category, key=lambda name: (name is None, name))
    sums = np.array([sums_by_category[name] for name in names]).reshape(len(names), _SUMS, len(TERMS))
    count, w, w2, wx, wx2, wv, w2v = sums.transpose(1, 0, 2)
    present = w > 0
    w_safe = np.where(present, w, 1.0)
    means = wx / w_safe

    excess = wx2 - wx * means - (wv - w2v / w_safe)
    exposure = w - w2 / w_safe
    assumed = _USUAL_WEIGHT / _USUAL_VARIANCE
    within_all = _floored((excess.sum(axis=0) + _USUAL_WEIGHT) / (exposure.sum(axis=0) + assumed))
    within = _floored((excess + 5 * assumed * within_all) / (exposure + 5 * assumed))

    mean_variance = np.where(present, (w2v + within * w2) / w_safe**2, np.inf)
    weight = 1 / (mean_variance + _USUAL_VARIANCE)
    total = np.maximum(weight.sum(axis=0), 1e-12)
    centre = (weight * means).sum(axis=0) / total
    scatter = (weight * ((means - centre) ** 2 - np.where(present, mean_variance, 0.0))).sum(axis=0)
    between = _floored((scatter + 1) / (total + 1 / _USUAL_VARIANCE))
    around_centre = between + 1 / total

    enough = count.sum(axis=0) >= _MIN_PRODUCTS

    def prior(mean: np.ndarray, doubt: np.ndarray, spread: np.ndarray, source: PriorSource) -> Prior:
        # An optional effect stays near zero unless the products together show it.
        shown = np.where(
            _OPTIONAL, np.maximum(1 - _SHOWN_SIGMAS**2 * doubt / (mean**2 + 1e-12), 0) * enough, 1.0
        )
        variance = np.where(enough, spread + shown * doubt, _USUAL_VARIANCE)
        variance[_MEMORY] += (shown * mean)[_MEMORY] ** 2  # where it exists it varies as much as it is large
        return Prior(np.where(enough | _OPTIONAL, shown * mean, np.nan), variance, source)

    trust = around_centre / (around_centre + mean_variance)
    categories = {
        name: prior(
            centre + trust[index] * (means[index] - centre),
            (1 - trust[index]) * around_centre,
            within[index],
            "category" if name is not None and trust[index, 0] >= 0.5 else "catalog",
        )
        for index, name in enumerate(names)
    }
    return Priors(prior(centre, around_centre, within_all, "catalog"), categories)


def apply_prior(model: Model, prior: Prior) -> Model:
    """The model as if it had been fitted under `prior` in place of its own wide one."""
    shared = [index for index in np.flatnonzero(np.isfinite(prior.mean)) if TERMS[index] in model.terms]
    if not shared:
        return model
    terms = tuple(TERMS[index] for index in shared)
    positions = [model.position(term) for term in terms]
    mean, variance = prior.mean[shared], prior.variance[shared]

    # A product that plainly differs from its category gets a prior wide enough to let it.
    own, own_variance = (values[shared] for values in _own_likelihood(model))
    variance = np.fmax(variance, ((own - mean) / _CONFLICT_SIGMAS) ** 2 * 2 - own_variance * 2)

    added = 1 / variance - 1 / model.prior_sd[np.array(positions) - model.states] ** 2
    links = model.covariance_matrix[:, positions]
    gain = np.linalg.solve(np.eye(len(terms)) + added[:, None] * links[positions], added[:, None] * links.T)
    covariance = model.covariance_matrix - links @ gain
    state = model.state + covariance[:, positions] @ (mean / variance - added * model.state[positions])

    pooled = replace(model, **estimate_columns(model.terms, state, covariance, model.mean_indicator))
    if terms[0] != "price":
        return pooled
    own_share = 1 - covariance[positions[0], positions[0]] / variance[0] if model.own_share else 0.0
    return replace(pooled, own_share=float(np.clip(own_share, 0, 1)), prior_source=prior.source)


def _floored(variance: np.ndarray) -> np.ndarray:
    """Noisy products can agree by chance. The floor is highest for the price, whose interval is published."""
    return np.maximum(variance, _USUAL_VARIANCE / np.where(np.array(TERMS) == "price", 3, 9))


def _own_likelihood(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """Each term's estimate and variance with the fit's own prior divided out; NaN where data said nothing."""
    estimate, variance = np.full(len(TERMS), np.nan), np.full(len(TERMS), np.nan)
    shared = [index for index, term in enumerate(TERMS) if term in model.terms]
    terms = tuple(TERMS[index] for index in shared)
    positions = [model.position(term) for term in terms]
    posterior = np.diag(model.covariance_matrix)[positions]
    learnt = 1 - posterior / model.prior_sd[np.array(positions) - model.states] ** 2
    learnt[learnt < 0.02] = np.nan
    estimate[shared], variance[shared] = model.state[positions] / learnt, posterior / learnt
    return estimate, variance
