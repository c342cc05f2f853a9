"""`edf evaluate` and `edf power`: what a price test found, and what one could find."""

from datetime import timedelta
from math import isnan

from pyspark.sql import functions as F

from edf_spark.engines.on_spark.price_test import power
from edf_spark.engines.opening import StoredRun
from edf_spark.errors import InputError
from edf_spark.pricing.price_tests.evaluation import RealisedGain
from edf_spark.pricing.price_tests.price_test import next_test
from edf_spark.pricing.rules import may_be_nudged
from edf_spark.publishing.price_test import stored_gains
from edf_spark.warehouse.lock import run_lock
from edf_spark.warehouse.result_tables import ELIGIBILITY, REALISED_GAINS, SHOP_GAINS
from edf_spark.warehouse.runs import Run
from edf_spark.warehouse.sql import select_values


def evaluate_test(stored: StoredRun, round_number: int | None) -> list[RealisedGain]:
    """Write `realised_gains`, and return its rows."""
    warehouse, rows = stored.warehouse, stored_gains(stored, *stored.fits()[:2], round_number)
    with run_lock(warehouse, Run("evaluate", stored.settings.to_json()), stored.settings.run.lease_minutes):
        warehouse.overwrite(
            REALISED_GAINS,
            warehouse.spark.sql(select_values(REALISED_GAINS, list(map(vars, rows)))).coalesce(1),
        )
    return rows


def describe(rows: list[RealisedGain]) -> str:
    found = rows[0]
    verdict = (
        "a gain"
        if found.gain_share_low > 0
        else "a loss"
        if found.gain_share_high < 0
        else "neither a gain nor a loss is proven"
    )
    lines = {
        "Result": verdict + ("" if found.is_final else " so far; intervals narrow toward the planned end"),
        **{
            name.capitalize(): found.in_words(name)
            for name in ("profit", "revenue", "units")
            if not isnan(getattr(found, f"{name}_share"))
        },
        "Groups": f"{found.treated_groups:,} treated, {found.control_groups:,} in the control",
        "Applied": f"{found.applied_share:.0%} of treated prices, and {found.control_kept_share:.0%} of the control's",
        "Tables": "realised_gains (also by category)",
    }
    title = f"Test {found.test!r}, round {found.round}, {found.first_day} to {found.last_day}"
    return "\n".join([title, *(f"  {label:<11}{text}" for label, text in lines.items())])


def describe_power(stored: StoredRun) -> str:
    warehouse, run_id = stored.warehouse, stored.run.run_id
    test, _ = next_test(None, stored.settings.experiment, stored.as_of + timedelta(1))
    if test is None:
        raise InputError(
            "name a test to size up, as with --set experiment.control_share=0.3 --set experiment.nudge=0.05"
        )
    claims = warehouse.of_run(SHOP_GAINS, run_id).where("category IS NULL AND baseline > 0 AND gain > 0")
    claimed = claims.selectExpr("max(gain / baseline)").collect()[0][0]
    (engine, context), room = stored.start_engine(), F.lit(float(may_be_nudged(stored.settings.pricing)))
    lines = power(engine, warehouse.of_run(ELIGIBILITY, run_id), test, context, room).in_words(claimed)
    return "\n  ".join([f"In {test.weeks} weeks, four times in five:", *lines])
