"""Which product a row is of: a sales line with no id, or a variant in a platform's product file."""

from collections.abc import Collection

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from edf_spark.ingest.platforms import Platform
from edf_spark.ingest.product_files import ESCAPE, NO_OPTION, OPTIONS, ProductFile

_NO_GOODS = (
    r"(?i)^(tips?|gratuity|trinkgeld|pourboire|propina|custom (amount|sale)|donation|shipping|delivery( fee)?"
    r"|service charge)$|\b(e-?)?gift ?(card|certificate|voucher)"
)
# Etsy lists what a shopper wants engraved, often a name, among the variations.
_PERSONALISATION = r"(?is),?\s*personn?ali\w* ?:.*"


def with_product_ids(rows: DataFrame, platform: Platform | None) -> DataFrame:
    """A line with no id is known by its item and variation, as in "Cocoa / Large", unless it is a tip or the like.

    Adds `is_known_by_name` and `is_no_product`.
    """
    has_no_id = F.isnull("product_id") & F.col("item_name").isNotNull()
    is_no_product = has_no_id & F.col("item_name").rlike(_NO_GOODS)
    if platform and platform.has_other_lines:
        is_no_product |= F.coalesce("product_id", "item_name").isNull()
    if platform and platform.signs:
        signs = F.create_map(*(F.lit(part) for pair in platform.signs.items() for part in pair))
        sign = F.try_element_at(signs, F.lower("status"))
        rows, is_no_product = (
            rows.withColumn("quantity", sign * F.abs("quantity")),
            is_no_product | sign.isNull(),
        )
    variation = F.nullif(F.regexp_replace("variation", _PERSONALISATION, ""), F.lit(""))
    name = F.concat_ws(" / ", "item_name", variation)
    return rows.withColumns(
        {
            "product_id": F.coalesce("product_id", F.when(has_no_id & ~is_no_product, name)),
            "is_known_by_name": has_no_id & ~is_no_product,
            "is_no_product": is_no_product,
        }
    )


def as_variants(rows: DataFrame, found: Collection[str], file: ProductFile | None) -> DataFrame:
    """Of a product file in which only a parent's row describes it. The rows of its further images say nothing."""
    if file:
        rows = rows.withColumns(
            {name: F.regexp_replace(name, ESCAPE, "") for name in ("product_id", "parent_id")}
        )
    shared = [name for name in ("name", "item_name", "brand", "category") if name in rows.columns]
    own = (
        F.col(name).cast("string")
        for name in ("name", "item_name", "variation", "unit_cost")
        if name in found
    )
    has_parent = F.col("parent_id").isNotNull()
    rows = rows.where(~has_parent | F.coalesce("product_id", "damage", *own).isNotNull())
    family = F.coalesce("parent_id", "product_id", F.concat(F.lit("id:"), "platform_id"))
    siblings = Window.partitionBy("source", family)
    rows = rows.withColumns(
        {name: F.coalesce(name, F.when(has_parent, F.min(name).over(siblings))) for name in shared}
    )
    if file is None:
        return rows
    rows = rows.withColumn("product_id", F.coalesce("product_id", _title(file)))
    stock = "on_hand" if "on_hand" in found else "stock"
    if "stock_tracker" in found:  # the count of a variant that is not tracked means nothing
        is_tracked = F.col("stock_tracker").isNotNull()
        rows = (
            rows.where(is_tracked)
            if stock == "on_hand"
            else rows.withColumn(stock, F.when(is_tracked, F.col(stock)))
        )
    return rows.where(F.col("on_hand_text").isNotNull()) if stock == "on_hand" else rows


def _title(file: ProductFile) -> Column:
    """As `ProductFile.title_of`."""
    options = F.concat_ws(" / ", *(F.when(F.col(name) != NO_OPTION, F.col(name)) for name in OPTIONS))
    title = F.concat_ws(file.before_options, "item_name", F.nullif(options, F.lit("")))
    return F.when(F.col("item_name").isNotNull(), title)
