"""The rules that decide whether a product is fitted, and whether its model may set prices."""

from dataclasses import dataclass
from math import ceil, floor, log10
from typing import Any

import numpy as np

from edf_spark.demand.cleaning.days import CleanHistory
from edf_spark.demand.cleaning.paid_share import paid_days, paid_share
from edf_spark.demand.group_covariates import past_share
from edf_spark.demand.history import History
from edf_spark.demand.metrics import weekly_totals
from edf_spark.demand.model import Z_95, Model
from edf_spark.demand.priors import LEAST_SPREAD
from edf_spark.demand.scales import FEW, FORTNIGHT, MONTH, QUARTER, RECENT_DAYS, WAVER, YEAR
from edf_spark.records.schema import column
from edf_spark.runtime.wording import count_of
from edf_spark.settings.demand import EligibilitySettings, ModelSettings

_DAYS_A_WEEK_IS_WORTH = 3
RUNNING_DOWN = "running_down"
# What nudges can cure.
UNMOVED_PRICE = {"few_prices", "little_price_movement", "only_deals", "uncertain_elasticity"}
BORROWABLE = {*UNMOVED_PRICE, "few_selling_days", "price_follows_demand"}

_MIXED_PRICE_CAUTION = 25
_MIX_WORDS = {"bulk_tiers": "order size (bulk tiers)", "customer_prices": "who buys (customer prices)"}


@dataclass(frozen=True)
class Reason:
    """Why a product is not priced: a code to count by, and words to read."""

    code: str
    text: str


@dataclass(frozen=True)
class Activity:
    """What is known of every product that sold, fitted or not."""

    selling_days: int = column("Days with a sale in the window.", 0)
    distinct_prices: int = column("Different daily prices in the window.", 0)
    regular_price: float = column("Today's price apart from any deal.", np.nan)
    recent_units: float = column("Units a day over the last eight weeks' days at the regular price.", np.nan)
    group_share: float = column(
        "Its weight in its group's past prices, from its sales over the last two years.", np.nan
    )
    share_at_price: float = column(
        "The share of its trade in stores that charge today's price; null with one store.", np.nan
    )
    nudged_by: float = column(
        "The price charged today over the planned one, where it is a nudge; else 1.", 1.0
    )
    weekly_noise: float = column(
        "Variance of a week's units around the last week's, over their square, halved.", np.nan
    )
    paid_share: float = column(
        "What shoppers lately paid of its price, after coupons and discounts. Revenue is counted at this share.",
        1.0,
    )
    daily_units: float = column("Units a day over the last eight weeks, deals included.", np.nan)
    daily_revenue: float = column("Revenue a day over those weeks.", np.nan)
    first_units: float = column("Units a day over its first four weeks in the history used.", np.nan)
    competitive_price: float = column(
        "Its usual ratio to the cheapest competitor, times that one's price today.", np.nan
    )
    last_units: float = column("Units a day over the last two weeks.", np.nan)
    cost_when_priced: float = column(
        "Its cost when its regular price last changed, or half a year ago, as of its last refit.", np.nan
    )
    week_units: float = column("Units a day over the last week.", np.nan)
    daily_orders: float = column("Sales lines a day over the last eight weeks.", np.nan)
    selling_share: float = column("The share of those days with a sale.", np.nan)
    unseen_deals: int | None = column("Its listed deals that the till never showed.", None)
    at_deal_price: bool | None = column("Whether the last price seen is that of a listed deal.", None)


def count_activity(cleaned: CleanHistory, rules: EligibilitySettings, settings: ModelSettings) -> Activity:
    history, window = cleaned.history, slice(-rules.window_days, None)
    sold = history.units[window] > 0
    return Activity(
        selling_days=int(sold.sum()),
        distinct_prices=_distinct_prices(cleaned, window),
        regular_price=np.nan if cleaned.absurd_today else cleaned.regular_today,
        **recent_trade(history, cut_days(cleaned)),
        group_share=past_share(cleaned),
        share_at_price=cleaned.shelf.share,
        nudged_by=float(np.exp(cleaned.nudges.offset[-1])),
        weekly_noise=_weekly_noise(history.units[window]),
        paid_share=paid_share(paid_days(cleaned)) if settings.spec.further_terms else 1.0,
        first_units=float(history.units[:MONTH].mean()) if len(history) >= MONTH else np.nan,
        competitive_price=float(history.min_other_price[-1] * competitor_ratio(cleaned)),
        unseen_deals=len(history.unseen_deals),
        at_deal_price=bool(history.at_deal_price[-1]),
        cost_when_priced=_cost_when_priced(cleaned),
    )


