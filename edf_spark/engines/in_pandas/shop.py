"""What a warehouse would hold."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

import pandas as pd

from edf_spark.engines.in_pandas.daily import daily_sales
from edf_spark.engines.in_pandas.zones import Zoned, zone_inputs
from edf_spark.pricing.price_tests.price_test import PriceTest
from edf_spark.pricing.price_tests.waves import Waves
from edf_spark.settings.loading import Settings


@dataclass(frozen=True)
class Shop:
    """The inputs and their daily sales."""

    zoned: Zoned
    daily: pd.DataFrame
    products: pd.DataFrame | None
    relations: pd.DataFrame | None = None

    @staticmethod
    def of(
        inputs: Mapping[str, pd.DataFrame | None], settings: Settings, as_of: date | None = None
    ) -> "Shop":
        zoned = zone_inputs(
            {name: rows for name, rows in inputs.items() if name not in ("products", "relations")},
            settings,
            as_of,
        )
        return Shop(zoned, daily_sales(zoned, settings), inputs.get("products"), inputs.get("relations"))


@dataclass(frozen=True)
class LastRun:
    """Of the published run: the calendar of periods, the rows of `plan_batch`, and the price test."""

    period_start: date | None = None
    plans: pd.DataFrame | None = None
    test: PriceTest | None = None
    decisions: tuple[Mapping[str, Any], ...] = ()  # all so far, which no rollback takes back
    fits: pd.DataFrame | None = None  # the rows of `fit_batch`
    waves: Waves = Waves()
