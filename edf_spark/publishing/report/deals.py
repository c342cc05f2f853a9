"""The report's page on promotions, from the tables that `edf promotions` last wrote."""

from typing import Any

import pandas as pd

from edf_spark.deals.result import PARTS, totals_by
from edf_spark.records.key import CHAIN
from edf_spark.warehouse.reader import Reader
from edf_spark.warehouse.result_tables import DEAL_CALENDAR, PAST_DEALS

_ROWS = 1000  # of the ledger, and of the calendar
_CATEGORIES = 200
_NAMES = {"product_id": "id", "product_name": "name", "incremental_profit": "gain"}
_SHOWN = (
    "zone category start end status price discount units baseline_units incremental_profit_low "
    "incremental_profit_high funding_per_unit break_even_funding"
)


def promotions(reader: Reader) -> dict[str, Any] | None:
    past, calendar = reader.frame(PAST_DEALS), reader.frame(DEAL_CALENDAR)
    if past.empty:
        return None
    ran = past[past["status"] != "not_seen"]
    calendar = calendar[calendar["as_of"] == past["as_of"].iloc[0]]  # an older one may be over
    return {
        "as_of": past["as_of"].iloc[0],
        "count": len(ran),
        "valued": int(ran["incremental_profit"].count()),
        "losers": int((ran["incremental_profit"] < 0).sum()),
        "unseen": len(past) - len(ran),
        "total": ran[["incremental_profit", *PARTS]].astype(float).sum(min_count=1).rename(_NAMES).to_dict(),
        "categories": _records(totals_by(ran, ["category"]).head(_CATEGORIES)),
        "deals": _largest(ran),
        "calendar": _largest(calendar),
        "calendar_count": len(calendar),
        "calendar_gain": float(calendar["incremental_profit"].sum()),
    }


def _largest(deals: pd.DataFrame) -> list[dict[str, Any]]:
    """Those that gain or lose most, with the best first."""
    deals = deals.astype({"incremental_profit": float}).assign(
        zone=deals["zone"].mask(deals["zone"] == CHAIN)
    )
    kept = deals.sort_values("incremental_profit", key=abs, ascending=False).head(_ROWS)
    return _records(
        kept.sort_values("incremental_profit", ascending=False)[[*_NAMES, *_SHOWN.split(), *PARTS]]
    )


def _records(rows: pd.DataFrame) -> list[dict[str, Any]]:
    return rows.astype(object).where(rows.notna(), None).rename(columns=_NAMES).to_dict("records")
