"""The Python interface. Each function uses the Spark session that is already there, or starts a local one.

`warehouse` is a path, a URI or a catalog schema. An input is what `edf run` takes, or a Spark or pandas
DataFrame. `overrides` change the settings of the run that is read, as in `{"pricing.max_step": 0.05}`.
"""

from collections.abc import Mapping, Sequence
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from edf_spark import pipeline
from edf_spark.cli.backtest import run_backtest
from edf_spark.cli.evaluate import evaluate_test
from edf_spark.cli.forecast import scenario_forecast
from edf_spark.cli.outputs import refuse_to_replace_work
from edf_spark.cli.promotions import answer
from edf_spark.cli.what_if import WhatIf, what_if_plans
from edf_spark.engines.opening import open_to_look, open_warehouse, stored_run
from edf_spark.ingest.opening.sources import Source
from edf_spark.publishing.report.page import write_page
from edf_spark.publishing.summary import RunSummary
from edf_spark.records.key import for_users
from edf_spark.settings.loading import Settings, parse_day

Location = str | PathLike[str]
Overrides = Mapping[str, Any] | Sequence[str]


def run(
    warehouse: Location,
    *,
    transactions: Source | None = None,
    competitors: Source | None = None,
    prices: Source | None = None,
    inventory: Source | None = None,
    products: Source | None = None,
    deliveries: Source | None = None,
    stores: Source | None = None,
    costs: Source | None = None,
    relations: Source | None = None,
    decisions: Source | None = None,
    promotions: Source | None = None,
    as_of: date | str | None = None,
    settings: Settings | None = None,
    refit: bool = False,
) -> RunSummary:
    """Load the inputs, fit, plan and publish. An input left out is what the warehouse already holds.

    With `refit`, every product is fitted from scratch, and none is only updated.
    """
    given = {
        "transactions": transactions,
        "competitors": competitors,
        "prices": prices,
        "inventory": inventory,
        "products": products,
        "deliveries": deliveries,
        "stores": stores,
        "costs": costs,
        "relations": relations,
    }
    sources = {name: source for name, source in given.items() if source is not None}
    last_day = None if as_of is None else parse_day(as_of)
    with open_warehouse(warehouse) as store:
        return pipeline.run_pipeline(
            store, sources, last_day, settings or Settings(), decisions, refit, promotions
        )


def plan(
    warehouse: Location,
    *,
    overrides: Overrides = (),
    decisions: Source | None = None,
    promotions: Source | None = None,
) -> RunSummary:
    """Plan and publish again from the latest models, with no refit."""
    with open_warehouse(warehouse) as store:
        return pipeline.replan(store, stored_run(store, overrides=overrides).settings, decisions, promotions)


def what_if(
    warehouse: Location,
    *,
    overrides: Overrides = (),
    competitor_change: float = 0.0,
    competitors: Source | None = None,
    sell_through: Sequence[float] = (),
    product_ids: Sequence[str] = (),
    frontier: str | None = None,
) -> pd.DataFrame:
    """Plans under other rules or competitor prices: a row per product and target. Nothing is written.

    With a `frontier` of `units`, `revenue` or `price`, a row for each point of it instead.
    """
    question = WhatIf(competitor_change, competitors, tuple(sell_through), tuple(product_ids), frontier)
    with (open_to_look if competitors is None else open_warehouse)(warehouse) as store:
        return what_if_plans(stored_run(store, overrides=overrides), question)


def forecast(warehouse: Location, scenario: Source, *, overrides: Overrides = ()) -> pd.DataFrame:
    """The scenario's rows with `demand` and `revenue`, from the latest models."""
    with open_warehouse(warehouse) as store:
        return scenario_forecast(stored_run(store, overrides=overrides), scenario)


def promotions(warehouse: Location, *, propose: bool = False, overrides: Overrides = ()) -> pd.DataFrame:
    """Write `past_deals`, or with `propose` the `deal_calendar`, and return its rows. No price changes."""
    with open_warehouse(warehouse) as store:
        return for_users(answer(stored_run(store, overrides=overrides), propose).deals)


def backtest(warehouse: Location, *, overrides: Overrides = ()) -> dict[str, Any]:
    """Write the `backtests` table, and return its row for the whole catalog."""
    with open_warehouse(warehouse) as store:
        return run_backtest(stored_run(store, overrides=overrides))


def evaluate(warehouse: Location, *, round_number: int | None = None) -> pd.DataFrame:
    """Write the `realised_gains` of the latest price test, and return its rows. The first is the catalog's."""
    with open_warehouse(warehouse) as store:
        return pd.DataFrame(map(vars, evaluate_test(stored_run(store), round_number)))


def write_report(warehouse: Location, output: Location = "report.html", *, overrides: Overrides = ()) -> Path:
    """Write the HTML report of the latest finished run."""
    with open_to_look(warehouse) as store:
        refuse_to_replace_work(Path(output), store)
        return write_page(stored_run(store, overrides=overrides), Path(output))
