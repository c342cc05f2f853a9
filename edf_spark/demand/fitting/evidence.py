"""What one product's fit adds to its category's sums. Sums merge in any order, so any number of tasks can add them."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from edf_spark.demand.model import Model
from edf_spark.demand.models import Models, diagonals, flipped, times
from edf_spark.demand.priors import TERMS, UNSEEN, USUAL_VARIANCE
from edf_spark.demand.scales import MONTH, SURPRISE, YEAR

# The terms whose regressors products can share.
SHOCKED = np.array([TERMS.index(term) for term in ("price", "cross", "cross_deal")])
_MOMENTS = 7
_BLOCKS = 3 * YEAR // MONTH


@dataclass(frozen=True)
class Sums:
    """Each has the category as its first axis.

    With a product's estimates b, their covariance V, and the usual spread T between products, `information` sums
    W = (V + T)^-1 and `score` sums W b. Estimates that are confounded, such as a deal's flag and its depth, are
    only meaningful together. `moments` has each term alone, for its spread.
    """

    moments: np.ndarray
    information: np.ndarray
    score: np.ndarray
    squared_weight: np.ndarray
    shared_noise: np.ndarray
    blocks: np.ndarray

    @staticmethod
    def of(totals: np.ndarray) -> "Sums":
        count, size = len(totals), len(TERMS)
        lengths = [_MOMENTS * size, size * size, size, size, len(SHOCKED) ** 2]
        moments, information, score, squared, alone, blocks = np.split(totals, np.cumsum(lengths), axis=1)
        # Products that meet the same shocks at the same prices err together: Var(sum) - sum(Var), over blocks of days.
        blocks = blocks.reshape(count, len(SHOCKED), _BLOCKS)
        sizes, directions = np.linalg.eigh(
            blocks @ blocks.transpose(0, 2, 1) - alone.reshape(count, len(SHOCKED), -1)
        )
        shared = np.zeros((count, size, size))
        shared[np.ix_(np.arange(count), SHOCKED, SHOCKED)] = (
            directions * np.maximum(sizes, 0)[:, None] @ directions.transpose(0, 2, 1)
        )
        return Sums(
            moments.reshape(count, _MOMENTS, size),
            information.reshape(count, size, size),
            score,
            squared,
            shared,
            blocks,
        )


def evidence(model: Model, influence: np.ndarray, spread: np.ndarray = USUAL_VARIANCE) -> np.ndarray:
    """`influence` is that of `Fit`, and `spread` is T."""
    information, score = _joint_likelihood(models := Models([model]), spread)
    shared, positions, _ = pooled_terms(models)
    block = np.arange(influence.shape[1])[::-1] // MONTH % _BLOCKS
    moved = information[0][np.ix_(SHOCKED, shared)] @ influence[positions - model.states]
    blocks = np.array([np.bincount(block, days, _BLOCKS) for days in moved])
    return packed(*_own_likelihood(models), information, score, blocks[None], spread)[0] * model.converged


def shared_shocks(packed_sums: np.ndarray) -> np.ndarray:
    """The part of `evidence` that needs the whole history."""
    return packed_sums[-len(SHOCKED) * _BLOCKS :]


def updated_evidence(models: Models, shocks: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """A row for each, with the `shared_shocks` of its last refit."""
    blocks = shocks.reshape(len(models), len(SHOCKED), _BLOCKS)
    found = packed(*_own_likelihood(models), *_joint_likelihood(models, spread), blocks, spread)
    return found * models.column(lambda model: model.converged)


def packed(
    estimate: np.ndarray,
    variance: np.ndarray,
    information: np.ndarray,
    score: np.ndarray,
    blocks: np.ndarray,
    spread: np.ndarray,
) -> np.ndarray:
    """For each product, which is the first axis: the parts of `Sums`, end to end."""
    known = np.isfinite(variance)
    estimate, variance = np.where(known, estimate, 0.0), np.where(known, variance, 0.0)
    weight = known / (variance + spread)
    moments = [known, *weight * np.array([known, weight, estimate, estimate**2, variance, weight * variance])]
    parts = [*moments, information, score, diagonals(information) ** 2, blocks @ flipped(blocks), blocks]
    # Sales that plainly rose with the price show some other cause, and nothing of what a price does.
    is_confounded = estimate[:, :1] > np.sqrt(2 * SURPRISE * variance[:, :1])
    return np.hstack([part.reshape(len(score), -1) for part in parts]) * ~is_confounded


def price_evidence(packed_sums: np.ndarray, mean: np.ndarray) -> tuple[float, float]:
    """Of one product's `evidence`: the price's W, and its row of W (b - mean)."""
    size = len(TERMS)
    information = packed_sums[_MOMENTS * size :][:size]
    return float(information[0]), float(packed_sums[(_MOMENTS + size) * size] - information @ mean)


def without_prior(
    mean: np.ndarray, variance: np.ndarray, prior_sd: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A posterior's mean and variance with a zero-mean prior divided out; NaN where data said nothing."""
    learnt = 1 - variance / prior_sd**2
    learnt[learnt < 0.02] = np.nan
    return mean / learnt, variance / learnt


def _own_likelihood(models: Models) -> tuple[np.ndarray, np.ndarray]:
    """Each term's estimate and variance from its data alone."""
    estimate, variance = np.full((2, len(models), len(TERMS)), np.nan)
    shared, positions, prior_sd = pooled_terms(models)
    posterior = models.state[:, positions], diagonals(models.covariance)[:, positions]
    estimate[:, shared], variance[:, shared] = without_prior(*posterior, prior_sd)
    return estimate, variance


def pooled_terms(models: Models) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which of `TERMS` they have, their places in the state, and the spread of their priors in each one's own fit."""
    shared, places = _places(models.terms)
    # `take` keeps each product's part in one piece, so that its last digits do not depend on the others.
    return shared, models.states + places, models.rows(lambda model: model.prior_sd).take(places, 1)


@lru_cache(maxsize=1024)
def _places(terms: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
    shared = [index for index, term in enumerate(TERMS) if term in terms]
    return np.array(shared), np.array([terms.index(TERMS[index]) for index in shared])


def _joint_likelihood(models: Models, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """W and W b, as (I + H T)^-1 H and (I + H T)^-1 H b, because the data's information H may have no inverse."""
    shared, positions, prior_sd = pooled_terms(models)
    seen, identity = prior_sd > UNSEEN, np.eye(len(shared))
    both_seen = seen[:, :, None] & seen[:, None]
    block = models.covariance.take(positions, 1).take(positions, 2)
    precision = np.linalg.inv(np.where(both_seen, block, identity)) * both_seen
    data = np.where(both_seen, precision - identity / prior_sd[:, None] ** 2, 0.0)
    weighted = times(precision, models.state.take(positions, 1))
    solved = np.linalg.solve(identity + data * spread[shared], np.dstack([data, weighted]))
    information, score = np.zeros((len(models), len(TERMS), len(TERMS))), np.zeros((len(models), len(TERMS)))
    information[:, shared[:, None], shared], score[:, shared] = solved[..., :-1], solved[..., -1]
    return information, score
