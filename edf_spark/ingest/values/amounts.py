"""From the amounts on a sales line to what the item cost the shopper: less discounts and modifiers, and with tax."""

import re
from collections.abc import Mapping

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from edf_spark.errors import InputError
from edf_spark.ingest.columns import plain
from edf_spark.ingest.opening.readers import Raw
from edf_spark.ingest.values.numbers import CURRENCY
from edf_spark.ingest.values.taxes import ORDER_SUMS, with_rate_on_top, with_units_before_refunds
from edf_spark.runtime.progress import log
from edf_spark.settings.inputs import TAX_AT_THE_TILL, TransactionSettings

_SAMPLE_ROWS = 20_000
_DEAR_LINE = 5.0  # nobody takes less than one unit of money off most lines that cost more


def line_amount(titles: Mapping[str, str]) -> Column:
    """Before any discount."""
    return F.abs("revenue") if "revenue" in titles else F.abs(F.col("unit_price") * F.col("quantity"))


def as_paid(
    rows: DataFrame, raw: Raw, titles: Mapping[str, str], settings: TransactionSettings, has_tax: Column
) -> DataFrame:
    """`discount` becomes the amount off the line. `has_tax` says if the line's shelf price includes tax."""
    gross, tax = line_amount(titles), next((name for name in ("tax", "included_tax") if name in titles), None)
    if tax and "unit_price" in titles and "refund" in titles.get("quantity", "").casefold():
        rows = with_units_before_refunds(rows, tax, titles["quantity"])
    if "discount" in titles:
        kind = settings.discount_is or _kind_of_discount(rows, gross, titles["discount"], raw)
        rows = rows.withColumn("discount", _amount_off(gross, kind))
        if "shipping" in titles:  # free shipping is listed as a discount of just that much
            is_shipping = (size_of("discount") == size_of("shipping")) & (size_of("shipping") > 0)
            rows = rows.withColumns(
                {
                    name: F.when(is_shipping, 0.0).otherwise(F.col(name))
                    for name in ("discount", "discount_tax")
                }
            )
    if "order_discount" in titles:
        if "transaction_id" not in titles:
            raise InputError(
                f"{raw.name}: {titles['order_discount']!r} is by order, so map transactions.columns.transaction_id"
            )
        rows = rows.withColumn("discount", _with_share_of_order(gross))
    if "tax" in titles:
        added = size_of("tax") - size_of("discount_tax")
        rows = rows.withColumn("added_rate", F.try_divide(added, gross - size_of("discount")))
        rows = _scaled(rows, 1 + F.when(has_tax, F.col("added_rate")))
    elif {*ORDER_SUMS, "transaction_id"} <= titles.keys():
        rows = with_rate_on_top(rows, has_tax)
        # The shelf price is the net one with its tax, to the cent.
        shelf = F.round(F.col("unit_price") * (1 + F.col("added_rate")) + 1e-9, 2)
        rows = _scaled(rows, F.try_divide(shelf, "unit_price"))
    elif "order_tax" in titles and not rows.where(has_tax & (size_of("order_tax") > 0)).isEmpty():
        raise InputError(
            f"{raw.name}: its prices leave out the tax that shelf prices include, and {titles['order_tax']!r} is only "
            "the whole order's. Export each line's tax too, or set transactions.prices_include_tax=false"
        )
    return rows


def size_of(name: str) -> Column:
    return F.abs(F.coalesce(F.nanvl(name, F.lit(0.0)), F.lit(0.0)))


def _scaled(rows: DataFrame, factor: Column) -> DataFrame:
    """A null `factor` changes nothing."""
    rows = rows.withColumn("factor", F.coalesce(factor, F.lit(1.0)))
    return rows.withColumns(
        {name: F.round(F.col(name) * F.col("factor"), 6) for name in ("unit_price", "revenue", "discount")}
    )


def includes_tax(settings: TransactionSettings, tax_is_usual: bool) -> Column:
    if settings.prices_include_tax is not None:
        return F.lit(settings.prices_include_tax)
    by_currency = F.when(F.col("currency") != "$", ~F.col("currency").isin(*TAX_AT_THE_TILL))
    return F.coalesce(by_currency, F.lit(tax_is_usual))


