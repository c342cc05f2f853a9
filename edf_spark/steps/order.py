"""The order of a run's steps. It is written once: an `Engine` carries it out, on Spark or in pandas."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta
from functools import partial
from typing import Any, Protocol

import numpy as np
import pandas as pd

from edf_spark.demand.fitting.empirical_bayes import Priors, estimate_priors
from edf_spark.demand.fitting.zones import zoned_priors
from edf_spark.demand.reply import find_replies
from edf_spark.demand.similar import find_similar
from edf_spark.errors import InputError
from edf_spark.price_tests.evaluation import RealisedGain, evaluate
from edf_spark.price_tests.price_test import PriceTest
from edf_spark.pricing.endings import shop_endings
from edf_spark.records.key import ITEM_KEY
from edf_spark.records.schema import Column, columns_of
from edf_spark.settings.loading import Settings
from edf_spark.settings.pricing import PricingSettings
from edf_spark.steps import similar
from edf_spark.steps.budget import WISH_COLUMNS, with_budget
from edf_spark.steps.chain import Chain
from edf_spark.steps.context import RunContext, context_of, wants_endings
from edf_spark.steps.costs import SHOWN
from edf_spark.steps.fit import fit_batch, pool_zones, score_batch
from edf_spark.steps.group_covariates import add_up_batch
from edf_spark.steps.outcomes import by_round, outcome_sums
from edf_spark.steps.partitions import find_partitions
from edf_spark.steps.plan import basket_batch, budget_batch, index_batch, plan_batch
from edf_spark.steps.rows import FIT_COLUMNS, PLAN_COLUMNS, PRODUCT_COLUMNS, SCORE_COLUMNS, SUMS_COLUMNS
from edf_spark.steps.state import STATE, Enrolment

Rows = Any  # a DataFrame of the engine's kind. This file uses only what both kinds have: `rows[...]` and `dropna`.
Step = Callable[..., Iterable[Mapping[str, Any]]]  # from one or two pandas frames of a batch to rows


class Engine(Protocol):
    # What it reads.
    @property
    def period_start(self) -> date | None: ...  # of the published run
    def shop_days(self, as_of: date) -> pd.DataFrame: ...
    def prices_by_ending(self, as_of: date, decimals: int) -> dict[int, int]: ...
    def histories(self, context: RunContext, last_day: date) -> Rows: ...
    def previous_models(self, context: RunContext) -> Rows: ...
    def products(self) -> Rows: ...
    def add_ons(self, context: RunContext) -> Rows: ...
    def with_costs(self, items: Rows) -> Rows: ...  # and descriptions
    def with_facts(self, fits: Rows, context: RunContext) -> Rows: ...  # stock, states, relations, decisions
    # How it moves rows.
    def join(self, left: Rows, right: Rows, on: list[str]) -> Rows: ...
    def apply(
        self, rows: Rows, step: Step, columns: Sequence[Column], together: str | None = None
    ) -> Rows: ...
    def apply_with_sums(
        self, items: Rows, sums: Rows | None, step: Step, columns: Sequence[Column]
    ) -> Rows: ...
    def totals(self, rows: Rows) -> dict[Any, np.ndarray]: ...
    def assign(self, rows: Rows, name: str, value: Any) -> Rows: ...  # a number, or made from its columns
    def collect(self, rows: Rows) -> pd.DataFrame: ...
    def keep(self, fits: Rows) -> Rows: ...
    def count_links(self, fits: Rows, test: PriceTest | None) -> pd.DataFrame: ...
    def with_partitions(self, fits: Rows, partitions: pd.DataFrame) -> Rows: ...


def read_context(engine: Engine, as_of: date, settings: Settings, chain: Chain) -> RunContext:
    """Step 1: the calendar, the currency's unit and the price endings, from the daily sales of the whole shop."""
    if (days := engine.shop_days(as_of)).empty:
        raise InputError(f"every sale up to {as_of} was cancelled, so there is nothing to fit")
    context = context_of(days, as_of, settings, chain, engine.period_start)
    if not wants_endings(settings):
        return context
    decimals = context.price_decimals
    return replace(context, endings=shop_endings(engine.prices_by_ending(as_of, decimals), decimals))


