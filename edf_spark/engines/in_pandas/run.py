"""The whole job on pandas frames, in one process and with no warehouse."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta
from math import nan
from typing import Any

import pandas as pd

from edf_spark.catalog.costs import SALES_RATES
from edf_spark.catalog.fit_columns import add_up
from edf_spark.catalog.state import STATE
from edf_spark.demand.history import day_date
from edf_spark.demand.model import Model
from edf_spark.engines.in_pandas.engine import PandasEngine
from edf_spark.engines.in_pandas.shop import LastRun, Shop
from edf_spark.engines.learning import learn
from edf_spark.engines.order import fit_catalog, measure_test, plan_catalog, read_context
from edf_spark.engines.planner import results_of
from edf_spark.errors import InputError
from edf_spark.planning.gains import shop_gains
from edf_spark.planning.idle_rules import warn_of_idle_rules
from edf_spark.planning.plan_columns import BrokenRelations
from edf_spark.planning.relations import check_relations
from edf_spark.planning.review.decisions import OF_THE_PLAN, decide, given_decisions
from edf_spark.planning.steering.results import has_goals
from edf_spark.pricing.periods import Periods
from edf_spark.pricing.price_tests.evaluation import weeks_of
from edf_spark.pricing.price_tests.price_test import next_test
from edf_spark.pricing.result import Plan
from edf_spark.records.convert import to_records
from edf_spark.records.key import ITEM_KEY, for_users, key_of
from edf_spark.records.schema import columns_of
from edf_spark.records.text import MATCHED_TEXT, composed
from edf_spark.runtime.progress import log
from edf_spark.settings.declare import NOT_A_FRACTION
from edf_spark.settings.loading import Settings, parse_day

_NEEDED = {
    "transactions": ("product_id", "timestamp", "quantity"),
    "competitors": ("product_id", "timestamp", "price"),
    "prices": ("product_id", "date", "price"),
    "inventory": ("product_id", "on_hand"),
    "products": ("product_id",),
    "deliveries": ("product_id", "date", "quantity"),
    "stores": ("store", "zone"),
    "costs": ("product_id", "date", "unit_cost"),
    "relations": ("product_id", "reference_id"),
    "promotions": ("product_id", "start", "end"),
}


def run_in_pandas(
    transactions: pd.DataFrame,
    *,
    competitors: pd.DataFrame | None = None,
    prices: pd.DataFrame | None = None,
    inventory: pd.DataFrame | None = None,
    products: pd.DataFrame | None = None,
    deliveries: pd.DataFrame | None = None,
    stores: pd.DataFrame | None = None,
    costs: pd.DataFrame | None = None,
    relations: pd.DataFrame | None = None,
    promotions: pd.DataFrame | None = None,
    as_of: date | str | None = None,
    settings: Settings | None = None,
) -> dict[str, pd.DataFrame]:
    """The job's tables, by name.

    They are `daily_sales`, `eligibility`, `models`, `forecasts`, `price_plans`, `price_recommendations`,
    `current_prices`, `shop_gains` and, with a goal, `shop_goals`. The frames must be clean and typed,
    with the standard column names and the retailer's own times.
    """
    settings = settings or Settings()
    given = transactions, competitors, prices, inventory, products, deliveries, stores, costs, relations
    frames = dict(zip(_NEEDED, (*given, promotions), strict=True))
    _require_columns(frames)
    inputs = {name: _composed(frame) for name, frame in frames.items() if frame is not None}
    check_relations(_numbered(inputs.get("relations", pd.DataFrame()), "relations"))
    shop = Shop.of(inputs, settings, None if as_of is None else parse_day(as_of))
    for warning in shop.zoned.warnings:
        log.warning("%s", warning)
    return {"daily_sales": for_users(shop.daily)} | night(shop, settings)[0]


def night(
    shop: Shop,
    settings: Settings,
    last: LastRun | None = None,
    decisions: pd.DataFrame | None = None,
    refit: bool = False,
) -> tuple[dict[str, pd.DataFrame], LastRun]:
    """One run's result tables, and what the next goes on from."""
    engine, as_of = PandasEngine(shop, last or LastRun()), shop.zoned.as_of
    if decisions is not None:
        engine.last = _with_decisions(engine, decisions, settings)
    warn_of_idle_rules(settings, set(shop.daily["product_id"]), set(engine.products()["category"].dropna()))
    test, _ = next_test(engine.last.test, settings.experiment, as_of + timedelta(1))
    context = replace(read_context(engine, as_of, settings, shop.zoned.chain), test=test, refits_all=refit)
    fits, priors = fit_catalog(engine, context)
    learnt = learn(engine, fits, priors, context, engine.last.waves)
    context = learnt.context
    plans = plan_catalog(engine, learnt.fits, priors, context).sort_values(ITEM_KEY, ignore_index=True)
    tables = {
        name: for_users(pd.DataFrame(rows))
        for name, rows in _tables(to_records(plans), context.periods).items()
    }
    goals = results_of(engine, plans, context)
    if has_goals(goals):
        tables["shop_goals"] = for_users(pd.DataFrame(map(vars, goals)))
    if learnt.scores:
        tables["scorecard"] = pd.DataFrame(map(vars, learnt.scores))
    if test and test.whole_weeks(as_of):
        with suppress(InputError):  # no control, or too few groups
            (gains,) = measure_test(
                engine, plans, test, [weeks_of(test, as_of, None)], settings.pricing, as_of
            )
            tables["realised_gains"] = pd.DataFrame(map(vars, gains))
    return tables, LastRun(
        day_date(context.periods.start), plans, test, engine.last.decisions, engine.kept, context.waves
    )


