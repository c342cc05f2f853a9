"""Every table of a warehouse, in the order that data flows through them."""

from edf_spark.warehouse import result_tables as results
from edf_spark.warehouse.daily_table import DAILY_SALES, STAGED_SALES
from edf_spark.warehouse.input_tables import INPUTS, LISTED_DEALS, LOADS, REJECTED_ROWS
from edf_spark.warehouse.runs import RUNS

ALL_TABLES = (
    *INPUTS.values(),
    LISTED_DEALS,
    REJECTED_ROWS,
    LOADS,
    DAILY_SALES,
    *results.RUN_RESULTS,
    results.CURRENT_PRICES,
    results.DECISIONS,
    *results.ANSWER_TABLES,
    RUNS,
    STAGED_SALES,
    results.STAGED_FITS,
    results.STAGED_PLANS,
)
