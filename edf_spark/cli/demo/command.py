"""`edf demo`: the whole job on a simulated shop, with substitutes and deals, whose true demand is known."""

from contextlib import closing, suppress
from datetime import timedelta
from pathlib import Path

import pandas as pd
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from edf_spark.cli.demo.aisles import FUTURE_DAYS, AisleDesign, AisleShop
from edf_spark.cli.demo.sales import write_csv
from edf_spark.cli.demo.shop import CLEARANCE, CLEARANCE_WEEKS, demo_shop
from edf_spark.cli.promotions import answer
from edf_spark.engines.opening import stored_run, without_spark
from edf_spark.errors import InputError
from edf_spark.ingest.load import LoadLog
from edf_spark.pipeline import run_pipeline
from edf_spark.publishing.report.page import write_page
from edf_spark.publishing.summary import RunSummary
from edf_spark.records.schema import Table
from edf_spark.runtime.progress import log
from edf_spark.settings.loading import Settings, load_settings
from edf_spark.warehouse.result_tables import MODELS, PRICE_RECOMMENDATIONS
from edf_spark.warehouse.runs import read_runs
from edf_spark.warehouse.store import Warehouse

_SELL_BY = AisleDesign.last_day + timedelta(weeks=CLEARANCE_WEEKS)
_CLEARING = (f"sell_by={_SELL_BY}", "min_sell_through=0.85", "markdown_only=true", "leftover_value=0.5")
OVERRIDES = (
    "pricing.own_endings=true",
    "pricing.max_competitor_gap=0.15",
    *(f'pricing.categories."{CLEARANCE}".{rule}' for rule in _CLEARING),
)
SETTINGS = load_settings(overrides=OVERRIDES)

_FOLDER = Path("edf-demo")
_INPUTS = "demo-inputs"


def run_demo(spark: SparkSession, location: str | None, settings: Settings) -> str:
    """The input files and the report go beside the tables, if those are in a local folder."""
    with closing(Warehouse(spark, location or str(_FOLDER.absolute()))) as warehouse:
        return _run_in(warehouse, settings)


def _run_in(warehouse: Warehouse, settings: Settings) -> str:
    if any(_INPUTS not in load.source for load in LoadLog(warehouse, read_runs(warehouse)).loads):
        raise InputError(
            f"{warehouse.location} holds other data, and the demo would mix its own in: name a new one"
        )
    folder = warehouse.folder or _FOLDER.absolute()
    log.info("Simulating a shop")
    shop = demo_shop()
    try:
        sources = write_csv(shop.inputs, folder / _INPUTS)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from error
    summary = run_pipeline(warehouse, sources, None, settings)
    with suppress(
        InputError
    ):  # the user's settings may leave nothing to propose, and the report then says so
        answer(stored_run(warehouse, summary.run_id), proposes=True)
    log.info("Writing the report")
    report = write_page(
        stored_run(without_spark(warehouse.location) or warehouse, summary.run_id), folder / "report.html"
    )
    return f"{summary}\n{_against_truth(warehouse, summary, shop, settings)}  Report     {report}"


def _against_truth(warehouse: Warehouse, summary: RunSummary, shop: AisleShop, settings: Settings) -> str:
    def rows(table: Table, *columns: str) -> pd.DataFrame:
        found = warehouse.read(table).where(F.col("run_id") == summary.run_id).select("product_id", *columns)
        return pd.DataFrame(found.collect(), columns=found.columns)

    lines, pricing = [], settings.pricing
    # The true gain is reckoned with full shelves, which the clearance does not have.
    claims = [
        row.gain
        for row in summary.totals.gains
        if row.category not in (None, CLEARANCE) and row.objective == "profit"
    ]
    if claims and pricing.period_days == 7 and 7 * pricing.periods <= FUTURE_DAYS:
        products = shop.inputs["products"]
        stocked = products.loc[products["category"] != CLEARANCE, ["product_id"]]
        planned = rows(PRICE_RECOMMENDATIONS, "period", "price").merge(stocked)
        true = shop.true_gain(shop.planned_prices(planned, pricing.periods))
        lines.append(
            f"outside the clearance, plans would really add {true:+z,.0f} profit, and claim {sum(claims):+z,.0f}"
        )
    if len(models := rows(MODELS, "elasticity")):
        truth = pd.Series(shop.shoppers.elasticities(shop.regular.mean(axis=0)), shop.product_ids)
        lines.append(
            f"median elasticity / true one is {(models['elasticity'] / models['product_id'].map(truth)).median():.2f}"
        )
    return "".join(f"  {'' if index else 'Truth':<11}{line}\n" for index, line in enumerate(lines))
