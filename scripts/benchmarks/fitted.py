"""A catalog fitted once in pandas, to be read, planned or scored."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import pandas as pd

from edf_spark.catalog.context import RunContext
from edf_spark.demand.fitting.empirical_bayes import Priors
from edf_spark.engines import order
from edf_spark.engines.in_pandas.engine import PandasEngine
from edf_spark.engines.in_pandas.shop import Shop
from edf_spark.planning.pool import pool
from edf_spark.planning.stages import PooledModel
from edf_spark.records.convert import to_records
from edf_spark.records.key import ITEM_KEY, ItemKey, key_of
from edf_spark.settings.loading import Settings


@dataclass(frozen=True)
class FittedCatalog:
    engine: PandasEngine
    context: RunContext
    fits: pd.DataFrame
    priors: Priors

    @cached_property
    def items(self) -> dict[ItemKey, PooledModel]:
        return {key_of(each.row): each for each in pool(to_records(self.fits), self.priors, self.context)}

    @property
    def products(self) -> dict[str, PooledModel]:
        """With one price for the chain."""
        return {key.product_id: item for key, item in self.items.items()}

    def plans(self) -> pd.DataFrame:
        plans = order.plan_catalog(self.engine, self.fits, self.priors, self.context)
        return plans.sort_values(ITEM_KEY, ignore_index=True)

    def scores(self, shop: Shop) -> pd.DataFrame:
        """Rows of `backtest_weeks`, from a `shop` that goes on after the fit."""
        return order.score_forecasts(PandasEngine(shop), self.fits, self.priors, self.context)


def fit_catalog(shop: Shop, settings: Settings, as_of: date | None = None) -> FittedCatalog:
    """By default with all of the shop's history."""
    engine = PandasEngine(shop)
    context = order.read_context(engine, as_of or shop.zoned.as_of, settings, shop.zoned.chain)
    return FittedCatalog(engine, context, *order.fit_catalog(engine, context))
