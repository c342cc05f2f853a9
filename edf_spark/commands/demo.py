"""`edf demo`: the whole job on a simulated shop, whose true elasticities are known."""

from pathlib import Path
from statistics import median

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from edf_spark.errors import InputError
from edf_spark.ingest.load import LoadLog
from edf_spark.pipeline import run_pipeline
from edf_spark.report.page import write_page
from edf_spark.runs.opening import stored_run
from edf_spark.runtime.progress import log
from edf_spark.settings.loading import Settings
from edf_spark.simulation.shop import Shop, ShopDesign, simulate_shop
from edf_spark.warehouse.result_tables import MODELS
from edf_spark.warehouse.runs import read_runs
from edf_spark.warehouse.store import Warehouse

_FOLDER = Path("edf-demo")
_INPUTS = "demo-inputs"


def run_demo(spark: SparkSession, location: str | None, settings: Settings) -> str:
    """The input files and the report go beside the tables, if those are in a local folder."""
    warehouse = Warehouse(spark, location or str(_FOLDER.absolute()))
    if any(_INPUTS not in load.source for load in LoadLog(warehouse, read_runs(warehouse)).loads):
        raise InputError(
            f"{warehouse.location} holds other data, and the demo would mix its own in: name a new one"
        )
    folder = warehouse.folder or _FOLDER.absolute()
    log.info("Simulating a shop")
    shop = simulate_shop(ShopDesign(products=48, units_per_day=(0.5, 1.5, 4.0, 10.0)))
    try:
        sources = shop.write_csv(folder / _INPUTS)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from error
    summary = run_pipeline(warehouse, sources, None, settings)
    log.info("Writing the report")
    report = write_page(stored_run(warehouse, summary.run_id), folder / "report.html")
    return f"{summary}\n{_against_truth(warehouse, summary.run_id, shop)}  Report     {report}"


def _against_truth(warehouse: Warehouse, run_id: str, shop: Shop) -> str:
    columns = ("product_id", "elasticity", "elasticity_low", "elasticity_high")
    models = warehouse.read(MODELS).where(F.col("run_id") == run_id).select(*columns).collect()
    if not models:
        return ""
    truth = {product_id: demand.elasticity for product_id, demand in shop.truth.items()}
    ratio = median(estimate / truth[product_id] for product_id, estimate, _, _ in models)
    inside = sum(low <= truth[product_id] <= high for product_id, _, low, high in models)
    return (
        f"  Truth      median elasticity / true one is {ratio:.2f}; "
        f"{inside} of {len(models)} 95% intervals hold the true one\n"
    )
