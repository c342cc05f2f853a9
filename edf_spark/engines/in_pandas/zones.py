"""What `engines/on_spark/queries/zones.py` gives, from pandas frames."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from zlib import crc32

import numpy as np
import pandas as pd

from edf_spark.catalog.chain import (
    NO_STORE,
    Chain,
    InputSummary,
    chain_of,
    end_of_history,
    without_stray_days,
)
from edf_spark.demand.history import day_numbers
from edf_spark.errors import InputError
from edf_spark.records.key import CHAIN, ITEM_KEY
from edf_spark.settings.loading import Settings

_SHELF = [*ITEM_KEY, "store"]


@dataclass(frozen=True)
class Zoned:
    """The inputs up to `as_of`, each with `date`, and with `store` and `zone` where it can have them."""

    chain: Chain
    as_of: date
    sales: pd.DataFrame
    competitors: pd.DataFrame | None
    prices: pd.DataFrame | None
    inventory: pd.DataFrame | None
    deliveries: pd.DataFrame | None
    warnings: tuple[str, ...] = ()
    costs: pd.DataFrame | None = None  # future ones too

    def quotes(self) -> pd.DataFrame | None:
        items = pd.concat(
            [rows[ITEM_KEY] for rows in (self.sales, self.prices) if rows is not None]
        ).drop_duplicates()
        return None if self.competitors is None else self.competitors.merge(items, on="product_id")

    def listings(self) -> pd.DataFrame | None:
        if self.prices is None or not (self.chain.is_zoned or self.chain.price_stores):
            return self.prices
        prices = self.prices.reindex(columns=[*_SHELF, "date", "price", "promotion"])
        sold = self.sales[self.sales["quantity"] > 0]
        shelves = sold.groupby(_SHELF, dropna=False)["date"].min().reset_index(name="since")
        everywhere = (
            prices[prices["store"].isna()].drop(columns=["zone", "store"]).merge(shelves, on="product_id")
        )
        own = prices[prices["store"].notna()]
        days = self._in_force(pd.concat([everywhere, own.assign(since=own["date"])]))
        days = days[days["day"] >= days["since"]].assign(
            votes=lambda rows: rows["promotion"].astype(float) * 2 - 1
        )
        by_price = days.groupby([*ITEM_KEY, "day", "price"])["votes"]
        ranked = pd.DataFrame({"stores": by_price.size(), "votes": by_price.sum(min_count=1)}).reset_index()
        most = ranked.sort_values(["stores", "price"]).drop_duplicates([*ITEM_KEY, "day"], keep="last")
        return most.assign(
            date=most["day"], promotion=(most["votes"] >= 0).astype(float).where(most["votes"].notna())
        )

    def counts(self) -> pd.DataFrame | None:
        """Dated ones, summed over each zone's stores."""
        if self.inventory is None:
            return None
        counts = self.inventory.dropna(subset="date")
        if not self.chain.stock_stores or self.chain.zone_by == "store" or counts.empty:
            return counts
        totals = total_stock(self._in_force(counts), [*ITEM_KEY, "day"])
        return totals[totals["date"] == totals["day"]]

    def store_points(self) -> pd.DataFrame:
        """Each item's `store_points`, as `History` holds them."""
        lines = self.sales.fillna({"store": ""}).assign(lines=np.sign(self.sales["quantity"]))
        by_price = lines.groupby([*_SHELF, "date", "price"], as_index=False, dropna=False)
        sold = by_price.agg(lines=("lines", "sum"), units=("quantity", "sum")).query("units > 1e-9")
        parts = [sold.assign(lines=sold["lines"].clip(lower=1))]
        if (prices := self.prices) is not None:
            everywhere = (
                prices[prices["store"].isna()].drop(columns="zone").merge(sold[ITEM_KEY].drop_duplicates())
            )
            parts += [
                rows.assign(lines=0, units=0)
                for rows in (prices[prices["store"].notna()], everywhere)
                if len(rows)
            ]
        rows = pd.concat(parts)
        codes = {store: crc32(store.encode()) for store in rows["store"].dropna().unique()}
        rows = rows.assign(day=day_numbers(rows["date"]), code=rows["store"].map(codes).fillna(-1))
        points = rows[["day", "code", "price", "lines", "units"]].to_numpy(float)
        found = [(*key, points[at].ravel()) for key, at in rows.groupby(ITEM_KEY).indices.items()]
        return pd.DataFrame(found, columns=[*ITEM_KEY, "store_points"])

    def _in_force(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Each row on every `day` until its store's next. Of two with one date, the later row holds."""
        rows = rows.sort_values("date", kind="stable", ignore_index=True)
        after = (
            rows.groupby(_SHELF, dropna=False)["date"]
            .shift(-1)
            .fillna(pd.Timestamp(self.as_of) + pd.Timedelta(days=1))
        )
        return spread_over_days(rows, (after - rows["date"]).dt.days.to_numpy(), "day")


def zone_inputs(inputs: Mapping[str, pd.DataFrame | None], settings: Settings, as_of: date | None) -> Zoned:
    given = {name: dated(rows) for name, rows in inputs.items() if rows is not None}
    sales = given["transactions"]
    sold = sales[(sales["quantity"] > 0) & (sales["date"] <= pd.Timestamp(as_of or "2200"))]
    if sold.empty:
        raise InputError("transactions holds no sale")
    lines = {day.date(): count for day, count in sold.groupby("date").size().items()}
    days, strays = (list(lines), []) if as_of else without_stray_days(lines)
    stores = {
        name: {None if pd.isna(store) else store for store in rows["store"].unique()}
        for name, rows in given.items()
    }
    has_times = "timestamp" in sold and sold["timestamp"].nunique() > len(lines)
    currencies = sold["currency"].dropna().unique() if "currency" in sold else ()
    zones = set(given["stores"]["zone"].astype(str)) if "stores" in given else ()
    has_orders = "transaction_id" in sold and bool(sold["transaction_id"].notna().any())
    of_costs = set(pd.DataFrame(given.get("costs")).get("currency", pd.Series()).dropna())
    chain, warnings = chain_of(
        InputSummary(
            days,
            has_times,
            list(currencies),
            stores,
            list(filter(None, stores.get("stores", ()))),
            zones,
            has_orders,
            of_costs,
        ),
        settings,
    )
    return zoned_as(chain, end_of_history(as_of or max(days), days, chain), given, (*strays, *warnings))


def zoned_as(
    chain: Chain, last: date, given: Mapping[str, pd.DataFrame], warnings: tuple[str, ...] = ()
) -> Zoned:
    """From inputs that are `dated`, and the last day of history."""

    def zoned(name: str, rows: pd.DataFrame | None = None) -> pd.DataFrame | None:
        if (rows := given.get(name) if rows is None else rows) is None:
            return None
        if name != "deliveries":
            rows = rows[~(rows["date"] > pd.Timestamp(last))]
        if name == "competitors":
            return rows.drop(columns="store")
        zone = rows["store"].mask(rows["store"] == "").fillna(NO_STORE) if chain.is_zoned else CHAIN
        if chain.zone_by == "zone":
            zone = rows["store"].map(given["stores"].set_index("store")["zone"].astype(str)).fillna(zone)
        return rows.assign(zone=zone)

    lines = zoned("transactions", _by_day(given["transactions"], chain))
    assert lines is not None
    return Zoned(
        chain,
        last,
        lines,
        zoned("competitors"),
        zoned("prices"),
        zoned("inventory"),
        zoned("deliveries"),
        warnings,
        given.get("costs"),
    )


def total_stock(counts: pd.DataFrame, key: list[str]) -> pd.DataFrame:
    """`on_hand` and the latest `date`, as `TOTAL_STOCK` has them."""
    counts = counts.assign(named=counts["store"].notna())
    counts["on_hand"] = counts["on_hand"].mask(counts["named"] & (counts["on_hand"] < 0), 0)
    sums = counts.groupby([*key, "named"], as_index=False).agg(
        on_hand=("on_hand", "sum"), date=("date", "max")
    )
    return sums.sort_values(["date", "named"]).drop_duplicates(key, keep="last")


def dated(rows: pd.DataFrame) -> pd.DataFrame:
    when = rows.get("timestamp", rows.get("date", pd.Series(pd.NaT, rows.index)))
    store = rows["store"].astype(str).where(rows["store"].notna()).astype(object) if "store" in rows else None
    return rows.assign(date=pd.to_datetime(when).dt.normalize().astype("datetime64[ns]"), store=store)


def _by_day(sales: pd.DataFrame, chain: Chain) -> pd.DataFrame:
    """With the `price` paid, in the chosen currency, and with a week's total spread over its days."""
    if chain.currency and "currency" in sales:
        sales = sales[sales["currency"].fillna(chain.currency).isin(chain.currency_names)]
    quantity = sales["quantity"]
    gross = sales["revenue"] if "unit_price" not in sales else sales["unit_price"] * quantity
    discount = sales["discount"].fillna(0).abs() * np.sign(quantity) if "discount" in sales else 0
    paid, by_day = ((gross - discount) / quantity).abs(), quantity / chain.days_per_row
    price = paid.round(6).mask((quantity % 1 != 0) & (paid >= 1), paid.round(2))
    sales = sales.assign(price=price, quantity=by_day, revenue=paid * by_day)
    return (
        sales
        if chain.days_per_row == 1
        else spread_over_days(sales, np.full(len(sales), chain.days_per_row), "date")
    )


def spread_over_days(rows: pd.DataFrame, days: np.ndarray, name: str) -> pd.DataFrame:
    later = np.arange(days.sum()) - np.repeat(days.cumsum() - days, days)
    rows = rows.iloc[np.repeat(np.arange(len(rows)), days)].reset_index(drop=True)
    return rows.assign(**{name: rows["date"] + pd.to_timedelta(later, unit="D")})
