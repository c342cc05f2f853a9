"""The add-ons that each product brings into its orders, as named steps. `catalog/baskets.py` has the method."""

from datetime import date, timedelta

from edf_spark.catalog.baskets import (
    DAYS,
    LEAST_LIFT,
    LEAST_PAIRS,
    MONTH,
    MONTHS,
    MOST_SHARE,
    PART,
    PRIME,
    SIGMAS,
)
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
                   least(datediff({quote_date(as_of)}, date) DIV {MONTH}, {MONTHS - 1}) AS month,
                   product_id, quantity, price
            FROM {zoned.sales()}
            WHERE quantity > 0 AND transaction_id IS NOT NULL
                  AND date BETWEEN {quote_date(as_of - timedelta(DAYS - 1))} AND {quote_date(as_of)}""",
        "orders": """
            SELECT sort_array(collect_list(struct(rank, product_id, units, price))) AS lines, count(*) AS size,
                   max(month) AS month
            FROM (SELECT basket, rank, product_id, sum(quantity) AS units, max(price) AS price, max(month) AS month
                  FROM given GROUP BY ALL)
            GROUP BY basket""",
        "placed": f"""
            SELECT *, int(ceil(size / {PART}D)) AS parts FROM orders LATERAL VIEW posexplode(lines) AS place, own""",
        # A line's part is every so many lines of its order.
        "paired": """
            SELECT /*+ REPARTITION(brought_by) */ own.product_id AS brought_by, month,
                   lines[other].product_id AS product_id, lines[other].units AS units,
                   (size - 1) / ((size - 1 - place % parts) DIV parts) AS weight
            FROM placed LATERAL VIEW explode(sequence(place % parts, int(size - 1), parts)) AS other
            WHERE other != place""",
        "pairs": f"""
            SELECT brought_by, product_id, count(*) AS pairs, sum(weight) AS together, sum(weight * units) AS units,
                   {_by_month("weight")} AS monthly
            FROM paired GROUP BY ALL""",
        # With that condition both of its uses ask for the same sums, and Spark works them out once.
        "sold": f"""
            SELECT *, sum(degree) OVER () AS whole, sum(degree) OVER (PARTITION BY category) AS of_category
            FROM (SELECT product_id, coalesce(category, '') AS category, sold, price, degree, orders
                  FROM (SELECT own.product_id, sum(own.units) AS sold, rint(avg(own.price) * 1e4) AS price,
                               sum(size - 1) AS degree, {_by_month("1")} AS orders FROM placed GROUP BY ALL)
                       LEFT JOIN {zoned.tables["products"]} USING (product_id)
                  WHERE sold > 0)""",
        "by_chance": """
            SELECT /*+ BROADCAST(own, other) */ pairs.*, own.sold, own.degree, other.category,
                   own.category AS own_category,
                   own.degree * other.degree / own.whole AS chance,
                   own.degree * other.of_category / own.whole AS category_chance,
                   ln(try_divide(own.price, other.price)) AS dearer, own.orders AS own_orders,
                   other.orders AS other_orders,
                   other.category NOT IN ('', own.category) AS is_apart
            FROM pairs JOIN sold own ON brought_by = own.product_id
                 JOIN sold other ON pairs.product_id = other.product_id""",
        "by_category": """
            SELECT *, sum(pairs) OVER alike AS category_pairs, sum(together) OVER alike AS category_together
            FROM by_chance WINDOW alike AS (PARTITION BY brought_by, category)""",
        "shown": f"""
            SELECT *, is_apart AND {_is_shown("category_")} AS as_category,
                      CASE WHEN as_category THEN category_chance / category_together
                           WHEN {_is_shown("")} THEN chance / together END AS by_chance
            FROM by_category""",
        "scaled": """
            SELECT *, greatest(degree - sum(together) OVER own, 0)
                      / greatest(degree - sum(together * by_chance) OVER own, 1) AS scale
            FROM shown WHERE by_chance IS NOT NULL WINDOW own AS (PARTITION BY brought_by)""",
        "sides": f"""
            SELECT *, {_side("own", "other")} AS of_own, {_side("other", "own")} AS of_other,
                   size(filter(zip_with(own_orders, other_orders, (a, b) -> a * b), n -> n > 0)) - 1 AS spare
            FROM scaled""",
        "spreads": f"""
            SELECT *, {_spread("own")}, {_spread("other")} FROM sides""",
        "votes": """
            SELECT *, sum((other_unit * (other_squares - spare) - own_unit * (own_squares - spare))
                          / hypot(own_unit, other_unit) * sqrt(together / 2 / greatest(spare, 1))) OVER alike
                      * sqrt(sum(together) OVER alike) + sum(dearer * together) OVER alike AS vote
            FROM spreads WINDOW alike AS (PARTITION BY as_category, if(as_category, own_category, brought_by),
                                                       if(as_category, category, product_id))""",
        "credited": """
            SELECT product_id,
                   struct(brought_by, rint(units * (1 - scale * by_chance) / sold * 1e6) / 1e6 AS units) AS link
            FROM votes WHERE vote > 0""",
    }
    named = ",\n".join(f"{name} AS ({query})" for name, query in steps.items())
    return f"""
        WITH {named}
        SELECT product_id, links.brought_by, links.units AS add_on_units
        FROM (SELECT product_id, sort_array(collect_list(link)) AS links FROM credited GROUP BY product_id)"""


def _by_month(value: str) -> str:
    return f"array({', '.join(f'sum(if(month = {month}, {value}, 0D))' for month in range(MONTHS))})"


def _side(own: str, other: str) -> str:
    """One product's orders in the months in which both sold."""
    return f"zip_with({own}_orders, {other}_orders, (a, b) -> if(b > 0, a, 0D))"


def _spread(of: str) -> str:
    """u and X."""

    def total(values: str) -> str:
        return f"aggregate({values}, 0D, (sum, value) -> sum + value)"

    share = f"least(together / {total(f'of_{of}')}, {MOST_SHARE}D)"
    noise = f"(together / pairs - {share})"
    squares = total(
        f"zip_with(monthly, of_{of}, (n, orders) -> pow(n - {share} * orders, 2) / greatest(orders, 1))"
    )
    return f"""{noise} / (together * pow(1 - {share}, 2)) AS {of}_unit,
               {squares} / ({share} * {noise}) AS {of}_squares"""


def _is_shown(of: str) -> str:
    """A count of weighted pairs has the variance of its mean times their weight."""
    pairs, together, chance = (of + name for name in ("pairs", "together", "chance"))
    return f"""{pairs} >= {LEAST_PAIRS} AND {together} > {LEAST_LIFT} * {chance}
               AND {together} - {chance} > {SIGMAS} * sqrt({chance} * {together} / {pairs})"""
