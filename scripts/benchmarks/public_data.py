"""The public data sets as daily sales, and the backtest design used on each."""

from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import pandas as pd

from edf_spark.engines.in_pandas.shop import Shop
from edf_spark.settings.loading import Settings, load_settings

MIN_SELLING_DAYS = 60


@dataclass(frozen=True)
class Trial:
    name: str
    shop: Shop
    settings: Settings
    origins: list[date]
    weeks: int


def trial_settings(country: str) -> Settings:
    """The defaults, but every product with 60 selling days is forecast, as it is by the baselines."""
    return load_settings(
        overrides={
            "calendar.country": country,
            "eligibility.window_days": 10_000,
            "eligibility.min_selling_days": MIN_SELLING_DAYS,
            "eligibility.min_distinct_prices": 1,
        }
    )


def m5(folder: Path, quarter: int) -> Trial:
    """Every fourth series by id, its last 842 days, where it has a price on all of them."""
    rows = pd.read_parquet(folder / "m5_tiny" / "tiny_m5.parquet")
    rows = rows.assign(product_id=rows["item_id"] + "_" + rows["store_id"], date=pd.to_datetime(rows["date"]))
    last = rows["date"].max()
    chosen = sorted(rows["product_id"].unique())[quarter::4]
    rows = rows[rows["product_id"].isin(chosen) & (rows["date"] > last - pd.Timedelta(days=842))]
    rows = rows[rows.groupby("product_id")["sell_price"].transform("count") == 842]
    sales = rows[["product_id", "date"]].assign(quantity=rows["value"], unit_price=rows["sell_price"])
    prices = rows[["product_id", "date"]].assign(price=rows["sell_price"])
    settings = trial_settings("US")
    products = rows[["product_id"]].assign(category=rows["dept_id"].astype(str)).drop_duplicates()
    shop = Shop.of({"transactions": sales, "prices": prices, "products": products}, settings, last.date())
    origins = [last.date() - timedelta(days) for days in (112, 56)]
    return Trial(f"m5_tiny, quarter {quarter + 1}", shop, settings, origins, 8)


def b2w(folder: Path) -> Trial:
    sales = pd.read_csv(
        folder / "b2w" / "sales.csv.gz", header=0, names=["product_id", "date", "quantity", "revenue"]
    )
    names = ["product_id", "timestamp", "competitor", "price", "payment"]
    competitors = pd.read_csv(folder / "b2w" / "comp_prices.csv.gz", header=0, names=names)
    settings, last = trial_settings("BR"), date(2015, 10, 13)
    shop = Shop.of({"transactions": sales, "competitors": competitors}, settings, last)
    return Trial("b2w", shop, settings, [last - timedelta(days) for days in (84, 56, 28)], 4)


def online_retail(folder: Path, settings: Settings) -> Shop:
    rows = pd.read_csv(folder / "online_retail" / "online_retail.csv.gz", dtype={"StockCode": str})
    names = {
        "StockCode": "product_id",
        "InvoiceDate": "timestamp",
        "Quantity": "quantity",
        "UnitPrice": "unit_price",
    }
    sales = rows.rename(columns=names).query("unit_price > 0")
    sales = sales[~sales["product_id"].isin(settings.transactions.exclude_products)]
    return Shop.of({"transactions": sales}, settings, date(2011, 12, 9))
