"""Fit one product: choose terms, search variances, evaluate on held-out days, and run statsmodels."""

from dataclasses import dataclass, replace
from datetime import date
from types import ModuleType

import numpy as np

from edf_spark.demand import dynamics, features
from edf_spark.demand.calendar import Calendar
from edf_spark.demand.cleaning.days import CleanHistory
from edf_spark.demand.dynamics import CORE_STATES, Parameters
from edf_spark.demand.fitting import counts, paper
from edf_spark.demand.fitting.progress import FITTED_DAYS, Progress, progress_of
from edf_spark.demand.fitting.sample import Sample, WorkingModel
from edf_spark.demand.fitting.statespace import run_filter
from edf_spark.demand.fitting.terms import design
from edf_spark.demand.forecasting.forecast import MAX_LOG
from edf_spark.demand.group_covariates import GroupCovariates
from edf_spark.demand.history import day_date
from edf_spark.demand.metrics import Holdout, score_holdout, weekly_totals
from edf_spark.demand.model import Days, Model, Plain, Prices, Reply, Seasons, estimate_columns, own_columns
from edf_spark.demand.money import FOLLOWS_COST, Money, money_of
from edf_spark.demand.plain import plain_share
from edf_spark.demand.priors import STAGES, YEAR_DAYS, prior_sd
from edf_spark.demand.reply import own_reply
from edf_spark.demand.scales import FORTNIGHT, MONTH
from edf_spark.settings.demand import ModelSettings


@dataclass(frozen=True)
class Fit:
    """`influence` is [term, day]: how far each day's surprise moved the coefficients."""

    model: Model
    influence: np.ndarray
    progress: Progress


def fit_model(
    cleaned: CleanHistory,
    covariates: GroupCovariates | None,
    calendar: Calendar,
    settings: ModelSettings,
    previous: Model | None = None,
) -> Fit:
    """The product's own, unpooled model. A recent `previous` one spares the search."""
    history, usable = cleaned.history, cleaned.observed
    if cleaned.span > 1:  # weekly totals cannot show the days apart
        settings = replace(settings, seasonal_period=1)
    as_of = day_date(history.day[-1])
    kind = counts if settings.spec.counts else paper
    money = money_of(cleaned, covariates.price_level if covariates else None)
    chosen = design(cleaned, covariates, money, calendar, settings)
    terms, reference, notes = chosen.terms, chosen.reference, list(chosen.notes)
    sample = Sample(
        units=np.where(usable, history.units, np.nan),
        mean_units=float(history.units[usable].mean()),
        units_per_line=_units_per_line(cleaned),
        regressors=chosen.regressors,
        prior_sd=prior_sd(terms, len(history))
        if settings.spec.further_terms
        else np.full(len(terms), paper.PRIOR_SD),
        states=CORE_STATES + (0 if settings.spec.counts else settings.seasonal_period - 1),
        sold_out=cleaned.sold_out,
        span=cleaned.span,
    )

    # The search never sees the held-out days, so their score is honest and one search serves both fits.
    training = _without_last_days(sample, settings.holdout_days)
    if previous and _can_reuse(previous, settings, as_of):
        parameters, found, searched_on = previous.variances, True, previous.searched_on
    else:
        (parameters, found), searched_on = kind.search(training or sample), as_of
    holdout = _evaluate(kind, sample, training, parameters) if training else Holdout()
    if not training:
        notes.append("too little history to hold days out, so the forecast is not evaluated")

    working = kind.working_model(sample, parameters)
    posterior = run_filter(
        working.response, working.noise, sample.regressors, sample.prior_sd, parameters, sample.states
    )
    if not (np.isfinite(posterior.state).all() and (np.diag(posterior.covariance) > 0).all()):
        raise ArithmeticError("the filter gave no finite estimate")
    comparable = money.comparable(cleaned) | history.is_clearing | (not settings.spec.safeguards)
    if not comparable.all():
        notes.append(FOLLOWS_COST)
    prices = _prices(cleaned, covariates, money, comparable, chosen.flags)
    estimate = estimate_columns(terms, posterior.state, posterior.covariance, reference.indicator, prices)
    daily_fit = _daily_fit(working, history.units, cleaned.span)
    model = Model(
        **estimate,
        kind=settings.kind,
        as_of=as_of,
        beta_weekend=_weekend_effect(sample, terms, posterior.state, calendar, history.day),
        **own_columns(posterior.state, posterior.covariance, sample.states, prices),
        prior_source="none",
        converged=found and working.converged,
        notes=tuple(notes),
        prices=prices,
        prior_sd=sample.prior_sd,
        days=_days(cleaned, working),
        holdout=holdout,
        usual_units=_usual_units(sample, posterior.state),
        nudged_days=int(np.count_nonzero(cleaned.nudges.chance[cleaned.usable])),
        deal_days=int(np.count_nonzero((cleaned.path.on_deal | history.promoted) & cleaned.usable)),
        weekly_fit=weekly_totals(daily_fit).round(2),
        plain=_plain(cleaned, sample, terms, working, posterior.state, parameters)
        if settings.spec.safeguards
        else Plain(),
        searched_on=searched_on,
        parameters=np.array(parameters),
        seasonal_period=settings.seasonal_period,
        mean_units=sample.mean_units,
        mean_price=reference.price,
        mean_indicator=reference.indicator,
        spike_factor=working.spike_factor,
        terms=terms,
        seasons=Seasons(
            day_date(history.launch_day)
            if history.launch_day and not STAGES.keys().isdisjoint(terms)
            else None,
            covariates.peaks.size[len(history) :] if covariates and "peak" in terms else None,
            cleaned.season_ahead,
            covariates.peaks.doubt if covariates and "peak" in terms else np.nan,
        ),
        reply=_reply(cleaned, money) if "competition" in terms else Reply(),
    )
    influence = posterior.covariance[sample.states :, sample.states :] @ working.scores.T
    return Fit(model, influence, progress_of(chosen, cleaned, covariates, daily_fit))


