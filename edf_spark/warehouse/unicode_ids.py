"""Compose ids and categories in Spark, which has no function for it."""

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from edf_spark.records.schema import Table
from edf_spark.records.text import MATCHED_TEXT, MAY_BE_DECOMPOSED, composed
from edf_spark.warehouse.input_tables import INPUTS, ONE_ROW_PER
from edf_spark.warehouse.store import Warehouse


def may_be_decomposed(rows: DataFrame) -> Column:
    """Composing needs Python, so it is only done for rows of which this holds somewhere."""
    text = F.concat_ws("", *(name for name in MATCHED_TEXT if name in rows.columns))
    return (F.octet_length(text) != F.length(text)) & text.rlike(MAY_BE_DECOMPOSED)


def compose(text: Column) -> Column:
    def of_batch(values: pd.Series) -> pd.Series:
        return values.map(composed)

    return F.pandas_udf(of_batch, "string")(text)  # type: ignore[call-overload]


def compose_stored_text(warehouse: Warehouse, table: Table) -> None:
    """Format 1 kept the inputs' text as it came, where it would now miss the same text loaded again."""
    if table.name not in INPUTS or "product_id" not in table.names:
        return
    rows = warehouse.read(table)
    if rows.where(may_be_decomposed(rows)).isEmpty():
        return
    changed = rows.withColumn("given", F.col("product_id")).withColumns(
        {name: compose(F.col(name)) for name in MATCHED_TEXT if name in table.names}
    )
    if key := ONE_ROW_PER.get(table.name):
        # Where both forms have a row, the composed one counts, and the other is kept as it was.
        twin = f"count(*) OVER (PARTITION BY {', '.join(key)}) > 1"
        changed = changed.withColumn("product_id", F.expr(f"if({twin}, given, product_id)"))
    warehouse.overwrite(table, changed)
