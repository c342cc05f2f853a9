"""The published plan that a run goes on from."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from edf_spark.catalog.state import OVERRULED, STATE, Enrolment
from edf_spark.planning.plan_columns import PublishedPath
from edf_spark.records.key import ITEM_KEY
from edf_spark.records.schema import columns_of
from edf_spark.warehouse.result_tables import (
    CURRENT_PRICES,
    ELIGIBILITY,
    PLAN_STATES,
    PRICE_PLANS,
    PRICE_RECOMMENDATIONS,
)
from edf_spark.warehouse.runs import Run, latest_finished
from edf_spark.warehouse.sql import is_in
from edf_spark.warehouse.store import Warehouse


@dataclass(frozen=True)
class Published:
    """`overruled` is a later run that was rolled back: the changes that it made still count."""

    run: Run | None = None
    overruled: Run | None = None

    @property
    def latest(self) -> Run | None:
        """Whose test goes on. A rollback takes back neither its arms nor the nudges that were charged."""
        return self.overruled or self.run

    @property
    def period_start(self) -> date | None:
        if self.run is None or self.run.as_of is None:
            return None
        return self.run.period_start or self.run.as_of + timedelta(1)  # as format 1 had it


def published_run(warehouse: Warehouse, runs: list[Run]) -> Run | None:
    """The run whose prices are in `current_prices`, unless it is empty."""
    rows = warehouse.read(CURRENT_PRICES).select("run_id").limit(1).collect() if runs else []
    return next(
        (run for run in runs if rows and run.run_id == rows[0]["run_id"] and run.status != "withheld"), None
    )


def published_prices(warehouse: Warehouse) -> DataFrame:
    """Every run's rows as `current_prices` has them, or would have."""
    names = [column.name.removeprefix("published_") for column in columns_of(PublishedPath)]
    return warehouse.read(PRICE_RECOMMENDATIONS).withColumns(
        {name: F.coalesce(f"published_{name}", name) for name in names}
    )


def earlier_prices(warehouse: Warehouse, run: Run, later: Sequence[Run]) -> DataFrame:
    """For a rollback to `run`: the price that each item had before `later` runs priced it, where `run` has no plan."""
    assert run.as_of is not None
    run_ids = F.array(*(F.lit(other.run_id) for other in later))
    order = F.call_function("array_position", run_ids, F.col("run_id"))  # Spark 3.5's wrapper takes no column
    planned = warehouse.read(PRICE_PLANS).where(F.col("first_price").isNotNull())
    return (
        planned.where(is_in("run_id", (other.run_id for other in later)))
        .groupBy(*ITEM_KEY)
        .agg(F.min_by("current_price", order).alias("price"))
        .join(planned.where(F.col("run_id") == run.run_id).select(*ITEM_KEY), ITEM_KEY, "left_anti")
        .join(warehouse.of_run(ELIGIBILITY, run.run_id).select(*ITEM_KEY), ITEM_KEY, "left_semi")
        .withColumns(
            {
                "run_id": F.lit(run.run_id),
                "period": F.lit(1),
                "period_start": F.lit(run.period_start or run.as_of + timedelta(1)),
            }
        )
    )


def published_before(warehouse: Warehouse, runs: list[Run], as_of: date) -> Published:
    """Nothing for a backfill, which must not see a later plan."""
    latest = latest_finished(runs)
    run = published_run(warehouse, runs) or latest
    if run is None or (run.as_of or date.max) > as_of:
        return Published()
    return Published(
        run, latest if latest is not run and latest and (latest.as_of or date.max) <= as_of else None
    )


def with_states(items: DataFrame, warehouse: Warehouse, published: Published) -> DataFrame:
    """`items` with the columns of `plan_states` under `STATE`, and those of a rolled-back run under `OVERRULED`."""
    for prefix, run in ((STATE, published.run), (OVERRULED, published.overruled)):
        columns = [name for name in PLAN_STATES.columns if name.name not in ("run_id", *ITEM_KEY)]
        if run:
            states = _states(warehouse, run).select(
                *ITEM_KEY, *(F.col(c.name).alias(prefix + c.name) for c in columns)
            )
            items = items.join(states, ITEM_KEY, "left")
        elif prefix == STATE:
            items = items.withColumns({prefix + c.name: F.lit(None).cast(c.type) for c in columns})
    if published.overruled:
        of_the_test = ("nudges", "track_record", *(column.name for column in columns_of(Enrolment)))
        items = items.withColumns({STATE + name: F.col(OVERRULED + name) for name in of_the_test})
    return items


def _states(warehouse: Warehouse, run: Run) -> DataFrame:
    of_run = F.col("run_id") == run.run_id
    if run.period_start:
        return warehouse.read(PLAN_STATES).where(of_run)
    # Format 1 kept no states, but its plan says which prices it gave.
    steps = F.sort_array(
        F.collect_list(F.struct(F.unix_date("period_start").cast("double").alias("day"), "price"))
    )
    plans = warehouse.read(PRICE_RECOMMENDATIONS).where(of_run).groupBy(*ITEM_KEY)
    given = plans.agg(steps["day"].alias("given_days"), steps["price"].alias("given_prices"))
    return warehouse.empty(PLAN_STATES).unionByName(given, allowMissingColumns=True)
