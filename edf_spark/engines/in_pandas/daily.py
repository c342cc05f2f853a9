"""`daily_sales` computed with pandas from clean, typed frames whose times are the retailer's own."""

from datetime import date

import numpy as np
import pandas as pd

from edf_spark.catalog.context import DECIMALS
from edf_spark.demand.calendar import holidays_between, weekend_days
from edf_spark.demand.history import EXTRA_DAYS, EXTRAS, day_numbers
from edf_spark.engines.in_pandas.zones import Zoned, spread_over_days
from edf_spark.pricing.currency import LEAST_WHOLE_PRICE, decimals_of
from edf_spark.pricing.endings import CYCLE
from edf_spark.records.key import ITEM_KEY
from edf_spark.settings.loading import Settings
from edf_spark.warehouse.daily_table import DAILY_SALES, FROM_LINES

_KEY = [*ITEM_KEY, "date"]


def daily_sales(zoned: Zoned, settings: Settings) -> pd.DataFrame:
    daily, as_of = _sales_by_day(zoned.sales), zoned.as_of
    if "promotion" in zoned.sales:
        flags = zoned.sales.dropna(subset="promotion")
        share = (flags["promotion"].astype(float) > 0).groupby([flags[name] for name in _KEY]).mean()
        daily = daily.merge(
            (share >= 0.5).astype(float).reset_index(name="sold_on_promotion"), on=_KEY, how="outer"
        )
    if (listed := zoned.listings()) is not None:
        listed = listed.rename(columns={"price": "listed_price"})
        listed = listed.reindex(columns=[*_KEY, "listed_price", "promotion"]).astype({"promotion": float})
        daily = daily.merge(listed.fillna({"promotion": -1}), on=_KEY, how="outer")
    daily = _every_day(daily.reindex(columns=[*DAILY_SALES.names]), as_of)

    by_product = daily.groupby(ITEM_KEY)
    daily["listed_price"] = by_product["listed_price"].ffill()
    daily["promotion"] = by_product["promotion"].ffill().replace(-1, np.nan)
    daily["retail_price"] = (
        daily["retail_price"].fillna(daily["listed_price"]).fillna(by_product["retail_price"].ffill())
    )
    if (quotes := zoned.quotes()) is not None:
        _add_competitors(daily, quotes, settings)
    if (counts := zoned.counts()) is not None and len(counts):
        daily["on_hand"] = (
            counts.set_index(_KEY)["on_hand"].reindex(pd.MultiIndex.from_frame(daily[_KEY])).to_numpy()
        )
    zeros = [
        "units",
        "revenue",
        "returned_units",
        "cancelled_units",
        "lines",
        "typical_lines",
        "ignored_other_prices",
    ]
    daily[zeros] = daily[zeros].fillna(0)
    daily["competitive_indicator"] = daily["retail_price"] / (
        daily["retail_price"] + daily["min_other_price"]
    )
    country = settings.calendar.country
    daily["is_holiday"] = daily["date"].isin(
        pd.to_datetime(holidays_between(settings.calendar, daily["date"].min().date(), as_of))
    )
    daily["is_weekend"] = daily["date"].dt.dayofweek.isin(weekend_days(country))
    return daily