def fit_catalog(engine: Engine, context: RunContext) -> tuple[Rows, Priors]:
    """Step 2: every item's own fit beside its facts, and the priors that the fits give together."""
    add_ons = engine.add_ons(context) if context.has_baskets else None
    previous = engine.previous_models(context)
    fits = engine.keep(
        _on_histories(engine, context, context.as_of, previous, fit_batch, FIT_COLUMNS, add_ons)
    )
    evidence, priors = fits[["product_id", "evidence"]].dropna(), Priors()
    if context.settings.model.pooling:
        if context.chain.is_zoned:  # a product's zones count as one product
            evidence = engine.apply(evidence, pool_zones, PRODUCT_COLUMNS, together="product_id")
            fits = engine.join(fits, evidence, ["product_id"])
        sums = engine.totals(
            engine.join(evidence, engine.products(), ["product_id"])[["category", "evidence"]]
        )
        priors = (zoned_priors if context.chain.is_zoned else estimate_priors)(sums)
        if priors.catalog:
            known = engine.join(fits[similar.NEEDED], engine.products(), ["product_id"])
            totals = engine.totals(
                engine.apply(known, partial(similar.similarity_batch, priors), SUMS_COLUMNS, "product_id")
            )
            priors = replace(
                priors, similar=find_similar(totals, priors.catalog), replies=find_replies(totals)
            )
    return engine.with_facts(fits, context), priors


def plan_catalog(
    engine: Engine,
    fits: Rows,
    priors: Priors | None,
    context: RunContext,
    only: Callable[[Rows], Rows] | None = None,
) -> Rows:
    """Step 3: pool, judge, forecast and plan. Without `priors`, models are pooled. `only` picks partitions."""
    partitions = find_partitions(engine.count_links(fits, context.running_test), context)
    fits, indexes = engine.with_partitions(fits, partitions), {}
    if partitions["has_add_ons"].any():
        step = partial(basket_batch, priors, context)
        margins = engine.totals(engine.apply(fits[fits["has_add_ons"]], step, SUMS_COLUMNS))
        context = replace(
            context, basket_margins={key: round(float(sums[0]), 6) for key, sums in margins.items()}
        )
    if context.settings.pricing.change_budget is not None:
        wishes = engine.apply(fits, partial(budget_batch, priors, context), WISH_COLUMNS)
        context = with_budget(engine.collect(wishes), context)
    fits = only(fits) if only else fits
    if partitions["is_split"].any():
        indexes = engine.totals(
            engine.apply(fits[fits["is_split"]], partial(index_batch, priors, context), SUMS_COLUMNS)
        )
    return engine.apply(fits, partial(plan_batch, priors, context, indexes), PLAN_COLUMNS)


def measure_test(
    engine: Engine, plans: Rows, test: PriceTest, rounds: list[range], pricing: PricingSettings, as_of: date
) -> list[list[RealisedGain]]:
    """Step 4, in a price test: what each of `rounds` really earned."""
    names = [column.name for column in columns_of(Enrolment, STATE)]
    known = engine.with_costs(plans[[*ITEM_KEY, "test_weeks", *names, *SHOWN]])
    totals = engine.totals(
        engine.apply(known, partial(outcome_sums, test, rounds, pricing, as_of), SUMS_COLUMNS)
    )
    return [
        evaluate(sums, test, weeks) for sums, weeks in zip(by_round(totals, len(rounds)), rounds, strict=True)
    ]


def score_forecasts(engine: Engine, fits: Rows, priors: Priors, context: RunContext) -> Rows:
    """In a backtest, in place of step 3: the fits of a past day against the weeks that followed."""
    settings, days = context.settings, 7 * context.settings.backtest.horizon_weeks
    longer = replace(settings.model, history_days=settings.model.history_days + days)
    context = replace(context, settings=replace(settings, model=longer))
    return _on_histories(
        engine, context, context.as_of + timedelta(days), fits, partial(score_batch, priors), SCORE_COLUMNS
    )


def _on_histories(
    engine: Engine,
    context: RunContext,
    last_day: date,
    others: Rows,
    step: Step,
    columns: Sequence[Column],
    add_ons: Rows | None = None,
) -> Rows:
    """`step` gets each item's history beside its columns of `others`, and the sums of its group and its shop."""
    items, is_paper = engine.histories(context, last_day), context.settings.model.kind == "paper"
    sums = None if is_paper else engine.apply(items, partial(add_up_batch, context), SUMS_COLUMNS)
    items = items if add_ons is None else engine.join(items, add_ons, ["product_id"])
    return engine.apply_with_sums(engine.join(items, others, ITEM_KEY), sums, partial(step, context), columns)
