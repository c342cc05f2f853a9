"""The step between the fits and the plans: what earlier prices showed, and which wave comes next."""

from dataclasses import dataclass, replace
from functools import partial

from edf_spark.catalog.context import RunContext
from edf_spark.catalog.fit_columns import SUMS_COLUMNS
from edf_spark.demand.fitting.empirical_bayes import Priors
from edf_spark.demand.history import DAYS
from edf_spark.engines.engine import Engine, Rows
from edf_spark.planning.partitions import wave_clusters
from edf_spark.planning.scorecard import (
    RECORD,
    SCORED_COLUMNS,
    Score,
    score_batch,
    scorecard,
    split_sums,
    sums_batch,
)
from edf_spark.pricing.price_tests.response import estimate_response
from edf_spark.pricing.price_tests.waves import Waves, next_waves, why_too_small
from edf_spark.records.key import ITEM_KEY


@dataclass(frozen=True)
class Learnt:
    """`fits` have tonight's track records, and `context` the response and the waves."""

    fits: Rows
    context: RunContext
    scores: list[Score]
    why_no_waves: str | None


def learn(engine: Engine, fits: Rows, priors: Priors | None, context: RunContext, earlier: Waves) -> Learnt:
    """Without `priors`, the models are stored ones, and have learnt already."""
    scores = []
    if priors and engine.period_start:
        known = fits.dropna(subset=[RECORD])
        if (
            engine.may_be_corrected or not context.is_within_period
        ):  # or else the last run counted the same sales
            known = engine.join(known, engine.last_days(context)[[*ITEM_KEY, DAYS]], ITEM_KEY)
        scored = engine.cache(engine.apply(known, partial(score_batch, priors, context), SCORED_COLUMNS))
        step = partial(sums_batch, context.periods.tomorrow)
        lots, weeks = split_sums(engine.totals(engine.apply(scored, step, SUMS_COLUMNS, together="group")))
        context = replace(context, response=estimate_response(lots) if context.may_learn else None)
        scores = scorecard(weeks, context.response)
        others = fits[[name for name in fits.columns if name != RECORD]]
        fits = engine.join(others, scored[[*ITEM_KEY, RECORD]], ITEM_KEY)
    waves = next_waves(earlier, context.periods, context.response)
    is_new = not earlier or waves.last.start != earlier.last.start
    why_not = _why_no_waves(engine, fits, context, is_new, bool(earlier))
    return Learnt(fits, context if why_not else replace(context, waves=waves), scores, why_not)


def _why_no_waves(
    engine: Engine, fits: Rows, context: RunContext, is_new: bool, is_running: bool
) -> str | None:
    settings = context.settings
    if not (settings.experiment.waves and context.may_learn):
        return "experiment.waves is false" if context.may_learn else "the paper's model is never corrected"
    if context.running_test:
        return "the price test takes their place"
    if settings.pricing.change_budget is not None:
        return "they would move changes out of the periods that pricing.change_budget gives them"
    if settings.experiment.waves is True or not is_new:
        return None
    links = engine.count_links(fits, None)
    return why_too_small(
        links["precision"].groupby(wave_clusters(links, context)).sum().to_numpy(), is_running
    )
