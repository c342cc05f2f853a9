"""The prices of an item whose cluster waits for a later wave."""

import numpy as np

from edf_spark.catalog.context import RunContext
from edf_spark.planning.stages import PricingProblem


def while_waiting(
    item: PricingProblem, prices: np.ndarray, kept: np.ndarray, context: RunContext
) -> tuple[np.ndarray, int | None]:
    """What is published of its `prices`, and the latest day to which a change waits, if one does."""
    wave, starts = context.waves.last, context.periods.starts(len(prices))
    if (prices == kept)[(starts >= wave.start) & (starts < wave.end)].all():
        return prices, None
    # Should no run come, its plan starts on the last day that it can be made to wait for.
    until = wave.end + context.waves.lots(item.cluster)[-1][2] * (wave.end - wave.start)
    if kept[-1] == item.allowed_changes.published_price:
        held = np.count_nonzero(starts < until)
        kept = np.append(kept[:held], prices[int(context.periods.has_begun) :])[: len(prices)]
    return kept, until