def _prices(
    cleaned: CleanHistory,
    covariates: GroupCovariates | None,
    money: Money,
    comparable: np.ndarray,
    flags: tuple[str, ...],
) -> Prices:
    regular, history = cleaned.path.regular, cleaned.history
    nudged, real = regular * np.exp(cleaned.nudges.offset), cleaned.path.price * money.deflator
    # A dip that followed the cost may pass for a deal, and the regular price was not charged at that cost.
    is_cut = (cleaned.path.price < np.minimum(regular, nudged)) & (money.real_cost != 0)
    highest = np.where(is_cut, cleaned.path.price, np.maximum(regular, nudged))
    most = np.nanmax(np.fmax(history.high_price, history.listed_price) * np.exp(cleaned.nudges.offset))
    stays = {
        "promotion": history.featured[-1],
        "sale": "sale" in flags and cleaned.regular_today == cleaned.shelf.today,
    }
    standing = tuple(filter(stays.__getitem__, stays))
    return Prices(
        price_source=cleaned.shelf.source,
        price_mix=cleaned.shelf.mix,
        price_spread=float(np.log(cleaned.path.lasting[cleaned.usable]).std()),
        current_price=cleaned.regular_today,
        remembered_price=float(features.remembered_prices(real, real[0])[-1]),
        lowest_price=float((np.array([regular, nudged]) * money.same_markup).min()),
        highest_price=float((highest * money.same_markup)[comparable].max()),
        competitor_price=float(cleaned.history.min_other_price[-1]),
        charged_price=cleaned.shelf.today,
        recent_deals=float(features.recent_deals(cleaned.path.passing)[-1]),
        group_index=float(covariates.cross[-1]) if covariates else np.nan,
        rest_share=covariates.rest_share if covariates else np.nan,
        inflation=float(money.deflator[0] ** (YEAR_DAYS / len(real)) - 1),
        lowest_charged=float(np.minimum(regular, nudged).min()),
        highest_charged=float(min(highest.max(), most)),
        standing_flags=standing,
        running_flags=tuple(flag for flag in flags if flag not in standing),
        promotion_depth=-float(cleaned.path.passing[history.flagged].mean())
        if history.flagged.any()
        else np.nan,
    )


def _plain(
    cleaned: CleanHistory,
    sample: Sample,
    terms: tuple[str, ...],
    working: WorkingModel,
    state: np.ndarray,
    parameters: Parameters,
) -> Plain:
    coefficients, units = state[sample.states :], np.where(sample.sold_out, np.nan, sample.units)
    recent = working.one_step - sample.regressors @ coefficients - working.level
    # A plain forecast takes a busy spell of the shop at face value.
    known = sample.regressors @ (coefficients * (np.array(terms) != "busy"))
    effects = sample.mean_units * working.spike_factor * np.exp(np.clip(known, -MAX_LOG, MAX_LOG))
    expected = effects * np.exp(state[0] + parameters.recent_variance / 2) + 0 * units
    days = np.pad([units, expected], [(0, 0), (MONTH, 0)], constant_values=np.nan)[:, -MONTH:] * sample.span
    if sample.sold_out[-MONTH:].any():  # the other days are then the quiet ones
        days *= np.nan
    return Plain(
        plain_share(units, effects, working.level, recent, parameters),
        days.ravel(),
        float(weekly_totals(np.pad(cleaned.history.units, (6, 0))).max()),
    )


