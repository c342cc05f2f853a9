"""What an export's taxes show where its lines do not: that an order's tax was on top, or that units were refunded."""

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

ORDER_SUMS = ("order_subtotal", "order_shipping", "order_included_tax", "order_total")

_HIGHEST_RATE = 0.28  # Hungary's VAT is 27%
_RATE_STEP = 0.005  # nearly every rate is a multiple of it
_CENT = 0.0101


def rate_on_top() -> Column:
    """Null unless the order's total is its subtotal, shipping and tax added up.

    An order's tax may blend several rates, so a product has that of the orders in which it was alone.
    """
    order = Window.partitionBy("source", "transaction_id")
    subtotal, shipping, tax, total = (F.max(F.abs(name)).over(order) for name in ORDER_SUMS)
    shipping = F.coalesce(shipping, F.lit(0.0))
    is_on_top = F.abs(subtotal + shipping + tax - total) < _CENT
    # Shipping is taxed in some shops and not in others.
    wide, narrow = (_rounded_rate(tax, base) for base in (subtotal + shipping, subtotal))
    own = F.coalesce(wide, narrow, F.try_divide(tax, subtotal + shipping))
    is_alone = F.min("product_id").over(order) == F.max("product_id").over(order)
    alone = F.when(is_on_top & is_alone & (tax > 0), own)
    usual = F.percentile_approx(alone, 0.5).over(Window.partitionBy("source", "product_id"))
    is_ever_alone = F.max(is_on_top & is_alone).over(Window.partitionBy("source", "product_id"))
    return F.when(
        is_on_top & (tax > 0),
        F.when(is_alone, own).otherwise(F.coalesce(usual, F.when(is_ever_alone, 0.0), own)),
    )


def _rounded_rate(tax: Column, base: Column) -> Column:
    """Null unless a round rate gives this tax."""
    rate = F.round(F.round(F.try_divide(tax, base) / _RATE_STEP) * _RATE_STEP, 3)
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
    is_refunded = (units >= 0) & (tax > units * (F.col("unit_tax") + _CENT))
    is_untold = F.isnull("unit_tax") & (tax > _HIGHEST_RATE * units * price) & (units > 0)
    cause = (
        f"{title}: is less than its tax was charged on, and no other line shows the rate; export Quantity too"
    )
    return rows.withColumns(
        {
            "quantity": F.when(
                is_refunded, F.greatest(units, F.round(F.try_divide(tax, "unit_tax")))
            ).otherwise(units),
            "damage": F.coalesce("damage", F.when(is_untold, cause)),
        }
    )
