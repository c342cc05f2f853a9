from datetime import date

import numpy as np
import pandas as pd
import pytest

from edf_spark import load_settings
from edf_spark.demand.assess import NO_SALES, assess, cleaned_history
from edf_spark.demand.calendar import build_calendar
from edf_spark.demand.history import split_histories
from edf_spark.engines.in_pandas.shop import Shop


class OneProduct:
    """500 days of one product with a known elasticity, to damage and then fit."""

    as_of = date(2025, 6, 30)

    def __init__(self, rate=20.0, elasticity=-2.0, seed=0):
        self.random, self.dates = np.random.default_rng(seed), pd.date_range(end=self.as_of, periods=500)
        self.price = np.repeat(
            [10.0, 12.0, 9.0, 11.0, 8.0, 10.0, 12.0, 9.0], [45, 45, 70, 60, 70, 70, 70, 70]
        )
        self.mean = rate * (self.price / 10) ** elasticity * np.where(self.dates.dayofweek >= 5, 1.3, 1.0)
        self.units = self.random.poisson(self.mean).astype(float)
        self.promotion = self.competitors = self.inventory = None
        self.shop_lines = np.full(500, 1000.0)

    def assess(self, *overrides, previous=None):
        settings = self.settings = load_settings(overrides=overrides)
        days = pd.DataFrame({"product_id": "p", "date": self.dates})
        sales = days.assign(quantity=self.units, unit_price=self.price)
        prices = days.assign(price=self.price, promotion=self.promotion)
        inputs = {
            "transactions": sales,
            "competitors": self.competitors,
            "prices": prices,
            "inventory": self.inventory,
        }
        daily = Shop.of(inputs, settings, self.as_of).daily
        self.calendar = build_calendar(settings.calendar, days.assign(lines=self.shop_lines), self.as_of)
        ((_, history),) = split_histories(daily)
        cleaned = cleaned_history(history, self.calendar, settings.model) or NO_SALES
        return assess(cleaned, self.calendar, settings.eligibility, settings.model, previous)

    def fit(self, *overrides, previous=None):
        found = self.assess(*overrides, previous=previous)
        assert found.model, found.reasons
        return found.model


@pytest.fixture
def product():
    return OneProduct
