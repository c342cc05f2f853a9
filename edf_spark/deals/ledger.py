"""The ledger: each past deal's own outcome, with what it took from its neighbours and what the file says of it."""

import pandas as pd

from edf_spark.deals.result import added_up
from edf_spark.deals.split import with_split
from edf_spark.records.key import CHAIN, ITEM_KEY


def ledger_of(deals: pd.DataFrame, listed: pd.DataFrame) -> pd.DataFrame:
    """From past deals `with_shares`."""
    deals = _as_listed(with_split(deals).sort_values([*ITEM_KEY, "start"], ignore_index=True), listed)
    return added_up(deals.round({"price": 4, "regular_price": 4}))


def _as_listed(deals: pd.DataFrame, listed: pd.DataFrame) -> pd.DataFrame:
    known = listed[["product_id", "start", "name", "kind", "fixed_cost"]].assign(listed_for=listed["zone"])
    found = deals[deals["status"] != "found"][[*ITEM_KEY, "start"]].reset_index().merge(known)
    found = found[(found["listed_for"] == CHAIN) | (found["listed_for"] == found["zone"])].set_index("index")
    zones = found.groupby(["product_id", "start", "listed_for"])["zone"].transform("size")
    fixed = (found["fixed_cost"].astype(float) / zones).reindex(deals.index).fillna(0.0)
    return deals.join(found[["name", "kind"]]).assign(fixed_cost=fixed)
