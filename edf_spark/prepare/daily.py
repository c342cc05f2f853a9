"""Keep `daily_sales` up to date, rebuilding only from the earliest day that changed."""

from datetime import date, timedelta

import pandas as pd
from pyspark.sql import functions as F

from edf_spark.errors import InputError
from edf_spark.ingest.load import LoadLog
from edf_spark.prepare.daily_sql import daily_sales_query
from edf_spark.pricing.currency import FINEST, LEAST_WHOLE_PRICE
from edf_spark.pricing.endings import CYCLE
from edf_spark.runtime.progress import log
from edf_spark.settings.loading import Settings
from edf_spark.steps.survey import DECIMALS
from edf_spark.warehouse.daily_table import DAILY_SALES
from edf_spark.warehouse.input_tables import COMPETITORS, INVENTORY, PRICES, TRANSACTIONS
from edf_spark.warehouse.runs import Run
from edf_spark.warehouse.sql import quote_date
from edf_spark.warehouse.store import Warehouse

_BEGINNING = date(1990, 1, 1)
_MAX_SILENT_DAYS = 180


def choose_as_of(warehouse: Warehouse, wanted: date | None) -> date:
    """`wanted`, or the last day with a sale."""
    sales = warehouse.read(TRANSACTIONS).where("quantity > 0").select("date").distinct()
    return as_of_among([row[0] for row in sales.collect()], wanted)


def as_of_among(selling_days: list[date], wanted: date | None) -> date:
    days = sorted(day for day in set(selling_days) if day <= (wanted or date.max))
    if not days:
        raise InputError(
            f"there are no sales{f' on or before {wanted}' if wanted else ''}: give --transactions that hold some"
        )
    if wanted is None and len(days) > 1 and (days[-1] - days[-2]).days > _MAX_SILENT_DAYS:
        raise InputError(
            f"the last sale, on {days[-1]}, comes long after the one before, on {days[-2]}, and looks like a wrong "
            "date: give --as-of"
        )
    if wanted and (silent := (wanted - days[-1]).days) > _MAX_SILENT_DAYS:
        raise InputError(
            f"--as-of {wanted} is {silent} days after the last sale, on {days[-1]}: load newer sales"
        )
    if wanted and silent > 3:
        log.warning(
            "There are no sales in the last %d days up to %s; is the sales log complete?", silent, wanted
        )
    return wanted or days[-1]


def refresh_daily_sales(
    warehouse: Warehouse, run: Run, earlier: list[Run], loads: LoadLog, as_of: date, settings: Settings
) -> date:
    """Returns the table's last day. A backfill does not shorten it: no row depends on a later one."""
    built = next((other for other in reversed(earlier) if other.complete and other.command == "run"), None)
    since = [
        other
        for other in (*earlier, run)
        if other.command == "run" and other.number > (built.number if built else 0)
    ]
    first, last = _BEGINNING, as_of
    if built and built.daily_through:
        last = max(last, built.daily_through)
        if warehouse.exists(DAILY_SALES) and all(
            other.daily_settings() == built.daily_settings() for other in since
        ):
            changed = loads.first_change([other.run_id for other in since])
            first = min(built.daily_through + timedelta(1), changed or date.max)
    if first > last:
        return last

    sources = {
        table.name: warehouse.from_clause(table) for table in (TRANSACTIONS, COMPETITORS, PRICES, INVENTORY)
    }
    sources["daily_sales"] = warehouse.from_clause(DAILY_SALES, empty=first == _BEGINNING)
    rows = warehouse.spark.sql(daily_sales_query(sources, first, last, settings))
    if first == _BEGINNING:
        warehouse.overwrite(DAILY_SALES, rows)
    else:
        log.info("  from %s on", first)
        warehouse.replace_where(DAILY_SALES, rows, f"date >= {quote_date(first)}")
    return last


def shop_days(warehouse: Warehouse, as_of: date) -> pd.DataFrame:
    """What `survey_days` reads, and the number of products, by date."""
    price = "if(units > 0, coalesce(listed_price, high_price), NULL)"
    exact = " ".join(
        f"WHEN abs(price * 1e{count} - rint(price * 1e{count})) < 1e{count - FINEST - 1} THEN {count}"
        for count in range(FINEST)
    )
    totals = warehouse.spark.sql(f"""
        SELECT date, sum(lines) AS lines, count(*) AS products, count_if(price >= {LEAST_WHOLE_PRICE}) AS dear,
               {", ".join(f"count_if(decimals = {count}) AS {name}" for name, count in DECIMALS.items())}
        FROM (SELECT *, CASE {exact} WHEN price IS NOT NULL THEN {FINEST} END AS decimals
              FROM (SELECT date, lines, {price} AS price FROM {warehouse.from_clause(DAILY_SALES)}))
        WHERE date <= {quote_date(as_of)}
        GROUP BY date""")
    return pd.DataFrame(sorted(totals.collect()), columns=totals.columns)


def prices_by_ending(warehouse: Warehouse, as_of: date, decimals: int) -> dict[int, int]:
    """How many of the last year's prices, each counted once for a product, end in each number of smallest units."""
    year = (F.col("date") <= as_of) & (F.col("date") > as_of - timedelta(365)) & (F.col("units") > 0)
    prices = (
        warehouse.read(DAILY_SALES)
        .where(year)
        .select("product_id", F.coalesce("listed_price", "high_price").alias("price"))
    )
    ending = F.expr(f"bigint(rint(price * 1e{decimals})) % {CYCLE}")
    return dict(prices.distinct().groupBy(ending).count().collect())
