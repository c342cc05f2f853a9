"""What `engines/on_spark/queries/baskets.py` gives, from pandas frames."""

from datetime import date
from zlib import crc32

import numpy as np
import pandas as pd

from edf_spark.catalog.baskets import (
    DAYS,
    LEAST_LIFT,
    LEAST_PAIRS,
    MONTH,
    MONTHS,
    MOST_SHARE,
    PART,
    PRIME,
    SIGMAS,
)

_PAIR = ["brought_by", "product_id"]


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
    monthly = _pairs(lines[lines["others"] > 0])
    pairs = monthly.groupby(_PAIR, as_index=False)[["pairs", "together", "units"]].sum()
    own, other = (sold.loc[pairs[name]].reset_index() for name in ("brought_by", "product_id"))
    share = own["degree"] / sold["degree"].sum()
    alike = pairs.groupby(["brought_by", other["category"]])[["pairs", "together"]].transform("sum")
    is_apart = (other["category"] != "") & (other["category"] != own["category"])
    by_chance = _by_chance(alike, share * other["of_category"]).where(is_apart.astype(bool))
    as_category = by_chance.notna()
    by_chance = by_chance.fillna(_by_chance(pairs, share * other["degree"]))
    seen, expected = (
        (pairs["together"] * factor).groupby(pairs["brought_by"]).transform("sum")
        for factor in (by_chance.notna(), by_chance)
    )
    scale = (own["degree"] - seen).clip(lower=0) / (own["degree"] - expected).clip(lower=1)
    pairs["add_on_units"] = (pairs["units"] * (1 - scale * by_chance) / own["sold"]).round(6)
    shown = pairs.assign(
        dearer=np.log(own["price"] / other["price"]),
        first=own["category"].where(as_category, pairs["brought_by"]),
        second=other["category"].where(as_category, pairs["product_id"]),
        as_category=as_category,
    )[by_chance.notna()]
    shown["steadier"] = _steadier(shown, monthly, lines) * np.sqrt(shown["together"])
    shown["dearer"] *= shown["together"]
    votes = shown.groupby(["as_category", "first", "second"])[["steadier", "dearer", "together"]].transform(
        "sum"
    )
    credited = shown[votes["steadier"] * np.sqrt(votes["together"]) + votes["dearer"] > 0]
    return credited.groupby("product_id", as_index=False)[["brought_by", "add_on_units"]].agg(list)


def _lines(sales: pd.DataFrame, as_of: date) -> pd.DataFrame:
    age = (pd.Timestamp(as_of) - sales["date"]).dt.days
    sales = sales[(sales["quantity"] > 0) & sales["transaction_id"].notna() & age.between(0, DAYS - 1)]
    order = sales.groupby(["store", "date", "transaction_id"], dropna=False).ngroup().rename("order")
    month = (age[sales.index] // MONTH).clip(upper=MONTHS - 1).rename("month")
    lines = sales.groupby([order, month, "product_id"]).agg(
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
    by_pair = both[both["brought_by"] != both["product_id"]].groupby([*_PAIR, "month"], as_index=False)
    return by_pair.agg(pairs=("weight", "size"), together=("weight", "sum"), units=("units", "sum"))


def _steadier(pairs: pd.DataFrame, monthly: pd.DataFrame, lines: pd.DataFrame) -> np.ndarray:
    """By how many standard errors the pairs are a steadier share of the orders of `brought_by` than of the other's."""

    def by_month(counts: pd.Series, rows: pd.Index | pd.Series) -> np.ndarray:
        return counts.unstack("month").reindex(index=rows, columns=range(MONTHS)).fillna(0).to_numpy(float)

    if pairs.empty:
        return np.zeros(0)
    orders = np.array(
        [by_month(lines.groupby(["product_id", "month"]).size(), pairs[name]) for name in _PAIR]
    )
    orders *= (orders > 0).all(axis=0)
    together = by_month(
        monthly.set_index([*_PAIR, "month"])["together"], pd.MultiIndex.from_frame(pairs[_PAIR])
    )
    total, spare = together.sum(axis=1), np.count_nonzero(orders[0], axis=1) - 1
    share = np.minimum(total / orders.sum(axis=2), MOST_SHARE)
    noise = (pairs["together"] / pairs["pairs"]).to_numpy() - share
    squares = ((together - share[:, :, None] * orders) ** 2 / np.maximum(orders, 1)).sum(axis=2)
    unit = noise / (total * (1 - share) ** 2)
    own, other = unit * (squares / (share * noise) - spare)
    return (other - own) / np.hypot(*unit) / np.sqrt(2 * np.maximum(spare, 1))


def _by_chance(sums: pd.DataFrame, chance: pd.Series) -> pd.Series:
    """The share of the pairs that chance explains; null unless there are plainly more."""
    pairs, together = sums["pairs"], sums["together"]
    is_shown = together - chance > SIGMAS * np.sqrt(chance * together / pairs)
    return (chance / together).where(is_shown & (pairs >= LEAST_PAIRS) & (together > LEAST_LIFT * chance))