def without_modifiers(rows: DataFrame, gross: Column) -> DataFrame:
    """A line with extras gets the price of that day's plain line, or else its own less what those extras usually add.

    An item that is never sold plain has the price of its cheapest form.
    """
    price, extras = F.try_divide(gross, F.abs("quantity")), F.coalesce("modifiers", F.lit(""))
    day = Window.partitionBy("source", "product_id", "store", F.to_date("timestamp"))
    plain_price = F.min(F.when(extras == "", price)).over(day)
    cheapest = F.min(F.when(price > 0, price)).over(day)
    is_compared = F.min(extras).over(day) != F.max(extras).over(day)
    rows = rows.withColumns(
        {"base": F.coalesce(plain_price, cheapest), "is_compared": is_compared, "own": price}
    )
    added = F.when(F.col("is_compared"), F.col("own") - F.col("base"))
    usual = F.percentile_approx(added, 0.5).over(Window.partitionBy("source", "product_id", "modifiers"))
    base = F.when(plain_price.isNull() & (usual < F.col("own")), F.col("own") - usual).otherwise(
        F.col("base")
    )
    return _scaled(rows, F.when(extras != "", F.try_divide(base, F.col("own"))))


def _with_share_of_order(gross: Column) -> Column:
    """The order's discount includes its lines' own. The rest is spread by what each product then costs."""
    order, own = Window.partitionBy("source", "transaction_id"), size_of("discount")
    left = F.when(F.col("is_no_product"), 0.0).otherwise(F.greatest(gross - own, F.lit(0.0)))
    rest = F.greatest(F.max(size_of("order_discount")).over(order) - F.sum(own).over(order), F.lit(0.0))
    share = F.when(F.col("transaction_id").isNotNull(), F.try_divide(left, F.sum(left).over(order)))
    return F.round(own + F.coalesce(rest * share, F.lit(0.0)), 6)


def _amount_off(gross: Column, kind: str) -> Column:
    given = F.col("discount")
    amount = {"amount": given, "fraction": given * gross, "percent": given * gross / 100}[kind]
    return F.when(F.col("discount_text").endswith("%"), given * gross / 100).otherwise(amount)


def _kind_of_discount(rows: DataFrame, gross: Column, title: str, raw: Raw) -> str:
    if re.search("amount|value|lineitem|rebates|promo(tion)?discount", plain(title)):
        return "amount"
    given = rows.where("discount != 0 AND NOT isnan(discount) AND NOT endswith(discount_text, '%')")
    sample = (
        given.select("discount", F.coalesce(gross, F.lit(0.0)), "discount_text").limit(_SAMPLE_ROWS).collect()
    )
    if not sample or any(re.search(CURRENCY, text) for _, _, text in sample):
        return "amount"
    unsettled = (
        f"the meaning of {title!r} depends on all of its values, and transactions.discount_is is not set"
    )
    most, usual_line = max(abs(row[0]) for row in sample), sorted(row[1] for row in sample)[len(sample) // 2]
    if re.search(r"%|pct|percent|(\b|_|disc|discount)rate", title.casefold()):
        raw.require_whole(unsettled)
        return "fraction" if most <= 1 and given.where("abs(discount) > 1").isEmpty() else "percent"
    if any(off < 0 for off, _, _ in sample):
        return "amount"
    is_round = most <= 100 and all(row[0] % 5 == 0 for row in sample)
    kind = "fraction" if most <= 1 and any(row[0] < 1 for row in sample) else "percent" if is_round else None
    if kind is None:
        return "amount"
    raw.require_whole(unsettled)
    doubt = f"{raw.name}, column {title!r}: values such as {most:g} may be a rate. "
    doubt += f"Set transactions.discount_is to {kind} or amount"
    if (
        most < 1 and usual_line > _DEAR_LINE
        if kind == "fraction"
        else any(off > line > 0 for off, line, _ in sample)
    ):
        raise InputError(doubt)
    log.warning("%s; they are read as amounts", doubt)
    return "amount"
