"""Signs that a run lives, for a warehouse that has no file lock.

An update of `runs` is a Spark job, and waits behind a long stage. So the driver also leaves a pulse that needs no
executor: a property of the catalog schema, or a file beside the tables.
"""

import re
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from datetime import UTC, datetime
from typing import Any

from pyspark.errors import AnalysisException
from pyspark.sql import functions as F

from edf_spark.runtime.parallel import repeating
from edf_spark.runtime.progress import log
from edf_spark.runtime.session import default_filesystem, literal_path
from edf_spark.warehouse.runs import now
from edf_spark.warehouse.sql import quote_text
from edf_spark.warehouse.store import Warehouse

_PROPERTY = "edf.heartbeat"


def beating(sign: Callable[[], None], seconds: float) -> AbstractContextManager[None]:
    """Give a sign of life this often while the block runs."""

    def beat() -> None:
        try:
            sign()
        except Exception as error:
            log.warning("could not renew the hold on the warehouse: %s", str(error).partition("\n")[0])

    return repeating(beat, seconds)


def can_pulse(warehouse: Warehouse) -> bool:
    """Through Spark Connect, nothing but a Spark job can write a file."""
    return bool(warehouse.schema or default_filesystem(warehouse.spark))


def pulse(warehouse: Warehouse, run_id: str) -> None:
    if warehouse.schema:
        value = quote_text(f"{run_id} {now().timestamp():.0f}")
        warehouse.spark.sql(
            f"ALTER SCHEMA {warehouse.quoted_schema} SET DBPROPERTIES ('{_PROPERTY}' = {value})"
        )
    else:
        filesystem, path = _pulse_file(warehouse, run_id)
        file = filesystem.create(path, True)
        file.write(1)  # Spark's listing skips an empty file
        file.close()


def end_pulse(warehouse: Warehouse, run_id: str) -> None:
    if not warehouse.schema and can_pulse(warehouse):
        with suppress(Exception):  # a file that is left does no harm
            filesystem, path = _pulse_file(warehouse, run_id)
            filesystem.delete(path, False)


def last_pulse(warehouse: Warehouse, run_id: str) -> datetime | None:
    if warehouse.schema:
        described = warehouse.spark.sql(f"DESCRIBE SCHEMA EXTENDED {warehouse.quoted_schema}").collect()
        found = re.search(
            rf"{_PROPERTY},{re.escape(run_id)} (\d+)", " ".join(str(row[1]) for row in described)
        )
        return datetime.fromtimestamp(int(found[1]), UTC) if found else None
    if can_pulse(warehouse):
        filesystem, path = _pulse_file(warehouse, run_id)
        if not filesystem.exists(path):
            return None
        return datetime.fromtimestamp(filesystem.getFileStatus(path).getModificationTime() / 1000, UTC)
    try:
        listed = warehouse.spark.read.format("binaryFile").load(literal_path(_pulse_path(warehouse, run_id)))
        rows = listed.select(F.unix_seconds("modificationTime")).collect()
    except AnalysisException:
        return None
    return datetime.fromtimestamp(rows[0][0], UTC) if rows else None


def _pulse_path(warehouse: Warehouse, run_id: str) -> str:
    return f"{warehouse.location}/heartbeat-{run_id}"


def _pulse_file(warehouse: Warehouse, run_id: str) -> tuple[Any, Any]:
    spark: Any = warehouse.spark
    path = spark._jvm.org.apache.hadoop.fs.Path(_pulse_path(warehouse, run_id))
    return path.getFileSystem(spark._jsparkSession.sessionState().newHadoopConf()), path
