"""A fitted model as plain values: enough to forecast, to apply a prior and to start tomorrow's fit."""

from dataclasses import dataclass
from datetime import date
from functools import cache, cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.special import ndtr

from edf_spark.demand.dynamics import Parameters
from edf_spark.demand.features import Reference
from edf_spark.demand.metrics import Holdout
from edf_spark.records.copying import replace
from edf_spark.records.schema import column
from edf_spark.settings.specification import SPECIFICATIONS, Specification

Z_95 = 1.959964
_MOST_TIMES_BEST = 4
PRICE_TERMS = ("price", "memory", "curvature", "cross")  # those that decide what a lasting price does


@dataclass(frozen=True)
class Estimate:
    """What follows from the coefficients, so pooling changes it."""

    elasticity: float = column(
        "Percent change of demand per percent of the regular price, all other prices standing still."
    )
    elasticity_low: float = column("Lower end of its 95% interval.")
    elasticity_high: float = column("Upper end of its 95% interval.")
    lasting_elasticity: float = column("The elasticity once shoppers have grown used to the new price.")
    confidence: float = column("Probability that a higher price lowers demand.")
    beta_price: float = column("Coefficient of log price: the elasticity less its part through competition.")
    beta_competition: float = column("Coefficient of the competitive indicator; null if it cannot be known.")
    beta_holiday: float = column("Log effect of a holiday.")
    beta_promotion: float = column(
        "Log effect of a promotion of its usual depth, beyond its price; null without promotions."
    )
    cross_elasticity: float = column(
        "Percent change of demand per percent of the price of the rest of its group; null if it is alone."
    )
    cross_elasticity_low: float = column("Lower end of its 95% interval.")
    cross_elasticity_high: float = column("Upper end of its 95% interval.")
    beta_curvature: float = column(
        "How much the elasticity changes with log price; it is stated at `mean_price`."
    )
    beta_deal: float = column(
        "Log effect of a short cut with no promotion flag, apart from its depth; null without one."
    )


@dataclass(frozen=True)
class Prices:
    """The prices that the fit saw, and today's."""

    price_source: Literal["listed", "paid", "standing", "stores"] = column(
        "What was fitted: `listed` or mean `paid` prices, the `standing` offer behind a mix, or an index of `stores`."
    )
    price_mix: Literal["bulk_tiers", "customer_prices"] | None = column(
        "`bulk_tiers` or `customer_prices` where demand moves the average price paid."
    )
    price_spread: float = column("Standard deviation of the log regular price over the days used.")
    current_price: float = column("Today's regular price.")
    remembered_price: float = column("The recent average price, which shoppers have grown used to.")
    lowest_price: float = column(
        "Lowest price of the days used that stood for over 28 days, and was no promotion's, in today's money."
    )
    highest_price: float = column(
        "Highest regular price of the days used, in today's money: at the same markup, or else the same in real terms."
    )
    competitor_price: float = column("The cheapest competitor today; null if unknown or stale.")
    charged_price: float = column("Today's price with any running deal.")
    recent_deals: float = column("The recent average log depth of its deals, which still fill the pantry.")
    group_index: float = column("Today's log regular price of the rest of its group, over their usual one.")
    rest_share: float = column("The share of its group's weight that the other members have.")
    inflation: float = column("The yearly rise of all prices that the fit allowed for, on average.", np.nan)
    lowest_charged: float = column("`lowest_price`, as it was charged then.", np.nan)
    highest_charged: float = column("The highest regular price, as it was charged then.", np.nan)
    standing_flags: tuple[str, ...] | None = column(
        "`promotion` or `sale`, where forecasts take it to stay on.", None
    )
    running_flags: tuple[str, ...] | None = column(
        "Those, or `deal`, that end with today's `charged_price`.", None
    )
    promotion_depth: float = column("The mean log depth of the cut on days with a promotion flag.", np.nan)


