"""Forecast the rows of a scenario from stored models."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame

from edf_spark.catalog.context import RunContext
from edf_spark.demand.forecasting.forecast import Forecast, held_prices
from edf_spark.demand.history import day_number, day_numbers
from edf_spark.demand.model import Model, Reply
from edf_spark.engines.on_spark.batches import Batching
from edf_spark.planning.sound_inputs import unfitted_item
from edf_spark.records.convert import from_record, is_null, to_records
from edf_spark.records.key import ITEM_KEY, ItemKey, key_of
from edf_spark.records.schema import Column
from edf_spark.settings.demand import MAX_DAYS_AHEAD

_ANSWER = (
    Column("place", "BIGINT", "Which row of the scenario."),
    Column("demand", "DOUBLE", "Expected units."),
    Column("revenue", "DOUBLE", "What shoppers pay for them."),
    Column("demand_low", "DOUBLE", "Lower end of the 80% interval."),
    Column("demand_high", "DOUBLE", "Upper end of that interval."),
    Column("note", "STRING", "Why there is no forecast, or why to doubt it."),
)


def forecast_rows(rows: DataFrame, models: DataFrame, context: RunContext, batching: Batching) -> DataFrame:
    return batching.apply_to_pairs(rows, models, partial(_forecast_batch, context), _ANSWER)


def _forecast_batch(
    context: RunContext, rows: pd.DataFrame, models: pd.DataFrame
) -> Iterator[dict[str, Any]]:
    known = {key_of(record): record for record in to_records(models)}
    for key, own in rows.groupby(ITEM_KEY, dropna=False):
        record = known.get(ItemKey(*key))
        if record is None or is_null(record["kind"]):
            note = (
                _unknown(ItemKey(*key), context)
                if record is None
                else f"no model: {'; '.join(record['reasons'])}"
            )
            yield from _unanswered(own["place"], note)
            continue
        try:
            yield from list(_forecast_product(own, record, context))
        except Exception as error:  # one bad model must not cost the other products their forecasts
            yield from _unanswered(own["place"], f"the forecast failed: {type(error).__name__}: {error}")


def _unknown(item: ItemKey, context: RunContext) -> str:
    if not context.chain.is_zoned:
        return "the product is unknown"
    return (
        "the product is unknown in this zone" if item.zone else "prices are by zone, and the row names none"
    )


def _unanswered(places: pd.Series, note: str) -> Iterator[dict[str, Any]]:
    return ({"place": place, "note": note} for place in places.tolist())


def _forecast_product(
    rows: pd.DataFrame, record: Mapping[str, Any], context: RunContext
) -> Iterator[dict[str, Any]]:
    model, item = from_record(Model, record), unfitted_item(record, context.settings.pricing, context.as_of)
    model = model if context.settings.model.competitor_reply else replace(model, reply=Reply())
    days = day_numbers(rows["date"])
    ahead = (days > day_number(model.as_of)) & (days <= day_number(model.as_of) + MAX_DAYS_AHEAD)
    out_of_reach = f"the date is not within the {MAX_DAYS_AHEAD} days after {model.as_of}"
    yield from _unanswered(rows["place"][~ahead], out_of_reach)
    if not ahead.any():
        return
    price, other, promotion, cross, cross_deal = (
        rows[name].to_numpy(float, na_value=np.nan)[ahead]
        for name in ("price", "competitor_price", "promotion", "cross", "cross_deal")
    )
    conditions = held_prices(
        model, days[ahead], price, other, promotion == 1, {"cross": cross, "cross_deal": cross_deal}
    )
    daily = Forecast(model, context.calendar, conditions).daily()
    low, high = (
        min(model.prices.lowest_price, model.prices.current_price),
        max(model.prices.highest_price, model.prices.current_price),
    )
    untested = ((price < low * 0.999) & (promotion != 1)) | (price > high * 1.001)
    blind_to_rivals = ~np.isnan(other) & ("competition" not in model.terms)
    failed_rules = "; ".join(record["reasons"])
    doubts = {
        f"the model fails the rules: {failed_rules}": np.full(len(price), not record["eligible"]),
        f"the price is outside those ever charged as the regular price, {low:.10g} to {high:.10g}": untested,
        "competitor_price is ignored: its effect is unknown": blind_to_rivals,
        "promotion is ignored: its effect is unknown": (promotion == 1)
        & {"promotion", "deal"}.isdisjoint(model.terms),
    }
    for index, place in enumerate(rows["place"][ahead].tolist()):
        yield {
            "place": place,
            "demand": daily.demand[index],
            "revenue": daily.demand[index] * item.revenue(price[index]),
            "demand_low": daily.low[index],
            "demand_high": daily.high[index],
            "note": "; ".join(doubt for doubt, applies in doubts.items() if applies[index]) or None,
        }
