"""Bring an older warehouse up to the declared tables.

Nothing records how far a migration got: each table shows that by its own columns and version, and every step is
one commit that can be made twice. So after a kill the next writer simply does what remains. No table is dropped
or emptied, and readers see a null wherever a column is still missing.
"""

from collections.abc import Callable
from functools import partial

from edf_spark.records.schema import Table
from edf_spark.runtime.parallel import in_parallel
from edf_spark.runtime.progress import log
from edf_spark.warehouse.all_tables import ALL_TABLES
from edf_spark.warehouse.creation import column_definitions, table_properties
from edf_spark.warehouse.ownership import FORMAT_PROPERTY, FORMAT_VERSION
from edf_spark.warehouse.runs import RUNS, stored_format
from edf_spark.warehouse.store import Warehouse
from edf_spark.warehouse.unicode_ids import compose_stored_text

# New columns need no entry. This is for a format that changes what stored rows must hold.
_ROW_CHANGES: dict[int, Callable[[Warehouse, Table], None]] = {2: compose_stored_text}


def own_tables(warehouse: Warehouse) -> list[Table]:
    """Those that exist and that the job made."""
    found = in_parallel(partial(warehouse.owns, table) for table in ALL_TABLES)
    return [table for table, own in zip(ALL_TABLES, found, strict=True) if own]


def migrate(warehouse: Warehouse) -> None:
    """The caller holds the warehouse, and has migrated `runs`, after which no older release opens it."""
    in_parallel(partial(migrate_table, warehouse, table) for table in own_tables(warehouse))


def migrate_table(warehouse: Warehouse, table: Table) -> None:
    stored = warehouse.stored(table)
    assert stored is not None
    version = int(stored.properties.get(FORMAT_PROPERTY, 1))
    if table is RUNS and 0 < stored_format(warehouse) < FORMAT_VERSION:
        log.info("Upgrading the warehouse from format %d to %d", version, FORMAT_VERSION)
    if missing := [column for column in table.columns if column.name not in stored.columns]:
        warehouse.alter(table, f"ADD COLUMNS ({column_definitions(missing)})")
    if version < FORMAT_VERSION:
        for since, change in _ROW_CHANGES.items():
            if since > version:
                change(warehouse, table)
        warehouse.alter(table, f"SET {table_properties(table)}")
