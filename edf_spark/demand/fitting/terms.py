"""Choose a product's regressors: only those that vary, because a constant one gets a confident coefficient."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from edf_spark.demand import features
from edf_spark.demand.calendar import Calendar
from edf_spark.demand.cleaning.days import CleanHistory
from edf_spark.demand.features import Conditions, Reference
from edf_spark.demand.group_covariates import GroupCovariates
from edf_spark.demand.history import carry_forward
from edf_spark.demand.life_cycle import stage_regressors, stages_after
from edf_spark.demand.money import Money
from edf_spark.demand.priors import MONTHLY, STAGES, YEARLY
from edf_spark.demand.scales import MONTH, SAME_PRICE, WAVER
from edf_spark.settings.demand import ModelSettings

_MIN_COMPETITOR_DAYS = 21


@dataclass(frozen=True)
class Design:
    terms: tuple[str, ...]
    regressors: np.ndarray
    reference: Reference
    notes: tuple[str, ...]
    of_events: np.ndarray  # what was taken off `busy`, as a constant and by each term
    flags: tuple[str, ...]  # those that are on today


def design(
    cleaned: CleanHistory,
    covariates: GroupCovariates | None,
    money: Money,
    calendar: Calendar,
    settings: ModelSettings,
) -> Design:
    history, usable, path = cleaned.history, cleaned.usable, cleaned.path
    terms, notes = _price_terms(cleaned)
    needs_weekend = bool(settings.seasonal_period % 7) and cleaned.span == 1
    given = _given_terms(cleaned, covariates, money, settings) if settings.spec.further_terms else {}
    if not settings.spec.further_terms:
        fitted_days = history.day[usable & (history.units > 0)]
        if 0 < calendar.holiday[fitted_days].mean() < 1:
            terms.append("holiday")
        if needs_weekend and 0 < calendar.weekend[fitted_days].mean() < 1:
            terms.append("weekend")
    else:
        terms += [*given, "memory", "curvature", "holiday", *["weekend"] * needs_weekend]
        terms += [*YEARLY, *MONTHLY, *features.cycle_terms(settings.seasonal_period)]
        if history.promoted[-1] and "promotion" in given:
            notes.append("a promotion is running; forecasts and plans assume that it ends")
        elif cleaned.regular_today > cleaned.shelf.today:
            notes.append("today's price looks like a deal; forecasts and plans start from the regular price")

    regular, other_price = path.regular * money.deflator, history.min_other_price * money.deflator
    reference = _reference(regular[usable], other_price[usable])
    if next(iter(STAGES)) in terms:
        # Elasticities are pooled at this price. With the mean, a style that was marked down would lend a new one
        # the elasticity of a lower price.
        reference = replace(reference, price=float(regular[:MONTH].mean()))
    real = np.exp(cleaned.nudges.offset) * money.deflator
    remembered = features.remembered_prices(path.price * real, path.price[0] * money.deflator[0])[:-1]
    conditions = Conditions(
        history.day, path.price * real, path.lasting * real, other_price, remembered, given
    )
    regressors = features.regressors(tuple(terms), settings.seasonal_period, reference, calendar, conditions)
    if cleaned.span > 1:  # each day gets the mean of the week that ends on it
        regressors = uniform_filter1d(
            regressors, cleaned.span, axis=0, mode="nearest", origin=cleaned.span // 2
        )
    of_events = _leave_the_calendar_its_own(regressors, terms, cleaned.observed)
    flags = tuple(term for term in ("promotion", "deal", "sale") if term in given and given[term][-1])
    return Design(tuple(terms), regressors, reference, tuple(notes), of_events, flags)


def lack_of_competition(other_price: np.ndarray) -> str | None:
    """Why these days could not show what the competitor's price does, if so."""
    known = other_price[~np.isnan(other_price)]
    if len(known) < _MIN_COMPETITOR_DAYS:
        return "too few competitor prices"
    return "the competitor price does not move" if np.log(known).std() < SAME_PRICE else None


