"""What `engines/on_spark/queries/product_facts.py` gives, from pandas frames."""

from typing import Any

import numpy as np
import pandas as pd

from edf_spark.demand.history import day_numbers
from edf_spark.engines.in_pandas.zones import Zoned, total_stock
from edf_spark.records.key import CHAIN, ITEM_KEY
from edf_spark.warehouse.input_tables import PRODUCTS

_SHELF = [*ITEM_KEY, "store"]
_UNDATED = pd.Timestamp("2200")  # an undated stock count is newer than every dated one


def described(products: pd.DataFrame | None) -> pd.DataFrame:
    rows = pd.DataFrame(products).reindex(columns=PRODUCTS.names)
    for name in ("sell_by", "launch_date"):
        rows[name] = pd.to_datetime(rows[name]).dt.date
    return rows.drop_duplicates("product_id", keep="last").astype({"product_id": object})


def with_facts(items: pd.DataFrame, products: pd.DataFrame, zoned: Zoned) -> pd.DataFrame:
    """Items that are only described, counted or due are added."""
    stock = _stock(zoned)
    for facts in (stock, _due(zoned, stock)):
        items = items.merge(facts, on=ITEM_KEY, how="outer")
    return with_costs(items, products, zoned, "outer").fillna({"zone": CHAIN})


def with_costs(items: pd.DataFrame, products: pd.DataFrame, zoned: Zoned, how: Any = "left") -> pd.DataFrame:
    return items.merge(products, on="product_id", how=how).merge(_costs(zoned), on="product_id", how="left")


def _costs(zoned: Zoned) -> pd.DataFrame:
    rows = []
    if zoned.costs is not None:
        costs = zoned.costs.sort_values("date", kind="stable")
        steps = np.column_stack([day_numbers(costs["date"]), costs["unit_cost"]]).astype(float)
        rows = [(product, steps[at].ravel()) for product, at in costs.groupby("product_id").indices.items()]
    return pd.DataFrame(rows, columns=["product_id", "dated_costs"])


def _stock(zoned: Zoned) -> pd.DataFrame:
    if zoned.inventory is None or zoned.inventory.empty:
        return pd.DataFrame(columns=ITEM_KEY).assign(on_hand=0.0, stock_age=0.0)
    today = pd.Timestamp(zoned.as_of)
    counts = zoned.inventory[[*_SHELF, "date", "on_hand"]].fillna({"date": _UNDATED})
    counts = (
        counts[(counts["date"] <= today) | (counts["date"] == _UNDATED)]
        .sort_values("date")
        .drop_duplicates(_SHELF, keep="last")
    )
    if zoned.chain.stock_stores > 1 and zoned.chain.stores_share_prices:
        counts["on_hand"] = counts["on_hand"].add(_moves_since(counts, zoned), fill_value=0)
    stock = total_stock(counts, ITEM_KEY)
    return stock[[*ITEM_KEY, "on_hand"]].assign(stock_age=(today - stock["date"]).dt.days.clip(lower=0))


def _moves_since(counts: pd.DataFrame, zoned: Zoned) -> pd.Series:
    """What each store received less what it sold, from its own count to its zone's latest."""
    sold = zoned.sales[zoned.sales["quantity"] > 0]
    moves = pd.concat([sold.assign(quantity=-sold["quantity"]), zoned.deliveries])[
        [*_SHELF, "date", "quantity"]
    ]
    latest = counts.groupby(ITEM_KEY)["date"].transform("max").clip(upper=pd.Timestamp(zoned.as_of))
    moves = (
        counts.assign(latest=latest).reset_index().merge(moves.dropna(), on=_SHELF, suffixes=("", "_moved"))
    )
    return moves.query("date < date_moved <= latest").groupby("index")["quantity"].sum()


def _due(zoned: Zoned, stock: pd.DataFrame) -> pd.DataFrame:
    """Days count from tomorrow, which is 0."""
    rows = []
    if zoned.deliveries is not None:
        arrivals = zoned.deliveries.merge(stock[[*ITEM_KEY, "stock_age"]], on=ITEM_KEY, how="left")
        arrivals["day"] = (arrivals["date"] - pd.Timestamp(zoned.as_of)).dt.days - 1
        for key, own in arrivals.groupby(ITEM_KEY):
            coming, since = own[own["day"] >= 0], own[(-own["day"]).between(1, own["stock_age"])]
            rows.append((*key, coming["day"].tolist(), coming["quantity"].tolist(), since["quantity"].sum()))
    return pd.DataFrame(rows, columns=[*ITEM_KEY, "delivery_days", "delivery_units", "delivered_since_count"])
