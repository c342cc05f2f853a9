"""Load opened inputs into their Delta tables, and keep the record that makes loading repeatable."""

import json
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import date
from functools import partial, reduce
from itertools import chain
from typing import Any

from pyspark.sql import functions as F

from edf_spark.errors import InputError, SettingsError
from edf_spark.ingest.by_row import numbered
from edf_spark.ingest.matching import unused_columns
from edf_spark.ingest.merging.identity import refuse_renamed_rows
from edf_spark.ingest.merging.merge import Change, plan_change
from edf_spark.ingest.opening.files import plain_path
from edf_spark.ingest.opening.sources import LOGS, Opened, Source, loaded_as, open_source
from edf_spark.ingest.platforms import platform_of
from edf_spark.ingest.staging import Staged, refusal, stage
from edf_spark.planning.relations import check_relations
from edf_spark.runtime.parallel import in_parallel
from edf_spark.runtime.progress import log
from edf_spark.runtime.wording import count_of
from edf_spark.settings.loading import Settings
from edf_spark.warehouse.input_tables import INPUTS, LOADS, REJECTED_ROWS
from edf_spark.warehouse.runs import Run
from edf_spark.warehouse.sql import is_in
from edf_spark.warehouse.store import Warehouse

BEGINNING = date(1990, 1, 1)
_DAILY_INPUTS = (*LOGS, "inventory", "stores")


@dataclass(frozen=True)
class Load:
    run_id: str
    input: str
    source: str
    files: dict[str, str]
    first_changed_date: date | None


class LoadLog:
    """Earlier loads, oldest first. A load is recorded before it happens, so an unfinished one is known too."""

    def __init__(self, warehouse: Warehouse, runs: list[Run]) -> None:
        rows = warehouse.read(LOADS).collect() if warehouse.exists(LOADS) else []
        place = {run.run_id: run.number for run in runs}
        self.loads = sorted(
            (Load(**row.asDict()) for row in rows), key=lambda load: place.get(load.run_id, -1)
        )
        self._completed = {run.run_id for run in runs if run.complete}
        self._runs = {run.run_id: run for run in runs}

    def loaded_files(self, name: str) -> dict[str, str]:
        """The files of the last completed load that no later load can have overwritten."""
        files: dict[str, str] = {}
        for load in self.loads:
            if load.input == name and name in LOGS:
                complete = load.run_id in self._completed
                files = (
                    load.files
                    if complete
                    else {key: uri for key, uri in load.files.items() if loaded_as(key, files)}
                )
        return files

    def last_loaders(self) -> set[str]:
        """The runs whose loads say which files are already in."""
        return set({load.input: load.run_id for load in self.loads if load.input in LOGS}.values())

    def last_settings(self, name: str) -> dict[str, Any]:
        """Those of the run that last loaded an input."""
        loaders = [self._runs.get(load.run_id) for load in self.loads if load.input == name]
        return next((json.loads(run.settings) for run in reversed(loaders) if run), {})

    def first_change_after(self, run: Run) -> date | None:
        """The first day of any dated input that a later run changed."""
        taken_in = {other.run_id for other in self._runs.values() if other.number <= run.number}
        days = (
            load.first_changed_date
            for load in self.loads
            if load.run_id not in taken_in and load.input in _DAILY_INPUTS
        )
        return min(filter(None, days), default=None)


def open_inputs(
    warehouse: Warehouse, sources: Mapping[str, Source], settings: Settings, history: LoadLog
) -> list[Opened]:
    """Fails on a missing file or column, before anything is written."""
    timezone = settings.calendar.timezone
    if (before := history.last_settings("transactions").get("calendar", {}).get("timezone")) not in (
        None,
        timezone,
    ):
        changed = f"calendar.timezone is {timezone}, but the stored sales were loaded in {before}"
        if "transactions" not in sources:
            log.warning("%s, and stay on those days", changed)
        elif _mode("transactions", settings) not in (
            "replace",
            "complete",
        ):  # the same sale would get a second instant
            raise SettingsError(
                f"{changed}: set it back, or load all sales again with transactions.load_mode=replace"
            )
    opened, errors = [], []
    for name, source in sources.items():
        try:
            opened.append(
                open_source(
                    warehouse.spark,
                    name,
                    source,
                    getattr(settings, name),
                    settings.calendar,
                    _loaded(name, settings, history),
                )
            )
        except InputError as error:
            errors.append(error)
    if errors:  # all at once, so that one more try is enough
        raise InputError("\n".join(map(str, errors))) if errors[1:] else errors[0]
    return opened


def warn_of_inputs(staged: list[Staged], settings: Settings) -> list[str]:
    """Of columns that are left out, and of lines that are read in a second-best way."""
    unused = (
        unused_columns(
            item.opened.name,
            part.header,
            getattr(settings, item.opened.name),
            part.first_rows,
            settings.calendar.prices_include_tax,
        )
        for item in staged
        for part in item.opened.parts
    )
    warnings = list(dict.fromkeys(chain(*unused, *(item.warnings for item in staged))))
    for warning in warnings:
        log.warning("%s", warning)
    return warnings


