"""Which product a row is of: a sales line with no id, or a variant in a platform's product file."""

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

_NO_GOODS = (
    r"(?i)^(tips?|gratuity|trinkgeld|pourboire|propina|custom (amount|sale)|donation|shipping|delivery( fee)?"
    r"|service charge)$|\b(e-?)?gift ?(card|certificate|voucher)"
)
# Etsy lists what a shopper wants engraved, often a name, among the variations.
_PERSONALISATION = r"(?is),?\s*personn?ali\w* ?:.*"


def with_product_ids(rows: DataFrame) -> DataFrame:
    """A line with no id is known by its item and variation, as in "Cocoa / Large", unless it is a tip or the like.

    Adds `is_known_by_name` and `is_no_product`.
    """
    has_no_id = F.isnull("product_id") & F.col("item_name").isNotNull()
    is_no_product = has_no_id & F.col("item_name").rlike(_NO_GOODS)
    return rows.withColumns(
        {
            "product_id": F.coalesce("product_id", F.when(has_no_id & ~is_no_product, _name())),
            "is_known_by_name": has_no_id & ~is_no_product,
            "is_no_product": is_no_product,
        }
    )


def _name() -> Column:
    variation = F.nullif(F.regexp_replace("variation", _PERSONALISATION, ""), F.lit(""))
    return F.concat_ws(" / ", "item_name", variation)


def as_variants(rows: DataFrame) -> DataFrame:
    """Of a product file in which only a parent's first row describes it. The rows of its further images say nothing."""
    says_nothing = F.coalesce("product_id", "name", "damage").isNull() & F.col("unit_cost").isNull()
    siblings, has_parent = Window.partitionBy("source", "parent_id"), F.col("parent_id").isNotNull()
    return rows.where(~(says_nothing & has_parent)).withColumns(
        {
            name: F.coalesce(name, F.when(has_parent, F.min(name).over(siblings)))
            for name in ("name", "brand", "category")
        }
    )
