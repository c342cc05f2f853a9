"""Empirical-Bayes priors for the coefficients that products share.

product  ~ N(category, within)       within: by moments, for each category and term
category ~ N(catalog, between)       between: by expectation-maximisation
catalog  ~ wide, but for the beliefs in `priors.py`
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import expit

from edf_spark.demand.fitting.evidence import Sums
from edf_spark.demand.priors import (
    CATALOG_VARIANCE,
    MONTHLY,
    RIVALS,
    STAGES,
    TERMS,
    UNRELATED,
    USUAL_VARIANCE,
    YEARLY,
    Beliefs,
)
from edf_spark.demand.reply import Replies
from edf_spark.demand.scales import FEW, ROUNDS, SIGMAS
from edf_spark.demand.similar import Similar

_PRICE, _MEMORY, _CROSS = (TERMS.index(term) for term in ("price", "memory", "cross"))
_CROSS_TERMS = np.isin(TERMS, ("cross", "cross_deal"))
_OPTIONAL = np.isin(TERMS, ("memory", *YEARLY, *MONTHLY, *STAGES))
_STAGES = np.flatnonzero(np.isin(TERMS, list(STAGES)))

PriorSource = Literal["product", "category", "catalog", "none"]


class OfProduct(NamedTuple):
    """Where the mean is a product's over its zones: its further covariance, and the share that it borrowed."""

    uncertainty: np.ndarray
    borrowed: float


@dataclass(frozen=True)
class Prior:
    """Over `TERMS`: the category's mean, the spread of products around it, and the covariance of the mean.

    That covariance is `of_catalog`, which every category shares, plus `of_category`.
    """

    mean: np.ndarray
    variance: np.ndarray
    of_catalog: np.ndarray
    of_category: np.ndarray
    source: PriorSource
    is_alone: bool = False  # too few products to learn from each other
    product: OfProduct | None = None


@dataclass(frozen=True)
class Priors:
    """Without a `catalog` prior nothing is pooled, and only what is `STATED` applies."""

    catalog: Prior | None = None
    categories: Mapping[str | None, Prior] | None = None
    between_zones: np.ndarray | None = None
    similar: Similar = Similar()
    replies: Replies = field(default_factory=Replies)
    shifts: Mapping[str, float] = field(default_factory=dict)  # of the level, by zone

    def of(self, category: str | None) -> Prior | None:
        return (self.categories or {}).get(category, self.catalog)


def estimate_priors(sums_by_category: Mapping[str | None, np.ndarray]) -> Priors:
    """Each category's prior, from the sums of its products' `evidence`.

    1. `within`, the spread of products around their category, comes from their scatter beyond their noise.
    2. `between`, the spread of categories around the catalog, and the categories' means are found in turns.
    3. The means are found under two beliefs, that groups are rivals and that they are not, and averaged by how well
       each explains the sums.
    """
    if not sums_by_category:
        return Priors()
    names = sorted(sums_by_category, key=lambda name: (name is None, name))
    totals = np.array([sums_by_category[name] for name in names])
    sums = Sums.of(np.vstack([totals, totals[:1] * 0]))  # the last stands for a category with no evidence
    within, products = _within(sums.moments), sums.moments[:, 0].sum(axis=0)
    information, score = _discounted(sums, within)
    catalog = _category_means(information, score, np.diag(USUAL_VARIANCE), RIVALS).mean[-1]
    between = usual = _usual_between(catalog)
    for _ in range(ROUNDS):
        between = _between(_category_means(information, score, between, RIVALS).scatter[:-1], usual)
    alike = between * np.outer(~_CROSS_TERMS, ~_CROSS_TERMS) + np.diag(_CROSS_TERMS * 0.07**2)
    means, of_catalog, of_category = _averaged(
        _category_means(information, score, alike, UNRELATED),
        _category_means(information, score, between, RIVALS),
    )
    # Fewer products than this say little of each other, so each is left to its own evidence.
    alone = (products < FEW) & ~_OPTIONAL & ~np.isin(TERMS, ("cross", "curvature"))
    within = np.where(alone, 100 * within, within)

    def prior(index: int, name: str | None) -> Prior:
        own = name is not None and of_category[index, _PRICE, _PRICE] <= between[_PRICE, _PRICE] / 2
        source: PriorSource = "none" if alone[_PRICE] else "category" if own else "catalog"
        found = Prior(
            means[index], within[index], of_catalog[index], of_category[index], source, alone[_PRICE]
        )
        return _if_shown(found, products)

    return Priors(prior(-1, None), {name: prior(index, name) for index, name in enumerate(names)})


