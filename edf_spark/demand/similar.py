"""What similar products say of one that has little evidence of its own, and whether they can be believed.

Each product with evidence is left out in turn, and its elasticity predicted from the rest of its category. With w the
precision of its own estimate b around its category's mean m, and D the variance of that mean:

    surprise g = w (b - m)          miss r = (b - m) / (1 - D w), when it is left out
    log odds   = sum w (b^2 - r^2) / 2          that the prediction is right, against no response to price at all

The surprises are then regressed on log price within each category, and averaged by brand. Either counts only as far as
products bear each other out.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from edf_spark.demand.fitting.evidence import price_evidence
from edf_spark.demand.priors import USUAL_VARIANCE
from edf_spark.demand.scales import FEW, SIGMAS, SURPRISE

if TYPE_CHECKING:
    from edf_spark.demand.fitting.empirical_bayes import Prior

CATEGORY, BRAND = "category ", "brand "  # start the keys of the sums

_DEPTHS = np.arange(0.05, 0.91, 0.05)  # of a markdown, as a share of the highest price
_SHARE_THAT_DEEP = 0.1  # of those that were marked down at all


class _Sums(NamedTuple):
    """With x the log price, and u the log of the units a day in a product's first weeks."""

    measured: float
    log_odds: float
    w: float
    g: float
    wx: float
    wxx: float
    gx: float
    ww: float
    gg: float
    started: float
    u: float
    uu: float


def similarity_sums(
    evidence: np.ndarray, prior: "Prior", price: float, depth: float, first_units: float
) -> np.ndarray:
    """One product's `_Sums`, then whether it was marked down by each of `_DEPTHS`."""
    w, g = price_evidence(evidence, prior.mean)
    w, g, x = (w, g, np.log(price)) if price > 0 and w > 1e-3 else (0.0, 0.0, 0.0)
    # Its evidence allowed for the usual spread between products, and its category may have shown a wider one.
    w, g = np.array([w, g]) / (1 + w * max(prior.variance[0] - USUAL_VARIANCE[0], 0))
    variance, own = (prior.of_catalog + prior.of_category)[0, 0], g / max(w, 1e-3)
    log_odds = w * ((prior.mean[0] + own) ** 2 - (own / max(1 - variance * w, 0.1)) ** 2) / 2
    started = [1.0, np.log(first_units), np.log(first_units) ** 2] if first_units > 0 else [0.0] * 3
    sums = [w > 0, log_odds, w, g, w * x, w * x * x, g * x, w * w, g * g, *started]
    return np.append(sums, depth >= _DEPTHS - 0.005)


@dataclass(frozen=True)
class Likeness:
    """What a category's products have in common: their mean log price, deepest usual markdown and first weeks."""

    log_price: float = np.nan
    markdown_depth: float = 0.0
    first_units: tuple[float, float] | None = None  # the mean and the variance of their logs


@dataclass(frozen=True)
class Similar:
    """`why_not` is empty where similar products were shown to predict an elasticity."""

    why_not: str = "too few products have changed price to learn from"
    by_price: float = 0.0  # the change of elasticity with log price, within a category
    by_brand: Mapping[str, float] = field(default_factory=dict)
    categories: Mapping[str, Likeness] = field(default_factory=dict)
    catalog: Likeness = Likeness()

    def of(self, category: str | None) -> Likeness:
        return self.categories.get(category or "", self.catalog)

    def shift(self, category: str | None, brand: str | None, price: float) -> float:
        """What its brand and its price level add to its category's elasticity."""
        level = np.clip(np.nan_to_num(np.log(price) - self.of(category).log_price), -1.5, 1.5)
        return float(self.by_price * level + self.by_brand.get(brand or "", 0.0))


def find_similar(totals: Mapping[str, np.ndarray], catalog: "Prior") -> Similar:
    categories, brands = (dict(_starting(totals, kind)) for kind in (CATEGORY, BRAND))
    whole = np.sum(list(categories.values()), axis=0)
    overall = _likeness(whole, Likeness())
    sums, standard_error = _split(whole)[0], np.sqrt(catalog.of_catalog[0, 0])
    why_not = Similar.why_not
    if sums.measured >= FEW and not catalog.is_alone:
        is_shown = sums.log_odds > SURPRISE and catalog.mean[0] + standard_error < 0
        why_not = "" if is_shown else "the products that changed price show no clear response to it"
    return Similar(
        why_not,
        _price_slope([_split(values)[0] for values in categories.values()]),
        _brand_effects({name: _split(values)[0] for name, values in brands.items()}),
        {name: _likeness(values, overall) for name, values in categories.items()},
        overall,
    )


def _starting(totals: Mapping[str, np.ndarray], kind: str) -> Iterator[tuple[str, np.ndarray]]:
    return ((key.removeprefix(kind), totals[key]) for key in sorted(totals) if key.startswith(kind))


def _split(values: np.ndarray) -> tuple[_Sums, np.ndarray]:
    return _Sums(*values[: -len(_DEPTHS)].tolist()), values[-len(_DEPTHS) :]


def _likeness(values: np.ndarray, catalog: Likeness) -> Likeness:
    """With too few products of its own, a category takes the catalog's."""
    sums, marked_down = _split(values)
    depth, first_units = catalog.markdown_depth, catalog.first_units
    if marked_down[0] >= FEW:
        depth = float(_DEPTHS[marked_down >= max(_SHARE_THAT_DEEP * marked_down[0], 2)].max())
    if sums.started >= FEW:
        mean, count = sums.u / sums.started, sums.started
        first_units = mean, max(sums.uu / count - mean**2, 0.1) * (count + 1) / (count - 1)
    return Likeness(sums.wx / sums.w if sums.w else np.nan, depth, first_units)


def _price_slope(categories: list[_Sums]) -> float:
    """Weighted least squares within categories, shrunk to 0 unless it is `SIGMAS` standard errors from it."""
    score = sum(s.gx - s.g * s.wx / s.w for s in categories if s.w)
    information = sum(s.wxx - s.wx**2 / s.w for s in categories if s.w)
    return (
        max(score**2 - SIGMAS**2 * information, 0) / (score * information)
        if information > 1e-6 and score
        else 0.0
    )


def _brand_effects(brands: Mapping[str, _Sums]) -> dict[str, float]:
    """Two products of a brand have E[g g'] = w w' V, where V is the variance between brands."""
    agreement = sum(s.g**2 - s.gg for s in brands.values())
    pairs = sum(s.w**2 - s.ww for s in brands.values())
    if pairs < 1e-6 or agreement < SIGMAS * np.sqrt(2 * pairs):
        return {}
    return {name: s.g / (s.w + pairs / agreement) for name, s in brands.items()}
