"""`edf forecast`: demand and revenue for the rows of a scenario."""

from collections import Counter
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import pandas as pd
from pyspark.sql import functions as F

from edf_spark.engines.on_spark.engine import group_column
from edf_spark.engines.on_spark.queries.models import judged_models
from edf_spark.engines.opening import StoredRun
from edf_spark.engines.order import with_group_prices
from edf_spark.errors import InputError
from edf_spark.ingest.opening.sources import Source, open_source
from edf_spark.ingest.staging import refusal, stage
from edf_spark.planning.scenario import ANSWER_COLUMNS, SCENARIO, answer_batch
from edf_spark.records.key import CHAIN, ITEM_KEY
from edf_spark.runtime.progress import log
from edf_spark.runtime.wording import count_of

_PACKED = """flatten(collect_list(array(double(place), unix_date(date), price,
                                        coalesce(competitor_price, double('NaN')),
                                        coalesce(double(promotion), double('NaN')))))"""


def scenario_forecast(stored: StoredRun, scenario: Source) -> pd.DataFrame:
    """In the scenario's order. A row that cannot be forecast stays, with a `note` in place of numbers."""
    warehouse, settings = stored.warehouse, stored.settings
    chain, spelling = stored.run.chain, settings.scenario
    if not chain.is_zoned:  # such a column is then one of the scenario's own
        spelling = replace(spelling, columns={**spelling.columns, "zone": ""})
    opened = open_source(warehouse.spark, "scenario", scenario, spelling, settings.calendar)
    with ExitStack() as cleanup:
        staged = stage(opened, None, spelling, settings.calendar, cleanup)
        if error := refusal(staged, spelling):
            raise error
        if staged.rows is None or not staged.accepted_count:
            raise InputError(f"{opened.source} has no usable rows")
        rows = (
            staged.rows.fillna(CHAIN, ["zone"])
            .withColumn("place", F.monotonically_increasing_id())
            .drop("timestamp", "source")
        )
        cleanup.callback(rows.persist().unpersist)  # so that every use sees the same places
        engine, context = stored.start_engine()
        packed = rows.where("reason IS NULL").groupBy(*ITEM_KEY).agg(F.expr(_PACKED).alias(SCENARIO.name))
        items = packed.join(judged_models(warehouse, stored.run), ITEM_KEY, "full")
        items = engine.join(items, engine.products(), ["product_id"]).withColumn("group", group_column())
        asked = with_group_prices(engine, items).dropna(subset=[SCENARIO.name])
        answers = engine.apply(asked, partial(answer_batch, context), ANSWER_COLUMNS)
        rejected = F.concat(F.lit("rejected: "), "reason", F.lit(", in "), "row")
        joined = rows.join(answers, "place", "left").withColumn("note", F.coalesce(rejected, "note"))
        frame = pd.DataFrame(joined.orderBy("place").collect(), columns=joined.columns)

    unanswered = Counter(frame.loc[frame["demand"].isna(), "note"])
    if unanswered.total() == len(frame):
        raise InputError(f"no row of {opened.source} can be forecast: {unanswered.most_common(1)[0][0]}")
    if unanswered:
        log.warning("no forecast for %s; the note column says why", count_of(unanswered.total(), "row"))
    if uncertain := int((frame["demand"].notna() & frame["note"].notna()).sum()):
        log.warning("the forecast of %s needs caution; the note column says why", count_of(uncertain, "row"))
    given = [
        "product_id",
        *["zone"] * chain.is_zoned,
        "date",
        "price",
        *(name for name in ("competitor_price", "promotion") if frame[name].notna().any()),
    ]
    added = [name for name in answers.columns if name != "place"]
    others = pd.DataFrame(frame["others"].tolist()).drop(columns=added, errors="ignore")
    return pd.concat([frame[given], others, frame[added]], axis=1)
