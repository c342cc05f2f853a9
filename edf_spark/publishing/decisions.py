"""Record reviewers' decisions: all of them in one commit, before anything is planned with them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from pyspark.sql import functions as F

from edf_spark.engines.on_spark.queries.decisions import items_to_decide
from edf_spark.planning.review.decisions import DECISION_COLUMNS, decide, lookup_keys
from edf_spark.records.convert import is_null
from edf_spark.records.schema import ddl
from edf_spark.runtime.progress import log
from edf_spark.settings.loading import Settings
from edf_spark.warehouse.lock import RunLock
from edf_spark.warehouse.result_tables import DECISIONS
from edf_spark.warehouse.runs import chosen_run


def record_decisions(lock: RunLock, given: Sequence[Mapping[str, Any]], settings: Settings) -> None:
    """They stay if this run is killed or rolled back, and every later run reads them."""
    warehouse, run = lock.warehouse, lock.run
    if not given:
        return
    assert run.as_of is not None
    proposed, stored = chosen_run(warehouse, lock.earlier), warehouse.read(DECISIONS)
    keys = warehouse.spark.createDataFrame(pd.DataFrame({"key": lookup_keys(given)}), "key STRING")
    items = [row.asDict() for row in items_to_decide(warehouse, proposed.run_id, keys).collect()]
    recorded = stored.select(F.col("decision_id").alias("key")).join(keys, "key", "left_semi").collect()
    found = decide(given, items, {row["key"] for row in recorded}, settings, run.as_of)
    for warning in found.warnings:
        lock.warnings.append(warning)
        log.warning("%s", warning)
    counts = Counter(row["decision"] for row in found.rows.values())
    log.info("  decisions: %s", ", ".join(f"{n:,} to {verb}" for verb, n in counts.items()) or "nothing new")
    if not found.rows:
        return
    last = stored.agg(F.max("number")).collect()[0][0] or 0
    values = [
        [
            _plain((row | {"number": last + place, "proposal_run_id": proposed.run_id}).get(c.name))
            for c in DECISION_COLUMNS
        ]
        for place, row in enumerate(found.rows.values(), 1)
    ]
    rows = warehouse.spark.createDataFrame(values, ddl(DECISION_COLUMNS))
    stamped = rows.withColumns({"run_id": F.lit(run.run_id), "decided_at": F.current_timestamp()})
    warehouse.append(DECISIONS, warehouse.sized(stamped, len(values)))


def _plain(value: Any) -> Any:
    return None if is_null(value) else value.tolist() if hasattr(value, "tolist") else value
