"""What the calendar must know of one item: how it will sell, what it earns, and how it answers to a deal."""

from dataclasses import dataclass

import numpy as np

from edf_spark.catalog.context import RunContext
from edf_spark.deals.effects import AFTERMATH_DAYS, Effects
from edf_spark.demand.scales import MONTH
from edf_spark.planning.booking import appeal_sums, funding_share
from edf_spark.planning.stages import PricingProblem
from edf_spark.pricing.ladder import price_range
from edf_spark.pricing.price_tests.assignment import CONTROL
from edf_spark.pricing.rules.changes import PriceEndings
from edf_spark.pricing.rules.limits import Lock
from edf_spark.records.schema import column
from edf_spark.settings.promotions import DEEPEST

USUAL_CUT = -0.25  # in logs: where errors are stated
_DEAL_TO_DEAL = 0.15  # how far the log lifts of one product's deals differ


@dataclass(frozen=True)
class Prospect:
    """Arrays are by period, with the booked deals in force. `units` and `earns` go on through the aftermath."""

    today: float = column("Its regular price.")
    units_ahead: np.ndarray = column("Its forecast.")
    earns: np.ndarray = column(
        "The profit on a unit, with any booked deal and its funding; NaN without a cost."
    )
    kept_share: float = column("The share of a cut that comes out of that.")
    basket_margin: float = column("What a unit brings in other products.")
    funding_share: float = column("Of a cut.")
    most_units: np.ndarray = column("That any period is forecast at.")
    spare_stock: np.ndarray = column("Its supply less its forecast, up to each period.")
    booked_discount: np.ndarray = column("What its booked deals give away.")
    deal_prices: np.ndarray = column("By whole percent of depth, the price that its rules allow; 0 for none.")
    lifts: np.ndarray = column("The log lift of a plain deal and of a flagged one, apart from their depth.")
    lift_errors: np.ndarray = column("The standard error of each one's whole log lift.")
    by_depth: float = column("What each log of price adds to that.")
    dips: np.ndarray = column(
        "The same for its own period and each one after, as stocks at home build and fall."
    )
    response: float = column("To the fall of its group's price.")
    rest_share: float = column("The others' share of its group.")
    weight: float = column("In its group.")
    booked_appeal: np.ndarray = column("What its booked deals add to that.")
    level_error: float = column("The relative error of its forecast.")
    price_line: str | None = column("Those that go on deal with it.")


def prospect_of(item: PricingProblem, context: RunContext) -> Prospect | None:
    if item.own_curve is None or item.model is None or not item.is_selling:
        return None
    effects, periods, curve = Effects(item.model), context.periods, item.own_curve
    lengths, later = periods.lengths(), -(-AFTERMATH_DAYS // periods.days)
    days, starts = periods.tomorrow + np.arange(lengths.sum()), lengths.cumsum() - lengths

    def by_period(daily: np.ndarray) -> np.ndarray:
        return np.add.reduceat(daily[: len(days)], starts)

    demand, prices = curve.expected[: len(days)], curve.prices[: len(days)]
    units, funding = (
        by_period(demand),
        np.sum([deal.covers(days) * deal.funding_per_unit for deal in item.deals], axis=0),
    )
    costs = np.repeat(item.product.costs(lengths), lengths) if item.product.unit_cost else item.cost
    earns = item.profit_on(item.revenue(prices), 1.0, costs) + funding
    mean_earns = by_period(earns * (demand + 1e-9)) / by_period(demand + 1e-9)
    regular = item.profit_on(item.revenue(item.today), 1.0, np.ravel(costs)[-1])
    afterwards = curve.at_todays_price[: len(days)][-MONTH:].mean() * periods.days

    cut = np.arange(periods.days * (later + 1)) < periods.days
    pantry, remembered = (
        own.reshape(later + 1, -1).mean(axis=1) for own in effects.aftermath(1.0 * cut, 1.0 * cut)
    )
    depth = {"price": USUAL_CUT, "deal_depth": USUAL_CUT}
    flags = "deal", "promotion" if "promotion" in item.model.terms else "deal"
    weight, *added = appeal_sums(item, context)
    supply = item.product.supply(lengths)
    return Prospect(
        today=item.today,
        units_ahead=np.append(units, [afterwards] * later),
        earns=np.append(mean_earns, [regular] * later),
        kept_share=float(item.profit_on(item.revenue(1.0), 0.0, 0.0)),
        basket_margin=item.basket_margin,
        funding_share=funding_share(item, context),
        most_units=np.minimum(item.model.ceiling * lengths, 1e15),
        spare_stock=np.full(len(units), 1e15)
        if supply is None
        else supply / item.kept_share - units.cumsum(),
        booked_discount=by_period(demand * np.maximum(item.today - prices, 0) * bool(item.deals)),
        deal_prices=_deal_prices(item),
        lifts=np.array([effects[flag] for flag in flags]),
        lift_errors=np.hypot([effects.standard_error(**depth, **{flag: 1}) for flag in flags], _DEAL_TO_DEAL),
        by_depth=effects["price"] + effects["deal_depth"],
        dips=effects.of_aftermath(pantry, remembered),
        response=max(effects.to_neighbours, 0.0) * context.has_substitutes,
        rest_share=item.model.prices.rest_share,
        weight=weight,
        booked_appeal=by_period(np.resize(added, len(days))) / lengths,
        level_error=float(np.sqrt(curve.noise()[1][-1])),
        price_line=item.product.price_line,
    )


def _deal_prices(item: PricingProblem) -> np.ndarray:
    """Each ends as the product's prices must, and keeps its floor and its least margin."""
    scale, is_clearing = item.price_context.scale, item.settings.sell_by or item.settings.markdown_only
    wanted = np.round(item.today * scale * (1 - np.arange(DEEPEST + 1) / 100))
    prices = PriceEndings.of(item).around(wanted)[1]
    is_kept = (
        item.holds
        or item.verb in ("reject", "override")
        or item.arm == CONTROL
        or Lock().is_set(item.settings)
    )
    is_allowed = (prices >= price_range(item, lambda rule: rule.is_limit).low) & (prices < item.today * scale)
    return prices / scale * is_allowed * (item.has_cost and not (is_kept or is_clearing))
