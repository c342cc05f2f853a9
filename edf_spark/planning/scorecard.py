"""Set what was published beside what happened: the sums that show the true response, and the scorecard."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from edf_spark.catalog.context import RunContext
from edf_spark.catalog.group_covariates import group_key
from edf_spark.catalog.state import STATE
from edf_spark.demand.fitting.empirical_bayes import Priors
from edf_spark.demand.group_price import weight_of
from edf_spark.demand.history import DAYS, day_date, history_of
from edf_spark.demand.model import Model
from edf_spark.planning.pool import pool
from edf_spark.pricing.guard import WINDOW_DAYS
from edf_spark.pricing.price_tests.response import FACTORS, Key, Response, lot_sums
from edf_spark.pricing.price_tests.track_record import TrackRecord, effects
from edf_spark.records.convert import is_null, to_records
from edf_spark.records.copying import replace
from edf_spark.records.key import ITEM_COLUMNS, key_of
from edf_spark.records.schema import Column, column

RECORD = f"{STATE}track_record"
SCORED_COLUMNS = (
    *ITEM_COLUMNS,
    Column(RECORD, "ARRAY<DOUBLE>", "With the sales of the periods that have ended."),
    Column(
        "slopes", "ARRAY<DOUBLE>", "History's own elasticity at today's price, and its cross coefficient."
    ),
    *(Column(name, "STRING", "Its place in the shop.") for name in ("group", "cluster", "category")),
)
_COUNTS = ("products", "changes_published", "changes_charged")
_SUMS = (
    *(*_COUNTS, "weight", "price_published", "price_charged"),
    *("forecast_units", "units", "forecast_revenue", "revenue", "costed"),
    *("forecast_profit", "profit", "claimed_gain", "exposure"),
)


@dataclass(frozen=True)
class Score:
    week_start: date = column("The first day of the period, which by default is a week.")
    category: str | None = column(
        "The category; empty for products without one, and null for the whole shop."
    )
    products: int = column("Products with a plan, and their neighbours.")
    changes_published: int = column("Prices that were to change on its first day.")
    changes_charged: int = column("Of those, the ones that the price list or the till showed within it.")
    price_published: float = column(
        "The published prices over those that no plan ever moved, less 1, on average by revenue."
    )
    price_charged: float = column("The same for as much of that as was charged.")
    forecast_units: float = column("At the published prices, by the last run before it began.")
    units: float = column("Units sold.")
    forecast_revenue: float = column("The same forecast of revenue.")
    revenue: float = column("Revenue made.")
    forecast_profit: float = column("The same forecast of profit, for the products with a cost or a margin.")
    profit: float = column("Profit made on those.")
    claimed_gain: float = column("What the changes that were charged added to it, by the model of that day.")
    measured_gain: float = column("The same by the response that waves and nudges show; null until they do.")
    measured_gain_low: float = column("Lower end of its 95% interval. The ends may be added up over rows.")
    measured_gain_high: float = column("Upper end.")


def score_batch(priors: Priors, context: RunContext, fits: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """Rows of `SCORED_COLUMNS`, from fits beside their states, and their last days if sales are to be counted."""
    for pooled in pool(to_records(fits), priors, context):
        row, product = pooled.row, pooled.product
        record = TrackRecord.of(row[RECORD])
        if not is_null(row.get(DAYS)):
            record = record.with_sales(history_of(row), context.first_recent_day, context.periods.start)
        group = group_key(row["zone"], product.substitute_group, product.category)
        yield key_of(row)._asdict() | {
            RECORD: record.stored,
            "slopes": _slopes(pooled.model),
            "group": group,
            "cluster": row[f"{STATE}drawn_with"] or group,
            "category": product.category or "",
        }


def _slopes(model: Model | None) -> np.ndarray:
    if model is None:
        return np.zeros(2)
    beta = model.coefficients
    bend = beta.get("curvature", 0.0) * np.log(model.prices.current_price / model.mean_price)
    return np.array([min(beta["price"] + bend, 0.0), beta.get("cross", 0.0)])


def sums_batch(tomorrow: int, scored: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """Rows of `SUMS_COLUMNS` for `split_sums`, from whole groups."""
    for _, items in scored.sort_values(["zone", "product_id"]).groupby("group"):
        records = [TrackRecord.of(stored) for stored in items[RECORD]]
        rows, item = (
            TrackRecord.joined(*records),
            np.repeat(np.arange(len(items)), [len(r.start) for r in records]),
        )
        is_counted = (rows.base_units > 0) & (rows.charged_price > 0)
        if not is_counted.any():
            continue
        rows, item = rows.where(is_counted), item[is_counted]
        slopes = np.stack(list(items["slopes"]))[item]
        among = (
            slopes,
            weight_of(rows.base_units, rows.base_price),
            np.unique(rows.start, return_inverse=True)[1],
        )
        effect = effects(np.log(rows.charged_price / rows.base_price), *among)
        names = items[["cluster", "category"]].iloc[item].assign(drawn_on=rows.drawn_on, start=rows.start)
        parts = (
            (
                ["drawn_on", "cluster", "category"],
                (rows.lot != 0) & slopes.any(axis=1),
                lot_sums(rows.lot, rows.spread, effect, rows.units, rows.base_units),
            ),
            (["start", "category"], rows.start >= tomorrow - WINDOW_DAYS, _week_sums(rows, *among)),
        )
        for by, kept, values in parts:
            sums = pd.DataFrame(values[kept], pd.MultiIndex.from_frame(names[by][kept])).groupby(by).sum()
            yield from (
                {"key": json.dumps(key), "sums": own}
                for key, own in zip(sums.index, sums.to_numpy(), strict=True)
            )


def _week_sums(rows: TrackRecord, *among: np.ndarray) -> np.ndarray:
    """[row, ...]: `_SUMS`, then the gain at each of `FACTORS`. It is what was made, less the same at the old prices."""
    moved = np.log(rows.price / rows.old_price)
    applied = np.log(rows.charged_price / rows.old_price).clip(np.minimum(moved, 0), np.maximum(moved, 0))
    effect, weight = effects(applied, *among), rows.base_units * rows.base_price
    forecast_revenue, is_change = rows.forecast * rows.price * rows.paid_share, rows.price != rows.last_price
    profit, otherwise = (
        rows.net_share * revenue - rows.unit_cost * rows.units
        for revenue in (rows.revenue, rows.revenue * np.exp(-applied))
    )
    sums = [
        *(1 + 0 * weight, is_change, is_change & (rows.was_charged == 1)),
        *(weight, weight * np.expm1(moved), weight * np.expm1(applied)),
        *(rows.forecast, rows.units, forecast_revenue, rows.revenue, ~np.isnan(profit)),
        *(rows.net_share * forecast_revenue - rows.unit_cost * rows.forecast, profit),
        profit - otherwise * np.exp(-rows.factor * effect),
        # Errors in the response to rises and to cuts need not cancel.
        np.abs(otherwise * effect),
    ]
    gains = profit[:, None] - otherwise[:, None] * np.exp(-np.outer(effect, FACTORS))
    return np.nan_to_num(np.column_stack([*sums, gains]))


def split_sums(
    totals: Mapping[str, np.ndarray],
) -> tuple[dict[Key, np.ndarray], dict[tuple[float, str], np.ndarray]]:
    """Those for `estimate_response`, and those for `scorecard`."""
    found: dict[int, dict[Any, np.ndarray]] = {2: {}, 3: {}}
    for text in sorted(totals):
        found[len(key := tuple(json.loads(text)))][key] = totals[text]
    return found[3], found[2]


def scorecard(sums: Mapping[tuple[float, str], np.ndarray], response: Response | None) -> list[Score]:
    """The shop's weeks, then each category's."""
    shop: dict[tuple[float, None], Any] = defaultdict(float)
    for (start, _), values in sums.items():
        shop[start, None] += values
    return [_score(*key, values, response) for key, values in (*shop.items(), *sums.items())]


def _score(start: float, category: str | None, sums: np.ndarray, response: Response | None) -> Score:
    found: dict[str, Any] = dict(zip(_SUMS, sums[: len(_SUMS)].tolist(), strict=True))
    weight, has_cost, exposure = (found.pop(name) for name in ("weight", "costed", "exposure"))
    found |= {name: round(found[name]) for name in _COUNTS}
    found |= {name: found[name] / weight for name in ("price_published", "price_charged")}
    gain = margin = np.nan
    if response and has_cost:
        gain, margin = (
            float(CubicSpline(FACTORS, sums[len(_SUMS) :])(response.estimate)),
            response.margin * exposure,
        )
    found |= {
        "measured_gain": gain,
        "measured_gain_low": gain - margin,
        "measured_gain_high": gain + margin,
    }
    score = Score(day_date(int(start)), category, **found)
    return score if has_cost else replace(score, forecast_profit=np.nan, profit=np.nan, claimed_gain=np.nan)
