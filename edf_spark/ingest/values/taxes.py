"""What an export's taxes show where its lines do not: that an order's tax was on top, or that units were refunded."""

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

ORDER_SUMS = ("order_subtotal", "order_shipping", "order_included_tax", "order_total")

_HIGHEST_RATE = 0.28  # Hungary's VAT is 27%
_RATE_STEP = 0.005  # nearly every rate is a multiple of it
_CENT = 0.0101


def with_rate_on_top(rows: DataFrame, has_tax: Column) -> DataFrame:
    """`added_rate` is null unless the order's total is its subtotal, shipping and tax added up.

    An order's tax may blend several rates, so a product has that of the orders in which it was alone.
    """
    file, order, product = (
        Window.partitionBy("source", *by) for by in ([], ["transaction_id"], ["product_id"])
    )
    subtotal, shipping, tax, total = (F.max(F.abs(name)).over(order) for name in ORDER_SUMS)
    shipping = F.coalesce(shipping, F.lit(0.0))
    rows = rows.withColumns(
        {
            "is_on_top": has_tax & (F.abs(subtotal + shipping + tax - total) < _CENT),
            "is_alone": F.min("product_id").over(order) == F.max("product_id").over(order),
            "blend": F.try_divide(tax, subtotal + shipping),
            "with_shipping": _rounded_rate(tax, subtotal + shipping),
            "without_shipping": _rounded_rate(tax, subtotal),
        }
    )
    # Shipping is taxed in some shops and not in others. The right way gives the same few rates over and over.
    ways = ("with_shipping", "without_shipping")
    alike = [F.sum(F.count(way).over(Window.partitionBy("source", way))).over(file) for way in ways]
    own = F.coalesce(F.when(alike[1] > alike[0], F.col(ways[1])), *ways, "blend")
    rows = rows.withColumn("own_rate", F.when(F.col("is_on_top"), own))
    alone = F.when(F.col("is_alone"), F.col("own_rate"))
    taxed = F.percentile_approx(F.when(alone > 0, alone), 0.5).over(product)
    usual = F.when(~F.col("is_alone"), F.coalesce(taxed, F.max(alone).over(product)))
    return rows.withColumn("added_rate", F.when(F.col("own_rate") > 0, F.coalesce(usual, "own_rate")))


def _rounded_rate(tax: Column, base: Column) -> Column:
    """Null unless a round and plausible rate gives this tax."""
    rate = F.round(F.round(F.try_divide(tax, base) / _RATE_STEP) * _RATE_STEP, 3)
    rate = F.when(rate < _HIGHEST_RATE, rate)
    whole = F.round(rate, 2)
    return F.when(F.abs(whole * base - tax) < _CENT / 2, whole).when(F.abs(rate * base - tax) < _CENT, rate)


def with_units_before_refunds(rows: DataFrame, tax_field: str, title: str) -> DataFrame:
    """For a quantity that is net of refunds, beside a tax that is still that of every unit bought."""
    tax, units, price = F.abs(tax_field), F.col("quantity"), F.col("unit_price")
    implied = F.try_divide(tax, units * price)
    rows = rows.withColumn("plausible", F.when((implied > 0) & (implied <= _HIGHEST_RATE), implied))
    own, shops = (
        F.percentile_approx("plausible", 0.5).over(Window.partitionBy("source", *by))
        for by in (["product_id"], [])
    )
    rows = rows.withColumn("unit_tax", price * F.coalesce(own, shops))
    bought = F.round(F.try_divide(tax, "unit_tax"))
    # Another place's rate gives no whole number of units, or shows on lines of other sizes too.
    same_rate = Window.partitionBy("source", F.round("plausible", 3))
    is_own_rate = F.col("plausible").isNotNull() & (
        (F.abs(bought * F.col("unit_tax") - tax) > bought * _CENT / 2)
        | (F.min(units).over(same_rate) != F.max(units).over(same_rate))
    )
    is_refunded = (units >= 0) & (tax > units * (F.col("unit_tax") + _CENT)) & ~is_own_rate
    is_untold = F.isnull("unit_tax") & (tax > _HIGHEST_RATE * units * price) & (units > 0)
    cause = (
        f"{title}: is less than its tax was charged on, and no other line shows the rate; export Quantity too"
    )
    return rows.withColumns(
        {
            "quantity": F.when(is_refunded, F.greatest(units, bought)).otherwise(units),
            "damage": F.coalesce("damage", F.when(is_untold, cause)),
        }
    )
