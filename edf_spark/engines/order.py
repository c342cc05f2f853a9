"""The order of a run's steps. It is written once: an `Engine` carries it out, on Spark or in pandas."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date, timedelta
from functools import partial

from edf_spark.catalog import similar
from edf_spark.catalog.chain import Chain
from edf_spark.catalog.checkpoint import KEPT
from edf_spark.catalog.context import RunContext, context_of, wants_endings
from edf_spark.catalog.costs import SALES_RATES
from edf_spark.catalog.fit import pool_zones
from edf_spark.catalog.fit_columns import PRODUCT_COLUMNS, SUMS_COLUMNS
from edf_spark.catalog.state import STATE, Enrolment
from edf_spark.demand.fitting.empirical_bayes import Priors, estimate_priors
from edf_spark.demand.fitting.zones import zoned_priors
from edf_spark.demand.plain import find_shifts
from edf_spark.demand.reply import find_replies
from edf_spark.demand.similar import find_similar
from edf_spark.engines.engine import Engine, Rows
from edf_spark.engines.own_fits import own_fits
from edf_spark.engines.planner import Planner
from edf_spark.errors import InputError
from edf_spark.planning.backtest import SCORE_COLUMNS, TRIAL_COLUMNS, score_batch, trial_batch
from edf_spark.planning.outcome_sums import by_round, outcome_sums
from edf_spark.planning.scenario import GROUP_PRICE_COLUMNS, MEMBER_COLUMNS, group_price_batch
from edf_spark.pricing.endings import shop_endings
from edf_spark.pricing.price_tests.evaluation import RealisedGain, evaluate
from edf_spark.pricing.price_tests.price_test import PriceTest
from edf_spark.records.key import ITEM_KEY
from edf_spark.records.schema import columns_of
from edf_spark.settings.loading import Settings
from edf_spark.settings.pricing import PricingSettings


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
    fits = engine.keep(own_fits(engine, context))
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
                priors,
                similar=find_similar(totals, priors.catalog),
                replies=find_replies(totals),
                shifts=find_shifts(totals),
            )
    return engine.with_facts(fits, context), priors


def plan_catalog(
    engine: Engine,
    fits: Rows,
    priors: Priors | None,
    context: RunContext,
    only: Callable[[Rows], Rows] | None = None,
) -> Rows:
    """Step 3: pool, judge, forecast and plan. Without `priors`, models are pooled.

    The rows of other partitions than those that `only` picks may be left out.
    """
    return Planner(engine, fits, priors, context).plans(only=only)


def measure_test(
    engine: Engine, plans: Rows, test: PriceTest, rounds: list[range], pricing: PricingSettings, as_of: date
) -> list[list[RealisedGain]]:
    """Step 4, in a price test: what each of `rounds` really earned."""
    names = [column.name for column in columns_of(Enrolment, STATE)]
    known = engine.with_costs(plans[[*ITEM_KEY, "test_weeks", f"{STATE}guessed_cost", *names, *SALES_RATES]])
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
    items = engine.join(engine.histories(context, context.as_of + timedelta(days)), fits, ITEM_KEY)
    trials = engine.cache(engine.apply(items, partial(trial_batch, priors, context), TRIAL_COLUMNS))
    return engine.apply(with_group_prices(engine, trials), partial(score_batch, context), SCORE_COLUMNS)


def with_group_prices(engine: Engine, items: Rows) -> Rows:
    """Beside each item's scenario, what those of its substitutes do to it."""
    found = engine.apply(items[MEMBER_COLUMNS], group_price_batch, GROUP_PRICE_COLUMNS, together="group")
    return engine.join(items, found, ITEM_KEY)