def _cost_when_priced(cleaned: CleanHistory) -> float:
    day, steps = cleaned.history.day, cleaned.history.costs
    if steps is None:
        return np.nan
    since = day[1:][np.diff(cleaned.path.regular) != 0].max(initial=day[-1] - 2 * QUARTER)
    return float(steps[max(np.searchsorted(steps[:, 0], since, side="right") - 1, 0), 1])


def cut_days(cleaned: CleanHistory) -> np.ndarray:
    """Which of its last `RECENT_DAYS` had a deal or a promotion."""
    return (cleaned.path.on_deal | cleaned.history.promoted)[-RECENT_DAYS:]


def recent_trade(history: History, is_cut: np.ndarray) -> dict[str, Any]:
    """The fields of `Activity` that tell of the last days, for which `is_cut` has its `cut_days`."""
    units, price = history.units[-len(is_cut) :], history.retail_price[-len(is_cut) :]
    return {
        "recent_units": float((units if is_cut.all() else units[~is_cut]).mean()),
        "daily_units": float(units.mean()),
        "last_units": float(units[-FORTNIGHT:].mean()),
        "week_units": float(units[-7:].mean()),
        "daily_orders": float(np.nansum(history.lines[-len(is_cut) :]) / len(units)),
        "selling_share": float((units > 0).mean()),
        "daily_revenue": float(np.nansum(units * price) / len(units)),
    }


def competitor_ratio(cleaned: CleanHistory) -> float:
    ratios = cleaned.path.regular / cleaned.history.min_other_price
    return float(np.median(known)) if len(known := ratios[~np.isnan(ratios)]) else np.nan


def _weekly_noise(units: np.ndarray) -> float:
    weeks = weekly_totals(units)
    if len(weeks) < 4 or not weeks.any():
        return np.nan
    return float(max(np.mean(np.diff(weeks) ** 2) / 2, weeks.mean()) / weeks.mean() ** 2)


def _distinct_prices(cleaned: CleanHistory, window: slice) -> int:
    prices = cleaned.shelf.price[window][((cleaned.history.units > 0) | cleaned.usable)[window]]
    return len(np.unique(_to_the_cent(prices[~np.isnan(prices)])))


def _to_the_cent(prices: np.ndarray) -> np.ndarray:
    """Or to three figures, for prices so small that a cent is much of them."""
    return prices.round(max(2, 2 - floor(log10(prices.min())))) if len(prices) else prices


def review_history(
    activity: Activity, cleaned: CleanHistory, rules: EligibilitySettings, settings: ModelSettings
) -> list[Reason]:
    """Reasons why its own history is too thin to price from. Borrowing can make up for those that are `BORROWABLE`."""
    reasons, needed = [], rules.min_selling_days
    window = f"in the last {rules.window_days} days"
    unit, selling = "day", activity.selling_days
    if cleaned.span > 1:
        unit, selling, needed = "week", selling // cleaned.span, ceil(needed / _DAYS_A_WEEK_IS_WORTH)
    usable = cleaned.sales_seen
    if selling < needed:
        text = (
            f"sold {'on' if unit == 'day' else 'in'} {count_of(selling, unit)} {window}; {needed} are needed"
        )
        reasons.append(Reason("few_selling_days", text))
    elif usable < FEW:
        had = count_of(usable, f"selling {unit}")
        text = f"only {had} had stock left and a known price; {FEW} are needed"
        reasons.append(Reason("few_selling_days", text))
    if cleaned.absurd_today:
        text = f"its latest price, {cleaned.shelf.today:.10g}, is so far from its usual one that it looks mistyped"
        reasons.append(Reason("absurd_price", text))
    # A price that has settled keeps what its earlier changes showed. The paper looks only at the window.
    prices = activity.distinct_prices
    if settings.spec.further_terms:
        prices, window = _distinct_prices(cleaned, slice(None)), f"in the last {len(cleaned.history)} days"
    if prices < rules.min_distinct_prices and not cleaned.nudges.chance.any():
        if cleaned.shelf.mix:
            reasons.append(_follows_demand(cleaned.shelf.mix))
        else:
            had = count_of(prices, "distinct price")
            text = f"had {had} {window}; {rules.min_distinct_prices} are needed"
            reasons.append(Reason("few_prices", text))
    return reasons


