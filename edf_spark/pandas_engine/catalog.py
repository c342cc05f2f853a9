"""The steps of a run on one batch that holds the whole catalog."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from edf_spark.demand.fitting.empirical_bayes import Priors, estimate_priors
from edf_spark.demand.fitting.zones import zoned_priors
from edf_spark.demand.history import DAYS, MEASURES, split_histories
from edf_spark.demand.model import Model
from edf_spark.pandas_engine.daily import daily_sales, prices_by_ending, shop_days
from edf_spark.pandas_engine.facts import with_facts
from edf_spark.pandas_engine.zones import Zoned, zone_inputs
from edf_spark.price_tests.assignment import CONTROL, TREATED
from edf_spark.price_tests.evaluation import RealisedGain, evaluate, weeks_of
from edf_spark.price_tests.price_test import PriceTest, next_test
from edf_spark.pricing.endings import shop_endings
from edf_spark.records.convert import is_null, to_frame, to_records
from edf_spark.records.key import ITEM_KEY, ItemKey, key_of
from edf_spark.records.schema import columns_of
from edf_spark.settings.loading import Settings
from edf_spark.steps.carry_over import STATE, State
from edf_spark.steps.context import RunContext, context_of, wants_endings
from edf_spark.steps.fit import PREVIOUS, fit_batch, pool_zones
from edf_spark.steps.group_covariates import add_up_batch, group_of, has_covariates
from edf_spark.steps.judge import Judged, judge
from edf_spark.steps.outcomes import by_round, outcome_sums
from edf_spark.steps.partitions import LINKS, find_partitions, partition_of
from edf_spark.steps.plan import index_batch, plan_batch
from edf_spark.steps.rows import FIT_COLUMNS, PRODUCT_COLUMNS, add_up
from edf_spark.steps.score import score_batch, through_the_horizon


@dataclass(frozen=True)
class Shop:
    """What a warehouse would hold before the fit."""

    zoned: Zoned
    daily: pd.DataFrame
    products: pd.DataFrame | None

    @staticmethod
    def of(
        inputs: Mapping[str, pd.DataFrame | None], settings: Settings, as_of: date | None = None
    ) -> "Shop":
        zoned = zone_inputs(
            {name: rows for name, rows in inputs.items() if name != "products"}, settings, as_of
        )
        return Shop(zoned, daily_sales(zoned, settings), inputs.get("products"))


@dataclass(frozen=True)
class LastRun:
    """What a warehouse would keep of the published run: the calendar of periods, and the rows of `plan_batch`."""

    period_start: date
    plans: list[dict[str, Any]]
    test: PriceTest | None = None

    def frame(self, names: list[str], prefix: str = "") -> pd.DataFrame:
        values = {
            prefix + name: pd.Series([row.get(name) for row in self.plans], dtype=object) for name in names
        }
        return pd.DataFrame(map(key_of, self.plans), columns=ITEM_KEY).assign(**values)


@dataclass(frozen=True)
class FittedCatalog:
    """`fits` has each item's unpooled fit beside its facts."""

    context: RunContext
    settings: Settings
    fits: pd.DataFrame
    priors: Priors | None  # None for models that are pooled already

    @cached_property
    def items(self) -> dict[ItemKey, Judged]:
        return {key_of(record): judge(record, self.priors, self.settings) for record in to_records(self.fits)}

    @property
    def products(self) -> dict[str, Judged]:
        """With one price for the chain."""
        return {item.product_id: judged for item, judged in self.items.items()}

    def plans(self) -> list[dict[str, Any]]:
        with _quietly():
            fits, context = (
                _with_partitions(self.fits, self.settings, self.context.running_test),
                (self.priors, self.context, self.settings),
            )
            indexes = add_up(
                (row["key"], row["sums"]) for row in index_batch(*context, fits[fits["is_split"]])
            )
            return sorted(plan_batch(*context, indexes, fits), key=key_of)

    def realised_gains(self, round_number: int | None = None) -> list[RealisedGain]:
        test = self.context.test
        assert test is not None
        weeks = weeks_of(test, self.context.as_of, round_number)
        sums = {
            row["key"]: row["sums"] for row in outcome_sums(test, [weeks], self.settings.pricing, self.fits)
        }
        return evaluate(by_round(sums, 1)[0], test, weeks)

    def scores(self, shop: Shop) -> pd.DataFrame:
        """Rows of `backtest_weeks`, from a `shop` that goes on after the fit."""
        settings = through_the_horizon(self.settings)
        last = pd.Timestamp(self.context.as_of) + pd.Timedelta(weeks=settings.backtest.horizon_weeks)
        items = _histories(shop, last).merge(self.fits, on=ITEM_KEY)
        with _quietly():
            totals = _totals(items, self.context, settings)
            return pd.DataFrame(score_batch(self.priors, self.context, settings, items, totals))


