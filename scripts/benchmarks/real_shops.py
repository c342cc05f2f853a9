"""Every public data set as the inputs of a run, as a user would map it, with default prices and rules."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from edf_spark import Settings, load_settings
from edf_spark.engines.in_pandas.shop import Shop


@dataclass(frozen=True)
class RealShop:
    inputs: dict[str, pd.DataFrame]
    settings: Settings

    def shop(self) -> Shop:
        sales = self.inputs["transactions"]
        sales = sales[~sales["product_id"].isin(self.settings.transactions.exclude_products)]
        return Shop.of(self.inputs | {"transactions": sales}, self.settings)


def _shop(country: str, *overrides: str, **inputs: pd.DataFrame) -> RealShop:
    return RealShop(inputs, load_settings(overrides=[f"calendar.country={country}", *overrides]))


def _sales(rows: pd.DataFrame, **columns: str) -> pd.DataFrame:
    sales = pd.DataFrame({name: rows[column] for name, column in columns.items()})
    return sales.astype({name: str for name in ("product_id", "store") if name in sales})


def _categories(rows: pd.DataFrame, product_id: str, category: str) -> pd.DataFrame:
    return _sales(rows, product_id=product_id, category=category).astype(str).drop_duplicates("product_id")


def _listed(sales: pd.DataFrame) -> dict[str, pd.DataFrame]:
    sales = sales.dropna(subset="unit_price")
    prices = sales.drop(columns="quantity").rename(columns={"timestamp": "date", "unit_price": "price"})
    return {"transactions": sales, "prices": prices}


def b2w(folder: Path) -> RealShop:
    sales = pd.read_csv(
        folder / "sales.csv.gz", header=0, names=["product_id", "timestamp", "quantity", "revenue"]
    )
    names = ["product_id", "timestamp", "competitor", "price", "payment"]
    return _shop(
        "BR",
        transactions=sales,
        competitors=pd.read_csv(folder / "comp_prices.csv.gz", header=0, names=names),
    )


def online_retail(folder: Path) -> RealShop:
    rows = pd.read_csv(folder / "online_retail.csv.gz", dtype={"StockCode": str}).query("UnitPrice > 0")
    sales = _sales(
        rows, product_id="StockCode", timestamp="InvoiceDate", quantity="Quantity", unit_price="UnitPrice"
    )
    return RealShop({"transactions": sales}, load_settings("conf/examples/online_retail.toml"))


def m5_tiny(folder: Path) -> RealShop:
    rows = pd.read_parquet(folder / "tiny_m5.parquet")
    rows = rows.assign(id=rows["item_id"].astype(str) + "_" + rows["store_id"].astype(str))
    sales = _sales(rows, product_id="id", timestamp="date", quantity="value", unit_price="sell_price")
    return _shop("US", **_listed(sales), products=_categories(rows, "id", "dept_id"))


def orange_juice(folder: Path) -> RealShop:
    rows = pd.read_csv(folder / "sales.csv.gz")
    rows = rows.assign(cost=rows["price"] * (1 - rows["margin_pct"] / 100), feat=rows["feat"] > 0)
    sales = _sales(
        rows,
        product_id="brand",
        store="store",
        timestamp="week",
        quantity="units",
        unit_price="price",
        promotion="feat",
    )
    costs = _sales(rows, product_id="brand", date="week", unit_cost="cost")
    return _shop("US", transactions=sales, costs=costs.groupby(["product_id", "date"], as_index=False).mean())


def walmart_store(folder: Path) -> RealShop:
    rows = pd.read_parquet(folder / "sales.parquet").rename(
        columns={"date": "timestamp", "price": "unit_price"}
    )
    return _shop("US", **_listed(rows))


def frat(folder: Path) -> RealShop:
    rows = pd.read_csv(folder / "sales.csv.gz").query("price > 0")
    names = {
        "product_id": "upc_id",
        "store": "store_id",
        "timestamp": "week_end_date",
        "promotion": "promotion",
    }
    sales = _sales(rows, **names, quantity="units", unit_price="price").astype({"promotion": bool})
    return _shop(
        "US",
        transactions=sales,
        products=_categories(pd.read_csv(folder / "products.csv"), "upc_id", "category"),
    )


def vegetables(folder: Path) -> RealShop:
    products = pd.read_csv(folder / "products.csv", dtype={"Item Code": str}).rename(
        columns={"Item Code": "product_id"}
    )
    return _shop(
        "CN",
        transactions=pd.read_csv(folder / "sales.csv.gz", dtype={"product_id": str}).rename(
            columns={"date": "timestamp"}
        ),
        products=products,
    )


def gadgets(folder: Path) -> RealShop:
    rows = pd.read_csv(folder / "sales.csv.gz")
    names = {"product_id": "sku", "timestamp": "week", "promotion": "feat_main_page"}
    sales = _sales(rows, **names, quantity="weekly_sales", unit_price="price")
    return _shop("US", transactions=sales, products=_categories(rows, "sku", "functionality"))


def fresh_retail(folder: Path) -> RealShop:
    """It has only a multiplier of the price, which is taken to be 10."""
    rows = pd.read_csv(folder / "sales.csv.gz").query("discount > 0")
    rows = rows.assign(
        id=rows["product_id"].astype(str) + "_" + rows["store_id"].astype(str),
        price=(10 * rows["discount"]).round(2),
        promo=rows["promo"] > 0,
    )
    sales = _sales(
        rows, product_id="id", timestamp="dt", quantity="quantity", unit_price="price", promotion="promo"
    )
    return _shop("CN", transactions=sales, products=_categories(rows, "id", "category"))


REAL_SHOPS: dict[str, Callable[[Path], RealShop]] = {
    shop.__name__: shop
    for shop in (
        b2w,
        online_retail,
        m5_tiny,
        orange_juice,
        walmart_store,
        frat,
        vegetables,
        gadgets,
        fresh_retail,
    )
}