def _reply(cleaned: CleanHistory, money: Money) -> Reply:
    """A deal is over before it can be answered, so only the prices that stood count."""
    price = cleaned.path.lasting * np.exp(cleaned.nudges.offset)
    ours, theirs = np.log(np.array([price, cleaned.history.min_other_price]) * money.deflator)
    return own_reply(ours, theirs, money.real_cost if money.has_cost.mean() > 0.5 else None)


def _days(cleaned: CleanHistory, working: WorkingModel) -> Days:
    return Days(
        days_used=int(np.count_nonzero(~np.isnan(working.noise))) * cleaned.span,
        closed_days=cleaned.closed_days,
        stockout_days=cleaned.stockout_days,
        absent_days=cleaned.absent_days,
        unpriced_days=cleaned.unpriced_days,
        outlier_days=working.outliers,
        dormant_days=cleaned.dormant_days,
    )


def _usual_units(sample: Sample, state: np.ndarray) -> float:
    explained = np.exp(np.clip(sample.regressors @ state[sample.states :], -10, 10))
    return float(np.nansum(sample.units) / explained[~np.isnan(sample.units)].sum())


def _units_per_line(cleaned: CleanHistory) -> float:
    """A first guess at the basket size. A log of daily totals has one line a day, and says nothing of it."""
    history = cleaned.history
    sold = history.units > 0
    per_line = history.units[sold] * cleaned.span / history.lines[sold]
    if history.lines.max() <= 1:
        return float(per_line.min()) if sold.mean() < 0.95 else min(float(per_line.min()), 1.0)
    return float(np.minimum(per_line, 10 * np.median(per_line)).mean())


def _without_last_days(sample: Sample, days: int) -> Sample | None:
    units = sample.units.copy()
    units[max(np.flatnonzero(~np.isnan(units))[-1] + 1 - days, 0) :] = np.nan
    return replace(sample, units=units) if np.count_nonzero(units > 0) >= FORTNIGHT else None


def _can_reuse(previous: Model, settings: ModelSettings, as_of: date) -> bool:
    same_model = previous.kind == settings.kind and previous.seasonal_period == settings.seasonal_period
    age = (as_of - previous.searched_on).days
    return same_model and previous.converged and 0 <= age < settings.search_every_days


def _evaluate(kind: ModuleType, sample: Sample, training: Sample, parameters: Parameters) -> Holdout:
    trained = np.flatnonzero(~np.isnan(training.units))
    held = slice(trained[-1] + 1, np.flatnonzero(~np.isnan(sample.units))[-1] + 1)
    working = kind.working_model(training, parameters)
    log_forecast = working.one_step[held] + dynamics.median_to_mean(parameters, held.stop - held.start)
    forecast = sample.mean_units * working.spike_factor * np.exp(np.minimum(log_forecast, MAX_LOG))
    naive = float(sample.units[trained[-MONTH // sample.span :]].mean())
    return score_holdout(
        sample.span * np.where(sample.sold_out, np.nan, sample.units)[held],
        sample.span * forecast,
        sample.span * naive,
        parameters.basket,
    )


def _daily_fit(working: WorkingModel, units: np.ndarray, span: int) -> np.ndarray:
    fitted = np.where(np.isnan(working.expected_units), units, working.expected_units)
    fitted = np.repeat(fitted[::-span], span)[: len(units)][::-1]
    return fitted[-FITTED_DAYS:]


def _weekend_effect(
    sample: Sample, terms: tuple[str, ...], state: np.ndarray, calendar: Calendar, days: np.ndarray
) -> float:
    """A weekly seasonal already holds the weekend flag, so the effect is read off as a contrast."""
    coefficients = state[sample.states :]
    if sample.span > 1:
        return np.nan
    if "weekend" in terms:
        return float(coefficients[terms.index("weekend")])
    if sample.states > CORE_STATES:
        seasons = state[CORE_STATES : sample.states]
        pattern = np.append(seasons, -seasons.sum())
        weekend = calendar.weekend[days[-1] + 1 - np.arange(len(pattern))]
    else:
        cycle = [term.startswith("cycle") for term in terms]
        pattern, weekend = sample.regressors[-28:, cycle] @ coefficients[cycle], calendar.weekend[days[-28:]]
    return float(pattern[weekend].mean() - pattern[~weekend].mean()) if 0 < weekend.mean() < 1 else np.nan
