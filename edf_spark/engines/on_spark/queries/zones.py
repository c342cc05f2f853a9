"""The inputs by price zone, as SQL. A shop without stores passes through with no more than a constant added."""

from collections.abc import Mapping
from datetime import date, timedelta

from edf_spark.catalog.chain import NO_STORE, Chain
from edf_spark.records.key import CHAIN, ITEM_SQL
from edf_spark.warehouse.daily_table import FROM_LINES
from edf_spark.warehouse.input_tables import INPUTS
from edf_spark.warehouse.sql import quote_date, quote_text
from edf_spark.warehouse.store import Warehouse

# Over each store's latest count. One that names no store is the chain's total, until a store counts again.
TOTAL_STOCK = """
    if(max(if(store IS NULL, date, NULL)) > max(if(store IS NULL, DATE'1900-01-01', date)),
       sum(if(store IS NULL, on_hand, 0)), sum(if(store IS NULL, 0, greatest(on_hand, 0))))"""

# A weighed line's price is its rounded amount over its weight, so no two are quite the same.
_PRICE = """
    if(quantity != rint(quantity) AND unit_price >= 1, rint(unit_price * 100) / 100, rint(unit_price * 1e6) / 1e6)"""


def input_sql(warehouse: Warehouse) -> dict[str, str]:
    return {name: warehouse.from_clause(table) for name, table in INPUTS.items()}


class Zoned:
    """`tables` gives the SQL of each input table. Each method gives something to select from."""

    def __init__(self, tables: Mapping[str, str], chain: Chain) -> None:
        self.tables, self.chain = tables, chain

    def rows(self, name: str) -> str:
        """An input that has stores, with their `zone`."""
        own = f"coalesce(nullif(store, ''), '{NO_STORE}')"
        if self.chain.zone_by == "zone":
            zones = f"(SELECT store, zone AS named FROM {self.tables['stores']})"
            joined = f"{self.tables[name]} LEFT JOIN {zones} USING (store)"
            return f"(SELECT *, coalesce(named, {own}) AS zone FROM {joined})"
        return f"(SELECT *, {own if self.chain.is_zoned else quote_text(CHAIN)} AS zone FROM {self.tables[name]})"

    def sales(self) -> str:
        """In the chosen currency, with a week's total spread over its days. Lines with the same `price` paid alike."""
        rows, days = (
            f"(SELECT *, {_PRICE} AS price FROM {self.rows('transactions')})",
            self.chain.days_per_row,
        )
        if names := self.chain.currency_names:
            rows = f"(SELECT * FROM {rows} WHERE currency IS NULL OR currency IN ({', '.join(map(quote_text, names))}))"
        if days == 1:
            return rows
        return f"""(
            SELECT {ITEM_SQL}, store, date_add(date, later) AS date, quantity / {days} AS quantity,
                   unit_price, price, promotion, {", ".join(FROM_LINES)}
            FROM {rows} LATERAL VIEW explode(sequence(0, {days - 1})) AS later)"""

    def quotes(self) -> str:
        """Every zone meets the same competitors."""
        if not self.chain.is_zoned:
            return f"(SELECT *, '{CHAIN}' AS zone FROM {self.tables['competitors']})"
        items = f"SELECT {ITEM_SQL} FROM {self.sales()} UNION SELECT {ITEM_SQL} FROM {self.rows('prices')}"
        return f"(SELECT * FROM {self.tables['competitors']} JOIN ({items}) USING (product_id))"

    def listings(self, first: date, last: date) -> str:
        """The price that most of a zone's stores list. One without a store holds in each from its first sale on."""
        if not (self.chain.is_zoned or self.chain.price_stores):
            return self.rows("prices")
        shelves = f"SELECT {ITEM_SQL}, store, min(date) AS opened FROM {self.sales()} WHERE quantity > 0 GROUP BY ALL"
        given = f"""
            SELECT {ITEM_SQL}, store, date, date AS since, 1 AS rank, price, promotion
            FROM {self.rows("prices")} WHERE store IS NOT NULL
            UNION ALL
            SELECT {ITEM_SQL}, shelf.store, date, greatest(date, opened), 0, price, promotion
            FROM (SELECT * FROM {self.tables["prices"]} WHERE store IS NULL)
                 JOIN ({shelves}) shelf USING (product_id)"""
        return f"""(
            SELECT {ITEM_SQL}, day AS date, max_by(price, rank) AS price, max_by(promoted >= 0, rank) AS promotion
            FROM (SELECT {ITEM_SQL}, day, price, count(*) + price / (1 + price) AS rank,
                         sum(int(promotion) * 2 - 1) AS promoted
                  FROM {_in_force(given, first, last)} GROUP BY {ITEM_SQL}, day, price)
            GROUP BY {ITEM_SQL}, day)"""

    def counts(self, first: date, last: date) -> str:
        """A zone's stock on each day on which one of its stores counted."""
        if not self.chain.stock_stores or self.chain.zone_by == "store":
            return self.rows("inventory")
        given = f"SELECT *, date AS since, 0 AS rank FROM {self.rows('inventory')} WHERE date IS NOT NULL"
        return f"""(
            SELECT {ITEM_SQL}, day AS date, total AS on_hand
            FROM (SELECT {ITEM_SQL}, day, max(date) AS counted, {TOTAL_STOCK} AS total
                  FROM {_in_force(given, first, last)} GROUP BY {ITEM_SQL}, day)
            WHERE counted = day)"""

    def store_points(self, first: date, last: date) -> str:
        """Each item's `store_points`, as `History` holds them."""
        sold = f"""
            SELECT {ITEM_SQL}, coalesce(store, '') AS store, date, price,
                   greatest(sum(sign(quantity)), 1) AS lines, sum(quantity) AS units
            FROM {self.sales()} WHERE date BETWEEN {quote_date(first)} AND {quote_date(last)}
            GROUP BY {ITEM_SQL}, coalesce(store, ''), date, price HAVING units > 1e-9"""
        listed = f"""
            SELECT {ITEM_SQL}, store, date, price, 0, 0 FROM {self.rows("prices")}
            WHERE store IS NOT NULL AND date <= {quote_date(last)}
            UNION ALL
            SELECT {ITEM_SQL}, NULL, date, price, 0, 0
            FROM {self.tables["prices"]} JOIN (SELECT DISTINCT {ITEM_SQL} FROM sold) USING (product_id)
            WHERE store IS NULL AND date <= {quote_date(last)}"""
        point = "unix_date(date), coalesce(crc32(encode(store, 'UTF-8')), -1), coalesce(price, double('nan'))"
        return f"""
            WITH sold AS ({sold})
            SELECT {ITEM_SQL}, flatten(collect_list(array({point}, lines, units))) AS store_points
            FROM (SELECT * FROM sold UNION ALL {listed}) GROUP BY {ITEM_SQL}"""


def _in_force(rows: str, first: date, last: date) -> str:
    """Each row on every `day` from `since` until its store's next. Of two with one date, the higher `rank` holds."""
    after, by_store = quote_date(last + timedelta(1)), f"PARTITION BY {ITEM_SQL}, store ORDER BY date, rank"
    return f"""(
        SELECT *, explode(sequence(start, stop)) AS day
        FROM (SELECT *, greatest(since, {quote_date(first)}) AS start,
                     date_sub(least(lead(date) OVER ({by_store}), {after}), 1) AS stop
              FROM ({rows}))
        WHERE start <= stop)"""
