"""What a warehouse would hold."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from edf_spark.deals.listed import LISTED_COLUMNS, NEARBY_DAYS, check_against_sales, given_deals
from edf_spark.engines.in_pandas.daily import daily_sales
from edf_spark.engines.in_pandas.zones import Zoned, zone_inputs
from edf_spark.pricing.price_tests.price_test import PriceTest
from edf_spark.pricing.price_tests.waves import Waves
from edf_spark.records.convert import to_frame, to_records
from edf_spark.records.key import CHAIN
from edf_spark.settings.loading import Settings


@dataclass(frozen=True)
class Shop:
    """The inputs and their daily sales."""

    zoned: Zoned
    daily: pd.DataFrame
    products: pd.DataFrame | None
    relations: pd.DataFrame | None = None
    deals: pd.DataFrame | None = None  # as `listed_deals` has them

    @staticmethod
    def of(
        inputs: Mapping[str, pd.DataFrame | None], settings: Settings, as_of: date | None = None
    ) -> "Shop":
        zoned = zone_inputs(
            {
                name: rows
                for name, rows in inputs.items()
                if name not in ("products", "relations", "promotions")
            },
            settings,
            as_of,
        )
        shop = Shop(zoned, daily_sales(zoned, settings), inputs.get("products"), inputs.get("relations"))
        given = inputs.get("promotions")
        return shop if given is None else replace(shop, deals=shop._checked_deals(given, settings))

    def _checked_deals(self, given: pd.DataFrame, settings: Settings) -> pd.DataFrame:
        days = {name: pd.to_datetime(given[name]).dt.date for name in ("start", "end")}
        rows = to_records(given.assign(**days, source="promotions", row=range(1, len(given) + 1)))
        deals, nearby = given_deals(rows, settings.promotions.advertised_kinds), timedelta(NEARBY_DAYS)
        daily, places = self.daily, self.daily.groupby("product_id").indices
        dates, zones = daily["date"].dt.date.to_numpy(), daily["zone"].to_numpy()
        prices = daily[["listed_price", "high_price"]].astype(float).max(axis=1).to_numpy()
        highest = []
        for deal in deals:
            own = places.get(deal["product_id"], [])
            is_near = (dates[own] >= min(deal["start"], self.zoned.as_of) - nearby) & (
                dates[own] <= deal["end"] + nearby
            )
            is_near &= (zones[own] == deal["zone"]) | (deal["zone"] == CHAIN)
            highest.append(np.fmax.reduce(prices[own][is_near], initial=np.nan))
        described = () if self.products is None else self.products["product_id"]
        check_against_sales(deals, highest, {*places, *described}, set(zones))
        return to_frame(deals, LISTED_COLUMNS)


@dataclass(frozen=True)
class LastRun:
    """Of the published run: the calendar of periods, the rows of `plan_batch`, and the price test."""

    period_start: date | None = None
    plans: pd.DataFrame | None = None
    test: PriceTest | None = None
    decisions: tuple[Mapping[str, Any], ...] = ()  # all so far, which no rollback takes back
    fits: pd.DataFrame | None = None  # the rows of `fit_batch`
    waves: Waves = Waves()
