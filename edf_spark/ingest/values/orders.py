"""From the typed cells of a sales line to what was sold and paid: statuses, discounts and currencies."""

import re
from collections.abc import Collection, Mapping

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F
from pyspark.sql.window import WindowSpec

from edf_spark.errors import InputError
from edf_spark.ingest.columns import plain
from edf_spark.ingest.values.numbers import CURRENCY
from edf_spark.runtime.progress import log
from edf_spark.settings.inputs import TransactionSettings

# A refund is not among them: the shopper did buy.
_NO_SALE = (
    r"^(wc-)?(cancel|void|fail|declin|draft|checkout-draft|trash|expired|abandon|pending[ _-]payment|storn|annul)"
    r"|^wc-pending$"
)
_SIGNS = {"€": "EUR", "£": "GBP", "zł": "PLN", "₹": "INR", "US$": "USD", "R$": "BRL"}
_OF_THE_ORDER = ("timestamp", "timestamp_text", "store", "currency", "status", "cancelled")
_SAMPLE_ROWS = 20_000
_DEAR_LINE = 5.0  # nobody takes less than one unit of money off most lines that cost more


def as_sold(
    rows: DataFrame,
    titles: Mapping[str, str],
    settings: TransactionSettings,
    first_row_only: bool,
    source: str,
    bare: Collection[str],
) -> DataFrame:
    """`titles` has the source's name for each field; `bare` ones hold no text. `discount` becomes the amount off."""
    if "quantity" not in titles:
        rows = rows.withColumn("quantity", F.lit(1.0))
    order = Window.partitionBy("source", "transaction_id")
    if first_row_only:
        shared = {
            name: F.max(name).over(order) for name in _OF_THE_ORDER if name.removesuffix("_text") in titles
        }
        rows = rows.withColumns(
            {
                name: value if name == "cancelled" else F.coalesce(name, value)
                for name, value in shared.items()
            }
        )
    paid = next((name for name in ("unit_price", "revenue") if name in titles), None)
    gross = F.abs("revenue") if paid == "revenue" else F.abs(F.col("unit_price") * F.col("quantity"))
    if "discount" in titles:
        rows = rows.withColumn("discount", _amount_off(rows, gross, titles["discount"], settings, source))
    if "order_discount" in titles:
        if "transaction_id" not in titles:
            raise InputError(
                f"{source}: {titles['order_discount']!r} is by order, so map transactions.columns.transaction_id"
            )
        rows = rows.withColumn("discount", _with_share_of_order(gross, order))
    changes = {"store": F.coalesce("store", F.lit(""))} if "store" in titles else {}
    changes["currency"] = (
        F.upper("currency")
        if "currency" in titles or not paid or paid in bare
        else _sign(F.col(f"{paid}_text"))
    )
    if titles.keys() & {"status", "cancelled"}:
        # The line stays, with no units, so that it replaces the sale that an earlier export listed.
        is_off = F.col("cancelled") | _is_no_sale(gross, settings)
        # Some tills leave the sale as it was, and mark only the negative line that reverses it.
        sale = F.coalesce("transaction_id", F.to_date("timestamp").cast("string"))
        same_sale = Window.partitionBy("source", "store", "product_id", sale)
        is_off &= (F.coalesce("quantity", F.lit(0.0)) >= 0) | F.max(is_off & (F.col("quantity") > 0)).over(
            same_sale
        )
        changes |= {
            "quantity": F.when(is_off, 0.0).otherwise(F.col("quantity")),
            "promotion": F.when(is_off, None).otherwise(F.col("promotion")),
        }
    return rows.withColumns(changes)


def _is_no_sale(gross: Column, settings: TransactionSettings) -> Column:
    status = F.lower("status")
    listed = (
        status.isin(*map(str.lower, settings.cancelled_statuses))
        if settings.cancelled_statuses
        else F.lit(False)
    )
    return status.rlike(_NO_SALE) | listed | ((status == "pending") & gross.isNull())


def _sign(text: Column) -> Column:
    # Far quicker than the pattern.
    is_bare = text.between("0", ":") & F.substring(text, -1, 1).between("0", "9")
    sign = F.nullif(F.regexp_extract(text, f"({CURRENCY})", 1), F.lit(""))
    codes = F.create_map(*(F.lit(part) for pair in _SIGNS.items() for part in pair))
    return F.when(~is_bare, F.coalesce(F.try_element_at(codes, sign), sign))


def _with_share_of_order(gross: Column, order: WindowSpec) -> Column:
    """The order's discount includes its lines' own. The rest is spread by what each line then costs."""
    own = F.abs(F.coalesce(F.nanvl("discount", F.lit(0.0)), F.lit(0.0)))
    left = F.greatest(gross - own, F.lit(0.0))
    rest = F.greatest(
        F.max(F.abs(F.nanvl("order_discount", F.lit(0.0)))).over(order) - F.sum(own).over(order), F.lit(0.0)
    )
    share = F.when(F.col("transaction_id").isNotNull(), F.try_divide(left, F.sum(left).over(order)))
    return F.round(own + F.coalesce(rest * share, F.lit(0.0)), 6)


def _amount_off(
    rows: DataFrame, gross: Column, title: str, settings: TransactionSettings, source: str
) -> Column:
    kind, given = settings.discount_is or _kind_of_discount(rows, gross, title, source), F.col("discount")
    rate = {"amount": given, "fraction": given * gross, "percent": given * gross / 100}[kind]
    return F.when(F.col("discount_text").endswith("%"), given * gross / 100).otherwise(rate)


def _kind_of_discount(rows: DataFrame, gross: Column, title: str, source: str) -> str:
    if re.search("amount|value|lineitem|promotiondiscount", plain(title)):
        return "amount"
    given = rows.where("discount != 0 AND NOT isnan(discount) AND NOT endswith(discount_text, '%')")
    sample = (
        given.select("discount", F.coalesce(gross, F.lit(0.0)), "discount_text").limit(_SAMPLE_ROWS).collect()
    )
    if not sample or any(re.search(CURRENCY, text) for _, _, text in sample):
        return "amount"
    most, usual_line = max(abs(row[0]) for row in sample), sorted(row[1] for row in sample)[len(sample) // 2]
    if re.search(r"%|pct|percent|(\b|_|disc|discount)rate", title.casefold()):
        return "fraction" if most <= 1 else "percent"
    if any(off < 0 for off, _, _ in sample):
        return "amount"
    is_round = most <= 100 and all(row[0] % 5 == 0 for row in sample)
    kind = "fraction" if most <= 1 and any(row[0] < 1 for row in sample) else "percent" if is_round else None
    if kind is None:
        return "amount"
    doubt = f"{source}, column {title!r}: values such as {most:g} may be a rate. "
    doubt += f"Set transactions.discount_is to {kind} or amount"
    if (
        most < 1 and usual_line > _DEAR_LINE
        if kind == "fraction"
        else any(off > line > 0 for off, line, _ in sample)
    ):
        raise InputError(doubt)
    log.warning("%s; they are read as amounts", doubt)
    return "amount"
