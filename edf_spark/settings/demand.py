"""Settings of the calendar, the eligibility rules, the model and the backtest."""

from dataclasses import dataclass
from datetime import date
from typing import Literal
from zoneinfo import available_timezones

import holidays

from edf_spark.settings.declare import rate, setting

MAX_DAYS_AHEAD = 730


def _check_country(code: str) -> str | None:
    known = code in holidays.list_supported_countries()
    return None if known else "is not a country of the holidays package: use an ISO code such as US, GB or BR"


def _check_timezone(name: str) -> str | None:
    known = name == "UTC" or name in available_timezones()
    return None if known else "is not a time zone: use a name such as Europe/London"


@dataclass(frozen=True)
class CalendarSettings:
    country: str = setting(
        "US", "ISO code of the country whose holidays and weekend apply.", check=_check_country
    )
    subdivision: str | None = setting(
        None,
        "The state or region whose holidays apply, such as `SCT`. Unset, those that most regions keep apply.",
    )
    timezone: str = setting(
        "UTC", "The retailer's time zone, which decides a sale's day.", check=_check_timezone
    )
    closed_dates: tuple[date, ...] = setting(
        (), "Past or coming days on which the shop is shut, beyond those detected from sales."
    )

    @property
    def prices_include_tax(self) -> bool:
        """In the US and Canada, tax is added at the till."""
        return self.country not in ("US", "USA", "CA", "CAN")


@dataclass(frozen=True)
class EligibilitySettings:
    window_days: int = setting(
        365,
        "Days over which selling days are counted; with the `paper` kind, distinct prices too.",
        at_least=7,
    )
    min_selling_days: int = setting(30, "Fewest days with a sale in the window.", at_least=1)
    min_distinct_prices: int = setting(2, "Fewest different daily prices in the history used.", at_least=1)
    min_price_spread: float = setting(
        0.01, "Smallest standard deviation of log price over the fitted days.", at_least=0
    )
    min_elasticity: float = setting(-25.0, "Most negative elasticity that is believed.")
    max_elasticity: float = setting(-0.1, "Least negative elasticity that is believed.")
    min_confidence: float = setting(
        0.975, "Least probability that a higher price lowers demand.", at_least=0, at_most=1
    )
    min_own_share: float = setting(
        0.05, "Least share of a pooled elasticity that is the product's own evidence.", at_least=0, at_most=1
    )
    min_recent_level: float = setting(
        0.25,
        "Least demand now, apart from price and season, as a share of its average; less is a run-down.",
        at_least=0,
        at_most=1,
    )
    max_holdout_wape: float | None = setting(None, "Largest weekly WAPE on the held-out days.", above=0)
    max_error_ratio: float | None = setting(
        2.0, "Largest held-out error as a multiple of the 28-day mean's, after counting noise.", above=0
    )
    refit_after_days: int = setting(
        0, "Days that a product rests after its model failed the rules; 0 fits it in every run.", at_least=0
    )


@dataclass(frozen=True)
class ModelSettings:
    kind: Literal["counts", "paper"] = setting(
        "counts", "`counts` observes counts around expected demand; `paper` fits the log of units sold."
    )
    history_days: int = setting(1095, "Most days of history that a fit uses.", at_least=28, at_most=7300)
    seasonal_period: int = setting(7, "Days in the short seasonal cycle; 1 for none.", at_least=1, at_most=31)
    holdout_days: int = setting(28, "Last days held out to evaluate each fit.", at_least=7)
    pooling: bool = setting(True, "Steady weak estimates with priors from the category, then the catalog.")
    borrow_elasticity: Literal["auto", True, False] = setting(
        "auto",
        "Price new and seldom repriced products from similar ones. `auto` does so where the catalog shows that this "
        "works, and `true` always. Needs `pooling`.",
    )
    refit_every_days: int = setting(
        28,
        "Most days between a product's refits; on quiet nights its model is only updated. 1 refits in every run.",
        at_least=1,
        at_most=28,
    )
    search_every_days: int = setting(
        28, "Days between full searches of a product's variances; refits in between reuse them.", at_least=0
    )
    substitutes: bool = setting(
        True,
        "Estimate and plan with the effects of the prices of a product's substitute group. The `paper` kind has none.",
    )
    competitor_reply: bool = setting(
        True, "Plan with how far competitors usually follow a change of our price."
    )
    baskets: bool = setting(
        True, "Plan with the margin of the other products that a unit brings into its order."
    )
    inflation: float | None = rate(
        None, "The yearly rise of all prices, as a fraction. Unset, any steady rise of the shop's own prices."
    )


@dataclass(frozen=True)
class BacktestSettings:
    origins: int = setting(3, "Forecast origins, one horizon apart.", at_least=1)
    horizon_weeks: int = setting(4, "Weeks forecast from each origin.", at_least=1, at_most=52)
