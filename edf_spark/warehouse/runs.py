"""The record of runs, and the format version that it carries."""

import json
import os
import socket
import uuid
from dataclasses import dataclass, field, fields
from datetime import UTC, date, datetime
from typing import Literal, Protocol

from pyspark.sql import functions as F

from edf_spark.catalog.chain import Chain
from edf_spark.errors import InputError
from edf_spark.pricing.price_tests.price_test import PriceTest
from edf_spark.records.schema import Column, Table
from edf_spark.settings.loading import Settings
from edf_spark.warehouse.ownership import FORMAT_PROPERTY, FORMAT_VERSION
from edf_spark.warehouse.store import Warehouse

RUNS = Table(
    "runs",
    f"One row per run. Its table property `{FORMAT_PROPERTY}` is the warehouse's format version.",
    (
        Column("run_id", "STRING", "The start time in UTC, and a random suffix."),
        Column("number", "INT", "The order of runs, from 1."),
        Column("command", "STRING", "`run`, `plan`, or an upkeep command while it holds the warehouse."),
        Column("as_of", "DATE", "The last day of history used."),
        Column(
            "status",
            "STRING",
            "`running`; `succeeded`; `withheld` (complete, but stopped by a publishing check); `failed`; "
            "`abandoned` (killed). The results of the last two are deleted by the next run.",
        ),
        Column("message", "STRING", "Why it failed, or why it did not replace `current_prices`."),
        Column("started_at", "TIMESTAMP", "When it began."),
        Column("updated_at", "TIMESTAMP", "When it ended, or last showed that it was alive."),
        Column("host", "STRING", "The driver's machine and process."),
        Column("model_run_id", "STRING", "The run whose models it priced with."),
        Column("daily_through", "DATE", "The last day of `daily_sales` when it ended."),
        Column("settings", "STRING", "Every setting, as JSON."),
        Column(
            "input_versions", "MAP<STRING, BIGINT>", "The Delta version of each input table that it read."
        ),
        Column(
            "counts", "MAP<STRING, BIGINT>", "Products, eligible, priced, failed, rejected rows and more."
        ),
        Column("timings", "MAP<STRING, DOUBLE>", "Seconds by stage."),
        Column(
            "period_start", "DATE", "The first day of its period 1. Later runs keep to the same calendar."
        ),
        Column("test", "STRING", "The latest price test, as JSON; null if there never was one."),
        Column(
            "waves", "STRING", "The latest waves, as JSON: days since 1970, and shares. Null without waves."
        ),
    ),
)


def now() -> datetime:
    return datetime.now(UTC)


@dataclass
class Run:
    command: str
    settings: str
    run_id: str = field(default_factory=lambda: f"{now():%Y%m%dT%H%M%S}-{uuid.uuid4().hex[:6]}")
    number: int = 0
    as_of: date | None = None
    status: Literal["running", "succeeded", "withheld", "failed", "abandoned"] = "running"
    message: str | None = None
    started_at: datetime = field(default_factory=now)
    updated_at: datetime = field(default_factory=now)
    host: str = field(default_factory=lambda: f"{socket.gethostname()}:{os.getpid()}")
    model_run_id: str | None = None
    daily_through: date | None = None
    input_versions: dict[str, int] = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=dict)
    timings: dict[str, float] = field(default_factory=dict)
    period_start: date | None = None
    test: str | None = None
    waves: str | None = None

    @property
    def price_test(self) -> PriceTest | None:
        return PriceTest.from_json(self.test) if self.test else None

    @property
    def complete(self) -> bool:
        """Whether every table holds all of its rows."""
        return self.status in ("succeeded", "withheld")

    @property
    def chain(self) -> Chain:
        """What it found the inputs to be. A run of an older format knew neither stores nor weeks."""
        values, found = (
            json.loads(self.settings),
            {name: self.counts[name] for name in Chain().counts() if name in self.counts},
        )
        return Chain(
            values["pricing"].get("zone_by", "none"), values["transactions"].get("currency"), **found
        )

    def parsed_settings(self) -> Settings:
        return Settings.from_json(self.settings)

    def daily_settings(self) -> tuple[object, ...]:
        """The settings that `daily_sales` depends on."""
        values = json.loads(self.settings)
        return (
            values["calendar"]["country"],
            values["calendar"].get("subdivision", "format 1"),  # which had fewer holidays, and other ids
            values["competitors"]["max_age_days"],
            values["competitors"]["max_ratio"],
            values["transactions"].get("currency"),
            self.chain.zone_by,
        )


def stored_format(warehouse: Warehouse) -> int:
    """The format version, or 0 if none is set yet. Refuses one that a later release wrote."""
    stored = warehouse.stored(RUNS)
    version = int(stored.properties.get(FORMAT_PROPERTY, 0)) if stored else 0
    if version > FORMAT_VERSION:
        raise InputError(
            f"{warehouse.location} has format version {version}, and this release reads up to {FORMAT_VERSION}: "
            "upgrade edf-spark"
        )
    return version


def read_runs(warehouse: Warehouse) -> list[Run]:
    """Oldest first."""
    if not warehouse.exists(RUNS):
        return []
    stored_format(warehouse)
    times = ("started_at", "updated_at")
    rows = warehouse.read(RUNS).withColumns({name: F.unix_micros(name) for name in times}).collect()
    values = [{f.name: row[f.name] for f in fields(Run)} for row in rows]
    runs = [
        Run(**row | {name: datetime.fromtimestamp(row[name] / 1e6, UTC) for name in times}) for row in values
    ]
    return sorted(runs, key=lambda run: (run.number, run.run_id))


def latest_finished(runs: list[Run], as_of: date | None = None) -> Run | None:
    """The succeeded run with the latest history, up to `as_of`; of those, the last made."""
    finished = [
        run for run in runs if run.status == "succeeded" and run.as_of and run.as_of <= (as_of or date.max)
    ]
    return max(finished, key=lambda run: (run.as_of, run.number), default=None)


def last_built(runs: list[Run]) -> Run | None:
    """The last complete one that took in the inputs."""
    return next((run for run in reversed(runs) if run.complete and run.command == "run"), None)


class Located(Protocol):
    @property
    def location(self) -> str: ...


def chosen_run(warehouse: Located, runs: list[Run], run_id: str | None = None) -> Run:
    """The complete run with this id; by default the latest finished one."""
    if run_id is None:
        if run := latest_finished(runs):
            return run
        withheld = [run.run_id for run in runs if run.complete]
        advice = (
            f"run {withheld[-1]} was withheld, and `edf publish` can release it"
            if withheld
            else "start with `edf run`"
        )
        raise InputError(f"{warehouse.location} holds no finished run: {advice}")
    for run in runs:
        if run.run_id == run_id:
            if not run.complete:
                raise InputError(f"run {run_id} is {run.status}, so it has no results")
            return run
    raise InputError(f"{warehouse.location} has no run {run_id}: the runs table lists them")


def has_later_loads(runs: list[Run], run: Run) -> bool:
    """Whether inputs can have changed since the models of `run` were fitted. Those of a failed run stay loaded."""
    loaders = [other.run_id for other in runs if other.command == "run"]
    return loaders[-1:] != [run.model_run_id]
