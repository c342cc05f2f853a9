"""The pandas engine on a stored run, for the commands that only look."""

from datetime import date

import pandas as pd

from edf_spark.catalog.context import RunContext
from edf_spark.catalog.state import STATE
from edf_spark.engines.in_pandas.engine import PandasEngine
from edf_spark.engines.in_pandas.shop import LastRun, Shop
from edf_spark.engines.in_pandas.zones import dated, zoned_as
from edf_spark.records.key import ITEM_KEY
from edf_spark.warehouse.daily_table import DAILY_SALES
from edf_spark.warehouse.input_tables import INPUTS, LISTED_DEALS, PRODUCTS, RELATIONS, TRANSACTIONS
from edf_spark.warehouse.reader import Reader
from edf_spark.warehouse.result_tables import DECISIONS, ELIGIBILITY, MODELS, PLAN_STATES
from edf_spark.warehouse.runs import Run, has_later_loads


def stored_engine(reader: Reader, run: Run, as_of: date) -> PandasEngine:
    """It can plan again, but holds too little to fit."""
    inputs = {name: reader.frame(INPUTS[name]) for name in ("inventory", "deliveries", "costs", "stores")}
    # Sales are needed only to bring several stores' stock counts to one day.
    only: dict[str, list[str]] = (
        {} if run.chain.stock_stores > 1 and run.chain.stores_share_prices else {"product_id": []}
    )
    sales = reader.frame(
        TRANSACTIONS, ["product_id", "date", "store", "currency", "quantity", "unit_price"], **only
    )
    given = {name: dated(rows) for name, rows in inputs.items() if len(rows) or name == "stores"}
    zoned = zoned_as(run.chain, as_of, given | {"transactions": dated(sales)})
    daily = reader.frame(DAILY_SALES, [*ITEM_KEY, "date", "units", "lines", "listed_price", "high_price"])
    shop = Shop(
        zoned,
        daily.assign(date=pd.to_datetime(daily["date"])),
        reader.frame(PRODUCTS),
        reader.frame(RELATIONS),
        reader.frame(LISTED_DEALS),
    )
    states = reader.frame(PLAN_STATES, run_id=run.run_id).set_index(ITEM_KEY).add_prefix(STATE).reset_index()
    decisions = tuple(row for row in reader.rows(DECISIONS, order_by=["number"]) if row["as_of"] <= as_of)
    return PandasEngine(shop, LastRun(run.period_start, states, run.price_test, decisions))


def stored_fits(engine: PandasEngine, reader: Reader, run: Run, context: RunContext) -> pd.DataFrame:
    """As `SparkEngine.stored_fits`."""
    verdicts = reader.frame(ELIGIBILITY, run_id=run.run_id).drop(columns=["run_id", "model_version"])
    models = reader.frame(MODELS, run_id=run.model_run_id).drop(columns="run_id")
    fits = engine.with_facts(verdicts.merge(models, "left", ITEM_KEY), context)
    if not has_later_loads(reader.runs(), run):
        return fits
    days = engine.shop.daily.merge(fits[[*ITEM_KEY, "stock_age"]])
    age = (pd.Timestamp(context.as_of) - days["date"]).dt.days
    sold = days[(age >= 0) & (age < days["stock_age"])].groupby(ITEM_KEY)["units"].sum()
    return fits.assign(sold_since_count=fits.join(sold, on=ITEM_KEY)["units"].fillna(0.0))
