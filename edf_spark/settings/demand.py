"""Settings of the calendar, the eligibility rules, the model and the backtest."""

from dataclasses import dataclass
from typing import Annotated, Literal
from zoneinfo import available_timezones

import holidays
from pydantic import AfterValidator, Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from edf_spark.settings.declare import Day, Rate, Share, setting
from edf_spark.settings.specification import SPECIFICATIONS, Specification

MAX_DAYS_AHEAD = 730


def _check_country(code: str) -> str:
    if code not in holidays.list_supported_countries():
        raise ValueError("is not a country of the holidays package: use an ISO code such as US, GB or BR")
    return code


def _check_timezone(name: str) -> str:
    if name != "UTC" and name not in available_timezones():
        raise ValueError("is not a time zone: use a name such as Europe/London")
    return name


Country = Annotated[str, AfterValidator(_check_country)]
TimeZone = Annotated[str, AfterValidator(_check_timezone)]


@dataclass(frozen=True)
class CalendarSettings:
    country: Country = setting("US", "ISO code of the country whose holidays and weekend apply.")
    subdivision: str | None = setting(
        None,
        "The state or region whose holidays apply, such as `SCT`. Unset, those that most regions keep apply.",
    )
    timezone: TimeZone = setting("UTC", "The retailer's time zone, which decides a sale's day.")
    closed_dates: tuple[Day, ...] = setting(
        (),
        "Days on which the shop is shut, beyond those detected from sales. Past ones teach nothing, whatever was sold.",
    )

    @property
    def prices_include_tax(self) -> bool:
        """In the US and Canada, tax is added at the till."""
        return self.country not in ("US", "USA", "CA", "CAN")


@dataclass(frozen=True)
class EligibilitySettings:
    window_days: Annotated[int, Field(ge=7)] = setting(
        365, "Days over which selling days are counted; with the `paper` kind, distinct prices too."
    )
    min_selling_days: PositiveInt = setting(30, "Fewest days with a sale in the window.")
    min_distinct_prices: PositiveInt = setting(2, "Fewest different daily prices in the history used.")
    min_price_spread: NonNegativeFloat = setting(
        0.01, "Smallest standard deviation of log price over the fitted days."
    )
    min_elasticity: float = setting(-25.0, "Most negative elasticity that is believed.")
    max_elasticity: float = setting(-0.1, "Least negative elasticity that is believed.")
    min_confidence: Share = setting(0.975, "Least probability that a higher price lowers demand.")
    min_own_share: Share = setting(
        0.05, "Least share of a pooled elasticity that is the product's own evidence."
    )
    min_recent_level: Share = setting(
        0.25, "Least demand now, apart from price and season, as a share of its average; less is a run-down."
    )
    max_holdout_wape: PositiveFloat | None = setting(None, "Largest weekly WAPE on the held-out days.")
    max_error_ratio: PositiveFloat | None = setting(
        2.0, "Largest held-out error as a multiple of the 28-day mean's, after counting noise."
    )
    refit_after_days: NonNegativeInt = setting(
        0, "Days that a product rests after its model failed the rules; 0 fits it in every run."
    )


@dataclass(frozen=True)
class ModelSettings:
    kind: Literal["counts", "paper"] = setting(
        "counts", "`counts` observes counts around expected demand; `paper` fits the log of units sold."
    )
    history_days: Annotated[int, Field(ge=28, le=7300)] = setting(
        1095, "Most days of history that a fit uses."
    )
    seasonal_period: Annotated[int, Field(ge=1, le=31)] = setting(
        7, "Days in the short seasonal cycle; 1 for none."
    )
    holdout_days: Annotated[int, Field(ge=7)] = setting(28, "Last days held out to evaluate each fit.")
    pooling: bool = setting(True, "Steady weak estimates with priors from the category, then the catalog.")
    borrow_elasticity: Literal["auto", True, False] = setting(
        "auto",
        "Price new and seldom repriced products from similar ones. `auto` does so where the catalog shows that this "
        "works, and `true` always. Needs `pooling`.",
    )
    refit_every_days: Annotated[int, Field(ge=1, le=28)] = setting(
        28,
        "Most days between a product's refits; on quiet nights its model is only updated. 1 refits in every run.",
    )
    search_every_days: NonNegativeInt = setting(
        28, "Days between full searches of a product's variances; refits in between reuse them."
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
    inflation: Rate | None = setting(
        None, "The yearly rise of all prices, as a fraction. Unset, any steady rise of the shop's own prices."
    )

    @property
    def spec(self) -> Specification:
        return SPECIFICATIONS[self.kind]


@dataclass(frozen=True)
class BacktestSettings:
    origins: PositiveInt = setting(3, "Forecast origins, one horizon apart.")
    horizon_weeks: Annotated[int, Field(ge=1, le=52)] = setting(4, "Weeks forecast from each origin.")
