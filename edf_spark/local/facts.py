"""What `prepare/product_facts.py` gives, from pandas frames."""

import pandas as pd

from edf_spark.local.zones import Zoned, total_stock
from edf_spark.records.item import ITEM_KEY
from edf_spark.warehouse.input_tables import PRODUCTS


def with_facts(items: pd.DataFrame, products: pd.DataFrame | None, zoned: Zoned) -> pd.DataFrame:
    described = (pd.DataFrame() if products is None else products).reindex(columns=PRODUCTS.names)
    described["sell_by"] = pd.to_datetime(described["sell_by"]).dt.date
    described = described.drop_duplicates("product_id", keep="last").astype({"product_id": object})
    items = items.merge(described, on="product_id", how="left")
    if zoned.inventory is None or zoned.inventory.empty:
        items = items.assign(on_hand=float("nan"), stock_age=float("nan"))
    else:
        items = items.merge(_stock(zoned.inventory, zoned), on=ITEM_KEY, how="left")
    return items.assign(delivered_since_count=None, delivery_days=None, delivery_units=None)


def _stock(inventory: pd.DataFrame, zoned: Zoned) -> pd.DataFrame:
    today, shelf = pd.Timestamp(zoned.as_of), [*ITEM_KEY, "store"]
    counts = inventory[[*shelf, "date", "on_hand"]].fillna({"date": pd.Timestamp("2200")})
    counts = (
        counts[(counts["date"] <= today) | (counts["date"] == "2200")]
        .sort_values("date")
        .drop_duplicates(shelf, keep="last")
    )
    if zoned.chain.stock_stores > 1 and zoned.chain.stores_share_prices:
        counts = counts.assign(latest=counts.groupby(ITEM_KEY)["date"].transform("max").clip(upper=today))
        sold = counts.reset_index().merge(
            zoned.sales[[*shelf, "date", "quantity"]].dropna(), on=shelf, suffixes=("", "_sold")
        )
        sold = sold[
            (sold["date_sold"] > sold["date"])
            & (sold["date_sold"] <= sold["latest"])
            & (sold["quantity"] > 0)
        ]
        counts["on_hand"] = counts["on_hand"].sub(sold.groupby("index")["quantity"].sum(), fill_value=0)
    stock = total_stock(counts, ITEM_KEY)
    return stock[[*ITEM_KEY, "on_hand"]].assign(stock_age=(today - stock["date"]).dt.days.clip(lower=0))