def _with_decisions(engine: PandasEngine, decisions: pd.DataFrame, settings: Settings) -> LastRun:
    last = engine.last
    assert last.plans is not None
    names = {f"plan_{name}": name for name in OF_THE_PLAN} | {
        STATE + name: name for name in ("proposed_days", "proposed_prices")
    }
    known = last.plans[[*ITEM_KEY, "reason_codes", "regular_price", "paid_share", *SALES_RATES, *names]]
    items = to_records(engine.with_decisions(engine.with_costs(known.rename(columns=names))))
    given = given_decisions(_numbered(decisions, "decisions"))
    recorded = {row["decision_id"] for row in last.decisions}
    found = decide(given, items, recorded, settings, engine.shop.zoned.as_of)
    return replace(last, decisions=(*last.decisions, *found.rows.values()))


def _numbered(rows: pd.DataFrame, name: str) -> list[dict[str, Any]]:
    return to_records(rows.assign(source=name, row=range(1, len(rows) + 1)))


def _tables(plans: list[dict[str, Any]], periods: Periods) -> dict[str, list[dict[str, Any]]]:
    def rows(names: list[str], prefix: str = "") -> list[dict[str, Any]]:
        found = (plan for plan in plans if plan[prefix + names[0]] is not None)
        return [key_of(plan)._asdict() | {name: plan[prefix + name] for name in names} for plan in found]

    def by_period(is_published: bool) -> Iterator[dict[str, Any]]:
        for plan in (plan for plan in plans if plan["path_price"] is not None):
            paths = {"price": "path_price", "demand": "path_sales", "revenue": "path_revenue"}
            if is_published and plan["published_price"] is not None:
                paths = {name: f"published_{name}" for name in paths}
            starts = (
                periods.starts(len(plan["path_price"])) if plan["path_start"] is None else plan["path_start"]
            )
            booked, running = plan["path_deal_price"], plan["plan_deal_price"]
            for index, start in enumerate(map(int, starts)):
                values = {name: (*plan[path], nan)[index] for name, path in paths.items()}
                yield key_of(plan)._asdict() | {
                    "period": index + 1,
                    **values,
                    "period_start": day_date(start),
                    "deal_price": (booked[index] if booked is not None else 0) or (nan if index else running),
                }

    return {
        "shop_gains": list(
            map(vars, shop_gains(add_up((plan["gain_key"], plan["gain_sums"]) for plan in plans)))
        ),
        "forecasts": [
            key_of(plan)._asdict()
            | {"date": day_date(periods.tomorrow + index), "price": _forecast_price(plan, index)}
            | dict(zip(("demand", "demand_low", "demand_high"), day, strict=True))
            for plan in plans
            if plan["forecast_demand"] is not None
            for index, day in enumerate(
                zip(plan["forecast_demand"], plan["forecast_low"], plan["forecast_high"], strict=True)
            )
        ],
        "eligibility": rows(
            [
                "eligible",
                "reasons",
                "reason_codes",
                "key_item_source",
                *(column.name for column in columns_of(BrokenRelations)),
            ]
        ),
        "models": rows([column.name for column in columns_of(Model)]),
        "price_plans": rows([column.name for column in columns_of(Plan)], "plan_"),
        "price_recommendations": list(by_period(is_published=False)),
        "current_prices": list(by_period(is_published=True)),
    }


def _forecast_price(plan: dict[str, Any], day: int) -> float:
    return plan["forecast_price"] if plan["forecast_prices"] is None else plan["forecast_prices"][day]


def _composed(frame: pd.DataFrame) -> pd.DataFrame:
    forms = {
        name: {text: composed(text) for text in frame[name].dropna().unique() if composed(text) != text}
        for name in MATCHED_TEXT
        if name in frame
    }
    return (
        frame.replace({name: changes for name, changes in forms.items() if changes})
        if any(forms.values())
        else frame
    )


def _require_columns(frames: dict[str, pd.DataFrame | None]) -> None:
    for name, frame in frames.items():
        if frame is None:
            continue
        missing = [column for column in _NEEDED[name] if column not in frame]
        if name == "transactions" and "unit_price" not in frame and "revenue" not in frame:
            missing.append("unit_price or revenue")
        if missing:
            raise InputError(f"{name} has no column {missing[0]}")
        for column in ("tax_rate", "fee_rate", "return_rate", "assumed_margin", "max_total_change"):
            if column in frame and (pd.to_numeric(frame[column]) >= 1).any():
                raise InputError(f"{name}, column {column!r}: {frame[column].max():g} {NOT_A_FRACTION}")
        if "unit_cost" in frame and (pd.to_numeric(frame["unit_cost"]) < 0).any():
            raise InputError(f"{name}, column 'unit_cost': {frame['unit_cost'].min():g} is negative")
