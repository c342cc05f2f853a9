"""What a run's totals say that its reader must know before using the prices."""

import json
from collections.abc import Iterator

from edf_spark.catalog.chain import Chain
from edf_spark.planning.valuation import UNSURE_OF_REFILLS
from edf_spark.publishing.summary import Totals
from edf_spark.runtime.wording import count_of
from edf_spark.warehouse.runs import Run

_MANY = 0.2
_FAR_APART = 1.5  # times, either way
_OF_REVENUE = 0.1  # a thin profit can double without meaning much


def cautions(totals: Totals, chain: Chain) -> Iterator[str]:
    if totals.breaking_limits:
        yield (
            breaking_limits(totals.breaking_limits, totals.first_breaking_limit)
            + "; see price_plans.broken_limits"
        )
    yield from _of_costs(totals)
    yield from _unlike_recent_trade(totals)
    if (unsure := totals.notes.get(UNSURE_OF_REFILLS, 0)) >= _MANY * max(totals.priced, 1):
        yield (
            f"{count_of(unsure, 'plan')} of {totals.priced:,} must make their stock last, with no delivery due. "
            "If shelves are refilled, set pricing.restocked = true"
        )
    if totals.stores_differ:
        finer = "store" if chain.is_zoned else "store, or to zone with --stores"
        yield (
            f"stores charge different prices for {count_of(totals.stores_differ, 'product')}. Today's price is the one "
            f"that most of the trade meets; to price them apart, set pricing.zone_by to {finer}"
        )


def tax_caution(chain: Chain, untaxed: int, taxed: int, with_profit: int) -> str:
    """Counts are of products. A rate of 0 is believed only beside some that are not 0."""
    untaxed = untaxed if taxed else with_profit
    return bool(chain.has_tax and untaxed) * (
        f"prices in this country or currency usually include tax, and no rate is known for "
        f"{count_of(untaxed, 'product')}, so profit is overstated and prices may be too low. Set pricing.tax_rate, or "
        "transactions.prices_include_tax = false"
    )


def _of_costs(totals: Totals) -> Iterator[str]:
    for share, where in ((totals.costs_above, "above"), (totals.costs_far_below, "under a twentieth of")):
        if share >= 0.5:
            yield (
                f"{share:.0%} of the costs are {where} the price. Check that they are for one unit, and in the prices' "
                "currency and units: not for a case, and not in cents"
            )
    if totals.below_cost:
        yield (
            f"the prices of {count_of(totals.below_cost, 'product')} do not cover their cost, tax and fees within the "
            f"rules, as for {totals.first_below_cost!r}; see price_plans.unit_profit"
        )


def newly_priced(totals: Totals, last: Run | None) -> Iterator[str]:
    """A release that knew no `pricing.fallback` borrowed nothing unless it was told to."""
    if last and "fallback" not in json.loads(last.settings)["pricing"] and totals.newly_borrowing:
        yield (
            f"this release prices {count_of(totals.newly_borrowing, 'more product')} than the last, with the help of "
            "similar ones. To keep to the old ones, set model.borrow_elasticity = false"
        )


def breaking_limits(products: int, example: str | None) -> str:
    return f"the prices of {count_of(products, 'product')} break a lock, floor, ceiling or margin, as for {example!r}"


def _unlike_recent_trade(totals: Totals) -> Iterator[str]:
    """Every gain is measured from the baseline, so a baseline that the shop would not recognise spoils them all."""
    pairs = {
        "revenue": (totals.baseline_revenue, totals.recent_revenue),
        "profit": (totals.baseline_profit, totals.recent_profit),
    }
    for name, (baseline, recent) in pairs.items():
        if baseline is None or recent is None:
            continue
        if abs(baseline - recent) > max(
            (_FAR_APART - 1) * min(abs(baseline), abs(recent)), _OF_REVENUE * totals.baseline_revenue
        ):
            yield (
                f"{name} at today's prices is forecast at {baseline:,.0f}, where the last eight weeks' pace gives "
                f"{recent:,.0f}. Unless a season, deals or low stock explain that, check the prices and costs"
            )
            return
