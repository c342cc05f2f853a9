"""The steps of a run on one batch that holds the whole catalog."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from edf_spark.demand.fitting.pooling import Priors, estimate_priors
from edf_spark.local.daily import shop_days
from edf_spark.local.facts import product_facts
from edf_spark.records.convert import is_null, to_frame, to_records
from edf_spark.records.item import ITEM_KEY
from edf_spark.settings.loading import Settings
from edf_spark.steps.fit import fit_batch
from edf_spark.steps.judge import Judged, judge
from edf_spark.steps.plan import plan_batch
from edf_spark.steps.rows import FIT_COLUMNS
from edf_spark.steps.survey import Survey, survey_days


@dataclass(frozen=True)
class FittedCatalog:
    """`fits` has each item's unpooled fit beside its facts."""

    survey: Survey
    settings: Settings
    fits: pd.DataFrame
    priors: Priors | None

    @cached_property
    def products(self) -> dict[str, Judged]:
        records = to_records(self.fits)
        return {record["product_id"]: judge(record, self.priors, self.settings) for record in records}

    def plans(self) -> list[dict[str, Any]]:
        with threadpool_limits(1), np.errstate(all="ignore"):
            return list(plan_batch(self.priors, self.survey, self.settings, self.fits))


def fit_catalog(
    daily: pd.DataFrame,
    products: pd.DataFrame | None,
    settings: Settings,
    as_of: date,
    inventory: pd.DataFrame | None = None,
) -> FittedCatalog:
    daily = daily[pd.to_datetime(daily["date"]) <= pd.Timestamp(as_of)]
    survey = survey_days(shop_days(daily), as_of, settings)
    with threadpool_limits(1), np.errstate(all="ignore"):
        fits = to_frame(list(fit_batch(survey, settings, daily, pd.DataFrame())), FIT_COLUMNS)
    fits = fits.merge(product_facts(products, inventory, as_of), on=ITEM_KEY, how="left")
    return FittedCatalog(survey, settings, fits, _category_priors(fits) if settings.model.pooling else None)


def _category_priors(fits: pd.DataFrame) -> Priors | None:
    sums: dict[str | None, np.ndarray] = {}
    for category, evidence in zip(fits["category"], fits["evidence"], strict=True):
        if evidence is not None:
            name = None if is_null(category) else category
            sums[name] = sums.get(name, 0) + evidence
    return estimate_priors(sums) if sums else None
