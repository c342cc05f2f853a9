"""The whole job on pandas frames, in one process and with no warehouse."""

from contextlib import suppress
from datetime import date
from typing import Any

import pandas as pd

from edf_spark.demand.history import day_date
from edf_spark.demand.model import Model
from edf_spark.errors import InputError
from edf_spark.pandas_engine.catalog import LastRun, Shop, fit_catalog
from edf_spark.pricing.periods import Periods
from edf_spark.pricing.result import Plan
from edf_spark.records.key import for_users, key_of
from edf_spark.records.schema import columns_of
from edf_spark.records.text import MATCHED_TEXT, composed
from edf_spark.runtime.progress import log
from edf_spark.settings.loading import Settings, parse_day
from edf_spark.steps.gains import shop_gains
from edf_spark.steps.idle_rules import warn_of_idle_rules
from edf_spark.steps.rows import add_up

_NEEDED = {
    "transactions": ("product_id", "timestamp", "quantity"),
    "competitors": ("product_id", "timestamp", "price"),
    "prices": ("product_id", "date", "price"),
    "inventory": ("product_id", "on_hand"),
    "products": ("product_id",),
    "deliveries": ("product_id", "date", "quantity"),
    "stores": ("store", "zone"),
}


def run_in_pandas(
    transactions: pd.DataFrame,
    *,
    competitors: pd.DataFrame | None = None,
    prices: pd.DataFrame | None = None,
    inventory: pd.DataFrame | None = None,
    products: pd.DataFrame | None = None,
    deliveries: pd.DataFrame | None = None,
    stores: pd.DataFrame | None = None,
    as_of: date | str | None = None,
    settings: Settings | None = None,
) -> dict[str, pd.DataFrame]:
    """`daily_sales`, `eligibility`, `models`, `price_plans`, `price_recommendations` and `shop_gains`, by name.

    The frames must be clean and typed, with the standard column names and the retailer's own times.
    """
    settings = settings or Settings()
    frames = dict(
        zip(
            _NEEDED, (transactions, competitors, prices, inventory, products, deliveries, stores), strict=True
        )
    )
    _require_columns(frames)
    inputs = {name: _composed(frame) for name, frame in frames.items() if frame is not None}
    shop = Shop.of(inputs, settings, None if as_of is None else parse_day(as_of))
    for warning in shop.zoned.warnings:
        log.warning("%s", warning)
    return {"daily_sales": for_users(shop.daily)} | night(shop, settings)[0]


def night(
    shop: Shop, settings: Settings, last: LastRun | None = None
) -> tuple[dict[str, pd.DataFrame], LastRun]:
    """One run's result tables, and what the next goes on from."""
    daily, products = shop.daily, shop.products
    categories = [] if products is None else products.get("category", pd.Series()).dropna()
    warn_of_idle_rules(settings, set(daily["product_id"]), set(categories))
    catalog = fit_catalog(shop, settings, last=last)
    plans, periods = catalog.plans(), catalog.context.periods
    tables = {name: for_users(pd.DataFrame(rows)) for name, rows in _tables(plans, periods).items()}
    if (test := catalog.context.test) and test.whole_weeks(catalog.context.as_of):
        with suppress(InputError):  # no control, or too few groups
            tables["realised_gains"] = pd.DataFrame(map(vars, catalog.realised_gains()))
    return tables, LastRun(day_date(periods.start), plans, test)


def _tables(plans: list[dict[str, Any]], periods: Periods) -> dict[str, list[dict[str, Any]]]:
    def rows(needed: str, names: list[str], prefix: str = "") -> list[dict[str, Any]]:
        return [
            key_of(plan)._asdict() | {name: plan[prefix + name] for name in names}
            for plan in plans
            if prefix + needed in plan
        ]

    sums = add_up((plan.get("gain_key"), plan.get("gain_sums")) for plan in plans)
    return {
        "shop_gains": [vars(row) for row in shop_gains(sums)],
        "eligibility": rows("eligible", ["eligible", "reasons", "reason_codes"]),
        "models": rows("kind", [column.name for column in columns_of(Model)]),
        "price_plans": rows("status", [column.name for column in columns_of(Plan)], "plan_"),
        "price_recommendations": [
            {
                **key_of(plan)._asdict(),
                "period": period,
                "price": price,
                "demand": units,
                "revenue": price * plan["paid_share"] * units,
                "period_start": day_date(periods.starts(period)[-1]),
            }
            for plan in plans
            if "path_price" in plan
            for period, (price, units) in enumerate(
                zip(plan["path_price"], plan["path_sales"], strict=True), 1
            )
        ],
    }


def _composed(frame: pd.DataFrame) -> pd.DataFrame:
    forms = {
        name: {text: composed(text) for text in frame[name].dropna().unique() if composed(text) != text}
        for name in MATCHED_TEXT
        if name in frame
    }
    return (
        frame.replace({name: changes for name, changes in forms.items() if changes})
        if any(forms.values())
        else frame
    )


def _require_columns(frames: dict[str, pd.DataFrame | None]) -> None:
    for name, frame in frames.items():
        if frame is None:
            continue
        missing = [column for column in _NEEDED[name] if column not in frame]
        if name == "transactions" and "unit_price" not in frame and "revenue" not in frame:
            missing.append("unit_price or revenue")
        if missing:
            raise InputError(f"{name} has no column {missing[0]}")