def spread_sums(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """DerSimonian and Laird, with weights w: (sum w (b - mean)^2 - what noise explains) / (sum w - sum w^2 / sum w)."""
    _, w, w2, wx, wx2, wv, w2v = moments.transpose(1, 0, 2)
    w_safe = np.where(w > 0, w, 1.0)
    return wx2 - wx**2 / w_safe - (wv - w2v / w_safe), w - w2 / w_safe


def _within(moments: np.ndarray) -> np.ndarray:
    excess, exposure = spread_sums(moments)
    assumed = FEW / USUAL_VARIANCE  # the usual spread counts as a few well-measured products
    overall = _floored((excess.sum(axis=0) + FEW) / (exposure.sum(axis=0) + assumed))
    return _floored((excess + FEW * assumed * overall) / (exposure + FEW * assumed))


def _discounted(sums: Sums, within: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The score's variance is A + X where independent products of the usual spread would give A."""
    extra = np.maximum(within - USUAL_VARIANCE, 0) * sums.squared_weight
    variance = (
        sums.information
        + sums.shared_noise
        + (extra + 1e-6 / USUAL_VARIANCE)[:, :, None] * np.eye(len(TERMS))
    )
    discount = np.linalg.solve(variance, sums.information).transpose(0, 2, 1)
    return discount @ sums.information, np.einsum("cij,cj->ci", discount, sums.score)


class _Means(NamedTuple):
    """Each category's mean, the two parts of its covariance, and its expected square distance from the catalog's."""

    mean: np.ndarray
    of_catalog: np.ndarray
    of_category: np.ndarray
    scatter: np.ndarray
    log_evidence: float


def _averaged(first: _Means, second: _Means) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Two sets of beliefs, each by its posterior chance. Their disagreement is doubt that all categories share."""
    chance = float(expit(first.log_evidence - second.log_evidence))
    mean, of_catalog, of_category = (
        chance * one + (1 - chance) * other for one, other in zip(first[:3], second[:3], strict=True)
    )
    apart = first.mean - second.mean
    return mean, of_catalog + chance * (1 - chance) * apart[:, :, None] * apart[:, None], of_category


def _category_means(
    information: np.ndarray, score: np.ndarray, between: np.ndarray, beliefs: Beliefs
) -> _Means:
    """For each category's information A and score s, with `between` B and the catalog's prior precision P:

    W = (I + A B)^-1 A,    p = (I + A B)^-1 s          its evidence about the catalog's mean
    catalog = (P + sum W)^-1 sum p,    mean = catalog + B (p - W catalog)
    """
    widened = np.linalg.inv(np.eye(len(TERMS)) + information @ between)
    weight, pull = widened @ information, np.einsum("cij,cj->ci", widened, score)
    stated = np.array([[weights.get(term, 0.0) / spread for term in TERMS] for weights, spread in beliefs])
    precision = np.diag(1 / CATALOG_VARIANCE) + stated.T @ stated
    catalog_uncertainty = np.linalg.inv(precision + weight.sum(axis=0))
    catalog = catalog_uncertainty @ pull.sum(axis=0)

    trust = between @ weight
    offset, borrowed = (pull - weight @ catalog) @ between, np.eye(len(TERMS)) - trust
    of_category = borrowed @ between
    scatter = (
        offset[:, :, None] * offset[:, None]
        + of_category
        + trust @ catalog_uncertainty @ trust.transpose(0, 2, 1)
    )
    # The log of the Gaussian integral over the categories' means, and then over the catalog's.
    squares = ((score @ between) * pull).sum() + catalog @ pull.sum(axis=0)
    volume = np.linalg.slogdet(widened)[1].sum() + np.linalg.slogdet(precision @ catalog_uncertainty)[1]
    of_catalog = borrowed @ catalog_uncertainty @ borrowed.transpose(0, 2, 1)
    return _Means(catalog + offset, of_catalog, of_category, scatter, float(squares + volume) / 2)


def _usual_between(catalog: np.ndarray) -> np.ndarray:
    """Categories tend to lose the same share of a cut's sales to neighbours, so cross goes with own elasticity."""
    diverted = np.clip(catalog[_CROSS] / max(-catalog[_PRICE], 0.1), 0, 1)
    root = np.diag(np.sqrt(USUAL_VARIANCE))
    root[_CROSS, _PRICE], root[_CROSS, _CROSS] = -diverted * root[_PRICE, _PRICE], 0.25
    return root @ root.T


def _between(scatter: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Terms vary apart, but for the own and the cross elasticity: close substitutes make both large."""
    full = (scatter.sum(axis=0) + usual) / (len(scatter) + 1)
    between = np.diag(_floored(np.diag(full)))
    between[_PRICE, _CROSS] = between[_CROSS, _PRICE] = full[_PRICE, _CROSS]
    return between


def _if_shown(prior: Prior, products: np.ndarray) -> Prior:
    """An optional effect stays near zero unless the products together show it: a soft observation that it is 0."""
    uncertainty, optional = prior.of_catalog + prior.of_category, np.flatnonzero(_OPTIONAL)
    own_uncertainty = np.diag(uncertainty)[optional]
    shown = np.maximum(1 - SIGMAS**2 * own_uncertainty / (prior.mean[optional] ** 2 + 1e-12), 0)
    shown *= products[optional] >= FEW
    # A life cycle is shown as a whole, by its chi-square.
    cycle = prior.mean[_STAGES] @ np.linalg.solve(uncertainty[np.ix_(_STAGES, _STAGES)], prior.mean[_STAGES])
    has_cycle = float(expit(cycle - len(STAGES) - SIGMAS * np.sqrt(2 * len(STAGES)))) * (
        products[_STAGES[0]] >= FEW
    )
    shown[np.isin(optional, _STAGES)] = has_cycle
    shown = np.minimum(shown, 1 - 1e-9)
    noise = np.diag(own_uncertainty * shown / (1 - shown))
    gain = np.linalg.solve(uncertainty[np.ix_(optional, optional)] + noise, uncertainty[optional]).T
    kept = np.eye(len(TERMS)) - gain @ np.eye(len(TERMS))[optional]
    mean, variance = kept @ prior.mean, prior.variance.copy()
    variance[_MEMORY] += mean[_MEMORY] ** 2  # where it exists it varies as much as it is large
    variance[_STAGES] *= max(has_cycle, 0.04)
    of_category = kept @ prior.of_category @ kept.T + gain @ noise @ gain.T
    return replace(
        prior,
        mean=mean,
        variance=variance,
        of_catalog=kept @ prior.of_catalog @ kept.T,
        of_category=of_category,
    )


def _floored(variance: np.ndarray) -> np.ndarray:
    """Noisy products can agree by chance. The floor is highest for the price, whose interval is published."""
    return np.maximum(variance, USUAL_VARIANCE / np.where(np.arange(len(TERMS)) == _PRICE, 6, 9))
