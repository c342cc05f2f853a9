"""`edf check`: rehearse a run, and say what it makes of each input."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from datetime import date

from pyspark.sql import SparkSession

from edf_spark.engines.on_spark.engine import SparkEngine
from edf_spark.engines.on_spark.queries.daily import read_chain, refresh_daily_sales
from edf_spark.engines.on_spark.queries.stray_ids import check_rule_names, warn_of_stray_ids
from edf_spark.engines.order import fit_catalog, plan_catalog, read_context
from edf_spark.errors import InputError
from edf_spark.ingest.load import LoadLog, load_staged, open_inputs, stage_inputs, warn_of_inputs
from edf_spark.ingest.matching import match_columns
from edf_spark.ingest.opening.sources import Source
from edf_spark.ingest.platforms import platform_of
from edf_spark.ingest.staging import Staged
from edf_spark.ingest.start import check_dropped_settings
from edf_spark.publishing.listed_deals import Given, read_deals, record_deals
from edf_spark.publishing.summary import counted, total_up
from edf_spark.runtime.progress import Stopwatch
from edf_spark.settings.loading import Settings
from edf_spark.warehouse.input_tables import TRANSACTIONS
from edf_spark.warehouse.rehearsal import Rehearsal
from edf_spark.warehouse.runs import Run, read_runs


def check_inputs(
    spark: SparkSession,
    location: str | None,
    sources: Mapping[str, Source],
    as_of: date | None,
    settings: Settings,
    promotions: Source | None = None,
) -> str:
    """Raises where a run would, after saying what it read."""
    clock, run = Stopwatch(), Run("run", settings.to_json())
    with ExitStack() as cleanup:
        warehouse = Rehearsal(spark, location, cleanup)
        if not sources and not warehouse.exists(TRANSACTIONS):
            raise InputError("there is nothing to check: give --transactions or another input")
        with clock.stage("ingest", "Reading the inputs"):
            earlier = read_runs(warehouse)
            loads, deals = LoadLog(warehouse, earlier), read_deals(warehouse, promotions, settings)
            staged = stage_inputs(open_inputs(warehouse, sources, settings, loads), settings, cleanup)
        warn_of_inputs(staged, settings)
        lines = [line for item in staged for line in _describe(item, settings)]
        try:
            check_dropped_settings(earlier, settings)
            load_staged(warehouse, staged, settings, loads, run.run_id)
            if "transactions" in sources or warehouse.exists(TRANSACTIONS):
                warn_of_stray_ids(warehouse, sources, [], loads)
                check_rule_names(warehouse, settings, warehouse.read(TRANSACTIONS))
                with clock.stage("fit", "Fitting demand models"):
                    lines += _eligibility(warehouse, run, loads, as_of, settings, deals)
        except InputError as error:
            raise InputError("\n".join([f"a run would stop: {error}", *lines])) from error
    return "\n".join([*lines, "Nothing was written."])


def _describe(staged: Staged, settings: Settings) -> Iterator[str]:
    opened = staged.opened
    yield f"{opened.name}: {opened.source}"
    if staged.rows is None:
        yield "  Rows       every file is already loaded"
        return
    for header, source in {part.header: part.name for part in opened.parts}.items():
        found = match_columns(opened.name, header, getattr(settings, opened.name), source)
        if platform := platform_of(opened.name, header):
            yield f"  Format     {platform.name}"
        yield "  Columns    " + ", ".join(
            f"{field} = {header[position]!r}" for field, position in found.items()
        )
        if unused := [repr(title) for position, title in enumerate(header) if position not in found.values()]:
            yield f"  Not used   {', '.join(unused)}"
    days = [tally.date for tally in staged.tallies if tally.date]
    span = f", {min(days)} to {max(days)}" if days else ""
    yield f"  Rows       {staged.accepted_count:,} usable{span}; {staged.rejected_count:,} rejected"
    for reason, count in staged.reasons.most_common():
        yield f"  Rejected   {count:,}: {reason}, as in {staged.examples[reason]}"


def _eligibility(
    warehouse: Rehearsal, run: Run, loads: LoadLog, wanted: date | None, settings: Settings, deals: Given
) -> list[str]:
    chain, as_of, _ = read_chain(warehouse, wanted, settings)
    run.as_of, run.counts = as_of, run.counts | chain.counts()
    refresh_daily_sales(warehouse, run, [], loads, settings)
    record_deals(warehouse, deals, as_of, settings)
    engine = SparkEngine(warehouse, settings.run.partitions, run_id=run.run_id)
    context = read_context(engine, as_of, settings, chain)
    with engine.cached:
        totals = total_up(plan_catalog(engine, *fit_catalog(engine, context), context), context)
    lines = [
        f"With history to {as_of}, {totals.eligible:,} of {totals.products:,} products would be eligible"
    ]
    lines += [f"  Costs      {line}" for line in totals.coverage.cost_lines]
    lines += [f"  Held       {line}" for line in totals.held.lines()]
    lines += [f"  Priced     {totals.coverage}"] * bool(str(totals.coverage))
    lines += [f"  For more   {advice}" for advice in totals.coverage.advice]
    lines += [f"  Shop       {chain.in_words()}"] * bool(chain.in_words())
    return lines + [f"  Others     {counted(totals.reasons)}"] * bool(totals.reasons)
