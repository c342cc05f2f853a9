"""The passes over the catalog that it takes to plan it, where partitions must know of each other."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from math import copysign

from edf_spark.catalog.context import RunContext, Survey
from edf_spark.catalog.fit_columns import SUMS_COLUMNS
from edf_spark.demand.fitting.empirical_bayes import Priors
from edf_spark.demand.model import Model
from edf_spark.engines.engine import Engine, Rows
from edf_spark.planning.budget import WISH_COLUMNS, with_budget
from edf_spark.planning.first_passes import (
    SETTLED_COLUMNS,
    SETTLED_PART,
    basket_batch,
    budget_batch,
    settle_batch,
)
from edf_spark.planning.guard.survey import refuse_uncovered_indexes, survey_batch, survey_of
from edf_spark.planning.line import SETTLED, plan_batch
from edf_spark.planning.partitions import find_partitions
from edf_spark.planning.plan_columns import PLAN_COLUMNS
from edf_spark.planning.steering.offers import OFFER_COLUMNS
from edf_spark.planning.steering.results import GoalResult, goal_results, needs_steering
from edf_spark.planning.steering.steer import STEERING_COLUMNS, Goals, goals_of, steer_batch, with_goals
from edf_spark.pricing.rules.goals import is_steered
from edf_spark.records.key import ITEM_KEY
from edf_spark.records.schema import columns_of
from edf_spark.runtime.parallel import in_parallel

_MOST_TRIES = 3  # to land on the goals
_OVERSHOOT = 1.5  # of the last try's shortfall, that the next aims beyond its goal
_LEAST_SHORTFALL = 2e-4  # to correct by, since less would often lead to the same choice again


class Planner:
    """Each partition first plans for itself. A zone that misses a goal or its cap is steered, and planned again."""

    def __init__(self, engine: Engine, fits: Rows, priors: Priors | None, context: RunContext) -> None:
        self._engine, self._priors = engine, priors
        links, survey = in_parallel(
            [
                partial(engine.count_links, fits, context.running_test),
                partial(survey_catalog, engine, fits, context),
            ]
        )
        refuse_uncovered_indexes(survey, context.settings.pricing)
        context = replace(context, keeps_plans=priors is not None and context.is_within_period, survey=survey)
        self._partitions = find_partitions(links, context)
        self._fits = engine.with_partitions(fits, self._partitions)
        context = self._with_basket_margins(self._fits, context)
        if context.settings.pricing.change_budget is not None:
            wishes = engine.apply(self._fits, partial(budget_batch, priors, context), WISH_COLUMNS)
            context = with_budget(engine.collect(wishes), context)
        self.context = context

    def plans(self, goals: Goals | None = None, only: Callable[[Rows], Rows] | None = None) -> Rows:
        """Rows of `PLAN_COLUMNS`. `goals` are other values for some that are set."""
        engine, context = self._engine, with_goals(self.context, goals or {})
        if not is_steered(context.settings.pricing):
            return self._planned(only(self._fits) if only else self._fits, context)
        missed = [
            found for found in results_of(engine, self._first, context) if needs_steering(found, context)
        ]
        if not missed:
            return self._first[[column.name for column in PLAN_COLUMNS]]
        aims = {found.zone: goals_of(context) for found in missed}
        offers = self.offers[self.offers["zone"].isin(list(aims))]
        for _ in range(_MOST_TRIES):
            step = partial(steer_batch, context, aims)
            steering = engine.cache(engine.apply(offers, step, STEERING_COLUMNS, together="zone"))
            fits = engine.join(self._fits, steering, ITEM_KEY)
            last = self._with_basket_margins(fits, context)
            if not goals_of(context):  # ceilings keep the cap exactly
                return self._planned(only(fits) if only else fits, last)
            plans = engine.cache(self._planned(fits, last))
            short = [
                found
                for found in results_of(engine, plans, context)
                if found.goal in aims.get(found.zone, ()) and found.is_short
            ]
            if not short:
                break
            aims = {zone: dict(own) for zone, own in aims.items()}
            for found in short:
                further = _OVERSHOOT * max(found.shortfall, _LEAST_SHORTFALL)
                aims[found.zone][found.goal] += copysign(further, found.target - found.planned)
        return plans

    @cached_property
    def offers(self) -> Rows:
        """Within a period plans seldom need steering, so they make no offers until they do."""
        plans = self._offering() if self.context.keeps_plans else self._first
        return plans[[*ITEM_KEY, *(column.name for column in OFFER_COLUMNS)]].dropna(subset=["offer_owner"])

    @cached_property
    def _first(self) -> Rows:
        if self.context.keeps_plans:
            return self._engine.cache(self._planned(self._fits, self.context))
        return self._offering()

    def _offering(self) -> Rows:
        return self._engine.cache(self._planned(self._fits, replace(self.context, makes_offers=True)))

    def _planned(self, rows: Rows, context: RunContext) -> Rows:
        engine, indexes = self._engine, {}
        if self._partitions["is_split"].any():
            step = partial(settle_batch, self._priors, context)
            settled = engine.cache(engine.apply(rows[rows["is_split"]], step, SETTLED_COLUMNS))
            indexes = engine.totals(settled[["key", "sums"]].dropna())
            parts = settled[[column.name for column in SETTLED_PART]].dropna(subset=[SETTLED])
            rows = engine.union(rows[~rows["is_split"]], parts)
        columns = PLAN_COLUMNS + OFFER_COLUMNS if context.makes_offers else PLAN_COLUMNS
        return engine.apply(rows, partial(plan_batch, self._priors, context, indexes), columns)

    def _with_basket_margins(self, rows: Rows, context: RunContext) -> RunContext:
        if not self._partitions["has_add_ons"].any():
            return context
        near = rows.dropna(subset=["brought_by"]) if context.keeps_plans else rows[rows["has_add_ons"]]
        step = partial(basket_batch, self._priors, replace(context, basket_margins={}))
        margins = self._engine.totals(self._engine.apply(near, step, SUMS_COLUMNS))
        return replace(
            context, basket_margins={key: round(float(sums[0]), 6) for key, sums in margins.items()}
        )


def results_of(engine: Engine, plans: Rows, context: RunContext) -> list[GoalResult]:
    sums = engine.collect(plans[["goal_sums"]].dropna())["goal_sums"]
    return goal_results((text for own in sums for text in own), context)


def survey_catalog(engine: Engine, fits: Rows, context: RunContext) -> Survey:
    """It reads little of the models, which are most of a row."""
    unread = {column.name for column in columns_of(Model)} - {"competitor_price", "beta_competition"}
    rows = fits[[name for name in fits.columns if name not in unread]]
    return survey_of(engine.totals(engine.apply(rows, partial(survey_batch, context), SUMS_COLUMNS)))
