"""The `Engine` of `engines/engine.py` on pandas frames, with the whole catalog in one batch."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from edf_spark.catalog.context import RunContext
from edf_spark.catalog.fit import LAST_VERSION, PREVIOUS
from edf_spark.catalog.fit_columns import MODEL_VERSION, add_up
from edf_spark.catalog.group_covariates import group_key
from edf_spark.catalog.state import STATE, State
from edf_spark.deals.listed import with_deals
from edf_spark.demand.history import DAYS, MEASURES, split_histories
from edf_spark.demand.model import Model
from edf_spark.engines.engine import Step
from edf_spark.engines.in_pandas import daily
from edf_spark.engines.in_pandas.baskets import add_ons
from edf_spark.engines.in_pandas.facts import described, with_costs, with_facts
from edf_spark.engines.in_pandas.shop import LastRun, Shop
from edf_spark.planning.partitions import LINKS, partition_of
from edf_spark.planning.relations import RELATED_COLUMNS, related_products
from edf_spark.planning.review.proposal import DECIDED, ReviewDecision
from edf_spark.pricing.price_tests.assignment import CONTROL, TREATED
from edf_spark.pricing.price_tests.price_test import PriceTest
from edf_spark.records.convert import is_null, to_frame, to_records
from edf_spark.records.key import ITEM_COLUMNS, ITEM_KEY, key_of
from edf_spark.records.schema import Column, columns_of


@dataclass
class PandasEngine:
    shop: Shop
    last: LastRun = LastRun()
    kept: pd.DataFrame | None = None  # tonight's fits
    _histories: dict[tuple[date, date], pd.DataFrame] = field(default_factory=dict)
    cached: ExitStack = field(default_factory=ExitStack)
    may_be_corrected = True  # nothing tells it otherwise

    @property
    def period_start(self) -> date | None:
        return self.last.period_start

    def shop_days(self, as_of: date) -> pd.DataFrame:
        return daily.shop_days(self._until(as_of))

    def prices_by_ending(self, as_of: date, decimals: int) -> dict[int, int]:
        return daily.prices_by_ending(self._until(as_of), as_of, decimals)

    def histories(
        self, context: RunContext, last_day: date, only: pd.DataFrame | None = None
    ) -> pd.DataFrame:
        if (key := (context.as_of, last_day)) not in self._histories:
            self._histories[key] = self._read_histories(context, last_day)
        return self._histories[key] if only is None else self._histories[key].merge(only[ITEM_KEY])

    def last_days(self, context: RunContext) -> pd.DataFrame:
        return self.histories(context, context.as_of)

    def last_fits(self) -> pd.DataFrame | None:
        return self.last.fits

    def _read_histories(self, context: RunContext, last_day: date) -> pd.DataFrame:
        rows = [
            (*key, np.column_stack([getattr(history, name) for name in ("day", *MEASURES)]))
            for key, history in split_histories(self._until(last_day))
        ]
        items = self.join(
            pd.DataFrame(rows, columns=[*ITEM_KEY, DAYS]), daily.extras(self._until(last_day)), ITEM_KEY
        )
        if context.chain.stores_share_prices:
            items = self.join(items, self.shop.zoned.store_points(), ITEM_KEY)
        return self.join(items, self.with_facts(items[ITEM_KEY], context), ITEM_KEY)

    def previous_models(self, context: RunContext) -> pd.DataFrame:
        models = self._stored((MODEL_VERSION, *columns_of(Model))).add_prefix(PREVIOUS)
        return models.rename(columns={PREVIOUS + MODEL_VERSION.name: LAST_VERSION}).reset_index()

    def products(self) -> pd.DataFrame:
        return described(self.shop.products)

    def add_ons(self, context: RunContext) -> pd.DataFrame:
        return add_ons(self.shop.zoned.sales, self.products(), context.as_of)

    def with_costs(self, items: pd.DataFrame) -> pd.DataFrame:
        return with_costs(items, self.products(), self.shop.zoned)

    def with_facts(self, fits: pd.DataFrame, context: RunContext) -> pd.DataFrame:
        fits = with_facts(fits, self.products(), replace(self.shop.zoned, as_of=context.as_of))
        if self.shop.deals is not None and len(self.shop.deals):
            fits = with_deals(fits, self.shop.deals)
        relations = [] if self.shop.relations is None else to_records(self.shop.relations)
        related = related_products(relations) if relations else to_frame([], RELATED_COLUMNS)
        fits = self.with_decisions(self.join(fits, related, ["product_id"]))
        return self.join(fits, self._stored(columns_of(State, STATE)).reset_index(), ITEM_KEY)

    def with_decisions(self, items: pd.DataFrame) -> pd.DataFrame:
        latest = list({key_of(row): row for row in self.last.decisions}.values())
        rows = to_frame(latest, (*ITEM_COLUMNS, *columns_of(ReviewDecision))).set_index(ITEM_KEY)
        return self.join(items, rows.add_prefix(DECIDED).reset_index(), ITEM_KEY)

    def join(self, left: pd.DataFrame, right: pd.DataFrame, on: list[str]) -> pd.DataFrame:
        return left.merge(right.drop(columns=list(set(left) - set(on)), errors="ignore"), on=on, how="left")

    def union(self, first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
        return pd.concat([first.astype(object), second.astype(object)]).sort_values(
            ITEM_KEY, ignore_index=True
        )

    def apply(
        self, rows: pd.DataFrame, step: Step, columns: Sequence[Column], together: str | None = None
    ) -> pd.DataFrame:
        with threadpool_limits(1), np.errstate(all="ignore"):
            return to_frame(list(step(rows)), columns)

    def apply_with_sums(
        self, items: pd.DataFrame, sums: pd.DataFrame, step: Step, columns: Sequence[Column]
    ) -> pd.DataFrame:
        return self.apply(items, lambda rows: step(rows, sums), columns)

    def totals(self, rows: pd.DataFrame) -> dict[Any, np.ndarray]:
        return add_up((None if is_null(key) else key, sums) for key, sums in rows.itertuples(index=False))

    def assign(self, rows: pd.DataFrame, name: str, value: Any) -> pd.DataFrame:
        return rows.assign(**{name: value})

    def collect(self, rows: pd.DataFrame) -> pd.DataFrame:
        return rows

    def cache(self, rows: pd.DataFrame) -> pd.DataFrame:
        return rows

    def keep(self, fits: pd.DataFrame) -> pd.DataFrame:
        self.kept = fits
        return fits

    def count_links(self, fits: pd.DataFrame, test: PriceTest | None) -> pd.DataFrame:
        arms = fits[f"{STATE}arm"].where(fits[f"{STATE}test_id"] == (test.id if test else ""))
        noise = fits["weekly_noise"].astype(float)
        links = _links(fits).assign(
            products=1,
            add_ons=fits["brought_by"].notna(),
            share=fits["group_share"],
            revenue=fits["recent_units"] * fits["regular_price"],
            precision=1 / noise.where((noise > 0) & (fits["recent_units"] > 0)),
        )
        return (
            links.assign(**{f"in_{arm}": arms == arm for arm in (CONTROL, TREATED)})
            .groupby(LINKS, as_index=False)
            .sum()
        )

    def with_partitions(self, fits: pd.DataFrame, partitions: pd.DataFrame) -> pd.DataFrame:
        fits = fits.join(_links(fits).merge(partitions, on=LINKS, how="left").drop(columns=LINKS))
        return fits.assign(
            partition=list(
                map(
                    partition_of,
                    *(fits[name] for name in ("first_partition", "parts", "dealt_by", "product_id")),
                )
            )
        )

    def _until(self, day: date) -> pd.DataFrame:
        return self.shop.daily[self.shop.daily["date"] <= pd.Timestamp(day)]

    def _stored(self, columns: Sequence[Column]) -> pd.DataFrame:
        rows = pd.DataFrame(columns=ITEM_KEY) if self.last.plans is None else self.last.plans
        return rows.set_index(ITEM_KEY).reindex(columns=[column.name for column in columns])


def _links(fits: pd.DataFrame) -> pd.DataFrame:
    named = fits[LINKS[1:]].astype(object)
    groups = map(group_key, fits["zone"], fits["substitute_group"], fits["category"])
    return named.where(named.notna(), "").assign(group=list(groups))
