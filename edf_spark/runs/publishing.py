"""The checks that stand between a run and `current_prices`, and the commit that replaces it."""

from pyspark.sql import functions as F

from edf_spark.runs.summary import Totals
from edf_spark.settings.loading import PublishSettings
from edf_spark.warehouse.result_tables import CURRENT_PRICES, PRICE_RECOMMENDATIONS
from edf_spark.warehouse.runs import Run
from edf_spark.warehouse.store import Warehouse

_MIN_PRODUCTS_TO_LOSE = 10


def published_run(warehouse: Warehouse, runs: list[Run]) -> Run | None:
    """The run whose prices are in `current_prices`, unless it is empty."""
    rows = warehouse.read(CURRENT_PRICES).select("run_id").limit(1).collect() if runs else []
    return next((run for run in runs if rows and run.run_id == rows[0]["run_id"]), None)


def reason_to_withhold(totals: Totals, published: Run | None, limits: PublishSettings) -> str | None:
    tried = totals.fitted + totals.reasons.get("fit_failed", 0)
    # One bad product never fails a run, however small the catalog.
    if totals.failed > max(1, limits.max_failed_share * tried):
        return f"{totals.failed:,} of {tried:,} products failed, more than publish.max_failed_share allows"
    if limits.max_mean_move is not None and totals.mean_move > limits.max_mean_move:
        return (
            f"prices would move by {totals.mean_move:.0%} on average, more than publish.max_mean_move allows"
        )
    if limits.max_move is not None and totals.max_move > limits.max_move:
        return f"a price would move by {totals.max_move:.0%}, more than publish.max_move allows"
    before = published.counts.get("priced", 0) if published else 0
    if before - totals.priced > limits.max_lost_share * before and before >= _MIN_PRODUCTS_TO_LOSE:
        return (
            f"only {totals.priced:,} products are priced, where {before:,} were; see publish.max_lost_share"
        )
    return None


def replace_current_prices(warehouse: Warehouse, run: Run) -> None:
    rows = warehouse.read(PRICE_RECOMMENDATIONS).where(F.col("run_id") == run.run_id)
    warehouse.overwrite(CURRENT_PRICES, warehouse.sized(rows, 8 * run.counts.get("priced", 0)))
