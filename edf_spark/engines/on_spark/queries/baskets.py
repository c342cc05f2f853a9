"""The add-ons that each product brings into its orders, as named steps. `catalog/baskets.py` has the method."""

from datetime import date, timedelta

from edf_spark.catalog.baskets import DAYS, LEAST_LIFT, LEAST_PAIRS, PART, PRIME, SIGMAS
from edf_spark.engines.on_spark.queries.zones import Zoned
from edf_spark.warehouse.sql import quote_date

_ORDER = "store, date, transaction_id"  # tills use a number again in another store, or on another day


def add_ons_query(zoned: Zoned, as_of: date) -> str:
    """Each add-on's `product_id`, and the columns of `AddOn`."""
    shuffled = " * ".join(
        f"(crc32(encode({name}, 'UTF-8')) % {PRIME})" for name in ("product_id", "transaction_id")
    )
    steps = {
        "given": f"""
            SELECT /*+ REPARTITION(basket) */ xxhash64({_ORDER}) AS basket, {shuffled} % {PRIME} AS rank,
                   product_id, quantity, price
            FROM {zoned.sales()}
            WHERE quantity > 0 AND transaction_id IS NOT NULL
                  AND date BETWEEN {quote_date(as_of - timedelta(DAYS - 1))} AND {quote_date(as_of)}""",
        "orders": """
            SELECT sort_array(collect_list(struct(rank, product_id, units, price))) AS lines, count(*) AS size
            FROM (SELECT basket, rank, product_id, sum(quantity) AS units, max(price) AS price FROM given GROUP BY ALL)
            GROUP BY basket""",
        "placed": f"""
            SELECT *, int(ceil(size / {PART}D)) AS parts FROM orders LATERAL VIEW posexplode(lines) AS place, own""",
        # A line's part is every so many lines of its order.
        "paired": """
            SELECT /*+ REPARTITION(brought_by) */ own.product_id AS brought_by,
                   lines[other].product_id AS product_id, lines[other].units AS units,
                   (size - 1) / ((size - 1 - place % parts) DIV parts) AS weight
            FROM placed LATERAL VIEW explode(sequence(place % parts, int(size - 1), parts)) AS other
            WHERE other != place""",
        "pairs": """
            SELECT brought_by, product_id, count(*) AS pairs, sum(weight) AS together, sum(weight * units) AS units
            FROM paired GROUP BY ALL""",
        # With that condition both of its uses ask for the same sums, and Spark works them out once.
        "sold": f"""
            SELECT *, sum(degree) OVER () AS whole, sum(degree) OVER (PARTITION BY category) AS of_category
            FROM (SELECT product_id, coalesce(category, '') AS category, sold, price, degree
                  FROM (SELECT own.product_id, sum(own.units) AS sold, rint(avg(own.price) * 1e4) AS price,
                               sum(size - 1) AS degree FROM placed GROUP BY ALL)
                       LEFT JOIN {zoned.tables["products"]} USING (product_id)
                  WHERE sold > 0)""",
        "by_chance": """
            SELECT /*+ BROADCAST(own, other) */ pairs.*, own.sold, own.degree, other.category,
                   own.degree * other.degree / own.whole AS chance,
                   own.degree * other.of_category / own.whole AS category_chance, other.price < own.price AS is_cheaper,
                   other.category NOT IN ('', own.category) AS is_apart
            FROM pairs JOIN sold own ON brought_by = own.product_id
                 JOIN sold other ON pairs.product_id = other.product_id""",
        "by_category": """
            SELECT *, sum(pairs) OVER alike AS category_pairs, sum(together) OVER alike AS category_together
            FROM by_chance WINDOW alike AS (PARTITION BY brought_by, category)""",
        "shown": f"""
            SELECT *, CASE WHEN is_apart AND {_is_shown("category_")} THEN category_chance / category_together
                           WHEN {_is_shown("")} THEN chance / together END AS by_chance
            FROM by_category""",
        "scaled": """
            SELECT *, greatest(degree - sum(together) OVER own, 0)
                      / greatest(degree - sum(together * by_chance) OVER own, 1) AS scale
            FROM shown WHERE by_chance IS NOT NULL WINDOW own AS (PARTITION BY brought_by)""",
        "credited": """
            SELECT product_id,
                   struct(brought_by, rint(units * (1 - scale * by_chance) / sold * 1e6) / 1e6 AS units) AS link
            FROM scaled WHERE is_cheaper""",
    }
    named = ",\n".join(f"{name} AS ({query})" for name, query in steps.items())
    return f"""
        WITH {named}
        SELECT product_id, links.brought_by, links.units AS add_on_units
        FROM (SELECT product_id, sort_array(collect_list(link)) AS links FROM credited GROUP BY product_id)"""


def _is_shown(of: str) -> str:
    """A count of weighted pairs has the variance of its mean times their weight."""
    pairs, together, chance = (of + name for name in ("pairs", "together", "chance"))
    return f"""{pairs} >= {LEAST_PAIRS} AND {together} > {LEAST_LIFT} * {chance}
               AND {together} - {chance} > {SIGMAS} * sqrt({chance} * {together} / {pairs})"""
