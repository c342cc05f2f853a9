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
from edf_spark.steps import due, similar
from edf_spark.steps.baskets import AddOn
from edf_spark.steps.budget import WISH_COLUMNS, with_budget
from edf_spark.steps.chain import Chain
from edf_spark.steps.checkpoint import CONTRIBUTION, KEPT
from edf_spark.steps.context import RunContext, context_of, wants_endings
from edf_spark.steps.costs import SHOWN
from edf_spark.steps.fit import LAST_VERSION, fit_batch, pool_zones, score_batch
from edf_spark.steps.group_covariates import add_up_batch
from edf_spark.steps.outcomes import by_round, outcome_sums
from edf_spark.steps.partitions import find_partitions
from edf_spark.steps.plan import basket_batch, budget_batch, index_batch, plan_batch
from edf_spark.steps.rows import FIT_COLUMNS, PLAN_COLUMNS, PRODUCT_COLUMNS, SCORE_COLUMNS, SUMS_COLUMNS
from edf_spark.steps.state import STATE, Enrolment

Rows = Any  # a DataFrame of the engine's kind. This file uses only what both kinds have, such as `rows[...]`.
Step = Callable[..., Iterable[Mapping[str, Any]]]  # from one or two pandas frames of a batch to rows

_BASKETS_FOR = f"{KEPT}baskets_for"
_ADD_ONS = [column.name for column in columns_of(AddOn)]
_OF_THE_SUMS = [*ITEM_KEY, "category", "substitute_group", CONTRIBUTION.name, f"{KEPT}later_days"]


class Engine(Protocol):
    # What it reads.
    @property
    def period_start(self) -> date | None: ...  # of the published run
    def shop_days(self, as_of: date) -> pd.DataFrame: ...
    def prices_by_ending(self, as_of: date, decimals: int) -> dict[int, int]: ...
    @property
    def may_be_corrected(self) -> bool: ...  # whether days that the last fits took in may have changed since
    def histories(self, context: RunContext, last_day: date, only: Rows | None = None) -> Rows: ...
    def last_days(self, context: RunContext) -> Rows: ...  # of the same
    def last_fits(self) -> Rows | None: ...
    def previous_models(self, context: RunContext) -> Rows: ...
    def products(self) -> Rows: ...
    def add_ons(self, context: RunContext) -> Rows: ...
    def with_costs(self, items: Rows) -> Rows: ...  # and descriptions
    def with_facts(self, fits: Rows, context: RunContext) -> Rows: ...  # stock, states, relations, decisions
    # How it moves rows.
    def join(self, left: Rows, right: Rows, on: list[str]) -> Rows: ...
    def union(self, first: Rows, second: Rows) -> Rows: ...
    def apply(
        self, rows: Rows, step: Step, columns: Sequence[Column], together: str | None = None
    ) -> Rows: ...
    def apply_with_sums(
        self, items: Rows, sums: Rows | None, step: Step, columns: Sequence[Column]
    ) -> Rows: ...
    def totals(self, rows: Rows) -> dict[Any, np.ndarray]: ...
    def assign(
        self, rows: Rows, name: str, value: Any
    ) -> Rows: ...  # a number, a text, or made from its columns
    def collect(self, rows: Rows) -> pd.DataFrame: ...
    def cache(self, rows: Rows) -> Rows: ...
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
    fits = engine.keep(_own_fits(engine, context))
    fits = fits[[name for name in fits.columns if not name.startswith(KEPT)]]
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
    context = replace(context, keeps_plans=priors is not None and context.is_within_period)
    partitions = find_partitions(engine.count_links(fits, context.running_test), context)
    fits, indexes = engine.with_partitions(fits, partitions), {}
    if partitions["has_add_ons"].any():
        near = fits.dropna(subset=["brought_by"]) if context.keeps_plans else fits[fits["has_add_ons"]]
        margins = engine.totals(engine.apply(near, partial(basket_batch, priors, context), SUMS_COLUMNS))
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
    items = engine.cache(engine.histories(context, context.as_of + timedelta(days)))
    step = partial(score_batch, priors, context)
    return engine.apply_with_sums(
        engine.join(items, fits, ITEM_KEY), _sums(engine, items, context), step, SCORE_COLUMNS
    )


def _own_fits(engine: Engine, context: RunContext) -> Rows:
    """Items that are due are refitted on their whole histories. The others go on from their last fits."""
    last = (
        engine.last_fits() if context.can_update and not (context.refits_all or context.is_backfill) else None
    )
    counted_for = (
        set()
        if last is None
        else set(engine.collect(last[[_BASKETS_FOR]].dropna().drop_duplicates())[_BASKETS_FOR])
    )
    previous = engine.previous_models(context)
    if last is None or not counted_for:
        reason = "forced" if context.refits_all else "new" if context.can_update else "always"
        parts = engine.cache(engine.histories(context, context.as_of))
        items = engine.join(engine.assign(parts, due.DUE, reason), previous, ITEM_KEY)
    else:
        is_whole = engine.may_be_corrected
        known = engine.histories(context, context.as_of) if is_whole else engine.last_days(context)
        step = partial(due.due_batch, context, is_whole)
        found = engine.cache(
            engine.apply(engine.join(known, last[due.NEEDED], ITEM_KEY), step, due.DUE_COLUMNS)
        )
        reasons = found[found[due.DUE] != due.NOT_DUE][[*ITEM_KEY, due.DUE]]
        whole = engine.cache(engine.histories(context, context.as_of, only=reasons))
        unused = {"evidence", "model_version", *_ADD_ONS}
        quiet = engine.join(
            found[found[due.DUE] == due.NOT_DUE],
            last[[name for name in last.columns if name not in unused]],
            ITEM_KEY,
        )
        parts = engine.union(whole, quiet[_OF_THE_SUMS])
        items = engine.union(
            engine.join(engine.join(whole, reasons, ITEM_KEY), previous, ITEM_KEY),
            engine.join(quiet, previous[[*ITEM_KEY, LAST_VERSION]], ITEM_KEY),
        )
    if (
        context.has_baskets
        and last is not None
        and context.periods.has_begun
        and counted_for == {context.periods.start}
    ):
        items = engine.join(
            items, last[[*ITEM_KEY, *_ADD_ONS]], ITEM_KEY
        )  # a year's orders are read once a period
    elif context.has_baskets:
        items = engine.join(items, engine.add_ons(context), ["product_id"])
    return engine.apply_with_sums(
        items, _sums(engine, parts, context), partial(fit_batch, context), FIT_COLUMNS
    )


def _sums(engine: Engine, items: Rows, context: RunContext) -> Rows | None:
    """By group and for the shop."""
    if context.settings.model.kind == "paper":
        return None
    return engine.apply(items, partial(add_up_batch, context), SUMS_COLUMNS)
