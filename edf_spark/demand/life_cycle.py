"""How demand rises and fades with a product's age.

    log demand += sum over stages k of coefficient_k * (the share of stage k that the product has lived through)

So each coefficient is the change in log demand over one stage of life. They are fitted beside the price's, and pooled
like any other: a stage that a product has yet to reach gets its category's mean, from the products that went before.
"""

import numpy as np

from edf_spark.demand.history import History
from edf_spark.demand.priors import STAGES
from edf_spark.demand.scales import MONTH, SURPRISE


def launch_day(history: History, given: int | None, first_day: int) -> int | None:
    """None for a product that may be older than the shop's history, which starts on `first_day`."""
    if not len(sold := history.day[history.units > 0]):
        return given
    if given is not None and given <= sold[0]:
        return given
    chance = np.count_nonzero(sold < sold[0] + MONTH) / min(MONTH, history.day[-1] - sold[0] + 1)
    is_late = history.day[0] > first_day and (sold[0] - first_day) * chance > SURPRISE
    return int(sold[0]) if is_late else None


def stages_after(age: int) -> list[str]:
    """Those that are not over at this age."""
    return [term for term, (_, end) in STAGES.items() if end > age]


def lived(term: str, age: np.ndarray | int) -> np.ndarray:
    start, end = STAGES[term]
    return np.minimum(np.maximum((age - start) / (end - start), 0.0), 1.0)


def stage_regressors(
    terms: list[str] | tuple[str, ...], age: np.ndarray, today: np.ndarray | int
) -> dict[str, np.ndarray]:
    """Each is 0 at `today`'s age, so that the model's level is today's."""
    return {term: lived(term, age) - lived(term, today) for term in terms if term in STAGES}
