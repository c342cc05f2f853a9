"""What is believed of demand before any data, and why. Every number is a standard deviation, unless it says otherwise.

    log demand = level + sum over terms of coefficient x regressor

A product is first fitted alone, under the wide `own` prior of each term. The catalog's fits then give each category a
mean and a spread, which replace those priors: see `fitting/empirical_bayes.py`.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

YEAR_DAYS = 365.25
YEARLY = tuple(f"year_{wave}{order}" for order in (1, 2, 3) for wave in ("sin", "cos"))
MONTHLY = ("month_sin1", "month_cos1")
# The stages of a product's first year, each from one age in days to another.
STAGES = {f"age_{end}": (start, end) for start, end in pairwise((0, 14, 28, 49, 70, 98, 133, 182, 252, 364))}


class Term(NamedTuple):
    own: float  # around 0, in a product's own fit
    spread: float = 0.0  # within a category, until a catalog shows its own. With 0 it is not pooled.
    catalog: float = 5.0  # of the catalog's mean, around 0


PRIORS = {
    # The elasticity. Alone it is left to the data; products of one shelf commonly lie between -1 and -3.
    "price": Term(20.0, 0.7),
    # What wears off or builds up as shoppers grow used to a price. Most catalogs show none.
    "memory": Term(10.0, 0.3, 1.0),
    # The change of the elasticity with log price. A narrow range of prices cannot show it, so it is held in.
    "curvature": Term(1.5, 0.5),
    # The price of the rest of its group. Products of one group lose much the same share to each other.
    "cross": Term(3.0, 0.15),
    # The further elasticity of a deal: display can double the response, but seldom more.
    "deal_depth": Term(1.5, 0.7, 1.0),
    # A cut that was undone within two months often answered slow sales, which would have come back anyway.
    "taken_back": Term(3.0, 0.5),
    # The lift of being in a sale of the whole range, apart from the depth of the cut.
    "sale": Term(1.0, 0.1, 0.7),
    # The lift of a short cut beyond its price, the dip while pantries are full, and neighbours' deals.
    "deal": Term(1.0, 0.2),
    "after_deal": Term(4.0, 0.5),
    "cross_deal": Term(4.0, 0.5),
    # How busy the shop and the group are. A product that moves in step with them has 1.
    "busy": Term(1.0, 0.3),
    # The competitive indicator moves by a quarter of a log price, so its coefficient is some four times an elasticity.
    "competition": Term(6.0, 1.5),
    # The log of its real cost. Competitors' prices move with that, so a price that only follows it may lose no sales.
    "cost": Term(3.0, 0.3, 1.0),
    # Advertising can multiply sales by e or more; a holiday seldom moves them by half.
    "promotion": Term(1.0, 0.3),
    "holiday": Term(0.3, 0.15),
    # Two years show a cycle only twice, so one gets through only where it is plain, or a category shares it.
    **dict.fromkeys(YEARLY[:2], Term(0.12, 0.02, 1.0)),
    **dict.fromkeys(YEARLY[2:], Term(0.06, 0.01, 1.0)),
    **dict.fromkeys(MONTHLY, Term(0.06, 0.05, 1.0)),
    # The peaks that its shop and group have every year. A product that moves in step with them has 1.
    "peak": Term(1.0, 0.3),
    # The change of log demand over each stage of life: a style can halve in one, and a staple does not move.
    **dict.fromkeys(STAGES, Term(0.3, 0.15, 0.4)),
    # Each product's own affair: the weekend.
    "weekend": Term(0.5),
    # A wave of the weekly pattern, which a few weeks of sales outweigh.
    "weekday": Term(0.3),
}
UNSEEN = 0.002  # of a term that the history is too short to show, which only pooling can then move

TERMS = tuple(name for name, term in PRIORS.items() if term.spread)
USUAL_VARIANCE, CATALOG_VARIANCE = np.square([PRIORS[name][1:] for name in TERMS]).T
ZONE_VARIANCE = USUAL_VARIANCE / 6  # one product differs less between zones than from its neighbours

# Sums of coefficients that are near 0, each with its standard deviation.
Beliefs = tuple[tuple[dict[str, float], float], ...]
# Demand lies between constant elasticity and the logit's, where elasticity grows in step with the price.
_CURVED: Beliefs = (({"curvature": 1.0, "price": -0.6}, 0.8),)
# A catalog's groups are as likely to be mere shelves as sets of rivals, among which half of a cut's sales are taken.
UNRELATED: Beliefs = (({"cross": 1.0, "price": 0.05}, 0.1), ({"cross_deal": 1.0}, 0.25), *_CURVED)
RIVALS: Beliefs = (({"cross": 1.0, "price": 0.5}, 0.8), ({"cross_deal": 1.0}, 1.5), *_CURVED)
# The two together, for a product that has no others to tell them apart with.
STATED: Beliefs = (({"cross": 1.0, "price": 0.275}, 0.8), *_CURVED)

# Noisy products can agree by chance, so elasticities are taken to differ by at least this much, within a category and
# between categories.
LEAST_SPREAD = 0.45

# History is no experiment, and demand is not quite of the model's form. This share of every price coefficient stays in
# doubt, and half as much again of the cross one alone. All products share it. The same share stays in doubt of what a
# product sends to its group, and of the margin on its add-ons.
MODEL_ERROR = 0.15
# The share of a change of our price that competitors follow: most ignore us, and some copy us within days.
REPLY_SPREAD, REPLY_DAYS = 0.3, 4.0
USUAL_ELASTICITY = -2.0  # a mean, for sizing the nudges of a product with no model and no neighbour

# The mean and deviation of the log variances of a day: of the level's step, which drifts 40% in a year; of recent
# demand, which wanders by a third; of the logit of its persistence, some two weeks; of units per line; and of noise.
# numba compiles these into `fitting/variances.py`: touch that file after changing them.
DYNAMICS = np.array([(-7.7, 1.5), (-2.0, 1.2), (2.8, 1.2), (0.2, 0.5), (-3.5, 1.5)])


def prior_sd(terms: tuple[str, ...], days: float = np.inf) -> np.ndarray:
    """In less than a year of `days` a season looks like a trend, so it can only be borrowed by pooling."""
    unseen = YEARLY if days < YEAR_DAYS else ()
    return np.array([UNSEEN if term in unseen else PRIORS.get(term, PRIORS["weekday"]).own for term in terms])
