"""The closed forms of pooling against statsmodels, and against one dense Gaussian model."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

from edf_spark.demand.fitting import empirical_bayes
from edf_spark.demand.fitting.empirical_bayes import Prior
from edf_spark.demand.fitting.pooling import apply_priors
from edf_spark.demand.fitting.statespace import run_filter
from edf_spark.demand.model import estimate_columns
from edf_spark.demand.priors import TERMS, USUAL_VARIANCE

SIZE = len(TERMS)


def apply_prior(model, prior):
    return apply_priors([model], [prior])[0]


def filtered(model, terms, response, regressors, mean, spread):
    """The model as statsmodels fits it under independent priors."""
    found = run_filter(
        response - regressors @ mean, np.full(len(response), 0.3), regressors, spread, model.variances, 3
    )
    prices = replace(model.prices, rest_share=0.9)
    columns = estimate_columns(
        terms, found.state + np.append(np.zeros(3), mean), found.covariance, 0.5, prices
    )
    return replace(model, terms=terms, prior_sd=spread, prices=prices, **columns)


@pytest.mark.parametrize("seed", range(3))
def test_prior_applied_afterwards_equals_a_fit_under_it(product, seed):
    random, terms = np.random.default_rng(seed), ("price", "deal", "holiday")
    at, regressors = [TERMS.index(term) for term in terms], random.normal(0, 0.2, (200, 3))
    mean, variance, doubt = np.zeros(SIZE), np.full(SIZE, 0.5), np.zeros((SIZE, SIZE))
    mean[at] = -2, 0.3, 0.1
    response = regressors @ mean[at] + random.normal(0, 0.3, 200)
    own = filtered(product().fit(), terms, response, regressors, np.zeros(3), np.array([20, 1, 0.3]))

    pooled = apply_prior(own, Prior(mean, variance, doubt, doubt, "category"))
    expected = filtered(own, terms, response, regressors, mean[at], np.sqrt(variance[at]))
    assert np.allclose(pooled.state, expected.state, atol=1e-8)
    assert np.allclose(pooled.covariance, expected.covariance, atol=1e-8)


def test_category_means_equal_those_of_one_dense_model():
    """Each category's estimate is its mean plus noise, and its mean is the catalog's plus an offset."""
    random, count, between = np.random.default_rng(0), 4, np.diag(USUAL_VARIANCE)
    roots = random.normal(size=(count, SIZE, 2 * SIZE))
    information, estimates = roots @ roots.transpose(0, 2, 1), random.normal(0, 0.3, (count, SIZE))
    score, evidence = np.einsum("cij,cj->ci", information, estimates), []
    for beliefs in (empirical_bayes.RIVALS, empirical_bayes.UNRELATED):
        stated = np.array([[weights.get(term, 0) / spread for term in TERMS] for weights, spread in beliefs])
        catalog = np.linalg.inv(np.diag(1 / empirical_bayes.CATALOG_VARIANCE) + stated.T @ stated)
        prior = np.kron(np.ones((count, count)), catalog) + np.kron(np.eye(count), between)
        total = prior + block_diag(*np.linalg.inv(information))
        gain = np.linalg.solve(total, prior).T
        covariance = (prior - gain @ prior).reshape(count, SIZE, count, SIZE)

        found = empirical_bayes._category_means(information, score, between, beliefs)
        assert np.allclose(found.mean.ravel(), gain @ estimates.ravel())
        assert np.allclose(found.of_catalog + found.of_category, np.einsum("cicj->cij", covariance))
        evidence.append(found.log_evidence - multivariate_normal.logpdf(estimates.ravel(), cov=total))
    assert evidence[0] == pytest.approx(evidence[1])  # they differ by a constant, so the odds are right


def test_cross_elasticity_stays_within_its_bounds(product):
    model, terms = product().fit(), ("price", "memory", "cross")
    for seed in range(60):
        random = np.random.default_rng(seed)
        regressors = random.normal(0, 0.1, (60, 3)) @ random.normal(size=(3, 3))
        response = regressors @ random.normal([-1, 0, 2], 1.5)
        found = apply_prior(
            filtered(model, terms, response, regressors, np.zeros(3), np.full(3, 3.0)), None
        ).estimate
        assert (
            0
            <= found.cross_elasticity
            <= -0.95 * min(max(found.elasticity, found.lasting_elasticity), 0) + 1e-9
        )


def test_forecast_does_not_grow_as_shoppers_get_used_to_a_higher_price(product):
    regressors = np.random.default_rng(0).normal(0, 0.3, (200, 2))
    own = filtered(
        product().fit(), ("price", "memory"), regressors @ [-1, 30], regressors, np.zeros(2), np.full(2, 10.0)
    )
    found = apply_prior(own, None).estimate
    assert max(found.elasticity, found.lasting_elasticity) < 0.01
