"""What a reviewer's own price must keep to. `edf plan` and the report's page both go by this."""

from collections.abc import Mapping
from dataclasses import fields
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from edf_spark.catalog.costs import COSTS, SALES_RATES
from edf_spark.planning.sound_inputs import unfitted_item
from edf_spark.pricing.currency import decimals_of
from edf_spark.pricing.product import Product
from edf_spark.pricing.rules import bounds_of
from edf_spark.records.convert import is_null
from edf_spark.records.copying import replace
from edf_spark.settings.loading import Settings

FAR_OVERRIDE = 1.5  # times today's price, either way
OF_AN_OVERRIDE = {
    "zone",
    "regular_price",
    "paid_share",
    *COSTS,
    *SALES_RATES,
    *(field.name for field in fields(Product)),
}

_ROUNDING = 1e-7
_NO_PRICE = 1e12


class OverrideLimits(NamedTuple):
    """Each price is one that can be written with so many `decimals`."""

    today: float
    decimals: int
    covers_cost: float  # the least price that does, after tax and fees; 0 without a cost
    bounds: list[tuple[str, float, float]]  # a limit in words, with its lowest and highest price


def override_limits(row: Mapping[str, Any], settings: Settings, as_of: date) -> OverrideLimits:
    """`row` has `OF_AN_OVERRIDE`, and the `current_price` of its plan."""
    item = unfitted_item(row, settings.pricing, as_of)
    if not is_null(row["current_price"]):
        item = replace(item, price_context=replace(item.price_context, today=row["current_price"]))
    decimals = max(settings.pricing.price_decimals or 2, decimals_of(item.today))

    def up(price: float) -> float:
        return float(np.ceil((price - _ROUNDING) * 10**decimals) / 10**decimals)

    bounds = [(rule.words, up(own.low), -up(-own.high)) for rule, own in bounds_of(item) if rule.is_limit]
    least = np.nan_to_num(item.price_at_margin(0.0)[0], posinf=_NO_PRICE)
    return OverrideLimits(item.today, decimals, up(least), bounds)