def _sales_by_day(lines: pd.DataFrame) -> pd.DataFrame:
    lines = lines[lines["quantity"] != 0].assign(sale=lambda rows: rows["quantity"] > 0)
    lines["taken_back"] = (-lines["quantity"]).clip(lower=0)
    points = lines.groupby([*_KEY, "price"], as_index=False).agg(
        net=("quantity", "sum"),
        revenue=("revenue", "sum"),
        lines=("sale", "sum"),
        taken_back=("taken_back", "sum"),
    )
    points["returned_units"] = (-points["net"]).clip(lower=0)
    points["cancelled_units"] = points["taken_back"] - points["returned_units"]
    returned = points.groupby(_KEY)[["returned_units", "cancelled_units"]].sum()

    kept = points[points["net"] > 1e-9].sort_values(["lines", "price"])
    kept = kept.assign(line_total=kept["lines"] * kept["price"])
    days = kept.groupby(_KEY).agg(
        units=("net", "sum"),
        revenue=("revenue", "sum"),
        lines=("lines", "sum"),
        line_total=("line_total", "sum"),
        typical_price=("price", "last"),
        typical_lines=("lines", "last"),
        low_price=("price", "min"),
        high_price=("price", "max"),
    )
    days["retail_price"] = (days["revenue"] / days["units"]).round(6)
    days["line_price"] = (days["line_total"] / days["lines"]).round(6)
    if given := [name for name in FROM_LINES if name in lines]:
        by_price = lines.astype(dict.fromkeys(given, float)).groupby([*_KEY, "price"])[given].mean()
        days = days.join(by_price.groupby(_KEY).mean().round(6), how="outer")
    return days.join(returned, how="outer").reset_index()


def _every_day(daily: pd.DataFrame, as_of: date) -> pd.DataFrame:
    launched = daily[daily["retail_price"].notna() | daily["listed_price"].notna()]
    first = launched.groupby(ITEM_KEY, as_index=False)["date"].min()
    grid = spread_over_days(first, (pd.Timestamp(as_of) - first["date"]).dt.days.to_numpy() + 1, "date")
    return grid.merge(daily, on=_KEY, how="left")


def _add_competitors(daily: pd.DataFrame, quotes: pd.DataFrame, settings: Settings) -> None:
    quotes = quotes.merge(daily[[*_KEY, "retail_price"]], on=_KEY)
    ratio, own = settings.competitors.max_ratio, quotes["retail_price"]
    plausible = quotes["price"].between(own / ratio, own * ratio)
    seen = quotes.assign(price=quotes["price"].where(plausible), ignored=~plausible).groupby(_KEY)
    found = daily[_KEY].merge(
        seen.agg(price=("price", "min"), ignored=("ignored", "sum")), on=_KEY, how="left"
    )
    seen_on = found["date"].where(found["price"].notna()).groupby([found[name] for name in ITEM_KEY]).ffill()
    fresh = (found["date"] - seen_on).dt.days <= settings.competitors.max_age_days
    daily["min_other_price"] = found.groupby(ITEM_KEY)["price"].ffill().where(fresh)
    daily["other_price_date"] = seen_on.where(fresh)
    daily["ignored_other_prices"] = found["ignored"]


def extras(daily: pd.DataFrame) -> pd.DataFrame:
    """Each item's `EXTRA_DAYS`."""
    values = daily[list(EXTRAS)].astype(float)
    daily = daily[has_any := (values.iloc[:, :2] > 0).any(axis=1) | values.iloc[:, 2:].notna().any(axis=1)]
    rows = np.column_stack([day_numbers(daily["date"]), values[has_any]])
    found = [(*key, rows[at].ravel()) for key, at in daily.groupby(ITEM_KEY).indices.items()]
    return pd.DataFrame(found, columns=[*ITEM_KEY, EXTRA_DAYS])


def shop_days(daily: pd.DataFrame) -> pd.DataFrame:
    """What `context_of` reads."""
    price = daily["listed_price"].fillna(daily["high_price"]).where(daily["units"] > 0)
    decimals = price.map({value: decimals_of(value) for value in price.dropna().unique()})
    counts = {name: decimals == count for name, count in DECIMALS.items()}
    days = daily[["date", "lines"]].assign(dear=price >= LEAST_WHOLE_PRICE, **counts)
    return days.groupby("date", as_index=False).sum()


def prices_by_ending(daily: pd.DataFrame, as_of: date, decimals: int) -> dict[int, int]:
    year = daily[
        (pd.to_datetime(daily["date"]) > pd.Timestamp(as_of) - pd.Timedelta(days=365)) & (daily["units"] > 0)
    ]
    prices = (
        year[["product_id"]].assign(price=year["listed_price"].fillna(year["high_price"])).drop_duplicates()
    )
    return ((prices["price"] * 10**decimals).round().astype(int) % CYCLE).value_counts().to_dict()
