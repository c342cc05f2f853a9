"""A small shop that is fitted once, and planned under each test's goals."""

from dataclasses import replace
from functools import cache

import numpy as np

from edf_spark import load_settings
from edf_spark.cli.demo.aisles import simulate_aisles
from edf_spark.engines.in_pandas.shop import Shop
from edf_spark.engines.planner import Planner, results_of
from scripts.benchmarks import goals as benchmark
from scripts.benchmarks.fitted import fit_catalog

DESIGN = replace(
    benchmark.DESIGN,
    aisles=4,
    products_per_aisle=5,
    days=420,
    sensitivity_factors=(0.7, 1.3, 2.0, 3.2),
    closeness=(0.0, 0.5),
    cost_shares=(0.5, 0.7),
    seed=3,
)


@cache
def market(design=DESIGN):
    return benchmark.Market(simulate_aisles(design))


@cache
def fitted(design=DESIGN):
    settings = load_settings()
    return fit_catalog(Shop.of(market(design).inputs, settings), settings)


def settings_of(**pricing):
    return load_settings(overrides={key if "." in key else f"pricing.{key}": pricing[key] for key in pricing})


def planned(design=DESIGN, facts=None, **pricing):
    """The rows of a plan from the same fits, and its goals by name."""
    catalog = fitted(design)
    context = replace(catalog.context, settings=settings_of(**pricing))
    plans = Planner(catalog.engine, catalog.fits.assign(**facts or {}), catalog.priors, context).plans()
    results = results_of(catalog.engine, plans, context)
    return plans.sort_values("product_id", ignore_index=True), {one.goal: one for one in results}


def paths(plans):
    """[period, product]."""
    today = ([price] * 8 for price in plans["current_price"])
    return np.array(
        [kept if path is None else path for path, kept in zip(plans["path_price"], today, strict=True)]
    ).T


def share(plans, name):
    return plans[f"plan_expected_{name}"].sum() / plans[f"plan_baseline_{name}"].sum()


def index(plans, among=slice(None)):
    weights = plans["plan_baseline_revenue"].to_numpy()[among]
    return (paths(plans) / market().competitor)[:, among] @ weights / weights.sum()
