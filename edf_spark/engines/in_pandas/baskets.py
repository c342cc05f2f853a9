"""What `engines/on_spark/queries/baskets.py` gives, from pandas frames."""

from datetime import date
from zlib import crc32

import numpy as np
import pandas as pd

from edf_spark.catalog.baskets import DAYS, LEAST_LIFT, LEAST_PAIRS, PART, PRIME, SIGMAS


def add_ons(sales: pd.DataFrame, products: pd.DataFrame, as_of: date) -> pd.DataFrame:
    lines = _lines(sales, as_of)
    sold = lines.groupby("product_id").agg(
        sold=("units", "sum"), price=("price", "mean"), degree=("others", "sum")
    )
    sold["category"] = (
        products.set_index("product_id")["category"].reindex(sold.index).astype("string").fillna("")
    )
    sold["price"], sold["of_category"] = (
        sold["price"].round(4),
        sold.groupby("category")["degree"].transform("sum"),
    )
    pairs = _pairs(lines[lines["others"] > 0])
    own, other = (sold.loc[pairs[name]].reset_index() for name in ("brought_by", "product_id"))
    share = own["degree"] / sold["degree"].sum()
    alike = pairs.groupby(["brought_by", other["category"]])[["pairs", "together"]].transform("sum")
    is_apart = (other["category"] != "") & (other["category"] != own["category"])
    by_chance = _by_chance(alike, share * other["of_category"]).where(is_apart.astype(bool))
    by_chance = by_chance.fillna(_by_chance(pairs, share * other["degree"]))
    seen, expected = (
        (pairs["together"] * factor).groupby(pairs["brought_by"]).transform("sum")
        for factor in (by_chance.notna(), by_chance)
    )
    scale = (own["degree"] - seen).clip(lower=0) / (own["degree"] - expected).clip(lower=1)
    pairs["add_on_units"] = (pairs["units"] * (1 - scale * by_chance) / own["sold"]).round(6)
    credited = pairs[by_chance.notna() & (other["price"] < own["price"])]
    return credited.groupby("product_id", as_index=False)[["brought_by", "add_on_units"]].agg(list)


def _lines(sales: pd.DataFrame, as_of: date) -> pd.DataFrame:
    age = (pd.Timestamp(as_of) - sales["date"]).dt.days
    sales = sales[(sales["quantity"] > 0) & sales["transaction_id"].notna() & age.between(0, DAYS - 1)]
    order = sales.groupby(["store", "date", "transaction_id"], dropna=False).ngroup().rename("order")
    lines = sales.groupby([order, "product_id"]).agg(
        units=("quantity", "sum"), price=("price", "max"), transaction_id=("transaction_id", "first")
    )
    return lines.assign(others=lines.groupby("order")["units"].transform("size") - 1).reset_index()


def _pairs(lines: pd.DataFrame) -> pd.DataFrame:
    first, second = (
        lines[name].map({text: crc32(str(text).encode()) % PRIME for text in lines[name].unique()})
        for name in ("product_id", "transaction_id")
    )
    lines = lines.assign(place=first * second % PRIME).sort_values(["order", "place", "product_id"])
    lines["part"] = (lines.groupby("order").cumcount() + 1) % np.ceil((lines["others"] + 1) / PART)
    lines["weight"] = lines["others"] / (lines.groupby(["order", "part"])["units"].transform("size") - 1)
    own = lines[["order", "part", "product_id"]].rename(columns={"product_id": "brought_by"})
    both = own.merge(lines.assign(units=lines["units"] * lines["weight"]), on=["order", "part"])
    by_pair = both[both["brought_by"] != both["product_id"]].groupby(
        ["brought_by", "product_id"], as_index=False
    )
    return by_pair.agg(pairs=("weight", "size"), together=("weight", "sum"), units=("units", "sum"))


def _by_chance(sums: pd.DataFrame, chance: pd.Series) -> pd.Series:
    """The share of the pairs that chance explains; null unless there are plainly more."""
    pairs, together = sums["pairs"], sums["together"]
    is_shown = together - chance > SIGMAS * np.sqrt(chance * together / pairs)
    return (chance / together).where(is_shown & (pairs >= LEAST_PAIRS) & (together > LEAST_LIFT * chance))
