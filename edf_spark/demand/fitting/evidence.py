"""What one product's fit adds to its category's sums. Sums merge in any order, so any number of tasks can add them."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from edf_spark.demand.model import Model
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
    information, score = _joint_likelihood(model, spread)
    shared, positions, _ = pooled_terms(model)
    block = np.arange(influence.shape[1])[::-1] // MONTH % _BLOCKS
    moved = information[np.ix_(SHOCKED, shared)] @ influence[positions - model.states]
    blocks = np.array([np.bincount(block, days, _BLOCKS) for days in moved])
    return packed(*own_likelihood(model), information, score, blocks, spread) * model.converged


def shared_shocks(packed_sums: np.ndarray) -> np.ndarray:
    """The part of `evidence` that needs the whole history."""
    return packed_sums[-len(SHOCKED) * _BLOCKS :]


def updated_evidence(model: Model, shocks: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """With the `shared_shocks` of its last refit."""
    blocks = shocks.reshape(len(SHOCKED), _BLOCKS)
    return packed(*own_likelihood(model), *_joint_likelihood(model, spread), blocks, spread)


def packed(
    estimate: np.ndarray,
    variance: np.ndarray,
    information: np.ndarray,
    score: np.ndarray,
    blocks: np.ndarray,
    spread: np.ndarray,
) -> np.ndarray:
    """The parts of `Sums`, end to end."""
    known = np.isfinite(variance)
    estimate, variance = np.where(known, estimate, 0.0), np.where(known, variance, 0.0)
    weight = known / (variance + spread)
    moments = [known, *weight * np.array([known, weight, estimate, estimate**2, variance, weight * variance])]
    parts = [*moments, information, score, np.diag(information) ** 2, blocks @ blocks.T, blocks]
    # Sales that plainly rose with the price show some other cause, and nothing of what a price does.
    is_confounded = estimate[0] > np.sqrt(2 * SURPRISE * variance[0])
    return np.concatenate(parts, axis=None) * (not is_confounded)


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


def own_likelihood(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """Each term's estimate and variance from its data alone."""
    estimate, variance = np.full(len(TERMS), np.nan), np.full(len(TERMS), np.nan)
    shared, positions, prior_sd = pooled_terms(model)
    posterior = np.diag(model.covariance_matrix)[positions]
    estimate[shared], variance[shared] = without_prior(model.state[positions], posterior, prior_sd)
    return estimate, variance


def pooled_terms(model: Model) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which of `TERMS` the model has, their places in its state, and the spread of their priors in its own fit."""
    shared, places = _places(model.terms)
    return shared, model.states + places, model.prior_sd[places]


@lru_cache(maxsize=1024)
def _places(terms: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
    shared = [index for index, term in enumerate(TERMS) if term in terms]
    return np.array(shared), np.array([terms.index(TERMS[index]) for index in shared])


def _joint_likelihood(model: Model, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """W and W b, as (I + H T)^-1 H and (I + H T)^-1 H b, because the data's information H may have no inverse."""
    shared, positions, prior_sd = pooled_terms(model)
    seen = prior_sd > UNSEEN
    shared, positions, prior_sd = shared[seen], positions[seen], prior_sd[seen]
    precision = np.linalg.inv(model.covariance_matrix[np.ix_(positions, positions)])
    data = precision - np.diag(prior_sd**-2.0)
    solved = np.linalg.solve(
        np.eye(len(shared)) + data * spread[shared],
        np.column_stack([data, precision @ model.state[positions]]),
    )
    information, score = np.zeros((len(TERMS), len(TERMS))), np.zeros(len(TERMS))
    information[np.ix_(shared, shared)], score[shared] = solved[:, :-1], solved[:, -1]
    return information, score