def review_model(model: Model, rules: EligibilitySettings, borrows: bool = False) -> list[Reason]:
    """Reasons why this model must not set prices. One that `borrows` needs little evidence of its own."""
    reasons = []
    if not model.converged:
        reasons.append(Reason("not_converged", "the fit did not converge"))
    if model.days.dormant_days:
        text = f"has not sold for {model.days.dormant_days} days, so it looks delisted or out of stock"
        reasons.append(Reason("not_selling", text))
    elif model.spec.safeguards and (level := model.recent_level) < rules.min_recent_level:
        text = f"demand has fallen to {level:.0%} of its average, so it looks run down; give it a sell_by to clear it"
        reasons.append(Reason(RUNNING_DOWN, text))
    if reason := _review_elasticity(model, rules, borrows):
        reasons.append(reason)
    if borrows and (launch := model.seasons.launched_on) and (model.as_of - launch).days < YEAR:
        return reasons  # its weeks were held out before pooling, and so without the life cycle that it will follow
    if rules.max_holdout_wape is not None and model.holdout.holdout_wape > rules.max_holdout_wape:
        text = f"missed held-out weeks by {model.holdout.holdout_wape:.0%}; the limit is {rules.max_holdout_wape:.0%}"
        reasons.append(Reason("poor_forecast", text))
    elif rules.max_error_ratio is not None and model.holdout.error_ratio > rules.max_error_ratio:
        text = f"missed held-out weeks by {model.holdout.error_ratio:.1f} times as much as a 28-day mean"
        reasons.append(Reason("poor_forecast", text))
    return reasons


def _review_elasticity(model: Model, rules: EligibilitySettings, borrows: bool) -> Reason | None:
    estimate = model.estimate
    # Nudges speak for a whole category, and need no more of one product than that it took part.
    needs_own = not (borrows or model.nudged_days)
    if model.prices.price_spread < max(rules.min_price_spread, 1e-6) and needs_own:
        if model.prices.price_mix:
            return _follows_demand(model.prices.price_mix)
        if model.deal_days and model.prices.price_spread < WAVER / 2:
            text = "its price moved only for deals and promotions, which do not show what a lasting price would do"
            return Reason("only_deals", text)
        return Reason(
            "little_price_movement",
            f"its price moved by only {model.prices.price_spread:.1%}, too little to learn from",
        )

    stated = f"{estimate.elasticity:.2f} (95% interval {estimate.elasticity_low:.2f} to {estimate.elasticity_high:.2f})"
    if model.own_elasticity - Z_95 * model.own_standard_error > 0:
        return Reason(
            "wrong_sign", f"it sold more at higher prices (own elasticity {model.own_elasticity:+.2f})"
        )
    # A standing price is itself read from the sales, so chance has more ways to fake a response to it.
    chance_of_none = (1 - estimate.confidence) * (_MIXED_PRICE_CAUTION if model.prices.price_mix else 1)
    # If it borrows, its plan weighs the chance of a gain.
    if chance_of_none > 1 - rules.min_confidence and not borrows:
        return Reason("uncertain_elasticity", f"the elasticity of {stated} is too uncertain to price with")
    # These limits are on history. A weak response that lots have shown is a reason to price.
    if not rules.min_elasticity <= estimate.elasticity / model.factor <= rules.max_elasticity:
        limits = f"{rules.min_elasticity:g} to {rules.max_elasticity:g}"
        return Reason("implausible_elasticity", f"the elasticity of {stated} is outside {limits}")
    if estimate.lasting_elasticity / model.factor > rules.max_elasticity:
        text = (
            f"its response to price wears off: the lasting elasticity is {estimate.lasting_elasticity:+.2f}"
        )
        return Reason("implausible_elasticity", text)
    if own_share(model) < rules.min_own_share and needs_own:
        text = f"only {model.own_share:.0%} of its elasticity rests on its own sales; the rest is borrowed"
        return Reason("little_price_movement", text)
    return None


def own_share(model: Model) -> float:
    """In a category whose products agree closely each borrows more, and that is no fault of its evidence."""
    return float(np.fmax(model.own_share, LEAST_SPREAD**2 / (LEAST_SPREAD**2 + model.own_standard_error**2)))


def _follows_demand(mix: str) -> Reason:
    text = f"the price paid is an effect of {_MIX_WORDS[mix]}, and no lasting price change shows a response"
    return Reason("price_follows_demand", text)
