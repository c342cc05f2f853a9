"""Keep `daily_sales` up to date, rebuilding only from the earliest day that changed."""

from datetime import date, timedelta

import pandas as pd
from pyspark.sql import functions as F

from edf_spark.catalog.chain import Chain, InputSummary, chain_of, end_of_history, without_stray_days
from edf_spark.catalog.context import DECIMALS
from edf_spark.engines.on_spark.queries.daily_sql import daily_sales_query
from edf_spark.engines.on_spark.queries.sales_totals import totals_query
from edf_spark.engines.on_spark.queries.zones import Zoned, input_sql
from edf_spark.errors import InputError
from edf_spark.ingest.load import BEGINNING, LoadLog
from edf_spark.pricing.currency import FINEST, LEAST_WHOLE_PRICE
from edf_spark.pricing.endings import CYCLE
from edf_spark.runtime.progress import log
from edf_spark.settings.loading import Settings
from edf_spark.warehouse.daily_table import DAILY_SALES
from edf_spark.warehouse.input_tables import COSTS, INPUTS, PRICES, STORES
from edf_spark.warehouse.runs import Run, last_built
from edf_spark.warehouse.sql import quote_date
from edf_spark.warehouse.store import Warehouse

_MAX_SILENT_DAYS = 180


def read_chain(
    warehouse: Warehouse, wanted: date | None, settings: Settings, since: date = BEGINNING
) -> tuple[Chain, date, list[str]]:
    """The kind of shop, the last day of history (`wanted`, or the last with a sale), and warnings.

    Sales lines are read from `since` on.
    """
    tables, until = input_sql(warehouse), quote_date(wanted or date.max)
    others = "".join(
        f" UNION ALL SELECT DISTINCT '{name}', NULL, store, NULL, false, false, 0 FROM {tables[name]}"
        for name in ("prices", "inventory", "deliveries", "stores")
        if warehouse.exists(INPUTS[name])
    )
    if warehouse.exists(STORES):
        others += (
            f" UNION ALL SELECT DISTINCT 'zones', NULL, zone, NULL, false, false, 0 FROM {tables['stores']}"
        )
    if warehouse.exists(COSTS):
        others += f" UNION ALL SELECT DISTINCT 'costs', NULL, NULL, currency, false, false, 0 FROM {tables['costs']}"
    rows = warehouse.spark.sql(f"""
        SELECT if(grouping(date) = 0, 'days', 'transactions') AS input, date, store, currency,
               min(first_sale) < max(last_sale) AS has_times, max(has_orders) AS has_orders, sum(lines) AS lines
        FROM {totals_query(warehouse, since)} WHERE date <= {until}
        GROUP BY GROUPING SETS ((date), (store, currency)) {others}""").collect()
    stores = {name: {row["store"] for row in rows if row["input"] == name} for name in INPUTS}
    by_day = {row["date"]: row for row in rows if row["input"] == "days"}
    lines = {day: row["lines"] for day, row in by_day.items()}
    sound, strays = (list(lines), []) if wanted else without_stray_days(lines)
    days = {day: by_day[day]["has_times"] for day in sound}
    as_of = as_of_among(list(days), wanted)
    currencies, of_costs = (
        {row["currency"] for row in rows if row["input"] == name} - {None}
        for name in ("transactions", "costs")
    )
    has_orders = any(row["has_orders"] for row in rows)
    zones = {row["store"] for row in rows if row["input"] == "zones"}
    chain, warnings = chain_of(
        InputSummary(
            days, any(days.values()), currencies, stores, stores["stores"], zones, has_orders, of_costs
        ),
        settings,
    )
    if settings.transactions.priced_by_list and not warehouse.exists(PRICES):
        raise InputError("transactions.priced_by_list needs --prices")
    warnings = strays + warnings
    for warning in warnings:
        log.warning("%s", warning)
    return chain, end_of_history(as_of, days, chain), warnings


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
    if wanted and silent > max(3, (days[-1] - days[-2:][0]).days):
        log.warning(
            "There are no sales in the last %d days up to %s; is the sales log complete?", silent, wanted
        )
    return wanted or days[-1]


def refresh_daily_sales(
    warehouse: Warehouse,
    run: Run,
    earlier: list[Run],
    loads: LoadLog,
    settings: Settings,
    is_backfill: bool = False,
) -> tuple[date, bool]:
    """Returns the table's last day, and whether any day that it had was built again.

    A backfill does not shorten it: no row depends on a later one.
    """
    assert run.as_of is not None
    built = last_built(earlier)
    unfinished = [
        other for other in earlier if other.command == "run" and other.number > (built.number if built else 0)
    ]
    first, last = BEGINNING, run.as_of
    if built and built.daily_through:
        last = max(last, built.daily_through) if is_backfill else last
        # A run that got past its inputs may have left the table in any state.
        is_intact = all(other.status == "failed" and other.as_of is None for other in unfinished)
        is_alike = (run.daily_settings(), run.chain.shape) == (built.daily_settings(), built.chain.shape)
        if warehouse.exists(DAILY_SALES) and is_intact and is_alike:
            changed = loads.first_change_after(built)
            first = min(built.daily_through + timedelta(1), changed or date.max)
            first = min(first, last) if last < built.daily_through else first
    is_rebuilt = not (built and built.daily_through and first > built.daily_through)
    if first > last:
        return last, is_rebuilt

    zoned, stored = (
        Zoned(input_sql(warehouse), run.chain),
        warehouse.from_clause(DAILY_SALES, empty=first == BEGINNING),
    )
    rows = warehouse.spark.sql(daily_sales_query(zoned, stored, first, last, settings))
    if first == BEGINNING:
        warehouse.overwrite(DAILY_SALES, rows)
    else:
        log.info("  from %s on", first)
        warehouse.replace_where(DAILY_SALES, rows, f"date >= {quote_date(first)}")
    return last, is_rebuilt


def shop_days(warehouse: Warehouse, as_of: date) -> pd.DataFrame:
    """What `context_of` reads, and the number of products, by date."""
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
