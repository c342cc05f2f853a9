"""Remove what failed and killed runs left in the result tables."""

from functools import partial

from edf_spark.runtime.parallel import in_parallel
from edf_spark.warehouse.input_tables import REJECTED_ROWS
from edf_spark.warehouse.result_tables import RUN_RESULTS
from edf_spark.warehouse.runs import Run
from edf_spark.warehouse.sql import is_in
from edf_spark.warehouse.store import Warehouse


def unfinished_runs(earlier: list[Run]) -> list[Run]:
    """Those since the last complete one, which cleaned up after those before it."""
    last = max((run.number for run in earlier if run.complete), default=0)
    return [run for run in earlier if run.number > last]


def delete_unfinished_results(warehouse: Warehouse, earlier: list[Run]) -> None:
    if not (unfinished := unfinished_runs(earlier)):
        return
    any_of_them = is_in("run_id", (run.run_id for run in unfinished))
    # A run that failed on its input keeps its rejected rows: they say why.
    killed = is_in("run_id", (run.run_id for run in unfinished if run.status == "abandoned"))
    deletes = [
        partial(warehouse.delete, table, any_of_them) for table in RUN_RESULTS if warehouse.owns(table)
    ]
    in_parallel([*deletes, partial(warehouse.delete, REJECTED_ROWS, killed)])
