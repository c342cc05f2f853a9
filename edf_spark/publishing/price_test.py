"""A run's part in a price test: go on from the published run's, and say how it stands."""

from dataclasses import replace
from datetime import timedelta

from pyspark.sql import DataFrame

from edf_spark.catalog.context import RunContext
from edf_spark.engines.engine import Engine, Rows
from edf_spark.engines.on_spark.engine import SparkEngine
from edf_spark.engines.on_spark.price_test import nudges_drawn, power
from edf_spark.engines.on_spark.queries.published import Published
from edf_spark.engines.opening import StoredRun
from edf_spark.engines.order import measure_test
from edf_spark.errors import InputError
from edf_spark.pricing.price_tests.evaluation import RealisedGain, weeks_of
from edf_spark.pricing.price_tests.price_test import next_test
from edf_spark.publishing.summary import Totals
from edf_spark.warehouse.lock import RunLock


def join_test(lock: RunLock, context: RunContext, published: Published) -> RunContext:
    last = published.latest.price_test if published.latest else None
    is_rezoned = published.latest and published.latest.chain.zone_by != context.chain.zone_by
    if last and not last.stopped and is_rezoned:
        last = replace(last, stopped=context.as_of + timedelta(1))  # its clusters are gone
    test, words = next_test(last, context.settings.experiment, context.as_of + timedelta(1))
    lock.run.test = test.to_json() if test else None
    lock.about_test += [words] * bool(words)
    return replace(context, test=test)


def review_test(
    lock: RunLock, engine: SparkEngine, plans: DataFrame, totals: Totals, context: RunContext
) -> None:
    """Add to the summary: what the test can detect as it starts, and later what it has found."""
    if not (test := context.test) or not lock.about_test:
        return
    if totals.nudge_cost:
        lock.about_test.append(f"nudges are expected to cost {totals.nudge_cost:,.0f} over the horizon")
    if test.start > context.as_of and not test.stopped:
        lock.about_test += power(engine, plans, test, context, nudges_drawn(test)).in_words(
            totals.claimed_share(test.control_share)
        )
    if not (test.control_share and (done := test.whole_weeks(context.as_of))):
        return
    # The latest round that has ended, and the one that is running.
    rounds = list(
        dict.fromkeys(
            weeks_of(test, context.as_of, number) for number in (None, (done - 1) // test.weeks + 1)
        )
    )
    try:
        results = measure_test(engine, plans, test, rounds, context.settings.pricing, context.as_of)
    except InputError as error:
        lock.about_test.append(f"there is no result, with {error}")
        return
    for found, *_ in results:
        words = f"from {found.first_day} to {found.last_day} the treated products earned {found.in_words()}"
        lock.about_test.append(words)
        if found.gain_share_high < 0:
            lock.alert = (
                f"THE SHOP {'LOST MONEY IN ITS TEST' if test.stopped else 'IS LOSING MONEY'}: {words}"
            )
        elif found.gain_share_low > 0:  # a later round has made good
            lock.alert = ""


def stored_gains(
    stored: StoredRun, engine: Engine, fits: Rows, round_number: int | None = None
) -> list[RealisedGain]:
    if (test := stored.run.price_test) is None:
        raise InputError(
            f"{stored.reader.location} has no test to evaluate: "
            "start one with edf run --set experiment.control_share=0.3"
        )
    weeks = weeks_of(test, stored.as_of, round_number)
    return measure_test(engine, fits, test, [weeks], stored.run.parsed_settings().pricing, stored.as_of)[0]
