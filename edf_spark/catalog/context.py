"""What every step needs to know of the whole shop."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pandas as pd

from edf_spark.catalog.chain import Chain
from edf_spark.demand.calendar import Calendar, build_calendar
from edf_spark.demand.history import day_date, day_number, day_numbers
from edf_spark.demand.scales import QUARTER
from edf_spark.pricing.currency import FINEST, shop_decimals
from edf_spark.pricing.endings import ANY_ENDING, Endings
from edf_spark.pricing.periods import Periods
from edf_spark.pricing.price_tests.price_test import PriceTest
from edf_spark.pricing.price_tests.response import Response
from edf_spark.pricing.price_tests.waves import Waves
from edf_spark.settings.loading import Settings

DECIMALS = {f"decimals_{count}": count for count in range(FINEST + 1)}


@dataclass(frozen=True)
class Survey:
    """Of all products' inputs."""

    revenue: Mapping[str, float] = field(default_factory=dict)  # a day, by zone
    margins: Mapping[str, tuple[float, float]] = field(
        default_factory=dict
    )  # by category: the mean and its error
    doubted: frozenset[str] = frozenset()  # the inputs that look wrong for much of the shop
    least_key_rank: Mapping[str, int] = field(default_factory=dict)  # by zone, where key items are proposed
    uncovered: frozenset[tuple[str, str]] = (
        frozenset()
    )  # each zone's price indexes with too few competitors' prices

    # By group with a booked deal: its weight, then what deals add to that on each day of the plan.
    deal_appeal: Mapping[str, np.ndarray] = field(default_factory=dict)

    def lacks(self, index: str) -> bool:
        """Whether no zone has enough competitors' prices for it."""
        return bool(self.revenue) and all((zone, index) in self.uncovered for zone in self.revenue)


@dataclass(frozen=True)
class RunContext:
    settings: Settings
    as_of: date
    first_day: int  # the number of the first day that a fit can use
    calendar: Calendar
    price_decimals: int
    periods: Periods
    chain: Chain
    endings: Endings = ANY_ENDING
    test: PriceTest | None = None  # the latest, which may have stopped
    waves: Waves = Waves()
    response: Response | None = None  # to prices, as waves and nudges have shown it
    basket_margins: Mapping[str, float] = field(
        default_factory=dict
    )  # by `basket_key`, once the add-ons are planned
    # With a budget of changes: by zone and product, the periods in which a price may change; and by partition, what
    # its plans would earn without the budget.
    open_periods: Mapping[str, Mapping[str, tuple[int, ...]]] = field(default_factory=dict)
    unlimited_earnings: Mapping[int, float] = field(default_factory=dict)
    survey: Survey = Survey()
    makes_offers: bool = False  # whether plans also say what they could do for their zone's goals
    offers_doubt: bool = False  # whether those offers come with draws of their elasticities
    is_what_if: bool = False  # its inputs are meant to differ from the last run's
    is_within_period: bool = False  # one that has begun, and that the published run was in too
    is_backfill: bool = False  # it does not see what was published, so no later run may go on from its fits
    refits_all: bool = False  # as a first run would
    keeps_plans: bool = False  # the published ones are only checked, as on a night within a period

    @property
    def can_update(self) -> bool:
        """A week's total is no day, and only a refit finds that a model must rest."""
        model = self.settings.model
        is_plain = model.spec.counts and self.chain.days_per_row == 1
        return is_plain and model.refit_every_days > 1 and not self.settings.eligibility.refit_after_days

    @property
    def first_recent_day(self) -> int:
        """Of those that are read of an item that is only updated."""
        return max(day_number(self.as_of) - QUARTER + 1, self.first_day)

    @property
    def forecast_days(self) -> int:
        """As many in every run, wherever a plan ends."""
        return self.settings.pricing.periods * self.settings.pricing.period_days

    @property
    def running_test(self) -> PriceTest | None:
        return self.test if self.test and not self.test.stopped else None

    @property
    def may_learn(self) -> bool:
        return self.settings.model.spec.safeguards

    @property
    def has_baskets(self) -> bool:
        """A week's total is no order."""
        model, chain = self.settings.model, self.chain
        return bool(
            model.baskets and model.spec.further_terms and chain.has_orders and chain.days_per_row == 1
        )

    @property
    def has_substitutes(self) -> bool:
        return self.settings.model.substitutes and self.settings.model.spec.further_terms


def basket_key(product_id: str, zone: str) -> str:
    return json.dumps([product_id, zone])


def context_of(
    days: pd.DataFrame, as_of: date, settings: Settings, chain: Chain, earlier_start: date | None = None
) -> RunContext:
    """`days` has by `date` the `lines`, and the products sold at a `dear` price and at one of so many `DECIMALS`."""
    totals = days.tail(365)[[*DECIMALS, "dear"]].sum()
    counts = {count: float(totals[name]) for name, count in DECIMALS.items()}
    decimals = shop_decimals(counts, totals["dear"] / max(sum(counts.values()), 1))
    decimals = decimals if settings.pricing.price_decimals is None else settings.pricing.price_decimals
    periods = Periods.of(
        day_number(as_of) + 1, day_number(earlier_start) if earlier_start else None, settings.pricing
    )
    first_day = max(int(day_numbers(days["date"]).min()), day_number(as_of) - settings.model.history_days + 1)
    calendar = build_calendar(settings.calendar, days, as_of, chain.days_per_row)
    is_within = periods.has_begun and earlier_start == day_date(periods.start)
    return RunContext(
        settings, as_of, first_day, calendar, decimals, periods, chain, is_within_period=is_within
    )


def wants_endings(settings: Settings) -> bool:
    pricing = settings.pricing
    scoped = (*pricing.categories.values(), *pricing.products.values())
    return pricing.own_endings or any(rules.get("own_endings") for rules in scoped)
