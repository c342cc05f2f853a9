"""Fit and pool a catalog in one process."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from edf_spark.demand.assess import Assessment, assess
from edf_spark.demand.calendar import Calendar, build_calendar
from edf_spark.demand.eligibility import review_model
from edf_spark.demand.fitting import pooling
from edf_spark.demand.history import split_histories
from edf_spark.settings.loading import Settings


@dataclass(frozen=True)
class FittedCatalog:
    """Each assessment holds the pooled model, and every reason not to price with it."""

    calendar: Calendar
    products: dict[str, Assessment]


def fit_catalog(
    daily: pd.DataFrame, categories: dict[str, str], settings: Settings, as_of: date
) -> FittedCatalog:
    daily = daily[pd.to_datetime(daily["date"]) <= pd.Timestamp(as_of)]
    calendar = build_calendar(settings.calendar, daily.groupby("date", as_index=False)["lines"].sum(), as_of)
    with threadpool_limits(1):
        products = {
            product_id: assess(history, calendar, settings.eligibility, settings.model)
            for product_id, history in split_histories(daily)
        }
    models = {product_id: found.model for product_id, found in products.items() if found.model}
    if settings.model.pooling and models:
        sums: dict[str | None, np.ndarray] = {}
        for product_id, model in models.items():
            category = categories.get(product_id)
            sums[category] = sums.get(category, 0) + pooling.evidence(model)
        priors = pooling.estimate_priors(sums)
        models = {
            key: pooling.apply_prior(model, priors.of(categories.get(key))) for key, model in models.items()
        }
    for product_id, model in models.items():
        reasons = tuple(review_model(model, settings.eligibility, settings.model))
        products[product_id] = replace(products[product_id], model=model, reasons=reasons)
    return FittedCatalog(calendar, products)
