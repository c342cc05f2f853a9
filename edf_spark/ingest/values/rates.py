"""What a sales line shows of its cost, its tax and its fees. A bad value is left out, and the sale is kept."""

from collections.abc import Mapping

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from edf_spark.ingest.columns import FIELDS
from edf_spark.ingest.values.amounts import line_amount, size_of
from edf_spark.ingest.values.checks import is_blank
from edf_spark.ingest.values.taxes import ORDER_SUMS

_HIGHEST_TAX = 0.5


def with_rates(rows: DataFrame, titles: Mapping[str, str], has_tax: Column) -> DataFrame:
    """`ignored` names the first column whose value could not be used. Amounts must be as paid by now."""
    paid = line_amount(titles) - size_of("discount")
    rates = {
        "tax_rate": F.col("tax_rate"),
        "fee": F.try_divide(F.abs("fee"), paid),
        "unit_cost": F.col("unit_cost"),
    }
    most = {"tax_rate": _HIGHEST_TAX, "fee": 1.0, "unit_cost": 1e12}
    ignored = F.lit(None).cast("string")
    for field in reversed(
        [field for field in FIELDS["transactions"] if field.incidental and field.name in titles]
    ):
        is_bad = F.isnull(field.name) & ~is_blank(field.name)
        if field.name in rates:
            is_bad |= ~F.isnan(rates[field.name]) & ~rates[field.name].between(0, most[field.name])
        ignored = F.when(is_bad, titles[field.name]).otherwise(ignored)
    rates["tax_rate"] = F.when(has_tax, F.coalesce(F.nanvl("tax_rate", F.lit(None)), _tax_rate(titles, paid)))
    usable = {name: F.when(rate.between(0, most[name]), F.round(rate, 6)) for name, rate in rates.items()}
    return rows.withColumns({"ignored": ignored, "fee_rate": usable.pop("fee"), **usable})


def _tax_rate(titles: Mapping[str, str], paid: Column) -> Column:
    """From the line's own tax, or else its order's."""
    if "tax" in titles:
        return F.col("added_rate")
    tax = F.abs("included_tax")
    if (
        "included_tax" not in titles
        and {"order_included_tax", "order_total", "transaction_id"} <= titles.keys()
    ):
        order = Window.partitionBy("source", "transaction_id")
        tax, paid = (F.max(F.abs(name)).over(order) for name in ("order_included_tax", "order_total"))
    within = F.try_divide(tax, paid - tax)
    return F.coalesce("added_rate", within) if {*ORDER_SUMS, "transaction_id"} <= titles.keys() else within
