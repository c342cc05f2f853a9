"""From parsed flags to a command, and to the words that close it."""

import glob
from argparse import Namespace
from contextlib import closing
from datetime import date
from pathlib import Path

from pyspark.sql import SparkSession

from edf_spark import pipeline
from edf_spark.cli import backtest, check, evaluate, forecast, frontier, promotions, upkeep, what_if
from edf_spark.cli.arguments import CATALOG_FORMATS, INPUT_FLAGS
from edf_spark.cli.demo import command as demo
from edf_spark.cli.export import Target, changes_path, export_prices, write_back
from edf_spark.cli.outputs import refuse_to_replace_inputs, refuse_to_replace_work
from edf_spark.cli.review import write_review
from edf_spark.cli.spreadsheet import write_frame
from edf_spark.engines.on_spark.queries.reader import SparkReader
from edf_spark.engines.opening import stored_run, without_spark
from edf_spark.errors import InputError
from edf_spark.publishing.report.page import write_page
from edf_spark.records.text import composed
from edf_spark.runtime.class_archive import ClassArchive
from edf_spark.runtime.output import require_writable
from edf_spark.runtime.session import get_spark, job_settings
from edf_spark.runtime.wording import count_of
from edf_spark.settings.loading import Settings, load_settings, parse_day
from edf_spark.warehouse.reader import Reader
from edf_spark.warehouse.store import Warehouse

_LOOKS = ("export", "review", "report", "whatif")
_SMALL_BYTES = 8 << 20
_COMPRESSION = 10


def execute(options: Namespace) -> str:
    # Whatever can be refused without Spark is refused first.
    settings = load_settings(options.config, options.set)
    given = vars(options)
    as_of = parse_day(options.as_of) if given.get("as_of") is not None else None
    sources = {name: given[name] for name in INPUT_FLAGS if given.get(name) is not None}
    if options.command == "promotions" and options.output is None:
        options.output = "calendar.xlsx" if options.propose else "promotions.xlsx"
    if given.get("output") is not None:
        require_writable(Path(options.output))
        for path in _written(options):
            refuse_to_replace_inputs(
                path, [given.get(name) for name in (*INPUT_FLAGS, "config", "catalog", "scenario")]
            )
    if given.get("format", "google") != "google" and (options.format in CATALOG_FORMATS) != bool(
        options.catalog
    ):
        raise InputError(
            f"--catalog, the shop's own product file, goes with --format {' or '.join(CATALOG_FORMATS)}"
        )

    # Only Spark reads users' files.
    is_a_look = options.command in _LOOKS
    if is_a_look and given.get("competitors") is None and (reader := without_spark(options.warehouse)):
        return _look(options, reader, settings)

    classes = ClassArchive(may_write=options.command in ("run", "demo"))
    is_small = _is_small(options.warehouse, [*sources.values(), given.get("scenario")])
    spark = get_spark(small_data=is_small, classes=classes)
    with job_settings(spark):
        said = _on_spark(spark, options, sources, as_of, settings)
    classes.is_complete = True
    return said


def _on_spark(
    spark: SparkSession, options: Namespace, sources: dict[str, str], as_of: date | None, settings: Settings
) -> str:
    match options.command:
        case "demo":
            settings = load_settings(options.config, options.set, base=demo.SETTINGS)
            return demo.run_demo(spark, options.warehouse, settings)
        case "check":
            return check.check_inputs(spark, options.warehouse, sources, as_of, settings, options.promotions)
    with closing(Warehouse(spark, options.warehouse)) as warehouse:
        if options.command in _LOOKS:
            return _look(options, SparkReader(warehouse), settings)
        match options.command:
            case "run":
                return str(
                    pipeline.run_pipeline(
                        warehouse,
                        sources,
                        as_of,
                        settings,
                        options.decisions,
                        options.refit,
                        options.promotions,
                    )
                )
            case "publish":
                return upkeep.publish_run(warehouse, options.run_id, settings)
            case "maintain":
                return upkeep.maintain(warehouse, options.keep_days, options.keep_runs, settings)
        return _on_stored_run(options, warehouse)


def _on_stored_run(options: Namespace, warehouse: Warehouse) -> str:
    stored = stored_run(warehouse, getattr(options, "run_id", None), options.config, options.set)
    match options.command:
        case "plan":
            return str(pipeline.replan(warehouse, stored.settings, options.decisions, options.promotions))
        case "backtest":
            return backtest.describe(backtest.run_backtest(stored))
        case "evaluate":
            return evaluate.describe(evaluate.evaluate_test(stored, options.round))
        case "power":
            return evaluate.describe_power(stored)
    refuse_to_replace_work(Path(options.output), stored.reader)
    if options.command == "promotions":
        return promotions.write_deals(stored, options.propose, Path(options.output))
    rows = forecast.scenario_forecast(stored, options.scenario)
    return _wrote(write_frame(rows, Path(options.output)), options.output)


def _look(options: Namespace, reader: Reader, settings: Settings) -> str:
    for path in _written(options):
        refuse_to_replace_work(path, reader)
    if options.command == "export":
        return _export(options, reader, settings)
    if options.command == "review":
        return write_review(reader, Path(options.output))
    stored = stored_run(reader, options.run_id, options.config, options.set)
    if options.command == "report":
        return f"Wrote {write_page(stored, Path(options.output))}"
    question = what_if.WhatIf(
        options.competitor_change,
        options.competitors,
        options.sell_through,
        tuple(options.product),
        options.frontier,
    )
    plans = what_if.what_if_plans(stored, question)
    if options.output:
        write_frame(plans, Path(options.output))
    return (frontier if options.frontier else what_if).describe(plans)


def _export(options: Namespace, reader: Reader, settings: Settings) -> str:
    path, catalog = Path(options.output), Path(options.catalog) if options.catalog else None
    day = None if options.date is None else parse_day(options.date, "--date")
    target = Target(options.format, catalog, composed(options.zone), options.currency, day)
    if options.format == "csv":
        return _wrote(export_prices(reader, path, target, options.changes), options.output)
    return write_back(reader, target, path, settings)


def _written(options: Namespace) -> list[Path]:
    if not options.output:
        return []
    path = Path(options.output)
    return [path, changes_path(path)] if options.command == "export" and options.format != "csv" else [path]


def _wrote(rows: int, output: str) -> str:
    return f"Wrote {count_of(rows, 'row')} to {output}"


def _is_small(warehouse: str | None, sources: list[str | None]) -> bool:
    """Whether a local Spark should favour a quick start. Data whose size is unknown counts as large."""
    if any("://" in location for location in (warehouse, *sources) if location):
        return False
    total = 0
    for location in filter(None, [*sources, warehouse and f"{warehouse}/daily_sales"]):
        for match in map(Path, glob.glob(location) or [location]):  # noqa: PTH207
            for path in match.rglob("*") if match.is_dir() else [match] * match.is_file():
                total += path.stat().st_size * (
                    _COMPRESSION if path.suffix in (".gz", ".bz2", ".parquet") else 1
                )
                if total > _SMALL_BYTES:
                    return False
    return True
