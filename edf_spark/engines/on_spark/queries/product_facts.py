"""What the plan needs to know of each item: its description, costs, stock and coming deliveries."""

from datetime import date

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from edf_spark.catalog.chain import Chain
from edf_spark.engines.on_spark.queries.deals import with_deals
from edf_spark.engines.on_spark.queries.zones import TOTAL_STOCK, Zoned, input_sql
from edf_spark.planning.relations import RELATED_COLUMNS, related_products
from edf_spark.records.key import CHAIN, ITEM_KEY, ITEM_SQL
from edf_spark.records.schema import ddl
from edf_spark.warehouse.daily_table import DAILY_SALES
from edf_spark.warehouse.input_tables import COSTS, PRODUCTS, RELATIONS
from edf_spark.warehouse.sql import quote_date
from edf_spark.warehouse.store import Warehouse


def with_facts(
    items: DataFrame, warehouse: Warehouse, as_of: date, chain: Chain, how: str = "full"
) -> DataFrame:
    """A `full` join adds the items that are only described or counted."""
    stock = warehouse.spark.sql(_stock(Zoned(input_sql(warehouse), chain), quote_date(as_of)))
    return with_deals(
        with_costs(items.join(stock, ITEM_KEY, how), warehouse, how).fillna(CHAIN, ["zone"]), warehouse
    )


def with_sales_since_count(items: DataFrame, warehouse: Warehouse, as_of: date) -> DataFrame:
    """`sold_since_count` for the `stock_age` that they have now."""
    age = F.datediff(F.lit(as_of), "date")
    sold = (
        warehouse.read(DAILY_SALES)
        .join(items.select(*ITEM_KEY, "stock_age"), ITEM_KEY)
        .where((age >= 0) & (age < F.col("stock_age")))
        .groupBy(*ITEM_KEY)
        .agg(F.sum("units").alias("sold_since_count"))
    )
    return items.drop("sold_since_count").join(sold, ITEM_KEY, "left").fillna(0.0, ["sold_since_count"])


def with_costs(items: DataFrame, warehouse: Warehouse, how: str = "left") -> DataFrame:
    """And descriptions."""
    items = items.join(warehouse.read(PRODUCTS).drop("name", "source"), "product_id", how)
    if not warehouse.exists(COSTS):
        return items.withColumn("dated_costs", F.lit(None).cast("array<double>"))
    steps = F.flatten(F.sort_array(F.collect_list(F.array(F.unix_date("date").cast("double"), "unit_cost"))))
    return items.join(
        warehouse.read(COSTS).groupBy("product_id").agg(steps.alias("dated_costs")), "product_id", "left"
    )


def with_relations(items: DataFrame, warehouse: Warehouse) -> DataFrame:
    """The driver reads the relations, to find which products they link."""
    rows = (
        [row.asDict() for row in warehouse.read(RELATIONS).collect()] if warehouse.exists(RELATIONS) else []
    )
    if not rows:
        return items.withColumns({c.name: F.lit(None).cast(c.type) for c in RELATED_COLUMNS[1:]})
    related = warehouse.spark.createDataFrame(related_products(rows), ddl(RELATED_COLUMNS))
    return items.join(related, "product_id", "left")


def _stock(zoned: Zoned, today: str) -> str:
    """An undated stock count is newer than every dated one."""
    deliveries, is_shared = (
        zoned.rows("deliveries"),
        zoned.chain.stock_stores > 1 and zoned.chain.stores_share_prices,
    )
    return f"""
        WITH counts AS (
            SELECT {ITEM_SQL}, store, max_by(on_hand, coalesce(date, DATE'9999-12-31')) AS on_hand,
                   max(coalesce(date, DATE'9999-12-31')) AS date
            FROM {zoned.rows("inventory")} WHERE date IS NULL OR date <= {today}
            GROUP BY {ITEM_SQL}, store),
        stock AS (
            SELECT {ITEM_SQL}, {TOTAL_STOCK} AS on_hand, datediff({today}, least(max(date), {today})) AS stock_age
            FROM {_on_one_day(zoned, today) if is_shared else "counts"}
            GROUP BY {ITEM_SQL}),
        arrivals AS (
            SELECT {ITEM_SQL}, datediff(date, {today}) - 1 AS day, quantity FROM {deliveries}),
        due AS (
            SELECT {ITEM_SQL}, collect_list(if(day >= 0, day, NULL)) AS delivery_days,
                   collect_list(if(day >= 0, quantity, NULL)) AS delivery_units,
                   sum(if(-day BETWEEN 1 AND stock_age, quantity, NULL)) AS delivered_since_count
            FROM arrivals LEFT JOIN stock USING ({ITEM_SQL}) GROUP BY {ITEM_SQL})
        SELECT * FROM stock FULL JOIN due USING ({ITEM_SQL})"""


def _on_one_day(zoned: Zoned, today: str) -> str:
    """Stores count on different days, so each count is brought forward to its zone's latest."""
    moves = f"""
        SELECT product_id, store, date, -quantity AS units FROM {zoned.sales()} WHERE quantity > 0
        UNION ALL SELECT product_id, store, date, quantity FROM {zoned.tables["deliveries"]}"""
    return f"""(
        SELECT own.product_id, zone, own.store, own.date, on_hand + coalesce(sum(units), 0) AS on_hand
        FROM (SELECT *, least(max(date) OVER (PARTITION BY {ITEM_SQL}), {today}) AS latest FROM counts) own
        LEFT JOIN ({moves}) move ON own.product_id = move.product_id AND own.store = move.store
             AND move.date > own.date AND move.date <= latest
        GROUP BY own.product_id, zone, own.store, own.date, own.on_hand)"""
