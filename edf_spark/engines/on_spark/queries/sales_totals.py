"""The sales lines added up by day, store and currency. A large shop keeps these, and reads only new lines."""

from datetime import date

from edf_spark.ingest.load import BEGINNING, LoadLog
from edf_spark.warehouse.daily_table import STAGED_SALES
from edf_spark.warehouse.input_tables import TRANSACTIONS
from edf_spark.warehouse.runs import Run, last_built
from edf_spark.warehouse.sql import quote_date, quote_text
from edf_spark.warehouse.store import Warehouse

MANY_LINES = 1_000_000  # fewer are added up faster than a Delta commit is made


def totals_query(warehouse: Warehouse, since: date = BEGINNING) -> str:
    """Rows of `STAGED_SALES`, with no `run_id`. Those before `since` are the stored ones."""
    names = ", ".join(STAGED_SALES.names[1:])
    stored = warehouse.from_clause(STAGED_SALES, empty=since == BEGINNING)
    return f"""(
        SELECT {names} FROM {stored} WHERE date < {quote_date(since)}
        UNION ALL
        SELECT date, store, currency, min(timestamp), max(timestamp), count(transaction_id) > 0, count(*)
        FROM {warehouse.from_clause(TRANSACTIONS)}
        WHERE quantity > 0 AND date >= {quote_date(since)} GROUP BY date, store, currency)"""


def first_uncounted(warehouse: Warehouse, earlier: list[Run], loads: LoadLog) -> date:
    """Totals that are older than the last complete run are of no use: upkeep may have dropped the loads since."""
    rows = warehouse.read(STAGED_SALES).select("run_id").head(1) if warehouse.exists(STAGED_SALES) else []
    built = last_built(earlier)
    for run in earlier:
        if rows and run.run_id == rows[0]["run_id"] and run.number >= (built.number if built else 0):
            return loads.first_change_after(run) or date.max
    return BEGINNING


def keep_totals(warehouse: Warehouse, since: date, run_id: str) -> None:
    if warehouse.exists(STAGED_SALES) or warehouse.read(TRANSACTIONS).count() > MANY_LINES:
        rows = f"SELECT /*+ REPARTITION(1) */ {quote_text(run_id)} AS run_id, * FROM {totals_query(warehouse, since)}"
        warehouse.overwrite(STAGED_SALES, warehouse.spark.sql(rows))
