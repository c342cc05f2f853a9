"""Pooling by zone: one more level, between a fit and its category.

    zone ~ N(product, between zones)        product ~ N(category, within)

A product's zones count in its category as one product. They meet the same shocks at the same prices, so their joint
evidence is discounted as that of a category's products is.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from edf_spark.demand.fitting.empirical_bayes import OfProduct, Prior, Priors, estimate_priors, spread_sums
from edf_spark.demand.fitting.evidence import SHOCKED, Sums, packed, without_prior
from edf_spark.demand.priors import LEAST_SPREAD, TERMS, USUAL_VARIANCE, ZONE_VARIANCE, prior_sd
from edf_spark.demand.scales import FEW

_SIZE = len(TERMS)
_WIDE = prior_sd(TERMS)


def as_one_product(total: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the sum of its zones' evidence: the product's own, then `spread_sums`; and what `zone_prior` needs."""
    sums = Sums.of(total[None])
    own = sums.information[0]
    discount = np.linalg.solve(own + sums.shared_noise[0] + np.diag(1e-6 / USUAL_VARIANCE), own).T
    information, score = discount @ own, discount @ sums.score[0]
    covariance = np.linalg.inv(information + np.diag(_WIDE**-2))
    estimate, variance = without_prior(covariance @ score, np.diag(covariance), _WIDE)
    widened = np.linalg.inv(np.eye(_SIZE) + information * USUAL_VARIANCE)
    blocks = (widened @ discount)[np.ix_(SHOCKED, SHOCKED)] @ sums.blocks[0]
    information_of_one, score_of_one = (widened @ information)[None], (widened @ score)[None]
    evidence = packed(
        estimate[None], variance[None], information_of_one, score_of_one, blocks[None], USUAL_VARIANCE
    )
    per_zone = sums.squared_weight[0] / (np.diag(own) ** 2 + 1e-300)  # 1 over the number of equal zones
    return np.append(evidence, spread_sums(sums.moments)), np.concatenate(
        [information.ravel(), score, per_zone]
    )


def zoned_priors(sums_by_category: Mapping[str | None, np.ndarray]) -> Priors:
    if not sums_by_category:
        return Priors()
    excess, exposure = np.sum([sums[-2 * _SIZE :] for sums in sums_by_category.values()], axis=0).reshape(
        2, -1
    )
    between = (excess + FEW) / (exposure + FEW / ZONE_VARIANCE)
    priors = estimate_priors({name: sums[: -2 * _SIZE] for name, sums in sums_by_category.items()})
    # Shared shocks make zones agree more than their noise allows, which hides a real spread.
    return replace(priors, between_zones=np.maximum(between, ZONE_VARIANCE / 2))


def zone_prior(category: Prior, between_zones: np.ndarray, of_all_zones: np.ndarray) -> Prior:
    """With information H and score s, the product's mean is K (category's + within s), K = (I + within H)^-1."""
    information, score, per_zone = np.split(of_all_zones, [_SIZE**2, _SIZE**2 + _SIZE])
    information = information.reshape(_SIZE, _SIZE)
    wider = np.linalg.inv(
        np.eye(_SIZE) + information * np.maximum(between_zones - ZONE_VARIANCE, 0) * per_zone
    )
    within = category.variance.copy()
    within[0] = max(within[0], LEAST_SPREAD**2)
    kept = np.linalg.inv(np.eye(_SIZE) + within[:, None] * (wider @ information))
    return Prior(
        kept @ (category.mean + within * (wider @ score)),
        between_zones,
        kept @ category.of_catalog @ kept.T,
        kept @ category.of_category @ kept.T,
        "product",
        category.is_alone,
        OfProduct(kept * within, float(kept[0, 0])),
    )
