"""One item's past deals: what each did to its own sales, and what its neighbours' deals can take from it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from edf_spark.catalog.context import RunContext
from edf_spark.deals.baseline import Baseline
from edf_spark.deals.effects import AFTERMATH_DAYS, Effects
from edf_spark.deals.split import EVENT, Trade
from edf_spark.demand.cleaning.days import CleanHistory
from edf_spark.demand.deal import NOT_GIVEN, Deal
from edf_spark.demand.fitting.terms import Design, design
from edf_spark.demand.forecasting.forecast import MAX_LOG
from edf_spark.demand.group_covariates import GroupCovariates
from edf_spark.demand.history import day_date, runs_of
from edf_spark.demand.money import Money, money_of
from edf_spark.demand.scales import MONTH
from edf_spark.planning.booking import funding_share
from edf_spark.planning.stages import PricingProblem

_CROWD_ERROR = 0.5  # of how busy an event was: the products that show it also lose sales to its deals
_DEAL_DAY_WEIGHT = 0.1  # in another deal's baseline: deals differ far more than ordinary days


@dataclass(frozen=True)
class Past:
    """Arrays are by day of its history."""

    item: PricingProblem
    cleaned: CleanHistory
    covariates: GroupCovariates
    effects: Effects
    context: RunContext

    @cached_property
    def spans(self) -> list[tuple[str, Deal]]:
        """Each with its status. A found one needs a sale, or only a price that was carried on shows it."""
        history = self.cleaned.history
        is_found = (self.cleaned.path.on_deal | history.promoted) & ~history.at_deal_price
        found = (
            Deal(int(history.day[first]), int(history.day[end - 1]))
            for first, end in zip(*runs_of(is_found), strict=True)
            if (history.units * self.cleaned.usable)[first:end].any()
        )
        listed = [("listed", deal) for deal in history.deals] + [
            ("not_seen", deal) for deal in history.unseen_deals
        ]
        return [*listed, *(("found", deal) for deal in found)]

    @cached_property
    def trade(self) -> Trade:
        units, response = self.cleaned.history.units * self.cleaned.usable, self.effects.to_neighbours
        day, on_deal = np.arange(len(units)), self._on_deal & self.cleaned.usable
        # A level that saw the same week would absorb what a neighbour's deal took.
        level = self._baseline.level(np.maximum(day - 7, 0), np.minimum(day + 8, len(day)))
        expected = level * self._explained * self.cleaned.usable
        anyway = expected * np.exp(-self._at_once)
        base = anyway * np.exp(-response * self.covariates.cross_deal)
        return Trade(
            units=units,
            profit=np.nan_to_num(units * (self._earns + self._funding + self.item.basket_margin)),
            base=base,
            regular_units=units * ~on_deal,
            undisturbed=base * ~on_deal,
            expected=expected * ~on_deal,
            further=(units - anyway) * on_deal,
            foreseen_further=(expected - anyway) * on_deal,
            calm=expected * np.exp(-self.effects["busy"] * self._busy) * ~on_deal,
        )

    def deals(self) -> Iterator[dict[str, Any]]:
        history, path, usable = self.cleaned.history, self.cleaned.path, self.cleaned.usable
        for status, deal in self.spans:
            days = deal.covers(history.day)
            if not days.any():  # it was over before the first sale
                continue
            sold, anyway, later = (
                history.units[days] * usable[days],
                *self._without(days, status != "not_seen"),
            )
            weights = sold if sold.any() else None
            row = {
                "status": status,
                "start": day_date(deal.start),
                "end": day_date(deal.end),
                "first_day": history.day[days][0],
                "last_day": history.day[days][-1],
                "regular_price": np.average(path.regular[days], weights=weights),
                "price": np.average(path.price[days], weights=weights),
                "units": sold.sum(),
                "baseline_units": anyway.sum(),
                "is_flagged": bool(history.promoted[days].any()),
            }
            if status != "not_seen":
                row |= self._money(days, sold, anyway, later)
                row["profit"] = self.trade.profit[days].sum()
            yield row

    def _money(
        self, days: np.ndarray, sold: np.ndarray, anyway: np.ndarray, later: np.ndarray
    ) -> dict[str, Any]:
        """`later` is [3, day]: the units that it lost afterwards, and their slopes in two of the terms."""
        earns, regular = self._earns[days], self._earns_regularly[days]
        basket, weights = self.effects.model.variances.basket, sold if sold.any() else None
        funding, when = np.average(self._funding[days], weights=weights), np.abs(later[1]) + 1e-300
        crowd = _CROWD_ERROR * max(self._busy[days].mean(), 0)
        return {
            "part_lift": (sold - anyway) @ earns,
            "part_discount": anyway @ (earns - regular),
            "funding_per_unit": funding,
            "basket_margin": self.item.basket_margin,
            "rest_share": self.covariates.rest_share,
            "later_units": later[0].sum(),
            "later_doubt": self.effects.standard_error(after_deal=later[1].sum(), memory=later[2].sum()),
            "later_value": np.average(_continued(self._earns + self._funding), weights=when),
            "deal_value": earns.mean() + funding,
            "regular_value": regular.mean(),
            "units_error": np.sqrt(basket * sold.sum()),
            "baseline_error": np.sqrt(self._baseline.relative_variance + crowd**2) * anyway.sum(),
        }

    def _without(self, days: np.ndarray, did_run: bool) -> tuple[np.ndarray, np.ndarray]:
        """Its baseline on those days, and `later` as `_money` takes it."""
        first, end = np.flatnonzero(days)[[0, -1]] + [0, 1]
        cuts = (
            np.pad(cut * days * did_run, (0, AFTERMATH_DAYS))
            for cut in (self._cut, self.cleaned.path.passing)
        )
        regressors = self.effects.aftermath(*cuts)
        dip = self.effects.of_aftermath(*regressors)
        taken_out = np.exp(-self._at_once[days] * did_run - dip[first:end])
        anyway = (
            self._baseline.level(first, end) * self._explained[days] * taken_out * self.cleaned.usable[days]
        )
        expected = self._expected * (np.arange(len(dip)) >= end)
        return anyway, np.array([expected * np.expm1(-dip), *(expected * each for each in regressors)])

    @cached_property
    def _cut(self) -> np.ndarray:
        """In logs, on its deals' days."""
        return np.minimum(np.log(self.cleaned.path.price / self.cleaned.path.regular), 0) * self._on_deal

    @cached_property
    def _on_deal(self) -> np.ndarray:
        history = self.cleaned.history
        return self.cleaned.path.on_deal | history.promoted | history.on_listed_deal

    @cached_property
    def _in_money(self) -> Money:
        return money_of(self.cleaned, self.covariates.price_level)

    @cached_property
    def _design(self) -> Design:
        settings = replace(self.context.settings.model, seasonal_period=self.effects.model.seasonal_period)
        return design(
            replace(self.cleaned, span=1), self.covariates, self._in_money, self.context.calendar, settings
        )

    @cached_property
    def _busy(self) -> np.ndarray:
        """Beyond what the calendar explains, such as a weekend."""
        terms, regressors = self._design.terms, self._design.regressors
        return regressors[:, terms.index("busy")] if "busy" in terms else np.zeros(len(regressors))

    @cached_property
    def _terms(self) -> tuple[np.ndarray, np.ndarray]:
        """The log of what the model's terms explain, and the part of that which a deal adds on its own days."""
        chosen, effects, history = self._design, self.effects, self.cleaned.history
        given = dict(zip(chosen.terms, chosen.regressors.T, strict=True))
        price = chosen.reference.price * np.exp(given["price"])
        regular, other = price * np.exp(-self._cut), history.min_other_price * self._in_money.deflator
        changes: dict[str, np.ndarray] = {
            "price": self._cut,
            "promotion": history.promoted,
            "competition": chosen.reference.competition(price, other)
            - chosen.reference.competition(regular, other),
            "curvature": (chosen.reference.bend(price) - chosen.reference.bend(regular))
            * self.cleaned.path.rests_on_cuts,
            **{term: given[term] * self._on_deal for term in ("deal", "deal_depth") if term in given},
        }
        total = chosen.regressors @ [effects[term] for term in chosen.terms]
        return np.clip(total, -MAX_LOG, MAX_LOG), np.sum(
            [effects[term] * changes[term] for term in changes], axis=0
        )

    @cached_property
    def _explained(self) -> np.ndarray:
        return np.exp(self._terms[0])

    @property
    def _at_once(self) -> np.ndarray:
        return self._terms[1]

    @cached_property
    def _baseline(self) -> Baseline:
        weight = np.where(self._on_deal, _DEAL_DAY_WEIGHT * np.exp(-np.maximum(self._at_once, 0)), 1.0)
        weight *= self.cleaned.usable & ~self.cleaned.sold_out & (self._busy < EVENT)
        return Baseline(
            self.cleaned.history.units, self._explained, weight, self.effects.model.variances.basket
        )

    @cached_property
    def _expected(self) -> np.ndarray:
        """Units, which go on after the history as on its last ordinary days."""
        day = np.arange(len(self._explained))
        expected = self._baseline.level(day, day) * self._explained * self.cleaned.usable
        return np.append(
            expected, np.full(AFTERMATH_DAYS, (expected * np.exp(-self._at_once))[-MONTH:].mean())
        )

    def _unit_profit(self, prices: np.ndarray) -> np.ndarray:
        """At each day's cost. One that follows from a margin moves with the regular price."""
        item = self.item
        is_given = item.product.unit_cost is not None
        costs = item.cost * (
            1 / self._in_money.same_markup if is_given else self.cleaned.path.regular / item.today
        )
        return item.profit_on(item.revenue(prices), 1.0, costs)

    @cached_property
    def _earns(self) -> np.ndarray:
        return self._unit_profit(self.cleaned.path.price)

    @cached_property
    def _earns_regularly(self) -> np.ndarray:
        return self._unit_profit(self.cleaned.path.price * np.exp(-self._cut))

    @cached_property
    def _funding(self) -> np.ndarray:
        history = self.cleaned.history
        funding = funding_share(self.item, self.context) * self.cleaned.path.price * np.expm1(-self._cut)
        for deal in (deal for deal in history.deals if deal.funding_per_unit != NOT_GIVEN):
            funding[deal.covers(history.day)] = deal.funding_per_unit
        return funding


def _continued(values: np.ndarray) -> np.ndarray:
    """After the history, as on most of its last days."""
    return np.append(values, np.full(AFTERMATH_DAYS, np.median(values[-2 * MONTH :])))