@dataclass(frozen=True)
class Days:
    """The days fitted, and those left out."""

    days_used: int = column("Days fitted.")
    closed_days: int = column("Days left out because the shop was shut.")
    stockout_days: int = column("Days left out because counted stock was zero. One that sold out is fitted.")
    absent_days: int = column("Days left out as an unrecorded stock-out or a delisting.")
    unpriced_days: int = column("Days left out because their price is unknown or absurd.")
    outlier_days: int = column("Days cut down (`counts`) or left out (`paper`) as outliers against the fit.")
    dormant_days: int = column("Days since the last sale, if too many for chance; else 0.")


@dataclass(frozen=True)
class Tested:
    """`elasticity` lies between what history says and what the prices drawn by lot do, by their evidence."""

    rests_on: Literal["history", "both", "nudges"] = column(
        "What `elasticity`, and so the plan, mostly rests on. `nudges` stands for waves too.", "history"
    )
    history_elasticity: float = column(
        "The elasticity before waves or nudges corrected it; null if none did.", np.nan
    )
    nudge_elasticity: float = column("That times the factor that they alone show for its category.", np.nan)
    nudge_standard_error: float = column("Its standard error.", np.nan)
    response_factor: float = column("`elasticity` over `history_elasticity`.", np.nan)
    factor_doubt: float = column("The share of that factor which stays in doubt.", np.nan)


class Correction(NamedTuple):
    """The factor on history's response that plans take, and the one that the lots alone show, with its error."""

    factor: float
    estimate: float
    error: float


@dataclass(frozen=True)
class Seasons:
    """What the forecast needs to know of the days to come."""

    launched_on: date | None = column("The day from which its age is counted; null if it is not known.", None)
    peaks_ahead: np.ndarray | None = column(
        "The log size of its shop's and group's yearly peaks, by day after `as_of`; null without any.", None
    )
    season_ahead: np.ndarray | None = column(
        "Its demand as a share of that in season, by day from `as_of`; null if it sells all year.", None
    )
    peak_doubt: float = column("The standard deviation of the peaks to come, over their log size.", np.nan)


@dataclass(frozen=True)
class Plain:
    """The plain forecast that the model is weighed against. Null in a model of format 5 or older."""

    plain_share: float = column("The weight of the mean of four weeks in its forecasts, 0 to 1.", np.nan)
    plain_days: np.ndarray | None = column(
        "The units of its last 28 days, then those that its level gives them; NaN on days left out.", None
    )
    best_week: float = column("The most units that it sold in a week.", np.nan)


@dataclass(frozen=True)
class Borrowing:
    """What similar products may do for it. Null in a model of format 3 or older."""

    may_borrow: bool | None = column("Whether similar products may stand in for its own evidence.", None)
    borrowed: bool | None = column(
        "Whether they had to: its own evidence alone would not pass the rules.", None
    )
    markdown_depth: float = column(
        "How deep those of its category have been marked down, as a fraction.", np.nan
    )


@dataclass(frozen=True)
class Reply:
    """How the cheapest competitor answers a change of our price. Null without competitor prices."""

    competitor_reply: float = column("The share of a change of our price that they follow, 0 to 1.", np.nan)
    reply_error: float = column("Its standard error.", np.nan)
    reply_days: float = column("The mean days until they do.", np.nan)
    own_reply: float = column("The unpooled estimate; null if our price never led.", np.nan)
    own_reply_error: float = column("Its standard error.", np.nan)
    unclear_reply: float = column("A further share that may be a reply, or a cost that both follow.", np.nan)


@dataclass(frozen=True)
class Provenance:
    """How it came about. Null in a model of format 3 or older, which was always refitted."""

    made_by: Literal["refit", "update"] | None = column(
        "`refit` on its whole history, or `update` of the last run's model with the new days.", None
    )
    refitted_on: date | None = column("The `as_of` of its last refit.", None)
    refit_reason: str | None = column("Why that was due.", None)


