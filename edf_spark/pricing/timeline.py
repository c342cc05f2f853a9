"""The prices that a product was given, and what they leave tonight's plan free to do."""

from dataclasses import dataclass

import numpy as np

from edf_spark.pricing.guard import FAR
from edf_spark.pricing.periods import Periods
from edf_spark.settings.pricing import PricingSettings

NO_PRICE = 0.0
_KEPT_CHANGES = 120


@dataclass(frozen=True)
class Timeline:
    """Each price holds from its day on: those of the past, then the planned ones. The first is no change."""

    days: np.ndarray
    prices: np.ndarray

    def at(self, days: np.ndarray | int) -> np.ndarray:
        return np.append(NO_PRICE, self.prices)[np.searchsorted(self.days, days, side="right")]

    def changes_before(self, day: int) -> np.ndarray:
        """The days on which one given price followed another."""
        published = (self.days < day) & (self.prices != NO_PRICE)
        return self.days[published][1:][np.diff(self.prices[published]) != 0]

    def continued(
        self, tomorrow: int, published_price: float, days: np.ndarray, prices: np.ndarray
    ) -> "Timeline":
        """Its past, then a new plan that starts from the `published_price`. None of its `days` is past."""
        past = self.days < tomorrow
        start = [] if self.at(tomorrow - 1) == published_price else [(tomorrow - 1, published_price)]
        steps = [
            *zip(self.days[past], self.prices[past], strict=True),
            *start,
            *zip(days, prices, strict=True),
        ]
        all_days, all_prices = np.array(steps, dtype=float).T
        kept = np.flatnonzero(np.diff(all_prices, prepend=-1))[-_KEPT_CHANGES - len(days) :]
        return Timeline(all_days[kept], all_prices[kept])


NEVER_PRICED = Timeline(np.array([]), np.array([]))


def timeline_of(days: np.ndarray | None, prices: np.ndarray | None) -> Timeline:
    return NEVER_PRICED if days is None or prices is None else Timeline(days, prices)


@dataclass(frozen=True)
class AllowedChanges:
    """Changes count from the `published_price`. It stays for `wait` periods, unless it breaks a limit."""

    published_price: float
    wait: int = 0
    max_changes: int | None = None
    last_plan: np.ndarray | None = None
    has_changed: bool = False  # in the first period, already
    open_periods: tuple[int, ...] | None = (
        None  # those that the budget of changes gives it, from 0; None for all
    )
    accepted: np.ndarray | None = None  # the prices of the first periods, where a reviewer is owed them


def allowed_changes(
    timeline: Timeline,
    changes: np.ndarray,
    charged: float,
    periods: Periods,
    count: int,
    window: int,
    rules: PricingSettings,
    is_overdue: bool = False,
) -> AllowedChanges:
    """For a plan of `count` periods. `changes` are the days of past ones, of which `max_changes` fit in a `window`.

    A change that `is_overdue`, because it waited for review, may still be made in a period that has begun.
    """
    published = float(timeline.at(periods.tomorrow - 1))
    # A price more than a step from the published one is the shop's own, and the next period starts from it.
    # One that is several times off is a new pack's or currency's, and cannot wait for that.
    is_followed = 1 / FAR < published / charged < FAR and (
        periods.has_begun
        or rules.max_step is None
        or min(published, charged) >= max(published, charged) * (1 - rules.max_step) - 1e-9
    )
    last_plan = timeline.at(periods.first_days(count)) if is_followed else None
    has_changed = periods.has_begun and bool((changes >= periods.start).any())
    may_be_late = is_overdue and not has_changed and rules.change_weekday is None
    wait, left = int(periods.has_begun and not may_be_late), rules.max_changes
    if left:
        ages = periods.age(changes)
        room = [left - int(np.count_nonzero(ages + period < window)) for period in range(wait, count)]
        wait, left = next(
            ((wait + later, spare) for later, spare in enumerate(room) if spare > 0), (count, 1)
        )
    return AllowedChanges(published if is_followed else charged, wait, left, last_plan, has_changed)