def fit_catalog(
    shop: Shop, settings: Settings, as_of: date | None = None, last: LastRun | None = None
) -> FittedCatalog:
    """By default with all of the shop's history."""
    as_of = as_of or shop.zoned.as_of
    daily = shop.daily[shop.daily["date"] <= pd.Timestamp(as_of)]
    context = context_of(
        shop_days(daily), as_of, settings, shop.zoned.chain, last.period_start if last else None
    )
    context = replace(
        context, test=next_test(last.test if last else None, settings.experiment, as_of + timedelta(1))[0]
    )
    if wants_endings(settings):
        context = replace(
            context,
            endings=shop_endings(
                prices_by_ending(daily, as_of, context.price_decimals), context.price_decimals
            ),
        )
    last, items = last or LastRun(as_of, []), _histories(shop, pd.Timestamp(as_of))
    states = last.frame([column.name for column in columns_of(State, STATE)])
    facts = with_facts(items[ITEM_KEY], shop.products, replace(shop.zoned, as_of=as_of)).merge(
        states, how="left"
    )
    previous = last.frame([column.name for column in columns_of(Model)], PREVIOUS)
    items = items.merge(facts, on=ITEM_KEY).merge(previous, on=ITEM_KEY, how="left")
    with _quietly():
        fits = to_frame(
            list(fit_batch(context, settings, items, _totals(items, context, settings))), FIT_COLUMNS
        )
    fits = fits.merge(facts, on=ITEM_KEY, how="outer")
    return FittedCatalog(
        context, settings, *(_pool(fits, context) if settings.model.pooling else (fits, Priors()))
    )


@contextmanager
def _quietly() -> Iterator[None]:
    with threadpool_limits(1), np.errstate(all="ignore"):
        yield


def _histories(shop: Shop, last: pd.Timestamp) -> pd.DataFrame:
    rows = [
        item._asdict() | {DAYS: np.column_stack([getattr(history, name) for name in ("day", *MEASURES)])}
        for item, history in split_histories(shop.daily[shop.daily["date"] <= last])
    ]
    items = pd.DataFrame(rows, columns=[*ITEM_KEY, DAYS])
    return (
        items.merge(shop.zoned.store_points(), how="left") if shop.zoned.chain.stores_share_prices else items
    )


def _totals(items: pd.DataFrame, context: RunContext, settings: Settings) -> pd.DataFrame:
    return pd.DataFrame(add_up_batch(context, settings, items) if has_covariates(settings) else [])


def _pool(fits: pd.DataFrame, context: RunContext) -> tuple[pd.DataFrame, Priors]:
    evidence = fits.loc[fits["evidence"].notna(), ["product_id", "category", "evidence"]]
    if context.chain.is_zoned:
        categories = evidence[["product_id", "category"]].drop_duplicates("product_id")
        evidence = to_frame(list(pool_zones(evidence)), PRODUCT_COLUMNS).merge(categories)
        fits = fits.merge(evidence[["product_id", "of_all_zones"]], how="left")
    names = (None if is_null(name) else name for name in evidence["category"])
    sums = add_up(zip(names, evidence["evidence"], strict=True))
    return fits, (zoned_priors if context.chain.is_zoned else estimate_priors)(sums)


def _with_partitions(fits: pd.DataFrame, settings: Settings, test: PriceTest | None) -> pd.DataFrame:
    named = fits[LINKS[1:]].astype(object)
    arms = fits[f"{STATE}arm"].where(fits[f"{STATE}test_id"] == (test.id if test else ""))
    measures = {
        "products": 1,
        "share": fits["group_share"],
        "revenue": fits["recent_units"] * fits["regular_price"],
        **{f"in_{arm}": arms == arm for arm in (CONTROL, TREATED)},
    }
    links = named.where(named.notna(), "").assign(group=list(map(group_of, to_records(fits))), **measures)
    found = links.merge(
        find_partitions(links.groupby(LINKS, as_index=False).sum(), settings, test), on=LINKS, how="left"
    )
    unit = list(
        map(partition_of, found["first_partition"], found["parts"], found["dealt_by"], fits["product_id"])
    )
    return fits.assign(
        partition=unit,
        **{name: found[name].to_numpy() for name in ("whole_share", "is_split", "new_arm", "new_cluster")},
    )