def stage_inputs(inputs: list[Opened], settings: Settings, cleanup: ExitStack) -> list[Staged]:
    return in_parallel(
        partial(stage, o, INPUTS[o.name], getattr(settings, o.name), settings.calendar, cleanup)
        for o in inputs
    )


def load_inputs(
    warehouse: Warehouse, inputs: list[Opened], settings: Settings, history: LoadLog, run_id: str
) -> tuple[int, list[str]]:
    """The count of rejected rows, and warnings. Such rows are written in any case; if too many, nothing is loaded."""
    with ExitStack() as cleanup:
        staged = stage_inputs(inputs, settings, cleanup)
        warnings = warn_of_inputs(staged, settings)
        load_staged(warehouse, staged, settings, history, run_id)
    return sum(item.rejected_count for item in staged), warnings


def load_staged(
    warehouse: Warehouse, staged: list[Staged], settings: Settings, history: LoadLog, run_id: str
) -> None:
    _write_rejected(warehouse, staged, run_id)
    for item in staged:
        if item.opened.name == "relations" and item.rows is not None:
            check_relations(numbered(item.rows))
        if error := refusal(
            item, getattr(settings, item.opened.name), partial(_loaded_before, warehouse, item.opened)
        ):
            raise error
        name = item.opened.name
        if _mode(name, settings) != "complete" and (before := history.last_settings(name)):
            refuse_renamed_rows(
                warehouse.read(INPUTS[name]), item, getattr(settings, name), before.get(name, {})
            )
    if not staged:
        return
    known = [item.opened.known for item in staged]
    modes = [_mode(item.opened.name, settings) for item in staged]
    changes = in_parallel(
        partial(plan_change, warehouse, INPUTS[item.opened.name], item, set(files.values()) - {""}, mode)
        for item, files, mode in zip(staged, known, modes, strict=True)
    )
    loads = [
        Load(
            run_id,
            item.opened.name,
            item.opened.source,
            _new_files(item) | files,
            (BEGINNING if item.opened.name == "stores" else change.first_date) if change else None,
        )
        for item, files, change in zip(staged, known, changes, strict=True)
    ]
    warehouse.append_values(LOADS, [vars(load) for load in loads])
    history.loads += loads
    in_parallel(
        partial(_apply, warehouse, item, change) for item, change in zip(staged, changes, strict=True)
    )


def _mode(name: str, settings: Settings) -> str:
    if getattr(settings, name).complete:
        return "complete"
    return settings.transactions.load_mode if name == "transactions" else "merge"


def _loaded(name: str, settings: Settings, history: LoadLog) -> dict[str, str]:
    """The files that need not be read again."""
    return {} if _mode(name, settings) == "complete" else history.loaded_files(name)


def _loaded_before(warehouse: Warehouse, opened: Opened) -> int:
    """The stored rows of the part of a source that is not read again."""
    sources = [opened.source] if opened.changed else opened.known.values()
    return warehouse.read(INPUTS[opened.name]).where(is_in("source", sources)).count() if sources else 0


def _new_files(staged: Staged) -> dict[str, str]:
    reported = {plain_path(part.source): part.source for part in staged.tallies}
    table = {staged.opened.mark: staged.opened.source} if staged.opened.mark else {}
    return table | {key: reported.get(file.plain_path, "") for key, file in staged.opened.files.items()}


def _apply(warehouse: Warehouse, staged: Staged, change: Change | None) -> None:
    table = INPUTS[staged.opened.name]
    if change:
        rows = warehouse.sized(change.rows, change.count)
        if change.scope is None:
            warehouse.append(table, rows)
        elif change.scope == "true":
            warehouse.overwrite(table, rows)
        else:
            warehouse.replace_where(table, rows, change.scope)
    rejected = f", {staged.rejected_count:,} rejected" if staged.rejected_count else ""
    read = count_of(staged.accepted_count, "row") + rejected if staged.rows is not None else "no new files"
    platforms = [platform_of(staged.opened.name, part.header) for part in staged.opened.parts]
    read += "".join(sorted({f", read as {platform.name} writes them" for platform in platforms if platform}))
    log.info("  %s: %s%s", table.name, read, ", nothing new" if staged.tallies and not change else "")


def _write_rejected(warehouse: Warehouse, staged: list[Staged], run_id: str) -> None:
    parts = [
        item.rejected.select(F.lit(item.opened.name).alias("input"), "source", "reason", "row")
        for item in staged
        if item.rejected is not None and item.rejected_count
    ]
    if parts:
        rows = reduce(lambda first, second: first.unionByName(second), parts).withColumn(
            "run_id", F.lit(run_id)
        )
        warehouse.append(REJECTED_ROWS, warehouse.sized(rows, sum(item.rejected_count for item in staged)))
