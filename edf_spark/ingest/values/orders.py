"""What a sales line takes from its order: its time, store and currency, and whether it was a sale at all."""

from collections.abc import Collection, Mapping

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from edf_spark.ingest.values.amounts import line_amount
from edf_spark.ingest.values.numbers import CURRENCY

# A refund is not among them: the shopper did buy.
_NO_SALE = (
    r"^(wc-)?(cancel|void|fail|declin|draft|checkout-draft|trash|expired|abandon|pending[ _-]payment|storn|annul)"
    r"|^wc-pending$"
)
_SIGNS = {"€": "EUR", "£": "GBP", "zł": "PLN", "₹": "INR", "US$": "USD", "R$": "BRL"}
_OF_THE_ORDER = ("timestamp", "timestamp_text", "store", "currency", "status", "cancelled")


def filled_from_first_row(rows: DataFrame, titles: Mapping[str, str]) -> DataFrame:
    """For exports that write what is true of a whole order on its first line alone."""
    order = Window.partitionBy("source", "transaction_id")
    shared = {name: F.max(name).over(order) for name in _OF_THE_ORDER if name.removesuffix("_text") in titles}
    return rows.withColumns(
        {name: value if name == "cancelled" else F.coalesce(name, value) for name, value in shared.items()}
    )


def with_store_and_currency(rows: DataFrame, titles: Mapping[str, str], bare: Collection[str]) -> DataFrame:
    """`titles` has the source's name for each field; `bare` ones hold no text, and so no currency's sign."""
    paid = next((name for name in ("unit_price", "revenue", "unit_cost") if name in titles), None)
    has_no_sign = "currency" in titles or not paid or paid in bare
    changes = {"currency": F.upper("currency") if has_no_sign else _sign(F.col(f"{paid}_text"))}
    return rows.withColumns(
        changes | ({"store": F.coalesce("store", F.lit(""))} if "store" in titles else {})
    )


def without_cancelled_units(
    rows: DataFrame, titles: Mapping[str, str], statuses: Collection[str]
) -> DataFrame:
    """The line stays, with no units, to replace the sale that an earlier export listed.

    `statuses` mean no sale here, beside the usual ones.
    """
    if not titles.keys() & {"status", "cancelled"}:
        return rows
    status = F.lower("status")
    is_off = (
        F.col("cancelled") | status.rlike(_NO_SALE) | ((status == "pending") & line_amount(titles).isNull())
    )
    if statuses:
        is_off |= status.isin(*map(str.lower, statuses))
    # Some tills leave the sale as it was, and mark only the negative line that reverses it.
    sale = F.coalesce("transaction_id", F.to_date("timestamp").cast("string"))
    same_sale = Window.partitionBy("source", "store", "product_id", sale)
    is_off &= (F.coalesce("quantity", F.lit(0.0)) >= 0) | F.max(is_off & (F.col("quantity") > 0)).over(
        same_sale
    )
    return rows.withColumns(
        {
            "quantity": F.when(is_off, 0.0).otherwise(F.col("quantity")),
            "promotion": F.when(is_off, None).otherwise(F.col("promotion")),
        }
    )


def _sign(text: Column) -> Column:
    # Far quicker than the pattern.
    is_bare = text.between("0", ":") & F.substring(text, -1, 1).between("0", "9")
    sign = F.nullif(F.translate(F.regexp_extract(text, f"({CURRENCY})", 1), " ", ""), F.lit(""))
    codes = F.create_map(*(F.lit(part) for pair in _SIGNS.items() for part in pair))
    return F.when(~is_bare, F.coalesce(F.try_element_at(codes, sign), sign))
