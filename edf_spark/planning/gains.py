"""The gain of a whole category and of the shop. Draws are added up before quantiles, so shared doubt stays whole."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from edf_spark.demand.model import or_zero
from edf_spark.planning.stages import PricingProblem
from edf_spark.pricing.expected_gain import ExpectedGain
from edf_spark.records.schema import column

# Baseline, half-elastic gain, taken, weight and two weighted elasticities, priced, what the prices of each
# basis add; then the gains.
LEADING_SUMS = 9


@dataclass(frozen=True)
class ShopGain:
    category: str | None = column(
        "The category; empty for products without one, and null for the whole shop."
    )
    objective: str = column("`profit`, or `revenue` for the products planned for that.")
    priced: int = column("Products with a plan.")
    baseline: float = column(
        "The objective with every price as today, unpriced neighbours included; null if a cost is unknown."
    )
    gain: float = column("What all of the plans together add to it.")
    gain_low: float = column("Lower end of its 80% interval.")
    gain_high: float = column("Upper end of its 80% interval.")
    chance_of_gain: float = column("Chance that it is positive.")
    half_elastic_gain: float = column("The gain if demand answers to prices only half as much as estimated.")
    taken_from_neighbours: float = column(
        "What plans take from other products, already out of `gain`; negative if they give."
    )
    elasticity: float = column("Mean own elasticity of the priced products, weighted by revenue.")
    cross_elasticity: float = column("The same for the cross elasticity.")
    own_gain: float = column("What the prices whose `basis` is `own` add to their groups.", np.nan)
    similar_gain: float = column("The same for `similar`. The two add up to about `gain`.", np.nan)


def gain_key(item: PricingProblem) -> str:
    return f"{item.objective} {item.product.category or ''}"


def gain_sums(item: PricingProblem, expected: ExpectedGain, is_priced: bool) -> np.ndarray:
    """The `LEADING_SUMS`, then its gain as expected and by draw."""
    units, means = float(expected.baseline_sales.sum()), np.zeros(3)
    if item.model and not item.reasons:
        found = item.model.estimate
        means = (
            units
            * item.revenue(item.today)
            * np.array([1, found.elasticity, or_zero(found.cross_elasticity)])
        )
    baseline = item.baseline_value if item.has_cost or item.objective == "revenue" else np.nan
    leading = [baseline, expected.half_elastic_gain, expected.taken]
    by_basis = [expected.group_gain[0] * (is_priced and item.basis == basis) for basis in ("own", "similar")]
    return np.concatenate([leading, means, [is_priced], by_basis, expected.gain])


def shop_gains(sums: Mapping[str, np.ndarray]) -> list[ShopGain]:
    """From each `gain_key`'s sums: the whole shop's rows, then the categories'."""
    totals: dict[tuple[str | None, str], np.ndarray] = defaultdict(lambda: np.zeros(1))
    for key in sorted(sums):
        objective, _, category = key.partition(" ")
        for name in (None, category):
            totals[name, objective] = totals[name, objective] + sums[key]
    rows = [_row(category, objective, values) for (category, objective), values in totals.items()]
    return sorted(
        (row for row in rows if row.priced or row.gain),
        key=lambda row: (row.category is not None, row.objective),
    )


def _row(category: str | None, objective: str, sums: np.ndarray) -> ShopGain:
    baseline, half, taken, weight, own, cross, priced, *by_basis, gain = sums[: LEADING_SUMS + 1].tolist()
    draws = sums[LEADING_SUMS + 1 :]
    low, high = np.quantile(draws, [0.1, 0.9]).tolist()
    means = (own / weight, cross / weight) if weight else (np.nan, np.nan)
    chance = float(np.mean(draws > 0))
    return ShopGain(
        category,
        objective,
        round(priced),
        baseline,
        gain,
        min(low, gain),
        max(high, gain),
        chance,
        half,
        taken,
        *means,
        *by_basis,
    )
