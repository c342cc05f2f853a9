"""Forecast items at given prices. `edf forecast` and the backtest both come this way."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from edf_spark.catalog.context import RunContext
from edf_spark.demand.forecasting.forecast import Forecast, Scenario
from edf_spark.demand.history import day_number
from edf_spark.demand.model import Model, Reply
from edf_spark.demand.models import Models
from edf_spark.planning.group_prices import Member, group_prices
from edf_spark.planning.sound_inputs import unfitted_item
from edf_spark.records.convert import from_record, is_null, to_records
from edf_spark.records.copying import replace
from edf_spark.records.key import ITEM_COLUMNS, ITEM_KEY, ItemKey, key_of
from edf_spark.records.schema import Column
from edf_spark.settings.demand import MAX_DAYS_AHEAD

SCENARIO = Column("scenario", "ARRAY<DOUBLE>", "In fives: a row's place, then the fields of `Scenario`.")
MEMBER_COLUMNS = [*ITEM_KEY, SCENARIO.name, "group", "eligible", "regular_price", *Member._fields]
GROUP_PRICE_COLUMNS = (
    *ITEM_COLUMNS,
    Column(
        "group_prices", "ARRAY<DOUBLE>", "In pairs, for each row: the regressors `cross` and `cross_deal`."
    ),
)
ANSWER_COLUMNS = (
    Column("place", "BIGINT", "Which row of the scenario."),
    Column("demand", "DOUBLE", "Expected units."),
    Column("revenue", "DOUBLE", "What shoppers pay for them."),
    Column("demand_low", "DOUBLE", "Lower end of the 80% interval."),
    Column("demand_high", "DOUBLE", "Upper end of that interval."),
    Column("note", "STRING", "Why there is no forecast, or why to doubt it."),
)


def group_price_batch(items: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """Rows of `GROUP_PRICE_COLUMNS`, from the `MEMBER_COLUMNS` of whole groups."""
    numbers = items[list(Member._fields)].astype(float)
    numbers["current_price"] = numbers["current_price"].fillna(items["regular_price"].astype(float))
    numbers.loc[~items["eligible"].isin([True]), ["elasticity", "cross_elasticity"]] = np.nan
    for _, group in items[numbers["group_weight"] > 0].groupby("group"):
        rows = to_records(group)
        members = Member(*numbers.loc[group.index].to_numpy().T)
        found = group_prices(members, [scenario_of(row)[1] for row in rows])
        for row, prices in zip(rows, found, strict=True):
            yield key_of(row)._asdict() | {"group_prices": prices.ravel()}


def scenario_of(row: Mapping[str, Any]) -> tuple[np.ndarray, Scenario]:
    """The places of an item's rows, and what they say."""
    place, day, *rest = np.reshape([] if is_null(row[SCENARIO.name]) else row[SCENARIO.name], (-1, 5)).T
    return place.astype(int), Scenario(day.astype(int), *rest)


def forecast_of(row: Mapping[str, Any], model: Model, context: RunContext) -> Forecast:
    """Of it alone, for every row of its scenario. Days out of reach count as the nearest within it."""
    scenario, today = scenario_of(row)[1], day_number(model.as_of)
    scenario = scenario._replace(day=scenario.day.clip(today + 1, today + MAX_DAYS_AHEAD))
    others = None if is_null(row["group_prices"]) else np.reshape(row["group_prices"], (-1, 2))
    model = model if context.settings.model.competitor_reply else replace(model, reply=Reply())
    if (share := model.trusted_share(row["eligible"])) < 1:
        today_price = model.prices.current_price
        scenario = scenario._replace(price=today_price * (scenario.price / today_price) ** share)
        others = None if others is None else others * share
    return Forecast(Models([model]), context.calendar, scenario, others)


def answer_batch(context: RunContext, items: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """Rows of `ANSWER_COLUMNS`, from scenarios beside their verdicts, models and group prices."""
    for row in to_records(items):
        if is_null(row["eligible"]):
            note = _unknown(key_of(row), context)
        elif is_null(row["kind"]):
            note = f"no model: {'; '.join(row['reasons'])}"
        else:
            try:
                yield from list(_answers(row, context))
                continue
            except Exception as error:  # one bad model must not cost the other products their forecasts
                note = f"the forecast failed: {type(error).__name__}: {error}"
        yield from ({"place": place, "note": note} for place in scenario_of(row)[0].tolist())


def _unknown(item: ItemKey, context: RunContext) -> str:
    if not context.chain.is_zoned:
        return "the product is unknown"
    return (
        "the product is unknown in this zone" if item.zone else "prices are by zone, and the row names none"
    )


def _answers(row: Mapping[str, Any], context: RunContext) -> Iterator[dict[str, Any]]:
    model, item = from_record(Model, row), unfitted_item(row, context.settings.pricing, context.as_of)
    (places, scenario), daily = scenario_of(row), forecast_of(row, model, context).daily().of(0)
    price, promoted, seen = scenario.price, scenario.promotion == 1, model.prices
    low, high = min(seen.lowest_price, seen.current_price), max(seen.highest_price, seen.current_price)
    untested = ((price < low * 0.999) & ~promoted) | (price > high * 1.001)
    doubts = {
        f"the model fails the rules: {'; '.join(row['reasons'])}": np.full(len(price), not row["eligible"]),
        f"the price is outside those ever charged as the regular price, {low:.10g} to {high:.10g}": untested,
        "only the part of the response to price that its own sales show is counted": (
            price != seen.current_price
        )
        & (model.trusted_share(row["eligible"]) < 1),
        "competitor_price is ignored: its effect is unknown": ~np.isnan(scenario.other_price)
        & ("competition" not in model.terms),
        "promotion is ignored: its effect is unknown": promoted
        & {"promotion", "deal"}.isdisjoint(model.terms),
    }
    for index, place in enumerate(places.tolist()):
        if not 0 < scenario.day[index] - day_number(model.as_of) <= MAX_DAYS_AHEAD:
            yield {
                "place": place,
                "note": f"the date is not within the {MAX_DAYS_AHEAD} days after {model.as_of}",
            }
            continue
        yield {
            "place": place,
            "demand": daily.demand[index],
            "revenue": daily.demand[index] * item.revenue(price[index]),
            "demand_low": daily.low[index],
            "demand_high": daily.high[index],
            "note": "; ".join(doubt for doubt, applies in doubts.items() if applies[index]) or None,
        }
