"""What the plan needs to know of each product: its description, stock and coming deliveries."""

from datetime import date

from pyspark.sql import DataFrame

from edf_spark.warehouse.input_tables import DELIVERIES, INVENTORY, PRODUCTS
from edf_spark.warehouse.sql import quote_date
from edf_spark.warehouse.store import Warehouse


def product_facts(warehouse: Warehouse, as_of: date) -> DataFrame:
    """One row per product in any of those tables. An undated stock count is newer than every dated one."""
    today = quote_date(as_of)
    return warehouse.spark.sql(f"""
        WITH stock AS (
            SELECT product_id, max_by(on_hand, coalesce(date, DATE'9999-12-31')) AS on_hand,
                   datediff({today}, max(coalesce(date, {today}))) AS stock_age
            FROM {warehouse.from_clause(INVENTORY)} WHERE date IS NULL OR date <= {today}
            GROUP BY product_id),
        due AS (
            SELECT product_id, collect_list(datediff(date, {today}) - 1) AS delivery_days,
                   collect_list(quantity) AS delivery_units
            FROM {warehouse.from_clause(DELIVERIES)} WHERE date > {today}
            GROUP BY product_id),
        arrived AS (
            SELECT product_id, sum(quantity) AS delivered_since_count
            FROM {warehouse.from_clause(DELIVERIES)} JOIN stock USING (product_id)
            WHERE datediff({today}, date) BETWEEN 0 AND stock_age - 1
            GROUP BY product_id)
        SELECT product_id, category, unit_cost, min_price, max_price, min_sell_through, locked_price, problem,
               substitute_group, price_line, sell_by, restocked, delivered_since_count,
               on_hand, stock_age, delivery_days, delivery_units
        FROM {warehouse.from_clause(PRODUCTS)} FULL JOIN stock USING (product_id)
             LEFT JOIN due USING (product_id) LEFT JOIN arrived USING (product_id)""")