@dataclass(frozen=True)
class Model:
    """Each field, and each field of its parts, is a column of `models`."""

    kind: Literal["counts", "paper"] = column("The `model.kind` that was fitted.")
    as_of: date = column("The last day of history used.")
    estimate: Estimate = column("The coefficients that people read.")
    beta_weekend: float = column("Log demand on weekend days less that on other days.")
    own_elasticity: float = column("The unpooled estimate; null if the price never moved.")
    own_standard_error: float = column("Its standard error.")
    own_share: float = column("How much of `elasticity` is the product's own evidence, 0 to 1.")
    prior_source: Literal["product", "category", "catalog", "none"] = column(
        "Where the rest came from; by zone, first from the `product`."
    )
    converged: bool = column("Whether the search and the fit both converged.")
    notes: tuple[str, ...] = column("What the fit left out or fell back on, in words.")
    prices: Prices = column("The prices seen.")
    days: Days = column("The days used.")
    holdout: Holdout = column("The evaluation.")
    weekly_fit: np.ndarray = column("Fitted units of up to 104 weeks, the last ending on `as_of`.")
    searched_on: date = column("The `as_of` of the last full search of `parameters`.")
    parameters: np.ndarray = column("Level, slope, damping, recent, rho, season, basket and excess.")
    seasonal_period: int = column("Days in the short seasonal cycle.")
    mean_units: float = column("The average that normalises demand.")
    mean_price: float = column(
        "The average that normalises price; after a known launch, that of the first four weeks."
    )
    mean_indicator: float = column("The average competitive indicator, at which `elasticity` is stated.")
    spike_factor: float = column("Multiplier that returns the units cut from spikes to the forecast.")
    terms: tuple[str, ...] = column("Names of the coefficients that end `state`.")
    prior_sd: np.ndarray = column("Spread of the zero-mean prior that each had before pooling.")
    state: np.ndarray = column("Level, slope, recent, any seasons, then coefficients, the day after `as_of`.")
    covariance: np.ndarray = column("Lower triangle of the covariance of `state`, by rows.")
    usual_units: float | None = column(
        "What it sold a day on average, apart from what prices and the calendar explain.", None
    )
    deal_days: int | None = column("Days fitted that were on a deal or promotion.", None)
    nudged_days: int | None = column("Days fitted whose price a coin had decided.", None)
    tested: Tested = column("What history and the lots say.", Tested())
    shared_doubt: np.ndarray | None = column(
        "Doubt shared with the catalog and category: 8 loadings each for price, memory, curvature and cross.",
        None,
    )
    seasons: Seasons = column("Its age, and the yearly peaks and gaps to come.", Seasons())
    borrowing: Borrowing = column("What similar products may do for it.", Borrowing())
    reply: Reply = column("How competitors answer.", Reply())
    provenance: Provenance = column("Whether it was refitted or updated.", Provenance())
    plain: Plain = column("Its plain forecast.", Plain())

    @property
    def spec(self) -> Specification:
        return SPECIFICATIONS[self.kind]

    @property
    def states(self) -> int:
        return len(self.state) - len(self.terms)

    @cached_property
    def variances(self) -> Parameters:
        return Parameters(*self.parameters.tolist())

    @cached_property
    def reference(self) -> Reference:
        return Reference(self.mean_price, self.mean_indicator)

    @property
    def factor(self) -> float:
        return or_zero(self.tested.response_factor) or 1.0

    @property
    def recent_level(self) -> float:
        """Demand now over its average, apart from what prices and the calendar explain."""
        return (
            float(np.exp(self.state[0] + self.state[2]) * self.mean_units / self.usual_units)
            if self.usual_units
            else 1.0
        )

    @property
    def ceiling(self) -> float:
        """No day is forecast above this."""
        return _MOST_TIMES_BEST * or_zero(self.plain.best_week) / 7 or np.inf

    @cached_property
    def covariance_matrix(self) -> np.ndarray:
        return covariance_matrices(self.covariance, len(self.state))

    @cached_property
    def coefficients(self) -> dict[str, float]:
        return dict(zip(self.terms, self.state[self.states :].tolist(), strict=True))

    def trusted_share(self, is_eligible: bool) -> float:
        """Of its response to prices. What a product may not borrow to set prices, it does not borrow to forecast."""
        return 1.0 if is_eligible or self.borrowing.may_borrow or not self.spec.safeguards else self.own_share

    def with_state(self, state: np.ndarray, covariance: np.ndarray) -> "Model":
        found = estimate_columns(self.terms, state, covariance, self.mean_indicator, self.prices)
        return replace(self, **found)

    def position(self, term: str) -> int:
        return self.states + self.terms.index(term)