def _price_terms(cleaned: CleanHistory) -> tuple[list[str], list[str]]:
    terms, notes = ["price"], []
    if lack := lack_of_competition(cleaned.history.min_other_price[cleaned.usable]):
        notes.append(f"competition is left out: {lack}")
    else:
        terms.append("competition")
    if cleaned.shelf.source == "standing":
        notes.append("several prices are paid side by side, so the one on offer to most is used")
    if cleaned.path.rests_on_cuts:
        notes.append(
            "the elasticity rests on short cuts, which may have been advertised, so they do not count as tested prices"
        )
    return terms, notes


def _given_terms(
    cleaned: CleanHistory, covariates: GroupCovariates | None, money: Money, settings: ModelSettings
) -> dict[str, np.ndarray]:
    path, history = cleaned.path, cleaned.history
    is_deal = (path.advertised | history.on_listed_deal) & ~history.promoted
    series = {
        "promotion": history.flagged * 1.0,
        "deal": is_deal * 1.0,
        "deal_depth": path.passing,
        "taken_back": path.taken_back,
        "after_deal": features.recent_deals(path.passing)[:-1],
        "cost": money.real_cost,
    }
    if covariates:
        series["busy"] = covariates.busy
        if settings.pooling and covariates.range_cuts.any():  # alone, it cannot tell a sale from its depth
            series["sale"] = _in_sale(path.price, covariates.range_cuts) & ~is_deal & ~history.flagged
        if settings.substitutes:
            series["cross_deal"] = covariates.cross_deal
    given = {term: values * 1.0 for term, values in series.items() if values[cleaned.usable].std() > 1e-4}
    for deal in (
        history.booked if settings.pooling else ()
    ):  # with no such deal of its own, its category speaks
        flag = (
            "promotion"
            if deal.is_advertised == 1 or (deal.is_advertised and "promotion" in given)
            else "deal"
        )
        given |= {term: series[term] for term in (flag, "deal_depth", "after_deal")}
    if covariates and covariates.peaks.size.any():  # kept for a new product too: its category speaks
        given["peak"] = covariates.peaks.size[: len(history)]
    if (launch := cleaned.history.launch_day) is not None:
        age = cleaned.history.day - launch
        given |= stage_regressors(stages_after(age[0]), age, age[-1])
    if covariates and covariates.rest_share and settings.substitutes:
        # Kept even if it never moved: the prior then speaks. It is 0 today, and so on the days to come.
        given["cross"] = (
            covariates.cross + covariates.cross_deal + covariates.cross_nudge - covariates.cross[-1]
        )
    return given


def _in_sale(price: np.ndarray, range_cuts: np.ndarray) -> np.ndarray:
    """From a cut that came with the whole range's, until its price rises again."""
    step = np.diff(np.log(price), prepend=np.nan)
    return carry_forward(np.where(range_cuts & (step < -WAVER), 1, np.where(step > WAVER, 0, np.nan))) == 1


def _leave_the_calendar_its_own(regressors: np.ndarray, terms: list[str], usable: np.ndarray) -> np.ndarray:
    """How busy the shop will be is unknown, so what the calendar explains of it stays with the calendar."""
    taken = np.zeros(1 + len(terms))
    if "busy" in terms:
        busy = regressors[:, terms.index("busy")]
        known = [term.startswith(("holiday", "weekend", "month", "cycle", "peak")) for term in terms]
        calendar = np.column_stack([np.ones(len(usable)), regressors[:, known]])
        seen = calendar[usable]
        explained = np.linalg.solve(seen.T @ seen + 1e-6 * np.eye(seen.shape[1]), seen.T @ busy[usable])
        explained[0] += np.median((busy - calendar @ explained)[usable])  # days to come are ordinary ones
        taken[[True, *known]] = explained
        busy -= calendar @ explained
    return taken


def _reference(price: np.ndarray, other_price: np.ndarray) -> Reference:
    indicator = price / (price + other_price)
    known = indicator[~np.isnan(indicator)]
    return Reference(float(price.mean()), float(known.mean()) if len(known) else 0.5)
