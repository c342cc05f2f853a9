"""The steps of a run on one batch that holds the whole catalog."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from edf_spark.demand.fitting.priors import Priors, estimate_priors
from edf_spark.demand.history import DAILY, MEASURES, split_histories
from edf_spark.demand.model import Model
from edf_spark.local.daily import prices_by_ending, shop_days
from edf_spark.local.facts import product_facts
from edf_spark.pricing.endings import shop_endings
from edf_spark.records.convert import is_null, to_frame, to_records
from edf_spark.records.item import ITEM_KEY, item_of
from edf_spark.records.schema import columns_of
from edf_spark.settings.loading import Settings
from edf_spark.steps.fit import PREVIOUS, fit_batch
from edf_spark.steps.judge import Judged, judge
from edf_spark.steps.plan import index_batch, plan_batch
from edf_spark.steps.rows import FIT_COLUMNS, add_up
from edf_spark.steps.score import score_batch, through_the_horizon
from edf_spark.steps.standing import STATE, State
from edf_spark.steps.surroundings import add_up_batch, group_of, has_surroundings
from edf_spark.steps.survey import Survey, survey_days, wants_endings
from edf_spark.steps.units import LINKS, find_units, unit_of


@dataclass(frozen=True)
class LastRun:
    """What a warehouse would keep of the published run: the calendar of periods, and the rows of `plan_batch`."""

    period_start: date
    plans: list[dict[str, Any]]

    def frame(self, names: list[str], prefix: str = "") -> pd.DataFrame:
        values = {
            prefix + name: pd.Series([row.get(name) for row in self.plans], dtype=object) for name in names
        }
        return pd.DataFrame(map(item_of, self.plans), columns=ITEM_KEY).assign(**values)


@dataclass(frozen=True)
class FittedCatalog:
    """`fits` has each item's unpooled fit beside its facts."""

    survey: Survey
    settings: Settings
    fits: pd.DataFrame
    priors: Priors | None  # None for models that are pooled already

    @cached_property
    def products(self) -> dict[str, Judged]:
        records = to_records(self.fits)
        return {record["product_id"]: judge(record, self.priors, self.settings) for record in records}

    def plans(self) -> list[dict[str, Any]]:
        with _quietly():
            fits, context = _with_units(self.fits, self.settings), (self.priors, self.survey, self.settings)
            indexes = add_up(
                (row["key"], row["sums"]) for row in index_batch(*context, fits[fits["is_split"]])
            )
            return sorted(plan_batch(*context, indexes, fits), key=item_of)

    def scores(self, daily: pd.DataFrame) -> pd.DataFrame:
        """Rows of `backtest_weeks`, from a `daily` that goes on after the fit."""
        settings = through_the_horizon(self.settings)
        last = pd.Timestamp(self.survey.as_of) + pd.Timedelta(weeks=settings.backtest.horizon_weeks)
        items = _histories(daily[pd.to_datetime(daily["date"]) <= last]).merge(self.fits, on=ITEM_KEY)
        with _quietly():
            totals = _totals(items, self.survey, settings)
            return pd.DataFrame(score_batch(self.priors, self.survey, settings, items, totals))


def fit_catalog(
    daily: pd.DataFrame,
    products: pd.DataFrame | None,
    settings: Settings,
    as_of: date,
    inventory: pd.DataFrame | None = None,
    last: LastRun | None = None,
) -> FittedCatalog:
    daily = daily[pd.to_datetime(daily["date"]) <= pd.Timestamp(as_of)]
    survey = survey_days(shop_days(daily), as_of, settings, last.period_start if last else None)
    if wants_endings(settings):
        survey = replace(
            survey,
            endings=shop_endings(
                prices_by_ending(daily, as_of, survey.price_decimals), survey.price_decimals
            ),
        )
    last, items = last or LastRun(as_of, []), _histories(daily)
    states = last.frame([column.name for column in columns_of(State, STATE)])
    facts = (
        items[ITEM_KEY].merge(product_facts(products, inventory, as_of), how="left").merge(states, how="left")
    )
    previous = last.frame([column.name for column in columns_of(Model)], PREVIOUS)
    items = items.merge(facts, on=ITEM_KEY).merge(previous, on=ITEM_KEY, how="left")
    with _quietly():
        fits = to_frame(
            list(fit_batch(survey, settings, items, _totals(items, survey, settings))), FIT_COLUMNS
        )
    fits = fits.merge(facts, on=ITEM_KEY, how="left")
    return FittedCatalog(
        survey, settings, fits, _category_priors(fits) if settings.model.pooling else Priors()
    )


@contextmanager
def _quietly() -> Iterator[None]:
    with threadpool_limits(1), np.errstate(all="ignore"):
        yield


def _histories(daily: pd.DataFrame) -> pd.DataFrame:
    rows = [
        item._asdict() | {DAILY + name: getattr(history, name) for name in ("day", *MEASURES)}
        for item, history in split_histories(daily)
    ]
    return pd.DataFrame(rows, columns=[*ITEM_KEY, *(DAILY + name for name in ("day", *MEASURES))])


def _totals(items: pd.DataFrame, survey: Survey, settings: Settings) -> pd.DataFrame:
    return pd.DataFrame(add_up_batch(survey, settings, items) if has_surroundings(settings) else [])


def _category_priors(fits: pd.DataFrame) -> Priors:
    return estimate_priors(
        add_up(
            (None if is_null(name) else name, values)
            for name, values in zip(fits["category"], fits["evidence"], strict=True)
        )
    )


def _with_units(fits: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    named = fits[["category", "price_line"]].astype(object)
    links = named.where(named.notna(), "").assign(
        group=list(map(group_of, to_records(fits))), share=fits["group_share"]
    )
    totals = links.groupby(LINKS, as_index=False).agg(products=("share", "size"), share=("share", "sum"))
    found = links.merge(find_units(totals, settings), on=LINKS, how="left")
    unit = list(map(unit_of, found["first_unit"], found["parts"], found["dealt_by"], fits["product_id"]))
    return fits.assign(
        unit=unit, whole_share=found["whole_share"].to_numpy(), is_split=found["is_split"].to_numpy(bool)
    )