def or_zero(value: float) -> float:
    """For a column that may be null. `np.nan_to_num` is slow on one number."""
    return value if value == value else 0.0


@cache
def lower_triangle(size: int) -> np.ndarray:
    return np.tri(size, dtype=bool)


def covariance_matrices(triangles: np.ndarray, size: int) -> np.ndarray:
    """From lower triangles by rows, which are the last axis."""
    return triangles.take(_places_in_triangle(size), axis=-1)


@cache
def _places_in_triangle(size: int) -> np.ndarray:
    index = np.arange(size)
    row, column = np.maximum.outer(index, index), np.minimum.outer(index, index)
    return row * (row + 1) // 2 + column


def estimate_columns(
    terms: tuple[str, ...],
    state: np.ndarray,
    covariance: np.ndarray,
    mean_indicator: float,
    prices: Prices,
) -> dict[str, Any]:
    """The fields of `Model` that follow from its state, which pooling changes."""
    coefficient = dict(zip(terms, state[-len(terms) :].tolist(), strict=True))
    price = len(state) - len(terms) + terms.index("price")
    elasticity, error = coefficient["price"], float(np.sqrt(covariance[price, price]))
    through_competition = coefficient.get("competition", 0.0) * mean_indicator * (1 - mean_indicator)
    cross = len(state) - len(terms) + terms.index("cross") if "cross" in terms else price
    cross_value = prices.rest_share * coefficient.get("cross", np.nan)
    cross_margin = prices.rest_share * Z_95 * float(np.sqrt(covariance[cross, cross]))
    estimate = Estimate(
        elasticity=elasticity,
        elasticity_low=elasticity - Z_95 * error,
        elasticity_high=elasticity + Z_95 * error,
        lasting_elasticity=elasticity + coefficient.get("memory", 0.0),
        confidence=float(ndtr(-elasticity / error)),
        beta_price=elasticity - through_competition,
        beta_competition=coefficient.get("competition", np.nan),
        beta_holiday=coefficient.get("holiday", np.nan),
        beta_promotion=coefficient.get("promotion", np.nan)
        - coefficient.get("deal_depth", 0.0) * or_zero(prices.promotion_depth),
        cross_elasticity=cross_value,
        cross_elasticity_low=cross_value - cross_margin,
        cross_elasticity_high=cross_value + cross_margin,
        beta_curvature=coefficient.get("curvature", np.nan),
        beta_deal=coefficient.get("deal", np.nan),
    )
    return {"estimate": estimate, "state": state, "covariance": covariance[lower_triangle(len(state))]}


def own_columns(state: np.ndarray, covariance: np.ndarray, states: int, prices: Prices) -> dict[str, Any]:
    """The fields of `Model` that keep what its state says before pooling. The price is the first term."""
    moved = prices.price_spread > 1e-6
    return {
        "own_elasticity": float(state[states]) if moved else np.nan,
        "own_standard_error": float(np.sqrt(covariance[states, states])) if moved else np.nan,
        "own_share": float(moved),
    }
