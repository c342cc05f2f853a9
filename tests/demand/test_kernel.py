"""The compiled kernel is held to statsmodels, with missing days included."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize
from statsmodels.tsa.statespace.structural import UnobservedComponents

from edf_spark.demand.dynamics import Parameters, initial_variances
from edf_spark.demand.fitting.kernel import Kernel
from edf_spark.demand.fitting.statespace import run_filter
from edf_spark.demand.fitting.variances import climb, parameters_at
from edf_spark.runtime import compiled


def random_case(seed):
    random = np.random.default_rng(seed)
    days, terms, states = random.integers(40, 400), random.integers(1, 9), random.choice([3, 3, 4, 9])
    level, slope, recent, season = 10 ** random.uniform([-5, -8, -3, -6], [-2, -4, -1, -3])
    parameters = Parameters(
        level, slope, random.choice([0.9, 1.0]), recent, random.uniform(-0.5, 0.95), season, 1.0, 0.0
    )
    regressors = random.normal(size=(days, terms))
    response = regressors @ random.normal(size=terms) + random.normal(size=days).cumsum() / 10
    noise = random.uniform(0.01, 2, days)
    noise[random.random(days) < random.choice([0, 0.1, 0.6])] = np.nan
    noise[: random.choice([0, 15])] = np.nan
    return response, noise, regressors, 10 ** random.uniform(-1, 1.3, terms), parameters, int(states)


@pytest.mark.parametrize("seed", range(40))
def test_likelihood_and_coefficients_equal_statsmodels(seed):
    response, noise, regressors, prior_sd, parameters, states = case = random_case(seed)
    expected, kernel = run_filter(*case), Kernel(regressors, prior_sd, states)
    kernel.observe(response)
    assert kernel.log_likelihood(parameters, noise) == pytest.approx(expected.log_likelihood, abs=1e-5)
    assert np.allclose(kernel.smooth(parameters, noise).coefficients, expected.state[states:], atol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_paper_model_is_statsmodels_unobserved_components(seed):
    response, noise, regressors, prior_sd, drawn, _ = random_case(seed)
    parameters = drawn._replace(level=0.0, damping=1.0)
    observed = np.where(np.isnan(noise), np.nan, response)
    model = UnobservedComponents(
        observed, "smooth trend", seasonal=7, autoregressive=1, exog=regressors, mle_regression=False
    )
    initial = initial_variances(parameters, 9)[[0, 1, 3, 4, 5, 6, 7, 8, 2]]
    model.ssm.initialize_known(np.zeros(model.k_states), np.diag([*initial, *prior_sd**2]))
    model.loglikelihood_burn = 0
    expected = model.smooth([0.3, parameters.slope, parameters.season, parameters.recent, parameters.rho])

    kernel, noise = Kernel(regressors, prior_sd, 9), noise * 0 + 0.3
    kernel.observe(response)
    assert kernel.log_likelihood(parameters, noise) == pytest.approx(expected.llf, abs=1e-5)
    signal = expected.smoother_results.smoothed_forecasts[0]
    assert np.allclose(
        kernel.smooth(parameters, noise).signal[~np.isnan(noise)], signal[~np.isnan(noise)], atol=1e-6
    )


def test_compiles_once_where_neither_install_nor_home_can_be_written(tmp_path):
    """A file stands where each cache folder would go, which stops even root."""
    shutil.copy(Path(compiled.__file__), tmp_path)
    (tmp_path / "maths.py").write_text(
        "from compiled import compiled\n@compiled('f8(f8)')\ndef twice(x):\n    return 2 * x\n"
    )
    for name in ("__pycache__", "home"):
        (tmp_path / name).touch()
    (tmp_path / "scratch").mkdir()
    home = str(tmp_path / "home")
    environment = os.environ | {"HOME": home, "XDG_CACHE_HOME": home, "TMPDIR": str(tmp_path / "scratch")}
    program = "from maths import twice; print(twice(2), len(twice.stats.cache_hits))"
    workers = [
        subprocess.Popen(
            [sys.executable, "-c", program], cwd=tmp_path, env=environment, stdout=subprocess.PIPE, text=True
        )
        for _ in range(2)
    ]
    assert sorted(worker.communicate()[0] for worker in workers) == ["4.0 0\n", "4.0 1\n"]


@pytest.mark.parametrize("rate", [0.5, 30.0])
def test_search_that_holds_the_coefficients_still_finds_the_exact_optimum(rate):
    random, days = np.random.default_rng(0), 400
    regressors, mean = np.repeat(random.normal(0, 0.2, (20, 4)), 20, axis=0), np.full(days, rate)
    response = (
        regressors.sum(axis=1)
        + np.cumsum(random.normal(0, 0.03, days))
        + random.normal(0, np.sqrt(1 / rate + 0.05), days)
    )
    mean[100:130] = np.nan
    kernel = Kernel(regressors, np.full(4, 3.0), 3)
    kernel.observe(response)

    def loss(point):
        parameters = parameters_at(point, 1.0, 1)
        return point @ point / 2 - kernel.log_likelihood(
            parameters, parameters.basket / mean + parameters.excess
        )

    point = np.zeros(5)
    for _ in range(2):
        point, converged = climb(kernel.data, mean, point, 1.0, 1)
    assert converged and loss(point) < minimize(loss, np.zeros(5)).fun + 0.05 < loss(np.zeros(5)) - 1


@pytest.mark.parametrize("seed", range(5))
def test_search_finds_it_too_with_few_weeks_and_many_terms(seed):
    random, days = np.random.default_rng(seed), 490
    mean = np.where(np.arange(days) % 7 == 6, 100.0, np.nan)
    kernel = Kernel(np.repeat(random.normal(0, 0.2, (70, 20)), 7, axis=0), np.full(20, 3.0), 3)
    kernel.observe(np.cumsum(random.normal(0, 0.01, days)) + random.normal(0, 0.2, days))

    def loss(point):
        found = parameters_at(point, 1.0, 7)
        return point @ point / 2 - kernel.log_likelihood(found, (found.basket / mean + found.excess) / 7)

    point = np.zeros(5)
    for _ in range(2):
        point, converged = climb(kernel.data, mean, point, 1.0, 7)
    assert converged and loss(point) < minimize(loss, point).fun + 0.2
