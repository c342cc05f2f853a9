"""The add-ons that each product brings into its orders, as named steps. `steps/baskets.py` has the method."""

from datetime import date, timedelta

from edf_spark.queries.zones import Zoned
from edf_spark.steps.baskets import DAYS, LEAST_LIFT, LEAST_PAIRS, PART, PRIME, SIGMAS
from edf_spark.warehouse.sql import quote_date

_ORDER = "store, date, transaction_id"  # tills use a number again in another store, or on another day


def add_ons_query(zoned: Zoned, as_of: date) -> str:
    """Each add-on's `product_id`, and the columns of `AddOn`."""
    shuffled = " * ".join(
        f"(crc32(encode({name}, 'UTF-8')) % {PRIME})" for name in ("product_id", "transaction_id")
    )
    steps = {
        "lines": f"""
            SELECT {_ORDER}, product_id, sum(quantity) AS units, max(price) AS price FROM {zoned.sales()}
            WHERE quantity > 0 AND transaction_id IS NOT NULL
                  AND date BETWEEN {quote_date(as_of - timedelta(DAYS - 1))} AND {quote_date(as_of)}
            GROUP BY ALL""",
        "placed": f"""
            SELECT *, count(*) OVER (PARTITION BY {_ORDER}) AS size,
                   row_number() OVER (PARTITION BY {_ORDER} ORDER BY {shuffled} % {PRIME}, product_id) AS place
            FROM lines""",
        "parts": f"""
            SELECT size, collect_list(struct(product_id, units)) AS lines FROM placed WHERE size > 1
            GROUP BY {_ORDER}, size, place % ceil(size / {PART})""",
        "pairs": """
            SELECT own.product_id AS brought_by, other.product_id, count(*) AS pairs, sum(weight) AS together,
                   sum(weight * other.units) AS units
            FROM (SELECT lines, (size - 1) / (size(lines) - 1) AS weight FROM parts)
                 LATERAL VIEW explode(lines) AS own LATERAL VIEW explode(lines) AS other
            WHERE own.product_id != other.product_id GROUP BY ALL""",
        "sold": f"""
            SELECT product_id, coalesce(max(category), '') AS category, sum(units) AS sold,
                   rint(avg(price) * 1e4) AS price, sum(size - 1) AS degree, sum(sum(size - 1)) OVER () AS whole
            FROM placed LEFT JOIN (SELECT product_id, category FROM {zoned.tables["products"]}) USING (product_id)
            GROUP BY product_id""",
        "by_chance": """
            SELECT pairs.*, own.sold, own.degree, other.category, own.degree * other.degree / own.whole AS chance,
                   own.degree * other.of_category / own.whole AS category_chance, other.price < own.price AS is_cheaper,
                   other.category NOT IN ('', own.category) AS is_apart
            FROM pairs JOIN sold own ON brought_by = own.product_id
                 JOIN (SELECT *, sum(degree) OVER (PARTITION BY category) AS of_category FROM sold) other
                 ON pairs.product_id = other.product_id""",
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
