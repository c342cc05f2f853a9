"""Key items: the products whose prices shoppers remember.

Where `products` names none, a tenth of those with a competitor's price are proposed, by

    sqrt(orders a day * units a day)  *  share of days with a sale  *  (1 + elasticity to the competitor's price)

over the last eight weeks: by how many baskets they are in, how often they are bought, and how they answer to
competitors. Where sales come as daily totals, units stand in for the orders.
"""

from math import sqrt

import numpy as np

from edf_spark.catalog.context import Survey
from edf_spark.demand.model import or_zero
from edf_spark.planning.stages import PricingProblem, Row
from edf_spark.records.convert import is_null
from edf_spark.records.copying import replace

_SHARE, _LEAST = 0.1, 3
_STAYING = 1.5  # times the score of one that was proposed last time, so that the list does not flicker
_EDGES = np.geomspace(1e-4, 1e6, 1000)


def rank_of(item: PricingProblem, row: Row) -> int:
    """Its score's place among `_EDGES`; 0 without a competitor's price."""
    if is_null(row["competitor_price"]) or item.product.key_item is False:
        return 0
    answer = 0.0 if is_null(row["beta_competition"]) else min(max(-row["beta_competition"] / 4, 0), 1)
    recent = item.activity
    bought = sqrt(max(or_zero(recent.daily_orders * recent.daily_units), 0)) * or_zero(recent.selling_share)
    score = bought * (1 + answer)
    return int(np.searchsorted(_EDGES[:-1], score * (_STAYING if item.state.key_item else 1)))


def rank_counts(rank: int) -> np.ndarray:
    return np.bincount([rank], minlength=len(_EDGES)).astype(float)


def least_rank(counts: np.ndarray) -> int:
    """Of a key item, from the sum of a zone's `rank_counts`."""
    from_the_top = counts[:0:-1].cumsum()
    wanted = min(max(_SHARE * from_the_top[-1], _LEAST), from_the_top[-1])
    return len(from_the_top) - int(np.searchsorted(from_the_top, wanted))


def with_key_item(item: PricingProblem, row: Row, survey: Survey) -> PricingProblem:
    least = survey.least_key_rank.get(item.facts.zone)
    is_proposed = least is not None and rank_of(item, row) >= least
    kind = "given" if item.product.key_item else "proposed" if is_proposed else None
    return replace(item, key_item=kind, state=replace(item.state, key_item=kind))
