"""What `prepare/product_facts.py` gives, from pandas frames."""

from datetime import date

import pandas as pd

from edf_spark.warehouse.input_tables import PRODUCTS


def product_facts(products: pd.DataFrame | None, inventory: pd.DataFrame | None, as_of: date) -> pd.DataFrame:
    facts = (pd.DataFrame() if products is None else products).reindex(columns=PRODUCTS.names)
    facts["sell_by"] = pd.to_datetime(facts["sell_by"]).dt.date
    counts = (pd.DataFrame() if inventory is None else inventory).reindex(
        columns=["product_id", "date", "on_hand"]
    )
    counts["stock_age"] = (pd.Timestamp(as_of) - pd.to_datetime(counts["date"])).dt.days
    known = counts[~(counts["stock_age"] < 0)].sort_values("stock_age", ascending=False)
    latest = known.drop_duplicates("product_id", keep="last").set_index("product_id")[
        ["on_hand", "stock_age"]
    ]
    joined = (
        facts.drop_duplicates("product_id", keep="last").set_index("product_id").join(latest, how="outer")
    )
    return (
        joined.reset_index(names="product_id")
        .astype({"product_id": object})
        .assign(delivered_since_count=None, delivery_days=None, delivery_units=None)
    )
